//! Whether a draft leaves the next round of every device on time.

use std::collections::BTreeSet;
use std::time::Duration;

use tierstream_policies::round::Turn;

use super::Planner;
use super::capacity::time_of;
use super::draft::{Draft, Revision};
use crate::devices::Device;
use crate::reservation::Reservation;
use crate::step::Leg;
use crate::{Allocator, DeviceId, Resource, StreamId};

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

impl<M: Allocator> Planner<'_, M> {
    /// Checks that no stream would be late on the way from the present reservations to `revision`.
    ///
    /// A longer cycle means longer turns, and the first round of them has to be given out of the leads
    /// that the streams have now.
    pub(super) fn check_rounds(
        &self,
        draft: &Draft<M::Payload>,
        revision: &Revision,
    ) -> Result<(), Resource> {
        for device in self.pressed_devices(draft, revision).into_iter().map(|id| &self.devices[id])
        {
            if device.schedule().sweeps() {
                self.is_sweep_on_time(device, draft, revision)
                    .then_some(())
                    .ok_or(time_of(device))?;
                continue;
            }
            let (cycle, load) =
                (draft.capacity.cycle(device.id()), draft.capacity.load(device.id()));
            let is_on_time = |mut work: Work| {
                let (round, total) =
                    (device.round_of(load, cycle, work.in_hand, self.now), work.cost());
                work.turns.sort_unstable();
                round.is_on_time_within(device.schedule().grace(cycle), work.turns, total)
            };
            let joining = draft.changes().keys().filter(|id| !device.members().contains(id));
            let all =
                || self.work_of(device.members().iter().chain(joining).copied(), device, revision);
            if self.work_at_most(device, draft, revision).is_some_and(is_on_time) {
                assert!(
                    !self.admission.is_checked || is_on_time(all()),
                    "the bound has passed a round that is late"
                );
            } else if !is_on_time(all()) {
                return Err(time_of(device));
            }
        }
        Ok(())
    }

    /// The devices of the streams that are new, change their route, or get wider windows.
    fn pressed_devices(
        &self,
        draft: &Draft<M::Payload>,
        revision: &Revision,
    ) -> BTreeSet<DeviceId> {
        let pressed = revision.iter().filter(|&(id, new)| {
            let grows = |old: &Reservation| {
                new.sizing.disk.window() > old.sizing.disk.window()
                    || new.sizing.fast.window() > old.sizing.fast.window()
                    || new.sizing.stage > old.sizing.stage
            };
            draft.changes().contains_key(id) || self.streams[*id].reservation().is_some_and(grows)
        });
        let devices = pressed
            .flat_map(|(&id, new)| Leg::BOTH.map(|leg| self.streams[id].device_for(leg, new)));
        devices.flatten().collect()
    }

    /// A bound on the work of all streams that takes a look at only the few that are due, if `revision` changes
    /// nothing for those that are here. The others have a horizon of lead, and stand in it as one turn.
    ///
    /// The devices wait while a stream is admitted, so many that join thousands would otherwise slow them down.
    fn work_at_most(
        &self,
        device: &Device<M::Payload>,
        draft: &Draft<M::Payload>,
        revision: &Revision,
    ) -> Option<Work> {
        let (cycle, visits) = (device.cycle(), device.visits());
        // In an array or a striped cache, streams can be due without being in this queue.
        let is_undisturbed = draft.capacity.cycle(device.id()) == cycle
            && revision.keys().all(|&id| !self.streams[id].is_reserved())
            && !(self.devices.is_striped() || self.array.is_redundant())
            && cycle.allowance.is_zero()
            && visits.interrupted().is_none();
        if !is_undisturbed {
            return None;
        }
        let horizon = self.now + cycle.horizon();
        let due = device.queue().round().take_while(|(turn, _)| turn.deadline < horizon);
        let unqueued = visits
            .current()
            .map(|it| it.stream)
            .into_iter()
            .chain(self.streams.unqueued().iter().copied());
        let unqueued = unqueued.filter(|id| device.members().contains(id));
        let few: BTreeSet<_> =
            due.map(|(_, id)| id).chain(unqueued).chain(revision.keys().copied()).collect();

        let mut work = self.work_of(few.into_iter(), device, revision);
        let cost =
            draft.capacity.load(device.id()).demand.cost(cycle.length).saturating_sub(work.cost());
        work.turns.push(Turn { deadline: horizon, cost, excess: Duration::ZERO });
        work.in_hand += device.queue().round_excess();
        Some(work)
    }

    fn work_of(
        &self,
        streams: impl Iterator<Item = StreamId>,
        device: &Device<M::Payload>,
        revision: &Revision,
    ) -> Work {
        let mut work = Work::default();
        for (id, stream) in streams.map(|id| (id, &self.streams[id])) {
            let Some(reservation) = revision.get(&id).or(stream.reservation()) else { continue };
            let leg = if reservation.cached.is_some() { Leg::Disk } else { device.leg_of(stream) };
            let is_here = stream.device_for(leg, reservation) == Some(device.id());
            let Some(demand) = reservation.demand(leg).filter(|_| is_here) else { continue };
            if stream[leg].is_in_turn() {
                work.in_hand += demand.cost(stream[leg].committed, reservation.pace);
            }
            if let Some(need) = stream.need(leg, reservation, self.now) {
                work.in_hand += need.turn.excess;
                work.turns.push(need.turn);
            }
        }
        work
    }
}
