//! From a draft to a plan that is safe to commit.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

use tierstream_config::settings::{AdmissionMode, Buffering};
use tierstream_policies::bank::Bank;
use tierstream_policies::cycle::Cycle;
use tierstream_policies::route;
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::Blocks;

use super::capacity::{check_one_disk, time_of};
use super::draft::{Draft, Revision, Trial};
use super::{Admission, Capacity};
use crate::array::Array;
use crate::cache::{Cache, Lookup};
use crate::devices::Devices;
use crate::memory::Memory;
use crate::reservation::Reservation;
use crate::step::Leg;
use crate::streams::Streams;
use crate::tuning::ADMISSION;
use crate::{Allocator, DeviceId, Resource, StreamId};

/// What admission sees when it decides. It changes none of it.
pub(crate) struct Planner<'a, M: Allocator> {
    pub(crate) admission: &'a Admission,
    pub(crate) streams: &'a Streams<M::Payload>,
    pub(crate) devices: &'a Devices<M::Payload>,
    pub(crate) memory: &'a Memory<M>,
    pub(crate) cache: &'a Cache,
    pub(crate) array: &'a Array<M::Payload>,
    /// Whether a new reader may be priced with a row of lead.
    pub(crate) offers_rows: bool,
    pub(crate) now: Time,
}

/// A change that is to be made whole.
pub(crate) struct Plan {
    /// One for each device.
    pub(crate) cycles: Vec<Cycle>,
    pub(crate) bank: Bank,
    /// The new reservation of every stream that the change affects.
    pub(crate) reservations: Revision,
}

/// How a cycle grows when it is too short for its load, and its streams have no lead to pay for a longer one.
#[derive(Clone, Copy)]
pub(crate) enum Growth {
    /// For a change that is known to last, since in the old cycle turns would be late for good.
    AtOnce,
    /// By what the device has fallen behind in this time. On a full disk, a few percent of drift ask for
    /// seconds more of cycle, so a pause that is already over would otherwise make most streams late.
    ByShortfall(Duration),
}

impl<'a, M: Allocator> Planner<'a, M> {
    /// Admits a stream on its disks, directly or through a stage, if every reservation can then still be kept.
    pub(crate) fn admit(&self, id: StreamId, pace: Pace) -> Result<Plan, Resource> {
        let (mut draft, stream) = (self.draft(), &self.streams[id]);
        let disk = stream.assignment().device;
        // In a partitioned bank, a disk may have no fast device. Or those that it has are out of service.
        let must_buffer = self.admission.buffering == Buffering::Always
            && self.bank_in_service(disk).next().is_some();
        let trial = match must_buffer.then(|| self.try_buffered(&draft, id, pace)) {
            None | Some(Err(Resource::FastWear)) => self.try_direct(&draft, id, pace),
            Some(trial) => trial,
        };
        draft.accept(trial?, self.streams);
        // A stream that is only taking its place back is no newcomer.
        let is_newcomer =
            stream.moved_in_all() == Blocks::ZERO && self.admission.mode != AdmissionMode::Off;
        if is_newcomer {
            self.check_cache_share(disk, &mut draft)?;
        }
        let plan = self.finish_with_relief(draft)?;
        if is_newcomer && !stream.spec().may_be_seek {
            self.check_room_for_seeks(disk, &plan)?;
        }
        Ok(plan)
    }

    /// Takes a buffered stream back to the direct route.
    pub(crate) fn unbuffer(&self, id: StreamId, pace: Pace) -> Result<Plan, Resource> {
        let mut draft = self.draft();
        draft.accept(self.try_direct(&draft, id, pace)?, self.streams);
        self.finish(draft)
    }

    /// Fits the cycles to the load and to how the devices are running, as far as that can be done.
    pub(crate) fn retune(&self, growth: Growth) -> Plan {
        let mut draft = self.draft();
        self.devices.spinning().for_each(|disk| self.fit_fill(&mut draft, disk.id()));
        let mut relieved = draft.clone();
        // Whatever it could not move will be tried again at the next tick.
        self.relieve(&mut relieved).ok();
        let with_moves = (!relieved.changes().is_empty()).then(|| self.finish(relieved).ok());
        if let Some(plan) = with_moves.flatten().or_else(|| self.finish(draft.clone()).ok()) {
            return plan;
        }
        draft.capacity.grow_by_step(0.0);
        if let Growth::ByShortfall(span) = growth {
            draft.capacity.grow_by_shortfall(span);
        }
        if self.check_room(&self.revise(&mut draft)).is_err() {
            draft.capacity.forbid_growth();
        }
        plan(self.revise(&mut draft), draft)
    }

    /// Whether the disks and the memory can carry the present reservations.
    pub(crate) fn carries_all(&self) -> bool {
        if self.devices.spinning().any(|disk| disk.cycle_for(disk.load(), self.now).is_none()) {
            return false;
        }
        let mut draft = self.draft();
        self.relieve(&mut draft).ok();
        self.check_room(&self.revise(&mut draft)).is_ok()
    }

    /// The reservations on the disks, priced for the disks that have failed as of now. They come in the order in
    /// which they are kept.
    pub(crate) fn repriced(&self) -> Vec<(StreamId, Reservation)> {
        let on_disks = self.streams.iter().filter_map(|(id, stream)| {
            let old = stream.reservation().filter(|it| it.cached.is_none())?;
            Some((
                id,
                Reservation { sizing: old.sizing, ..self.price(id, old.pace, old.stage_device()) },
            ))
        });
        let mut repriced: Vec<_> = on_disks.collect();
        repriced.sort_by_key(|&(id, _)| self.precedence(id));
        repriced
    }

    /// Cuts the cycle of an overloaded device by a step towards `shortest`, if its round would be far behind. In
    /// an array the allowance covers that.
    pub(crate) fn shorten_turns(&self, device: DeviceId, shortest: Duration) -> Option<Plan> {
        let (slow, cycle) = (&self.devices[device], self.devices[device].cycle());
        let length = cycle.length.mul_f64(ADMISSION.overload_cut).max(shortest);
        let length = length.max(slow.schedule().limits().shortest);
        let is_behind =
            slow.would_be_late(self.now + cycle.horizon(), ADMISSION.overload_lateness, self.now);
        (is_behind && length < cycle.length && cycle.allowance.is_zero()).then(|| {
            let mut draft = self.draft();
            draft.capacity.forbid_growth();
            draft.capacity.set_length(device, length);
            plan(self.revise(&mut draft), draft)
        })
    }

    /// The reservation on `device` that is the first to go.
    pub(crate) fn least_entitled(&self, device: DeviceId) -> Option<StreamId> {
        self.devices[device].members().iter().copied().max_by_key(|&id| self.precedence(id))
    }

    /// The readers that are buffered on `fast`, in the order in which they are kept.
    pub(crate) fn readers_by_precedence(&self, fast: DeviceId) -> Vec<StreamId> {
        let is_buffered =
            |&id: &StreamId| self.streams[id].is_reader() && self.streams[id].is_buffered();
        let mut readers: Vec<_> =
            self.devices[fast].members().iter().copied().filter(is_buffered).collect();
        readers.sort_by_key(|&id| self.precedence(id));
        readers
    }

    /// The order in which reservations are kept: those of open streams first, by priority and then by age.
    fn precedence(&self, id: StreamId) -> impl Ord + use<M> {
        let stream = &self.streams[id];
        (!stream.is_open(), Reverse(stream.spec().urgency.priority), stream.clock().admitted, id)
    }

    pub(super) fn lookup(&self) -> Lookup<'a, M::Payload> {
        self.cache.lookup(self.memory.fast(), self.devices, self.now)
    }

    /// A draft that changes nothing but to fit each cycle to its load.
    pub(super) fn draft(&self) -> Draft<'a, M::Payload> {
        Draft::new(Capacity::present(self.devices, self.now), self.devices.bank())
    }

    fn try_direct(
        &self,
        draft: &Draft<'a, M::Payload>,
        id: StreamId,
        pace: Pace,
    ) -> Result<Trial<'a, M::Payload>, Resource> {
        self.try_reservation(draft, id, self.price(id, pace, None))
    }

    /// Tries giving a stream `reservation` in the draft, which succeeds if its devices have the time.
    pub(super) fn try_reservation(
        &self,
        draft: &Draft<'a, M::Payload>,
        id: StreamId,
        mut reservation: Reservation,
    ) -> Result<Trial<'a, M::Payload>, Resource> {
        if self.admission.mode != AdmissionMode::Off {
            check_one_disk(reservation.disk.demand, reservation.share)?;
        }
        let (stream, mut capacity) = (&self.streams[id], draft.capacity.clone());
        match draft.changes().get(&id).or(stream.reservation()) {
            Some(old) => capacity.remove(old.loads(stream.footprint())),
            None => stream
                .device_for(Leg::Disk, &reservation)
                .into_iter()
                .for_each(|it| capacity.add_resident(it)),
        }
        let loaded = capacity.with(reservation.loads(stream.footprint()));
        let capacity = loaded.map_err(|full| time_of(&self.devices[full]))?;
        reservation.sizing = capacity.sizing_of(&reservation, stream.spec().direction);
        Ok(Trial { id, reservation, capacity, bank: draft.bank })
    }

    /// The new reservation of every stream that `draft` affects: those that it changes, and those whose cycles
    /// it changes.
    pub(super) fn revise(&self, draft: &mut Draft<M::Payload>) -> Revision {
        let disks: BTreeSet<_> = draft.changes().values().map(|it| it.disk.device).collect();
        disks.into_iter().for_each(|disk| self.fit_fill(draft, disk));
        let mut revision = draft.changes().clone();
        let changed = self.devices.iter().filter(|it| it.cycle() != draft.capacity.cycle(it.id()));
        for &id in changed.flat_map(|device| device.members()) {
            let present = || *self.streams[id].reservation().expect("a member has a reservation");
            revision.entry(id).or_insert_with(present);
        }
        for (&id, reservation) in &mut revision {
            reservation.sizing = draft.sizing(reservation, self.streams[id].spec().direction);
        }
        revision
    }

    /// The plan for `draft`, with as many streams moved to the fast tier as DRAM needs.
    pub(super) fn finish_with_relief(
        &self,
        draft: Draft<'a, M::Payload>,
    ) -> Result<Plan, Resource> {
        if self.admission.buffering != Buffering::Auto {
            return self.finish(draft);
        }
        let mut relieved = draft.clone();
        let relief = self.relieve(&mut relieved);
        // A sweep's slack is the DRAM that is not reserved. If newcomers took all that, no stream could ever move.
        if relief == Err(Resource::DiskTime)
            && self.dram_excess(&self.revise(&mut relieved))
                > route::tolerated_excess(self.memory.reservable())
        {
            return Err(Resource::DiskTime);
        }
        let any_moved = relieved.changes().values().any(|reservation| reservation.fast.is_some());
        let outcome = self.finish(relieved).or_else(|shortage| {
            if any_moved { self.finish(draft).map_err(|_| shortage) } else { Err(shortage) }
        });
        match outcome {
            // DRAM is short only because the fast tier could not stand in for it.
            Err(Resource::Dram) => relief.and(outcome),
            _ => outcome,
        }
    }

    /// The plan for `goal`, if it is safe.
    ///
    /// Its cycles may be too long to reach at once from the leads that the streams have. Shorter ones then do
    /// for the time being, at the cost of the floors, and later ticks go the rest of the way.
    fn finish(&self, mut goal: Draft<'a, M::Payload>) -> Result<Plan, Resource> {
        if self.admission.mode == AdmissionMode::Off {
            return self.force(goal);
        }
        let mut revision = self.revise(&mut goal);
        self.check_room(&revision)?;
        let full = goal.capacity.clone();
        let mut shorter = ADMISSION.growth_steps.into_iter().map(|step| {
            let mut capacity = full.clone();
            capacity.grow_by_step(step);
            capacity
        });
        let mut draft = goal;
        while let Err(shortage) = self.check_rounds(&draft, &revision) {
            draft.capacity =
                shorter.find(|it| it.cycles() != draft.capacity.cycles()).ok_or(shortage)?;
            revision = self.revise(&mut draft);
        }
        Ok(plan(revision, draft))
    }

    /// The plan for `draft` whether it is safe or not, with its longest cycles cut until its windows fit.
    fn force(&self, mut draft: Draft<'a, M::Payload>) -> Result<Plan, Resource> {
        loop {
            let revision = self.revise(&mut draft);
            match self.check_room(&revision) {
                Ok(()) => return Ok(plan(revision, draft)),
                Err(_) if draft.capacity.cut_longest() => {}
                Err(shortage) => return Err(shortage),
            }
        }
    }
}

fn plan<P: crate::Payload>(reservations: Revision, draft: Draft<P>) -> Plan {
    Plan { bank: draft.bank, cycles: draft.capacity.into_cycles(), reservations }
}
