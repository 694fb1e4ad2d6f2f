//! A device's stay with one stream: how long its turn is, whether it goes on, and when it is broken off.

use std::time::Duration;

use tierstream_config::Class;
use tierstream_policies::placement::tracks::end_before;
use tierstream_tiers::Blocks;

use super::{Decision, Dispatch};
use crate::devices::{Slack, Visit};
use crate::step::Leg;
use crate::streams::{Need, Source, Stream};
use crate::tuning::DISPATCH;
use crate::{Allocator, StreamId};

/// A visit that is about to begin.
pub(crate) struct VisitPlan {
    pub(crate) visit: Visit,
    pub(crate) leg: Leg,
    /// What its turn commits the device to.
    pub(crate) turn: Blocks,
    /// All that the stream could move.
    pub(crate) movable: Blocks,
}

impl<M: Allocator> Dispatch<'_, M> {
    /// A sweep has `chosen` the length of its turn already.
    pub(crate) fn plan_visit(&self, id: StreamId, chosen: Option<Blocks>) -> VisitPlan {
        let (device, stream, slack, now) = (self.device, &self.streams[id], self.slack(), self.now);
        let (leg, chunk) = (device.leg_of(stream), self.memory.chunk());
        let movable = self.memory.movable(stream, leg);
        let need = stream.reservation().and_then(|reservation| stream.need(leg, reservation, now));
        let need = need.map(|need| Need { blocks: chosen.unwrap_or(need.blocks), ..need });
        let turn = match need {
            Some(need) if need.blocks >= chunk.min(movable) || !slack.affords_optional_step() => {
                need.blocks
            }
            _ => {
                let whole = self.up_to_track_end(id, chunk.min(movable));
                let needed = need.map_or(Blocks::ONE, |need| need.blocks.max(Blocks::ONE));
                if whole >= needed { whole } else { chunk }
            }
        };
        let is_due = need.is_some_and(|need| device.is_owed(need.turn, now));
        let is_owed = slack.owed() == Some(id)
            || ((device.sequencer().is_some() || chosen.is_some()) && is_due);
        // The shortest cycle keeps the device nearly full of accesses. Doubling a turn, or keeping up the longer
        // visits that a stream has reached, is how it comes to have spare time at all.
        let allowed = match need {
            None => device.timing().longest_visit,
            Some(_) if !is_owed && stream[leg].is_primed => Duration::ZERO,
            Some(need) => stream[leg].last_visit.max(need.turn.cost * 2),
        };
        let longest = match need.zip(stream.reservation()).filter(|_| chosen.is_some()) {
            Some((need, it)) => it.disk.cost(need.blocks, it.pace) + self.share_of_slack(&slack),
            None => Duration::MAX,
        };
        let visit = Visit {
            stream: id,
            longest: longest.min(device.timing().longest_visit),
            spent: Duration::ZERO,
            allowed,
            deadline: need.filter(|_| stream[leg].is_primed).map(|need| need.turn.deadline),
            is_floor: !stream.is_reserved() && device.visits().is_below_floor(self.class(id), now),
            has_short_commands: device.visits().wants_short_commands(now) && slack.affords_step(),
        };
        VisitPlan { visit, leg, turn: turn.min(movable), movable }
    }

    /// Whether a visit should go on beyond its turn, which saves an access later.
    pub(super) fn may_stay(&self, visit: &Visit, slack: &Slack<M::Payload>) -> bool {
        let (device, id, chunk) = (self.device, visit.stream, self.memory.chunk());
        let (stream, class) = (&self.streams[id], self.class(id));
        let (leg, others_wait) =
            (device.leg_of(stream), |class| device.queue().has_other(class, id));
        let has_transit = stream.stage().is_none()
            || stream.is_reconstructed()
            || self.memory.has_transit(device.id(), false, chunk);
        let has_way = leg == Leg::Fast || (has_transit && self.others_have_time(id));
        // Whether the long IO of a lower class gives way is for the policy of preemption to say.
        let is_long_io = !device.is_fast()
            && matches!(class, Class::BestEffort | Class::Background)
            && !stream.is_reconstructed();
        let gives_way = !is_long_io && others_wait(Class::Interactive);
        if !has_way || visit.spent >= visit.longest || gives_way {
            return false;
        }
        let movable = self.up_to_track_end(id, self.memory.movable(stream, leg));
        if movable < stream.remaining(leg).min(chunk / 4).max(Blocks::ONE) {
            return false;
        }
        if visit.spent < visit.allowed {
            return slack.affords_saving(device.timing().step_cost);
        }
        !(others_wait(Class::BestEffort) && device.visits().sharing().streams_must_yield())
            && slack.affords_optional_step()
    }

    /// What to do next for a visit that has the right to go on.
    pub(super) fn go_on(&self, visit: &Visit) -> Decision {
        let (id, stream) = (visit.stream, &self.streams[visit.stream]);
        if let Some(decision) = self.interruption(visit).or_else(|| self.approach(visit)) {
            return decision;
        }
        let end_turn = |next| Decision::EndTurn { stream: id, next };
        if self.has_overrun(visit, stream) {
            return end_turn(None);
        }
        if let Some(other) = self.way_past_relays(visit, stream) {
            return end_turn(Some(other));
        }
        let (leg, most) = (self.device.leg_of(stream), self.step_len(id));
        let is_on_cell = leg == Leg::Disk && stream.assignment().source == Source::Cached;
        if is_on_cell && self.next_in_cell(stream).is_none() {
            Decision::Reassign(id)
        } else if most == Blocks::ZERO {
            end_turn(None)
        } else if let Some(step) = self.plan_step(id, most) {
            Decision::Step(id, step)
        } else if self.can_reconstruct() {
            Decision::Reconstruct
        } else {
            self.owed_without_stage().map_or(Decision::Blocked, |other| end_turn(Some(other)))
        }
    }

    /// The most that the visited stream's next step may move.
    fn step_len(&self, id: StreamId) -> Blocks {
        let stream = &self.streams[id];
        let leg = self.device.leg_of(stream);
        let most = self.memory.movable(stream, leg).min(self.memory.chunk());
        if stream[leg].is_in_turn() {
            return most.min(stream[leg].committed);
        }
        Some(self.up_to_track_end(id, most)).filter(|&whole| whole > Blocks::ZERO).unwrap_or(most)
    }

    /// Whether a turn that was not owed must end, because the round cannot spare it another step. A stage that
    /// lies in short pieces makes a turn take many times its price.
    fn has_overrun(&self, visit: &Visit, stream: &Stream<M::Payload>) -> bool {
        let is_unowed = visit.allowed.is_zero() && !visit.spent.is_zero();
        let is_staging =
            !self.device.is_fast() && stream.stage().is_some() && stream[Leg::Disk].is_in_turn();
        is_unowed && is_staging && !self.slack().affords_step()
    }

    /// A stream to turn to from a long turn whose chunks are piling up before a fast device that other disks are
    /// sending to as well, while transit has room for another's.
    fn way_past_relays(&self, visit: &Visit, stream: &Stream<M::Payload>) -> Option<StreamId> {
        let disk = Some(self.device)
            .filter(|it| !it.is_fast() && visit.spent >= it.timing().longest_visit)?;
        let mut relays = self.devices[stream.stage()?.device()].relays();
        let is_obstructed = stream[Leg::Disk].committed * 2 > self.memory.transit_room(disk.id())
            && relays.len() > DISPATCH.short_relay_queue
            && relays.any(|step| step.disk != disk.id());
        is_obstructed
            .then(|| self.unobstructed(visit.stream, &self.slack()))
            .filter(|&it| it != visit.stream)
    }

    /// An owed turn that needs no fast device, for a disk that one is keeping idle.
    fn owed_without_stage(&self) -> Option<StreamId> {
        let disk = Some(self.device).filter(|disk| disk.pipeline().len() == 0)?;
        let owed = disk.queue().round().take_while(|&(turn, _)| disk.is_owed(turn, self.now));
        let soon = self.now + disk.cycle().margin * 2;
        let running_out = disk.sweep().stops().filter(|(id, request)| {
            request.stop.starts_by().is_none()
                && !request.stop.lacks(soon, self.now).is_zero()
                && self.memory.movable(&self.streams[*id], Leg::Disk) > Blocks::ZERO
        });
        let mut streams = owed.map(|(_, id)| id).chain(running_out.map(|(id, _)| id));
        streams.find(|&id| self.streams[id].stage().is_none())
    }

    /// Of the stream's next `most` blocks, those up to the last end of a track among them, so that its next read
    /// begins with one. That is none if they begin a track and do not fill it, and all if they lie further within
    /// one, or tracks do not count.
    ///
    /// Only what is read beyond a reservation is shortened, so no deadline depends on it.
    fn up_to_track_end(&self, id: StreamId, most: Blocks) -> Blocks {
        let Some(tracks) = &self.device.timing().tracks else { return most };
        let stream = &self.streams[id];
        let may_cut = stream.is_reader() && self.class(id) != Class::Interactive;
        let target =
            self.device.target(stream).filter(|target| may_cut && most < target.extent.len);
        let Some(start) = target.map(|target| target.extent.start) else { return most };
        match end_before(tracks, start + most) {
            end if end > start + Blocks::ONE => end - start,
            // A block that lies across the boundary goes with the later track.
            end if end + Blocks::ONE >= start => Blocks::ZERO,
            _ => most,
        }
    }
}
