//! How many more readers would be admitted.
//!
//! Trying each one as admission does would hold the scheduler up for as long as admitting them all. So
//! streams are priced by the lot, against the same tariffs and cycles, and the count is found by bisection.

use std::collections::BTreeMap;

use tierstream_config::settings::Buffering;
use tierstream_policies::array::overlap::Overlap;
use tierstream_policies::cache::wear::Use;
use tierstream_policies::cost_model::Demand;
use tierstream_policies::cycle::Sizing;
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::{Blocks, Direction, Extent};

use super::Scheduler;
use super::contract::{Allocator, DeviceId};
use super::draft::{Draft, MOST_OF_ONE_DISK};
use crate::Health;
use crate::Resource;

/// A newcomer is priced where this many of a disk's present readers are.
const SAMPLES: usize = 16;

/// The part of the streams that is buffered is found to within this many halvings.
const HALVINGS: usize = 8;

/// Streams that share their devices, at their mean pace.
struct Lot {
    disk: DeviceId,
    pace: Pace,
    /// The device that buffers them already.
    stage: Option<DeviceId>,
    /// Otherwise the devices that could, with what one stream would ask of each.
    bank: Vec<(DeviceId, Demand)>,
}

/// The newcomers on one disk.
struct Arrivals {
    lot: Lot,
    /// What one asks of the disk while it is there, on each route.
    direct: Demand,
    buffered: Demand,
}

/// All that does not depend on the number of newcomers.
struct Forecast<'a, M: Allocator> {
    scheduler: &'a Scheduler<M>,
    now: Time,
    draft: Draft,
    present: Vec<(Lot, f64)>,
    arrivals: Vec<Arrivals>,
    stripe_unit: Blocks,
    /// The part of each fast device that new buffers may not take from the cache.
    claimed: f64,
}

impl<M: Allocator> Scheduler<M> {
    /// How many more readers at `pace` would fit, and what the next would lack, if their titles are not
    /// cached and lie evenly on the disks.
    pub fn headroom(&self, pace: Pace, stripe_unit: Blocks, now: Time) -> (u64, Resource) {
        let is_usable = |&disk: &DeviceId| self.is_striped || self.health(disk) < Health::Failed;
        let arrivals = self.spindles().filter(is_usable);
        let forecast = Forecast {
            scheduler: self,
            now,
            draft: self.draft(now),
            present: self.present_lots(now),
            arrivals: arrivals.map(|disk| self.arrivals(disk, pace, stripe_unit, now)).collect(),
            stripe_unit,
            claimed: self.claimed_part(),
        };
        if forecast.arrivals.is_empty() {
            return (0, Resource::DiskTime);
        }
        // Every stream takes a block of DRAM at the least.
        let (mut fitting, mut too_many) = (0, self.division.reservable().0 + 1);
        let mut shortage = Resource::Dram;
        while fitting + 1 < too_many {
            let streams = u64::midpoint(fitting, too_many);
            match forecast.admit(streams as f64) {
                Ok(()) => fitting = streams,
                Err(resource) => (too_many, shortage) = (streams, resource),
            }
        }
        (fitting, shortage)
    }

    fn present_lots(&self, now: Time) -> Vec<(Lot, f64)> {
        let mut sums = BTreeMap::<_, (f64, f64)>::new();
        for promise in self.streams.values().filter_map(|stream| stream.promise.as_ref()) {
            let devices = (promise.disk.device, promise.fast.map(|claim| claim.device));
            let (streams, paces) = sums.entry(devices).or_default();
            *streams += 1.0;
            *paces += promise.pace.blocks_per_second();
        }
        let lot = |((disk, stage), (streams, paces))| {
            (self.lot(disk, Pace::new(paces / streams), stage, now), streams)
        };
        sums.into_iter().map(lot).collect()
    }

    fn lot(&self, disk: DeviceId, pace: Pace, stage: Option<DeviceId>, now: Time) -> Lot {
        let may_move = stage.is_none() && self.buffering != Buffering::Never;
        let bank = self.bank_of(disk).filter(|_| may_move).filter_map(|fast| {
            let lane = &self.lanes[fast.0];
            (lane.shunned_until <= now && lane.shelf.wear.allows(Use::Demand, Blocks::ONE, now))
                .then(|| (fast, lane.costs.on_fast(Direction::Read, pace, self.division.chunk)))
        });
        Lot { disk, pace, stage, bank: bank.collect() }
    }

    fn arrivals(&self, disk: DeviceId, pace: Pace, stripe_unit: Blocks, now: Time) -> Arrivals {
        let lane = &self.lanes[disk.0];
        let readers = lane.members.iter().map(|&id| &self.streams[id]).filter(|it| it.is_reader());
        let places = readers.take(SAMPLES).filter_map(|reader| {
            reader.spec.layout.extents().find(|&(on, _)| on == disk).map(|(_, extent)| extent)
        });
        let mut places: Vec<_> = places.collect();
        if places.is_empty() {
            places.push(Extent { start: lane.costs.device_len() / 2, len: Blocks::ONE });
        }
        let breaks =
            if self.is_striped && !lane.is_drive { (stripe_unit.0 as f64).recip() } else { 0.0 };
        let mean = |through| {
            let mut sum = Demand::default();
            for &place in &places {
                sum += lane.costs.on_disk(Direction::Read, pace, &[place], breaks, through);
            }
            sum.times((places.len() as f64).recip())
        };
        let lot = self.lot(disk, pace, None, now);
        let through = lot.bank.first().map(|&(fast, _)| self.crossing(disk, fast, pace));
        Arrivals { direct: mean(None), buffered: mean(through), lot }
    }
}

impl<M: Allocator> Forecast<'_, M> {
    /// Whether `newcomers` fit on the routes that `fast.buffer` allows.
    fn admit(&self, newcomers: f64) -> Result<(), Resource> {
        let scheduler = self.scheduler;
        let mut bank = scheduler.lanes[scheduler.fast.clone()].iter();
        let is_in_service = bank.any(|lane| lane.shunned_until <= self.now);
        match scheduler.buffering {
            Buffering::Always if is_in_service => return self.fit(newcomers, 1.0),
            Buffering::Always | Buffering::Never => return self.fit(newcomers, 0.0),
            Buffering::Auto => {}
        }
        match self.fit(newcomers, 0.0) {
            Err(Resource::Dram) => {}
            outcome => return outcome,
        }
        if self.arrivals.iter().all(|arrivals| arrivals.lot.bank.is_empty()) {
            return Err(if is_in_service { Resource::FastWear } else { Resource::FastTime });
        }
        // Buffering too few of them leaves DRAM short, and too many the fast tier.
        let (mut too_few, mut too_many, mut moved) = (0.0, 1.0, 1.0);
        let mut shortage = Resource::Dram;
        for _ in 0..HALVINGS {
            match self.fit(newcomers, moved) {
                Ok(()) => return Ok(()),
                Err(Resource::Dram) if moved == 1.0 => break,
                Err(Resource::Dram) => too_few = moved,
                Err(resource) => (too_many, shortage) = (moved, resource),
            }
            moved = f64::midpoint(too_few, too_many);
        }
        Err(shortage)
    }

    /// Whether `newcomers` fit if the part `moved` of all streams that could be buffered are.
    fn fit(&self, newcomers: f64, moved: f64) -> Result<(), Resource> {
        let Self { scheduler, now, .. } = *self;
        let each = newcomers / self.arrivals.len() as f64;
        let present = self.present.iter().map(|(lot, streams)| (lot, *streams));
        let lots = present.chain(self.arrivals.iter().map(|arrivals| (&arrivals.lot, each)));

        let Draft { mut loads, mut cycles, .. } = self.draft.clone();
        for arrivals in &self.arrivals {
            let (demand, overlap) = self.stake(arrivals, newcomers, moved)?;
            let load = &mut loads[arrivals.lot.disk.0];
            load.demand += demand;
            load.overlap += overlap;
            load.streams += 1;
        }
        for (lot, streams) in lots.clone().filter(|_| moved > 0.0) {
            for &(fast, demand) in &lot.bank {
                loads[fast.0].demand += demand.times(streams * moved / lot.bank.len() as f64);
            }
        }
        for ((lane, load), cycle) in scheduler.lanes.iter().zip(&loads).zip(&mut cycles) {
            if load.demand != lane.load.demand {
                *cycle = lane.cycle_for(load, now).ok_or(lane.time())?;
            }
        }
        scheduler.level(&mut cycles);

        let (mut dram, mut stages) = (0.0, vec![0.0; cycles.len()]);
        for (lot, streams) in lots {
            let mut reserve = |fast: Option<DeviceId>, streams: f64| {
                let terms = Sizing::new(lot.pace, cycles[lot.disk.0], fast.map(|it| cycles[it.0]));
                dram += terms.dram.0 as f64 * streams;
                if let Some(fast) = fast {
                    stages[fast.0] += terms.stage.0 as f64 * streams;
                }
            };
            let moving = if lot.bank.is_empty() { 0.0 } else { streams * moved };
            reserve(lot.stage, streams - moving);
            for &(fast, _) in &lot.bank {
                reserve(Some(fast), moving / lot.bank.len() as f64);
            }
        }
        let overflows = |fast: usize| {
            let shelf = &scheduler.lanes[fast].shelf;
            stages[fast] > shelf.room_for_stages(self.claimed).0 as f64
        };
        if scheduler.fast.clone().any(overflows) {
            Err(Resource::FastSpace)
        } else if dram > scheduler.division.reservable().0 as f64 {
            Err(Resource::Dram)
        } else {
            Ok(())
        }
    }

    /// What its part of all the `newcomers` adds to one disk's load.
    fn stake(
        &self,
        arrivals: &Arrivals,
        newcomers: f64,
        moved: f64,
    ) -> Result<(Demand, Overlap), Resource> {
        let mut demand = arrivals.direct.times(1.0 - moved);
        demand += arrivals.buffered.times(moved);
        let disks = self.arrivals.len() as f64;
        let (streams, share) = if self.scheduler.is_striped {
            (newcomers, ((1 + self.scheduler.failures_priced()) as f64 / disks).min(1.0))
        } else {
            ((newcomers / disks).ceil(), 1.0)
        };
        if share < 1.0 && demand.transfer() > MOST_OF_ONE_DISK {
            return Err(Resource::DiskTime);
        }
        let unit_time = arrivals.lot.pace.time_for(self.stripe_unit).mul_f64(demand.transfer());
        Ok((demand.times(streams * share), Overlap::of(share, unit_time).times(streams)))
    }
}
