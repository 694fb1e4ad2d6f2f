//! Choosing what a device does next.
//!
//! Promised turns are given earliest deadline first. Everything else is allowed only if it leaves the
//! round on time, which is what keeps a promise through overload; [`Scheduler::choose`] lists it in
//! order of precedence.

use std::time::Duration;

use tierstream_config::Class;
use tierstream_policies::round::Turn;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::contract::{Action, Command, DeviceId, Memory, Payload, StreamId, Ticket};
use super::lane::{Lane, Visit};
use super::pipeline::State;
use super::stream::Leg;

enum Choice {
    /// Another step for the stream being visited.
    Stay(StreamId),
    /// A turn for a stream on the agenda.
    Visit(StreamId),
    /// The same, with time that no promise has a claim on.
    Spare(StreamId),
    Relay,
    Sync,
}

/// How pressed a device is.
struct Outlook<'a, P> {
    lane: &'a Lane<P>,
    now: Time,
    /// The first stream of the round, if its turn has to begin within a cycle.
    owed: Option<StreamId>,
}

impl<'a, P: Payload> Outlook<'a, P> {
    fn new(lane: &'a Lane<P>, now: Time) -> Self {
        let is_owed = |(turn, _): &(Turn, _)| turn.deadline <= now + lane.cycle.horizon();
        Self { lane, now, owed: lane.agenda.round().next().filter(is_owed).map(|(_, id)| id) }
    }

    /// Whether work of this cost can go before the turns up to `last`, or before all of them.
    fn affords_before(&self, cost: Duration, last: Option<(Turn, StreamId)>) -> bool {
        let agenda = &self.lane.agenda;
        let turns = agenda.round().take_while(|&entry| Some(entry) != last).map(|(turn, _)| turn);
        self.owed.is_none()
            || self.lane.round_after(cost, self.now).is_on_time(turns, agenda.round_cost())
    }

    fn affords_step(&self) -> bool {
        self.affords_before(self.lane.step_cost, None)
    }

    /// Whether a step would still leave a cushion. Slack is also what admits streams, since it pays for
    /// their first turns and for the step to a longer cycle, so luxuries must not use it all up.
    fn affords_luxury(&self) -> bool {
        self.affords_before(self.lane.step_cost + self.lane.cycle.length / 2, None)
    }
}

impl<M: Memory> Scheduler<M> {
    pub(super) fn fill_pipeline(&mut self, device: DeviceId, now: Time) {
        while self.lanes[device.0].has_room() {
            let Some(choice) = self.choose(device, now) else { return };
            let lane = &mut self.lanes[device.0];
            match choice {
                Choice::Stay(id) => {
                    if !self.step(device, id, now) {
                        return;
                    }
                }
                Choice::Visit(id) => self.begin_visit(device, id, now),
                Choice::Spare(id) => {
                    lane.promised_went_last = self.streams[id].promise.is_some();
                    self.begin_visit(device, id, now);
                }
                Choice::Relay => {
                    let (step, payload) = lane.relays.pop_front().expect("a relay was chosen");
                    lane.pipeline.push(step, State::Ready(payload), &lane.tariff);
                }
                Choice::Sync => {
                    lane.syncs.running = std::mem::take(&mut lane.syncs.waiting);
                    let ticket = Ticket { device, step: None };
                    self.commands.push_back(Command { ticket, action: Action::Sync });
                }
            }
        }
    }

    fn choose(&self, device: DeviceId, now: Time) -> Option<Choice> {
        let lane = &self.lanes[device.0];
        let agenda = &lane.agenda;
        let visit = lane.visit.filter(|visit| self.streams.contains_key(visit.stream));
        if let Some(Visit { stream, .. }) = visit
            && self.streams[stream][lane.leg].committed > Blocks::ZERO
        {
            return Some(Choice::Stay(stream));
        }
        let outlook = Outlook::new(lane, now);

        // A disk is waiting for these, and promises hang on it.
        if !lane.relays.is_empty() && outlook.affords_step() {
            return Some(Choice::Relay);
        }
        // A stream that is starting or finishing jumps the queue. If it cannot yet, the round goes on
        // and earns the slack for it.
        if let Some((turn, id)) = agenda.first_prompt() {
            let jumps = outlook.affords_before(turn.cost, Some((turn, id)));
            return Some(Choice::Visit(outlook.owed.filter(|_| !jumps).unwrap_or(id)));
        }
        let syncs = &lane.syncs;
        if !syncs.waiting.is_empty()
            && syncs.running.is_empty()
            && outlook.affords_before(lane.sync_cost(), None)
        {
            return Some(Choice::Sync);
        }

        let below_floor = |class| {
            agenda
                .first_of(class)
                .filter(|_| lane.floors[&class].is_behind(now) && outlook.affords_step())
        };
        let interactive = agenda.first_of(Class::Interactive);
        if let Some(id) = below_floor(Class::Interactive) {
            return Some(Choice::Visit(id));
        }
        if let Some(Visit { stream, spent }) = visit
            && spent < lane.longest_visit
            && interactive.is_none_or(|id| id == stream)
            && self.can_stay(device, stream)
            && outlook.affords_luxury()
        {
            return Some(Choice::Stay(stream));
        }
        let urgent = below_floor(Class::BestEffort)
            .or_else(|| below_floor(Class::Background))
            .or_else(|| interactive.filter(|_| outlook.affords_luxury()))
            .or(outlook.owed);
        if let Some(id) = urgent {
            return Some(Choice::Visit(id));
        }

        // Streams that are ahead of their pace share what is left with best-effort work.
        let (promised, best_effort) =
            (agenda.round().next().map(|(_, id)| id), agenda.first_of(Class::BestEffort));
        let spare = if lane.promised_went_last {
            best_effort.or(promised)
        } else {
            promised.or(best_effort)
        };
        spare.or_else(|| agenda.first_of(Class::Background)).map(Choice::Spare)
    }

    /// Whether the stream being visited has enough to do for one more step to be worth it.
    fn can_stay(&self, device: DeviceId, id: StreamId) -> bool {
        let (lane, stream) = (&self.lanes[device.0], &self.streams[id]);
        let enough = match lane.leg {
            Leg::Disk if stream.stage.is_some() && lane.transit < self.division.chunk => {
                return false;
            }
            Leg::Fast if stream.stage.as_ref().is_none_or(|stage| stage.device != device) => {
                return false;
            }
            _ => stream.remaining(lane.leg, stream.is_buffered()).unwrap_or(Blocks(u64::MAX)),
        };
        self.work(stream, lane.leg) >= enough.min(self.division.chunk / 4).max(Blocks::ONE)
    }

    fn begin_visit(&mut self, device: DeviceId, id: StreamId, now: Time) {
        let (lane, stream) = (&self.lanes[device.0], &self.streams[id]);
        let (leg, chunk) = (lane.leg, self.division.chunk);
        let work = self.work(stream, leg);
        let need = stream.promise.and_then(|promise| stream.need(leg, &promise, self.startup, now));
        let blocks = match need {
            Some(need) if need.blocks >= chunk || !Outlook::new(lane, now).affords_luxury() => {
                need.blocks
            }
            _ => chunk,
        };

        let stream = &mut self.streams[id];
        stream[leg].committed = blocks.min(work);
        // A client that is playing would use up a lead as fast as it was built.
stream[leg].primed |= stream.clock.running;
        self.lanes[device.0].visit = Some(Visit { stream: id, spent: Duration::ZERO });
        self.set_entry(id, leg, None);
        self.refresh(id, now);
    }

    /// Adds the visited stream's next step. Returns `false` if that has to wait for room in transit.
    fn step(&mut self, device: DeviceId, id: StreamId, now: Time) -> bool {
        let leg = self.lanes[device.0].leg;
        let stream = &self.streams[id];
        let committed = stream[leg].committed;
        let mut most = self.work(stream, leg).min(self.division.chunk);
        if committed > Blocks::ZERO {
            most = most.min(committed);
        }

        if most == Blocks::ZERO {
            self.streams[id][leg].committed = Blocks::ZERO;
        } else {
            let Some((len, cost)) = self.start_step(device, id, most) else { return false };
            let (lane, stream) = (&mut self.lanes[device.0], &mut self.streams[id]);
            stream[leg].committed = committed.saturating_sub(len);
            lane.visit = lane.visit.map(|visit| Visit { spent: visit.spent + cost, ..visit });
            if let Some(floor) =
                lane.floors.get_mut(&stream.class()).filter(|_| stream.promise.is_none())
            {
                floor.spend(now, cost);
            }
        }
        self.refresh(id, now);
        true
    }
}
