//! How many more readers would be admitted.
//!
//! Trying each one as admission does would hold the scheduler up for as long as admitting them all. So
//! streams are priced in groups, against the same [`Capacity`], and the count is found by bisection.

use std::collections::BTreeMap;

use tierstream_config::settings::Buffering;
use tierstream_policies::array::overlap::Overlap;
use tierstream_policies::cache::wear::WritePurpose;
use tierstream_policies::cost_model::Demand;
use tierstream_policies::time::Pace;
use tierstream_tiers::{Blocks, Direction, Extent};

use super::capacity::{check_one_disk, time_of};
use super::{Capacity, Planner};
use crate::devices::{Device, Kind};
use crate::reservation::row_room;
use crate::tuning::ADMISSION;
use crate::{Allocator, DeviceId, Health, Load, Resource};

/// Streams that share their devices, at their mean pace.
struct Group {
    disk: DeviceId,
    pace: Pace,
    direction: Direction,
    /// The device that buffers them already.
    stage: Option<DeviceId>,
    /// Otherwise the devices that could, with what one stream would ask of each.
    bank: Vec<(DeviceId, Demand)>,
    /// What a row of lead adds to each one's stage.
    row_room: f64,
}

/// The new readers on one disk.
struct Newcomers {
    group: Group,
    /// What one asks of the disk while it is there, on each route.
    direct: Demand,
    buffered: Demand,
    /// With a row of lead: the fraction of the time for which a buffered one may be on the disk.
    share_by_rows: Option<f64>,
}

/// All that does not depend on the number of new readers.
struct Forecast<'a, M: Allocator> {
    planner: &'a Planner<'a, M>,
    capacity: Capacity<'a, M::Payload>,
    /// Each with its number of streams.
    present: Vec<(Group, f64)>,
    newcomers: Vec<Newcomers>,
    stripe_unit: Blocks,
    /// The fraction of each fast device that new stages may not take from the cache.
    cache_share: f64,
}

impl<M: Allocator> Planner<'_, M> {
    /// How many more readers at `pace` would fit, and what the next would lack, if their titles are not
    /// cached and lie evenly on the disks.
    pub(crate) fn headroom(&self, pace: Pace, stripe_unit: Blocks) -> (u64, Resource) {
        let usable = self
            .devices
            .spinning()
            .filter(|it| self.devices.is_striped() || it.health() < Health::Failed);
        let forecast = Forecast {
            planner: self,
            capacity: Capacity::present(self.devices, self.now),
            present: self.present_groups(),
            newcomers: usable.map(|disk| self.newcomers(disk, pace, stripe_unit)).collect(),
            stripe_unit,
            cache_share: self.cache.share(self.memory.fast()),
        };
        if forecast.newcomers.is_empty() {
            return (0, Resource::DiskTime);
        }
        // Every stream takes a block of DRAM at the least.
        let (mut fitting, mut too_many) = (0, self.memory.reservable().0 + 1);
        let mut shortage = Resource::Dram;
        while fitting + 1 < too_many {
            let readers = u64::midpoint(fitting, too_many);
            match forecast.admit(readers as f64) {
                Ok(()) => fitting = readers,
                Err(resource) => (too_many, shortage) = (readers, resource),
            }
        }
        (fitting, shortage)
    }

    fn present_groups(&self) -> Vec<(Group, f64)> {
        let mut sums = BTreeMap::<_, (f64, f64, f64)>::new();
        for (_, stream) in self.streams.iter() {
            let Some(reservation) = stream.reservation() else { continue };
            let key = (reservation.disk.device, reservation.stage_device(), stream.is_reader());
            let (streams, paces, rows) = sums.entry(key).or_default();
            *streams += 1.0;
            *paces += reservation.pace.blocks_per_second();
            *rows += row_room(reservation.row_lead).0 as f64;
        }
        let group = |((disk, stage, is_reader), (streams, paces, rows))| {
            let direction = if is_reader { Direction::Read } else { Direction::Write };
            let group = self.group(disk, Pace::new(paces / streams), stage);
            (Group { direction, row_room: rows / streams, ..group }, streams)
        };
        sums.into_iter().map(group).collect()
    }

    fn group(&self, disk: DeviceId, pace: Pace, stage: Option<DeviceId>) -> Group {
        let may_move = stage.is_none() && self.admission.buffering != Buffering::Never;
        let may_wear = |&fast: &DeviceId| {
            self.memory.fast()[fast].wear().allows(WritePurpose::Demand, Blocks::ONE, self.now)
        };
        let bank = self.bank_in_service(disk).filter(|fast| may_move && may_wear(fast));
        let bank = bank.map(|fast| (fast, self.stage_demand(fast, Direction::Read, pace)));
        Group { disk, pace, direction: Direction::Read, stage, bank: bank.collect(), row_room: 0.0 }
    }

    fn newcomers(&self, disk: &Device<M::Payload>, pace: Pace, stripe_unit: Blocks) -> Newcomers {
        let readers =
            disk.members().iter().map(|&id| &self.streams[id]).filter(|it| it.is_reader());
        let places = readers.take(ADMISSION.headroom_samples).filter_map(|reader| {
            reader
                .spec()
                .layout
                .extents()
                .find(|&(on, _)| on == disk.id())
                .map(|(_, extent)| extent)
        });
        let mut places: Vec<_> = places.collect();
        if places.is_empty() {
            places.push(Extent { start: disk.costs().device_len() / 2, len: Blocks::ONE });
        }
        let is_striped = self.devices.is_striped() && disk.kind() == Kind::Disk;
        let breaks = if is_striped { (stripe_unit.0 as f64).recip() } else { 0.0 };
        let mean = |staging| {
            let mut sum = Demand::default();
            for &place in &places {
                sum += disk.costs().on_disk(Direction::Read, pace, &[place], breaks, staging);
            }
            sum.times((places.len() as f64).recip())
        };
        let mut group = self.group(disk.id(), pace, None);
        let staging = group.bank.first().map(|&(fast, _)| self.staging(disk.id(), fast, pace));
        let buffered = mean(staging);
        let rows = self.rows_of_newcomers(pace, buffered, stripe_unit).filter(|_| is_striped);
        if let Some(rows) = rows {
            group.row_room = row_room(rows.len).0 as f64;
            (group.bank.iter_mut()).for_each(|it| it.1 += self.decoding_demand(rows, it.0, pace));
        }
        Newcomers { direct: mean(None), buffered, share_by_rows: rows.map(|it| it.share), group }
    }
}

impl<M: Allocator> Forecast<'_, M> {
    /// Whether so many more `readers` fit on the routes that `fast.buffer` allows.
    fn admit(&self, readers: f64) -> Result<(), Resource> {
        let Planner { admission, devices, now, .. } = *self.planner;
        let has_fast = devices.fast().iter().any(|fast| fast.is_in_service(now));
        match admission.buffering {
            Buffering::Always if has_fast => return self.fit(readers, 1.0),
            Buffering::Always | Buffering::Never => return self.fit(readers, 0.0),
            Buffering::Auto => {}
        }
        match self.fit(readers, 0.0) {
            Err(Resource::Dram) => {}
            outcome => return outcome,
        }
        if self.newcomers.iter().all(|newcomers| newcomers.group.bank.is_empty()) {
            return Err(if has_fast { Resource::FastWear } else { Resource::FastTime });
        }
        // Buffering too few of them leaves DRAM short, and too many the fast tier.
        let (mut too_few, mut too_many, mut buffered) = (0.0, 1.0, 1.0);
        let mut shortage = Resource::Dram;
        for _ in 0..ADMISSION.headroom_halvings {
            match self.fit(readers, buffered) {
                Ok(()) => return Ok(()),
                Err(Resource::Dram) if buffered == 1.0 => break,
                Err(Resource::Dram) => too_few = buffered,
                Err(resource) => (too_many, shortage) = (buffered, resource),
            }
            buffered = f64::midpoint(too_few, too_many);
        }
        Err(shortage)
    }

    /// Whether so many more `readers` fit if the fraction `buffered` of all streams that could be buffered are.
    fn fit(&self, readers: f64, buffered: f64) -> Result<(), Resource> {
        let each = readers / self.newcomers.len() as f64;
        let present = self.present.iter().map(|(group, streams)| (group, *streams));
        let groups = present.chain(self.newcomers.iter().map(|newcomers| (&newcomers.group, each)));

        let mut loads = BTreeMap::<_, Load>::new();
        for newcomers in &self.newcomers {
            *loads.entry(newcomers.group.disk).or_default() +=
                self.load_of(newcomers, readers, buffered)?;
        }
        for (group, streams) in groups.clone() {
            for &(fast, demand) in &group.bank {
                loads.entry(fast).or_default().demand +=
                    demand.times(streams * buffered / group.bank.len() as f64);
            }
        }
        loads.retain(|_, load| load.demand != Demand::default());
        let loaded = self.capacity.clone().with(loads);
        let capacity = loaded.map_err(|full| time_of(&self.planner.devices[full]))?;

        let (mut dram, mut stages) = (0.0, BTreeMap::<_, f64>::new());
        for (group, streams) in groups {
            let moving = if group.bank.is_empty() { 0.0 } else { streams * buffered };
            let moved =
                group.bank.iter().map(|&(fast, _)| (Some(fast), moving / group.bank.len() as f64));
            for (fast, streams) in std::iter::once((group.stage, streams - moving)).chain(moved) {
                let sizing = capacity.sizing(group.pace, group.direction, group.disk, fast);
                dram += sizing.dram.0 as f64 * streams;
                if let Some(fast) = fast {
                    *stages.entry(fast).or_default() +=
                        (sizing.stage.0 as f64 + group.row_room) * streams;
                }
            }
        }
        let memory = self.planner.memory;
        let room = |fast| memory.fast()[fast].room_for_stages(self.cache_share).0 as f64;
        if stages.into_iter().any(|(fast, stages)| stages > room(fast)) {
            Err(Resource::FastSpace)
        } else if dram > memory.reservable().0 as f64 {
            Err(Resource::Dram)
        } else {
            Ok(())
        }
    }

    /// What its part of all the new `readers` adds to one disk's load.
    fn load_of(
        &self,
        newcomers: &Newcomers,
        readers: f64,
        buffered: f64,
    ) -> Result<Load, Resource> {
        let Planner { devices, array, .. } = *self.planner;
        let mut demand = newcomers.direct.times(1.0 - buffered);
        demand += newcomers.buffered.times(buffered);
        let disks = self.newcomers.len() as f64;
        let (streams, share) = if devices.is_striped() {
            (readers, ((1 + array.failures_priced(devices)) as f64 / disks).min(1.0))
        } else {
            ((readers / disks).ceil(), 1.0)
        };
        let share = newcomers.share_by_rows.map_or(share, |it| share + (it - share) * buffered);
        check_one_disk(demand, share)?;
        let unit_time = newcomers.group.pace.time_for(self.stripe_unit).mul_f64(demand.transfer());
        let overlap = Overlap::of(share, unit_time).times(streams);
        Ok(Load {
            demand: demand.times(streams * share),
            overlap,
            streams: streams as usize,
            ..Load::default()
        })
    }
}
