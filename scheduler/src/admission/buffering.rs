//! Which streams take the buffered route, and through which fast device.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use tierstream_config::settings::{AdmissionMode, Buffering};
use tierstream_policies::bank::Candidate;
use tierstream_policies::cache::wear::WritePurpose;
use tierstream_policies::cycle::Sizing;
use tierstream_policies::route;
use tierstream_policies::time::Pace;
use tierstream_tiers::Blocks;

use super::Planner;
use super::draft::{Draft, Revision, Trial};
use crate::reservation::Reservation;
use crate::step::Leg;
use crate::tuning::ADMISSION;
use crate::{Allocator, DeviceId, Load, Resource, StreamId};

impl<'a, M: Allocator> Planner<'a, M> {
    /// The fast devices that could buffer a stream of `disk` now.
    pub(super) fn bank_in_service(&self, disk: DeviceId) -> impl Iterator<Item = DeviceId> {
        self.devices.bank_of(disk).filter(|&fast| self.devices[fast].is_in_service(self.now))
    }

    /// Tries a stream on the buffered route, through the device that the bank chooses.
    pub(super) fn try_buffered(
        &self,
        draft: &Draft<'a, M::Payload>,
        id: StreamId,
        pace: Pace,
    ) -> Result<Trial<'a, M::Payload>, Resource> {
        let stream = &self.streams[id];
        if stream.stage().is_some() {
            return Err(Resource::FastSpace);
        }
        let (mut shortage, mut candidates) = (Resource::FastTime, Vec::new());
        for fast in self.bank_in_service(stream.assignment().device) {
            match self.candidate(draft, fast, id, pace) {
                Ok(candidate) => candidates.push(candidate),
                Err(Resource::FastTime) => {}
                Err(resource) => shortage = resource,
            }
        }
        // A stream that follows another through the same title can share its stage.
        let (object, next) = (stream.spec().object, stream[Leg::Disk].issued);
        let has_next =
            |it: &Candidate| self.lookup().locate(DeviceId(it.index), object, next).is_some();
        if candidates.iter().any(has_next) {
            candidates.retain(has_next);
        }
        let mut bank = draft.bank;
        let fast = DeviceId(bank.choose(candidates.into_iter()).ok_or(shortage)?);
        Ok(Trial { bank, ..self.try_reservation(draft, id, self.price(id, pace, Some(fast)))? })
    }

    /// How `fast` would stand with the stream's stage on it, if it can take that.
    fn candidate(
        &self,
        draft: &Draft<M::Payload>,
        fast: DeviceId,
        id: StreamId,
        pace: Pace,
    ) -> Result<Candidate, Resource> {
        let (stream, space, capacity) =
            (&self.streams[id], &self.memory.fast()[fast], &draft.capacity);
        let (load, new) = (*capacity.load(fast), draft.new_stages(fast));
        let mut demand = load.demand;
        demand += self.stage_demand(fast, stream.spec().direction, pace);
        let cycle = self.devices[fast]
            .cycle_for(&Load { demand, ..load }, self.now)
            .ok_or(Resource::FastTime)?;

        let stage = Sizing::new(
            pace,
            stream.spec().direction,
            capacity.cycle(stream.assignment().device),
            Some(cycle),
        )
        .stage;
        let fits = space.stages().reserved() + new.reserved + stage <= space.stages().capacity();
        if !fits && self.admission.mode != AdmissionMode::Off {
            return Err(Resource::FastSpace);
        }
        if !space.wear().allows(
            WritePurpose::Demand,
            new.writes + stream.stage_writes_to_come(pace),
            self.now,
        ) {
            return Err(Resource::FastWear);
        }
        let lengths = self.memory.fast().ids().map(|other| capacity.cycle(other).length);
        let common = lengths.max().unwrap_or_default();
        Ok(Candidate {
            index: fast.0,
            utilization: demand.cost(common).div_duration_f64(common),
            bandwidth: load.blocks_per_hour as f64,
            streams: load.streams,
        })
    }

    /// With `buffer = "auto"`: moves streams to the fast tier in the draft until DRAM is no longer crowded, and
    /// in a burst of arrivals all readers. If the fast tier cannot take enough of them, it keeps the moves that
    /// it has made and says what ran out.
    pub(super) fn relieve(&self, draft: &mut Draft<'a, M::Payload>) -> Result<(), Resource> {
        if self.admission.buffering != Buffering::Auto {
            return Ok(());
        }
        let revision = self.revise(draft);
        let mut excess = self.dram_excess(&revision);
        let is_done = |excess| excess == Blocks::ZERO && !self.admission.is_in_burst();
        if is_done(excess) {
            return Ok(());
        }
        let (mut outcome, mut exhausted) = (Ok(()), BTreeSet::new());
        let mut slacks = self.slacks_for_moves();
        for (id, old) in self.direct_by_saving(&revision) {
            let disk = self.streams[id].assignment().device;
            let is_needless = excess == Blocks::ZERO && !self.streams[id].is_reader();
            if is_needless || exhausted.contains(&disk) {
                continue;
            }
            match self.try_buffered(draft, id, old.pace) {
                Ok(trial) if trial.reservation.sizing.dram >= old.sizing.dram => {
                    _ = exhausted.insert(disk)
                }
                Ok(trial) if self.is_too_late_for(&trial) => {}
                Ok(trial) if !self.take_time_for(&trial, &mut slacks) => {
                    outcome = outcome.and(Err(Resource::DiskTime))
                }
                Ok(trial) => {
                    excess = excess.saturating_sub(old.sizing.dram - trial.reservation.sizing.dram);
                    draft.accept(trial, self.streams);
                }
                Err(shortage) => {
                    exhausted.insert(disk);
                    outcome = outcome.and(Err(shortage));
                }
            }
            if is_done(excess) {
                break;
            }
        }
        if excess == Blocks::ZERO { Ok(()) } else { outcome }
    }

    /// The streams that are direct after `revision`. The widest windows free the most DRAM and come first;
    /// among equals, one that holds nothing frees it at once.
    fn direct_by_saving(&self, revision: &Revision) -> Vec<(StreamId, Reservation)> {
        let direct = self.streams.iter().filter_map(|(id, stream)| {
            let reservation = *revision.get(&id).or(stream.reservation())?;
            let is_direct = reservation.fast.is_none() && reservation.cached.is_none();
            (is_direct && stream.stage().is_none() && stream.is_open()).then_some((id, reservation))
        });
        let mut direct: Vec<_> = direct.collect();
        direct.sort_by_key(|&(id, it)| (Reverse(it.sizing.dram), self.streams[id].dram().held()));
        direct
    }

    /// The longer route needs the disk's turn sooner, which a stream that is nearly due cannot have. Nor can a
    /// stage free the DRAM of a writer whose blocks are already on their way to the disk.
    fn is_too_late_for(&self, Trial { id, reservation, .. }: &Trial<M::Payload>) -> bool {
        let stream = &self.streams[*id];
        let soonest = self.now + self.devices[reservation.disk.device].cycle().horizon() / 2;
        let need = stream.need(Leg::Disk, reservation, self.now);
        let is_writing = !stream.is_reader() && !stream.is_quiet();
        stream.is_reserved() && (is_writing || need.is_some_and(|it| it.turn.deadline < soonest))
    }
}

/// Picks the buffered streams that come back to the direct route at one tick, while DRAM has plenty of room.
pub(crate) struct Returns {
    dram_to_spare: Blocks,
    picked: usize,
}

impl Returns {
    pub(crate) fn new<M: Allocator>(planner: &Planner<M>) -> Self {
        let dram_to_spare =
            route::dram_to_spare(planner.memory.dram().reserved(), planner.memory.reservable());
        Self {
            dram_to_spare: if planner.admission.is_in_burst() {
                Blocks::ZERO
            } else {
                dram_to_spare
            },
            picked: 0,
        }
    }

    /// The window that a stream would have on the direct route, if it is to come back.
    pub(crate) fn pick(&mut self, buffered: &Reservation) -> Option<Blocks> {
        let window = buffered.sizing.disk.window();
        let growth = window.saturating_sub(buffered.sizing.dram);
        (self.picked < ADMISSION.returns_per_tick && growth < self.dram_to_spare).then(|| {
            (self.picked, self.dram_to_spare) = (self.picked + 1, self.dram_to_spare - growth);
            window
        })
    }
}
