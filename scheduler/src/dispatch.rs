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
use super::contract::{Allocator, DeviceId, StreamId};
use super::lane::Visit;
use super::outlook::Outlook;
use super::pipeline::State;
use super::preemption::Challenge;
use super::stream::Leg;

/// A fast device for which this many chunks are waiting is still keeping up.
pub(super) const SHORT_QUEUE: usize = 2;

/// Streams of one fast device tend to start together, so their turns can come in long runs.
const TURNS_TO_CHOOSE_FROM: usize = 512;

/// How long a stream that starts amid a crowd lets the visit in hand go on.
const WAIT_IN_SURGE: Duration = Duration::from_millis(150);

enum Choice {
    /// Another step for the stream being visited.
    Stay(StreamId),
    /// A turn for a stream on the agenda.
    Visit(StreamId),
    Interrupt(Challenge),
    /// The rest of the turn that was interrupted.
    Resume,
    Relay,
    Fill,
    Errand,
    Sync,
}

impl<M: Allocator> Scheduler<M> {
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
            if let Choice::Stay(id) = choice
                && let Some(approach) = self.approach(device, id, now)
            {
                if self.make_approach(device, id, approach, now) { continue } else { return }
            }
            match choice {
                Choice::Stay(id) if self.cut_short(device, id, now) => {}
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
                Choice::Interrupt(challenge) => self.interrupt(device, challenge, now),
                Choice::Resume => {
                    let lane = &mut self.lanes[device.0];
                    lane.visit = lane.interrupted.take().map(|turn| turn.visit);
                }
                Choice::Relay => {
                    let lane = &mut self.lanes[device.0];
                    let (_, step, payload) = lane.relays.pop_front().expect("a relay was chosen");
                    lane.push(step, State::Ready(payload), now);
                }
                Choice::Fill => {
                    let lane = &mut self.lanes[device.0];
                    let (step, payload) = lane.fills.pop_front().expect("a fill was chosen");
                    lane.push(step, State::Ready(payload), now);
                }
                Choice::Sync => self.begin_sync(device, now),
            }
        }
    }

    fn choose(&self, device: DeviceId, now: Time) -> Option<Choice> {
        let lane = &self.lanes[device.0];
        let agenda = &lane.agenda;
        let visit = lane.visit.filter(|visit| self.is_at(device, visit.stream));
        let stay = |visit: Visit| {
            let challenge = self.challenge(device, &visit, now);
            challenge.map_or(Choice::Stay(visit.stream), Choice::Interrupt)
        };
        if let Some(visit @ Visit { stream, .. }) = visit
            && self.streams[stream][self.leg_on(device, stream)].committed > Blocks::ZERO
        {
            return Some(stay(visit));
        }
        if self.can_run_errand(device) {
            return Some(Choice::Errand);
        }
        if lane.interrupted.is_some() {
            return Some(self.next_intruder(device, now).map_or(Choice::Resume, Choice::Visit));
        }
        let outlook = Outlook::new(lane, now);

        // A disk is waiting for these, and promises hang on it.
        if !lane.relays.is_empty() && outlook.affords_step() {
            return Some(Choice::Relay);
        }
        // A stream that is starting or finishing jumps the queue. If it cannot yet, the round goes on
        // and earns the slack for it.
        if let Some((turn, id)) = agenda.first_prompt() {
            // In a surge there is nearly always one, and no visit would ever repay its access.
            let can_wait = self.surge.is_on()
                && lane.leg == Leg::Disk
                && now.since(self.streams[id].clock.admitted) < WAIT_IN_SURGE;
            if let Some(visit) = visit.filter(|it| can_wait && self.may_stay(device, it, &outlook))
            {
                return Some(stay(visit));
            }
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

        if let Some(visit) = visit.filter(|visit| self.may_stay(device, visit, &outlook)) {
            return Some(stay(visit));
        }
        let first_of = |class| {
            let (_, id) = lane.next_in_line(class, now)?;
            self.others_have_time(id, now).then_some(id)
        };
        let is_below_floor = |class| lane.is_below_floor(class, now);
        let below_floor = |class| {
            is_below_floor(class).then(|| first_of(class))?.filter(|_| outlook.affords_step())
        };
        let interactive = first_of(Class::Interactive);
        let request =
            interactive.filter(|&id| outlook.affords_request(self.request_cost(device, id)));
        let best_effort = first_of(Class::BestEffort);
        let luxury =
            best_effort.filter(|_| interactive.is_none() && lane.sharing.best_effort_is_next());
        request
            .filter(|_| is_below_floor(Class::Interactive))
            .or_else(|| below_floor(Class::BestEffort))
            .or_else(|| below_floor(Class::Background))
            .or(request)
            .or_else(|| luxury.filter(|_| outlook.affords_luxury()))
            .or_else(|| {
                let first = outlook.owed?;
                Some(self.unobstructed(outlook.on_the_way().unwrap_or(first), &outlook))
            })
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
    pub(super) fn unobstructed(
        &self,
        first: StreamId,
        outlook: &Outlook<'_, M::Payload>,
    ) -> StreamId {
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
        self.streams.get(id).is_some_and(|stream| stream.is_at(device))
    }

    /// Whether the other devices that a disk turn of this stream involves can do more than they have to. If
    /// a fast device were kept full with that, other disks would be held up with what they have to send.
    pub(super) fn others_have_time(&self, id: StreamId, now: Time) -> bool {
        let stream = &self.streams[id];
        let stage_has_time = stream.stage.as_ref().is_none_or(|stage| {
            let fast = &self.lanes[stage.device.0];
            fast.relays.len() <= SHORT_QUEUE && Outlook::new(fast, now).affords_luxury()
        });
        let has_time = |disk: &DeviceId| Outlook::new(&self.lanes[disk.0], now).affords_step();
        stage_has_time && (!stream.post.gathers || stream.footprint.disks.iter().all(has_time))
    }
}
