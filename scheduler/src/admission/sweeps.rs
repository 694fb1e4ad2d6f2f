//! What a draft means for the disks that sweep: how much DRAM their readers share, and whether they stay on time.

use std::collections::BTreeMap;
use std::time::Duration;

use tierstream_policies::sweep::{AMPLE_SLACK, Fill, Timetable};

use super::Planner;
use super::draft::{Draft, Revision, Trial};
use crate::devices::Device;
use crate::reservation::Reservation;
use crate::step::Leg;
use crate::streams::Stream;
use crate::tuning::SWEEP;
use crate::{Allocator, DeviceId, StreamId};

impl<M: Allocator> Planner<'_, M> {
    /// Works out the fill of `disk`, if it sweeps, from the order that its streams have in the draft.
    pub(super) fn fit_fill(&self, draft: &mut Draft<M::Payload>, disk: DeviceId) {
        let cycle = draft.capacity.cycle(disk);
        if cycle.fill.is_none() {
            return;
        }
        let (device, streams) = (&self.devices[disk], draft.capacity.load(disk).streams);
        let saving = device.schedule().saving(streams);
        let stop = |(id, reservation): (StreamId, &Reservation)| {
            let is_pooled = self.streams[id].is_reader() && reservation.fast.is_none();
            let rate = if is_pooled { reservation.pace.blocks_per_second() } else { 0.0 };
            (reservation.disk.demand.cost(cycle.length).saturating_sub(saving), rate)
        };
        let stops: Vec<_> = self.in_sweep(device, draft.changes()).map(stop).collect();
        draft.capacity.set_fill(disk, Fill::of(&stops).max(Fill::even(streams)));
    }

    /// Whether every stream of `disk` would last until its stop. Those that are starting, and a few others,
    /// may have a detour for that. Those that are starting over count like new ones, so no newcomer takes the time
    /// that a seek needs.
    pub(super) fn is_sweep_on_time(
        &self,
        disk: &Device<M::Payload>,
        draft: &Draft<M::Payload>,
        revision: &Revision,
    ) -> bool {
        let (cycle, load) = (draft.capacity.cycle(disk.id()), draft.capacity.load(disk.id()));
        let (mut in_hand, mut stops) = (self.slack_to_leave(disk, draft), Vec::new());
        for (id, reservation) in self.in_sweep(disk, revision) {
            let stream = &self.streams[id];
            if stream[Leg::Disk].is_in_turn() {
                in_hand += reservation.disk.cost(stream[Leg::Disk].committed, reservation.pace);
            }
            stops.extend(stream.stop(reservation));
        }
        let (round, saving) =
            (disk.round_of(load, cycle, in_hand, self.now), disk.schedule().saving(load.streams));
        Timetable::new(round, cycle, saving, stops, self.now)
            .detours(cycle.margin, true, load.streams.div_ceil(SWEEP.streams_per_detour))
            .is_some()
    }

    /// The slack that each sweep has for streams that move to the fast tier.
    pub(super) fn slacks_for_moves(&self) -> BTreeMap<DeviceId, Duration> {
        let sweeping = self.devices.iter().filter(|disk| disk.schedule().sweeps());
        sweeping.map(|disk| (disk.id(), disk.sweep_slack(self.now))).collect()
    }

    /// The slack that a draft has to leave for seeks and for the pauses of a healthy disk, if it can wait. A newcomer
    /// can, and so can a cycle that is longer than the streams need, which only gives the floors back.
    fn slack_to_leave(&self, disk: &Device<M::Payload>, draft: &Draft<M::Payload>) -> Duration {
        let (cycle, load) = (draft.capacity.cycle(disk.id()), draft.capacity.load(disk.id()));
        let is_newcomer = |stream: &Stream<_>| !stream.is_reserved() && !stream.spec().may_be_seek;
        let can_wait = draft.changes().keys().any(|&id| is_newcomer(&self.streams[id]))
            || cycle.length > disk.schedule().cycle_towards(cycle, 0.0, load, self.now).length;
        if !can_wait {
            return Duration::ZERO;
        }
        (self.attainable_slack(disk).min(disk.schedule().start_within()) / 2)
            .min(disk.cycle().length.mul_f64(SWEEP.slack_after_newcomer))
    }

    /// No DRAM is reserved for slack, so pooled readers can count only on what their clients have taken ahead.
    fn attainable_slack(&self, disk: &Device<M::Payload>) -> Duration {
        let pooled = disk
            .sweep()
            .stops()
            .map(|(id, _)| &self.streams[id])
            .filter(|it| it.dram().is_pooled());
        let clocks = pooled.map(Stream::clock).filter(|clock| clock.is_running);
        let advances = clocks.map(|clock| clock.due.since(self.now).min(AMPLE_SLACK));
        let (sum, count) =
            advances.fold((Duration::ZERO, 0), |(sum, count), it| (sum + it, count + 1));
        sum.checked_div(count).unwrap_or(AMPLE_SLACK)
    }

    /// Takes the time for a playing stream's move to the fast tier out of these `slacks`, and returns whether it
    /// was there. The longer route needs more lead, which takes a detour unless the slack covers it.
    pub(super) fn take_time_for(
        &self,
        Trial { id, reservation, .. }: &Trial<M::Payload>,
        slacks: &mut BTreeMap<DeviceId, Duration>,
    ) -> bool {
        let Reservation { pace, disk, sizing, .. } = *reservation;
        let further = pace.time_for(sizing.fast.window() + sizing.staging);
        match slacks.get_mut(&disk.device) {
            Some(slack) if self.streams[*id].is_reserved() && *slack < further => {
                let left = slack.checked_sub(disk.demand.cost(further) * 3);
                left.inspect(|&left| *slack = left).is_some()
            }
            _ => true,
        }
    }

    /// The streams that are on `disk` after `revision`, from the one that its head comes to next.
    fn in_sweep<'a>(
        &'a self,
        disk: &Device<M::Payload>,
        revision: &'a Revision,
    ) -> impl Iterator<Item = (StreamId, &'a Reservation)> {
        let sweep = disk.sweep();
        let others = disk.members().iter().chain(revision.keys()).copied();
        let ids = sweep.stops().map(|(id, _)| id);
        let ids = ids.chain(others.filter(|&id| sweep.place_of(id).is_none()));
        let ranked = ids.filter_map(|id| {
            let stream = &self.streams[id];
            let reservation = revision.get(&id).or(stream.reservation())?;
            (reservation.disk.device == disk.id()).then(|| {
                let place = sweep.place_of(id).unwrap_or_else(|| disk.place_of(stream));
                (sweep.rank((place, id)), id, reservation)
            })
        });
        let mut ranked: Vec<_> = ranked.collect();
        ranked.sort_by_key(|it| it.0);
        ranked.dedup_by_key(|it| it.0);
        ranked.into_iter().map(|(_, id, reservation)| (id, reservation))
    }
}
