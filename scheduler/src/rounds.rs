//! Whether a draft leaves the next round of every device on time.

use std::collections::BTreeSet;
use std::time::Duration;

use tierstream_policies::round::Turn;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::contract::{Allocator, DeviceId, StreamId};
use super::draft::{Draft, Revision};
use super::promise::Promise;
use super::stream::Leg;
use crate::Resource;

/// What some streams would ask of one device.
#[derive(Default)]
struct Work {
    /// What has to go before the round.
    in_hand: Duration,
    turns: Vec<Turn>,
}

impl Work {
    fn cost(&self) -> Duration {
        self.turns.iter().map(|turn| turn.cost).sum()
    }
}

impl<M: Allocator> Scheduler<M> {
    /// Checks that no stream would be late on the way from the present promises to `revision`.
    ///
    /// A longer cycle means longer turns, and the first round of them has to be given out of the leads
    /// that the streams have now.
    pub(super) fn check_rounds(
        &self,
        draft: &Draft,
        revision: &Revision,
        now: Time,
    ) -> Result<(), Resource> {
        let pressed = revision.iter().filter(|&(id, new)| {
            let grows =
                |old: Promise| new.terms.dram > old.terms.dram || new.terms.stage > old.terms.stage;
            draft.changes.contains_key(id) || self.streams[*id].promise.is_some_and(grows)
        });
        let devices: BTreeSet<DeviceId> = pressed
            .flat_map(|(&id, promise)| {
                [Leg::Disk, Leg::Fast].map(|leg| self.streams[id].device_for(leg, promise))
            })
            .flatten()
            .collect();
        for device in devices {
            let lane = &self.lanes[device.0];
            let is_on_time = |mut work: Work| {
                let (cycle, total) = (draft.cycles[device.0], work.cost());
                let round = lane.round_of(draft.loads[device.0].demand, cycle, work.in_hand, now);
                work.turns.sort_unstable();
                round.is_on_time_within(lane.grace(cycle), work.turns, total)
            };
            let joining = draft.changes.keys().filter(|id| !lane.members.contains(id));
            let all =
                || self.work_of(lane.members.iter().chain(joining).copied(), device, revision, now);
            if self.work_at_most(device, draft, revision, now).is_some_and(is_on_time) {
                assert!(!self.is_checked || is_on_time(all()), "the bound is none");
            } else if !is_on_time(all()) {
                return Err(lane.time());
            }
        }
        Ok(())
    }

    /// A bound on the work of all streams that takes a look at only the few that are due, if `revision` changes
    /// nothing for those that are here. The others have a horizon of lead, and stand in it as one turn.
    ///
    /// The devices wait while a stream is admitted, so a crowd that joins thousands would otherwise slow them down.
    fn work_at_most(
        &self,
        device: DeviceId,
        draft: &Draft,
        revision: &Revision,
        now: Time,
    ) -> Option<Work> {
        let lane = &self.lanes[device.0];
        // In an array or a striped cache, streams can be due without being on this agenda.
        let is_undisturbed = draft.cycles[device.0] == lane.cycle
            && revision.keys().all(|&id| self.streams[id].promise.is_none())
            && !(self.is_striped || self.tolerance > 0)
            && lane.cycle.allowance.is_zero()
            && lane.interrupted.is_none();
        if !is_undisturbed {
            return None;
        }
        let horizon = now + lane.cycle.horizon();
        let due = lane.agenda.round().take_while(|(turn, _)| turn.deadline < horizon);
        let unqueued =
            lane.visit.map(|visit| visit.stream).into_iter().chain(self.hindered.iter().copied());
        let unqueued = unqueued.filter(|id| lane.members.contains(id));
        let few: BTreeSet<_> =
            due.map(|(_, id)| id).chain(unqueued).chain(revision.keys().copied()).collect();

        let mut work = self.work_of(few.into_iter(), device, revision, now);
        let cost = draft.loads[device.0].demand.cost(lane.cycle.length).saturating_sub(work.cost());
        work.turns.push(Turn { deadline: horizon, cost, excess: Duration::ZERO });
        work.in_hand += lane.agenda.round_excess();
        Some(work)
    }

    fn work_of(
        &self,
        streams: impl Iterator<Item = StreamId>,
        device: DeviceId,
        revision: &Revision,
        now: Time,
    ) -> Work {
        let mut work = Work::default();
        for id in streams {
            let stream = &self.streams[id];
            let Some(promise) = revision.get(&id).or(stream.promise.as_ref()) else { continue };
            let leg = if promise.cached.is_some() { Leg::Disk } else { self.leg_on(device, id) };
            let is_here = stream.device_for(leg, promise) == Some(device);
            let Some(claim) = promise.claim(leg).filter(|_| is_here) else { continue };
            let committed = stream[leg].committed;
            if committed > Blocks::ZERO {
                work.in_hand += claim.cost(committed, promise.pace);
            }
            if let Some(need) = stream.need(leg, promise, self.startup, now) {
                work.in_hand += need.turn.excess;
                work.turns.push(need.turn);
            }
        }
        work
    }
}
