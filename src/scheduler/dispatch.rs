//! Choosing what a device does next.
//!
//! Promised turns are given earliest deadline first. Everything else is allowed only if it leaves the
//! round on time, which is what keeps a promise through overload; [`Scheduler::choose`] lists it in
//! order of precedence.

use std::time::Duration;

use tierstream_config::Class;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::contract::{DeviceId, Memory, StreamId};
use super::lane::Visit;
use super::outlook::Outlook;
use super::pipeline::State;
use super::stream::Leg;

/// When best-effort work is waiting, reading ahead for a client that has not asked for it counts this
/// many times against the streams' half of the spare time.
const UNASKED_WEIGHT: u32 = 8;

/// A fast device for which this many chunks are waiting is still keeping up.
const SHORT_QUEUE: usize = 2;

/// Streams of one fast device tend to start together, so their turns can come in long runs.
const TURNS_TO_CHOOSE_FROM: usize = 512;

enum Choice {
    /// Another step for the stream being visited.
    Stay(StreamId),
    /// A turn for a stream on the agenda.
    Visit(StreamId),
    Relay,
    Fill,
    Errand,
    Sync,
}

impl<M: Memory> Scheduler<M> {
    pub(super) fn fill_pipeline(&mut self, device: DeviceId, now: Time) {
        while self.lanes[device.0].has_room() {
            self.turn_down_shortcuts(device, now);
            let Some(choice) = self.choose(device, now) else {
                let lane = &mut self.lanes[device.0];
                if !lane.agenda.is_empty() || !lane.errands.is_empty() {
                    self.deferred.insert(device);
                }
                return lane.pipeline.rest();
            };
            match choice {
                Choice::Stay(id) if self.divert(device, id, now) => {}
                Choice::Stay(id) if self.step(device, id, now) => {}
                Choice::Stay(_) | Choice::Errand if self.can_run_errand(device) => {
                    self.run_errand(device, now)
                }
                Choice::Stay(id) if self.step_aside(device, id, now) => {}
                Choice::Stay(_) | Choice::Errand => {
                    self.deferred.insert(device);
                    return;
                }
                Choice::Visit(id) => self.begin_visit(device, id, now),
                Choice::Relay => {
                    let lane = &mut self.lanes[device.0];
                    let (_, step, payload) = lane.relays.pop_front().expect("a relay was chosen");
                    lane.pipeline.push(step, State::Ready(payload), &lane.tariff, now);
                }
                Choice::Fill => {
                    let lane = &mut self.lanes[device.0];
                    let (step, payload) = lane.fills.pop_front().expect("a fill was chosen");
                    lane.pipeline.push(step, State::Ready(payload), &lane.tariff, now);
                }
                Choice::Sync => self.begin_sync(device, now),
            }
        }
    }

    fn choose(&self, device: DeviceId, now: Time) -> Option<Choice> {
        let lane = &self.lanes[device.0];
        let agenda = &lane.agenda;
        let visit = lane.visit.filter(|visit| self.is_at(device, visit.stream));
        if let Some(Visit { stream, .. }) = visit
            && self.streams[stream][self.leg_on(device, stream)].committed > Blocks::ZERO
        {
            return Some(Choice::Stay(stream));
        }
        if self.can_run_errand(device) {
            return Some(Choice::Errand);
        }
        let outlook = Outlook::new(lane, now);

        // A disk is waiting for these, and promises hang on it.
        if !lane.relays.is_empty() && outlook.affords_step() {
            return Some(Choice::Relay);
        }
        // A stream that is starting or finishing jumps the queue. If it cannot yet, the round goes on
        // and earns the slack for it.
        if let Some((turn, id)) = agenda.first_prompt() {
            let jumps = outlook.affords_early((turn, id));
            let next = outlook.owed.filter(|_| !jumps).unwrap_or(id);
            return Some(Choice::Visit(self.unobstructed(next, &outlook)));
        }
        if lane.syncs.is_due() && outlook.affords(lane.sync_cost()) {
            return Some(Choice::Sync);
        }
        if !lane.fills.is_empty() && lane.relays.is_empty() && outlook.affords_luxury() {
            return Some(Choice::Fill);
        }

        let first_of = |class| agenda.first_of(class).filter(|&id| self.others_have_time(id, now));
        let below_floor = |class| {
            first_of(class).filter(|_| lane.floors[&class].is_behind(now) && outlook.affords_step())
        };
        if let Some(id) = below_floor(Class::Interactive) {
            return Some(Choice::Visit(id));
        }
        if let Some(visit) = visit.filter(|visit| self.may_stay(device, visit, &outlook)) {
            return Some(Choice::Stay(visit.stream));
        }
        let best_effort = first_of(Class::BestEffort);
        let luxury = first_of(Class::Interactive)
            .or(best_effort.filter(|_| lane.sharing.best_effort_is_next()));
        below_floor(Class::BestEffort)
            .or_else(|| below_floor(Class::Background))
            .or_else(|| luxury.filter(|_| outlook.affords_luxury()))
            .or(outlook.owed.map(|first| self.unobstructed(first, &outlook)))
            .or_else(|| {
                agenda
                    .round()
                    .next()
                    .map(|(_, id)| id)
                    .filter(|&id| lane.leg == Leg::Fast || self.others_have_time(id, now))
            })
            .or(best_effort)
            .or_else(|| first_of(Class::Background))
            .map(Choice::Visit)
    }

    /// `first`, unless chunks are queueing for its fast device and a later turn, which has the
    /// slack to go before, would find fewer.
    fn unobstructed(&self, first: StreamId, outlook: &Outlook<'_, M::Payload>) -> StreamId {
        let queue = |id: StreamId| {
            let stage = self.streams[id].stage.as_ref();
            stage.map_or(0, |stage| self.lanes[stage.device.0].relays.len())
        };
        if outlook.lane.leg == Leg::Fast || queue(first) <= SHORT_QUEUE {
            return first;
        }
        let soon = outlook.lane.agenda.round().take(TURNS_TO_CHOOSE_FROM);
        let best = soon
            .min_by_key(|&(_, id)| queue(id))
            .filter(|&(turn, id)| queue(id) < queue(first) && outlook.affords_early((turn, id)));
        best.map_or(first, |(_, id)| id)
    }

    /// Whether the stream exists, and one of its legs is on `device`.
    fn is_at(&self, device: DeviceId, id: StreamId) -> bool {
        self.streams.get(id).is_some_and(|stream| {
            stream.post.disk == device
                || stream.stage.as_ref().is_some_and(|stage| stage.device == device)
        })
    }

    /// Whether the other devices that a disk turn of this stream involves can do more than they have to. If
    /// a fast device were kept full with that, other disks would be held up with what they have to send.
    fn others_have_time(&self, id: StreamId, now: Time) -> bool {
        let stream = &self.streams[id];
        let stage_has_time = stream.stage.as_ref().is_none_or(|stage| {
            let fast = &self.lanes[stage.device.0];
            fast.relays.len() <= SHORT_QUEUE && Outlook::new(fast, now).affords_luxury()
        });
        let has_time = |disk: &DeviceId| Outlook::new(&self.lanes[disk.0], now).affords_step();
        stage_has_time && (!stream.post.gathers || stream.footing.disks.iter().all(has_time))
    }

    /// Whether a visit should go on beyond its turn, which saves an access later.
    fn may_stay(&self, device: DeviceId, visit: &Visit, outlook: &Outlook<'_, M::Payload>) -> bool {
        let (lane, stream) = (outlook.lane, &self.streams[visit.stream]);
        let others_wait = |class| lane.agenda.first_of(class).is_some_and(|id| id != visit.stream);
        let leg = self.leg_on(device, visit.stream);
        let has_transit = stream.stage.is_none()
            || stream.post.gathers
            || self.has_transit(device, false, self.division.chunk);
        let has_way =
            leg == Leg::Fast || (has_transit && self.others_have_time(visit.stream, outlook.now));
        if !has_way || visit.spent >= lane.longest_visit || others_wait(Class::Interactive) {
            return false;
        }
        let remaining = stream.remaining(leg, stream.is_buffered()).unwrap_or(Blocks(u64::MAX));
        if self.work(stream, leg) < remaining.min(self.division.chunk / 4).max(Blocks::ONE) {
            return false;
        }
        if visit.spent < visit.allowed {
            return outlook.affords_investment();
        }
        !(others_wait(Class::BestEffort) && lane.sharing.streams_must_yield())
            && outlook.affords_luxury()
    }

    fn begin_visit(&mut self, device: DeviceId, id: StreamId, now: Time) {
        let (lane, stream) = (&self.lanes[device.0], &self.streams[id]);
        let (leg, chunk, outlook) =
            (self.leg_on(device, id), self.division.chunk, Outlook::new(lane, now));
        let work = self.work(stream, leg);
        let need = stream.promise.and_then(|promise| stream.need(leg, &promise, self.startup, now));
        let blocks = match need {
            Some(need) if need.blocks >= chunk.min(work) || !outlook.affords_luxury() => {
                need.blocks
            }
            _ => chunk,
        };
        // The shortest cycle keeps the device nearly full of accesses. Doubling a turn, or keeping up
        // the longer visits that a stream has reached, is how it comes to have spare time at all.
        let allowed = match need {
            None => lane.longest_visit,
            Some(_) if outlook.owed != Some(id) && stream[leg].primed => Duration::ZERO,
            Some(need) => stream[leg].last_visit.max(need.turn.cost * 2),
        };

        let stream = &mut self.streams[id];
        let on_this_disk = stream.post.blocks.end.saturating_sub(stream[leg].issued);
        stream[leg].committed =
            blocks.min(work).min(if leg == Leg::Disk { on_this_disk } else { work });
        // A client that is playing would use up a lead as fast as it was built. So what counts is that the
        // allowance has been read, not that it is still there.
        let read = stream[leg].issued + stream[leg].committed - stream.opening.blocks.start;
        let ration = stream.promise.map(|promise| promise.ration(leg)).unwrap_or_default();
        stream[leg].primed |=
            stream.clock.running && (ration.allowance == Blocks::ZERO || read >= ration.low_water);
        self.lanes[device.0].visit = Some(Visit { stream: id, spent: Duration::ZERO, allowed });
        self.set_entry(id, leg, None);
        self.refresh(id, now);
    }

    /// Adds the visited stream's next step. Returns `false` if that has to wait for room in transit.
    fn step(&mut self, device: DeviceId, id: StreamId, now: Time) -> bool {
        let leg = self.leg_on(device, id);
        let stream = &self.streams[id];
        let committed = stream[leg].committed;
        let mut most = self.work(stream, leg).min(self.division.chunk);
        if committed > Blocks::ZERO {
            most = most.min(committed);
        }

        let (object, next) = (stream.opening.object, stream[leg].issued);
        if leg == Leg::Disk && stream.post.is_cached && self.locate(device, object, next).is_none()
        {
            self.streams[id].leave_post();
        } else if most == Blocks::ZERO {
            self.streams[id][leg].committed = Blocks::ZERO;
        } else {
            let Some((len, cost)) = self.start_step(device, id, most, now) else {
                self.lanes[device.0].pipeline.hold_up(now);
                return false;
            };
            self.streams[id][leg].committed = committed.saturating_sub(len);
            self.charge(device, id, cost, now);
        }
        self.refresh(id, now);
        true
    }

    /// Breaks off a long turn whose chunks are piling up before a fast device that other disks are
    /// sending to as well, while transit has room for another's. Returns whether it has.
    fn divert(&mut self, disk: DeviceId, id: StreamId, now: Time) -> bool {
        let (lane, stream) = (&self.lanes[disk.0], &self.streams[id]);
        let Some(stage) = stream.stage.as_ref().filter(|_| lane.leg == Leg::Disk) else {
            return false;
        };
        let is_long = lane.visit.is_some_and(|visit| visit.spent >= lane.longest_visit);
        let room = self.division.transit.saturating_sub(lane.in_transit);
        if !is_long || stream[Leg::Disk].committed * 2 <= room {
            return false;
        }
        let relays = &self.lanes[stage.device.0].relays;
        if relays.len() <= SHORT_QUEUE || relays.iter().all(|relay| relay.1.disk == disk) {
            return false;
        }
        let other = self.unobstructed(id, &Outlook::new(lane, now));
        if other == id {
            return false;
        }
        self.streams[id][Leg::Disk].committed = Blocks::ZERO;
        self.refresh(id, now);
        self.begin_visit(disk, other, now);
        true
    }

    /// Breaks off the turn of a stream whose fast device is keeping the disk idle, if there is an urgent
    /// one that needs no fast device. Returns whether there is.
    fn step_aside(&mut self, disk: DeviceId, id: StreamId, now: Time) -> bool {
        let lane = &self.lanes[disk.0];
        if lane.pipeline.len() > 0 {
            return false;
        }
        let horizon = now + lane.cycle.horizon();
        let direct = (lane.agenda.round().take_while(|(turn, _)| turn.deadline <= horizon))
            .find(|&(_, other)| self.streams[other].stage.is_none());
        let Some((_, direct)) = direct else { return false };
        self.streams[id][Leg::Disk].committed = Blocks::ZERO;
        self.refresh(id, now);
        self.begin_visit(disk, direct, now);
        true
    }

    /// Puts a step's cost down to the visit, and to the class or the side that has had it.
    fn charge(&mut self, device: DeviceId, id: StreamId, cost: Duration, now: Time) {
        let leg = self.leg_on(device, id);
        let (lane, stream) = (&mut self.lanes[device.0], &mut self.streams[id]);
        let Some(visit) = &mut lane.visit else { return };
        if stream.promise.is_none() {
            lane.floors.entry(stream.class()).and_modify(|floor| floor.spend(now, cost));
            if stream.class() == Class::BestEffort {
                lane.sharing.spend_on_best_effort(cost);
            }
        } else if visit.spent >= visit.allowed {
            lane.sharing.spend_on_streams(if stream.blocked {
                cost
            } else {
                cost * UNASKED_WEIGHT
            });
        }
        visit.spent += cost;
        stream[leg].last_visit = visit.spent;
    }
}
