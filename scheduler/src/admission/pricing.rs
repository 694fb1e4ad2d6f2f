//! The reservation that would carry a stream on each route. Its sizing waits until the cycles are known.

use tierstream_config::settings::Buffering;
use tierstream_policies::cost_model::{Demand, Staging};
use tierstream_policies::cycle::Sizing;
use tierstream_policies::time::Pace;
use tierstream_tiers::{Blocks, Direction};

use super::Planner;
use crate::cache::Site;
use crate::layout::Footprint;
use crate::reservation::{DeviceSpan, LegDemand, Reservation, row_room};
use crate::tuning::ADMISSION;
use crate::{Allocator, DeviceId, Load, Resource, StreamId, StreamSpec};

/// What a stream that does not exist would ask.
pub struct Quote {
    /// Of all its disks together.
    pub on_disks: Load,
    /// Of the device that has its stage.
    pub on_fast: Load,
    /// What a row of lead would add to its stage.
    pub row_room: Blocks,
    /// Whether its disks would mostly be waiting for that device.
    pub is_held_back: bool,
}

impl<M: Allocator> Planner<'_, M> {
    /// For a stream on the direct route, or through `fast`.
    pub(crate) fn quote(&self, spec: &StreamSpec, pace: Pace, fast: Option<DeviceId>) -> Quote {
        let footprint = spec.layout.footprint(spec.direction, spec.content);
        let [routed, direct] =
            [fast, None].map(|fast| self.price_spec(spec, &footprint, pace, fast));
        let routed = self.by_rows_if_better(spec, routed).unwrap_or(routed);
        let (mut on_disks, mut on_fast) = (Load::default(), Load::default());
        for (device, load) in routed.loads(&footprint) {
            *if Some(device) == fast { &mut on_fast } else { &mut on_disks } += load;
        }
        Quote {
            on_disks,
            on_fast,
            row_room: row_room(routed.row_lead),
            is_held_back: is_held_back(&routed, &direct),
        }
    }

    /// For a stream whose title is cached evenly on `count` devices from `first` on: what it asks of each.
    pub(crate) fn quote_cached(
        &self,
        spec: &StreamSpec,
        pace: Pace,
        first: DeviceId,
        count: usize,
    ) -> Load {
        let (footprint, len) =
            (spec.layout.footprint(spec.direction, spec.content), spec.layout.len());
        let site = Site {
            span: DeviceSpan::consecutive(first, count),
            share: 1.0 / count as f64,
            runs: len.0.div_ceil(self.cache.cell_len().0) as usize,
        };
        let first_load = self.price_cached(site, first, len, pace).loads(&footprint).next();
        first_load.map(|(_, load)| load).unwrap_or_default()
    }

    /// What a refused stream should be told has run out. A disk that is short of time because it has to wait
    /// for slower fast devices is not what its owner should replace.
    pub(crate) fn cause_of(&self, shortage: Resource, id: StreamId, pace: Pace) -> Resource {
        let holds_back =
            |fast| is_held_back(&self.price(id, pace, Some(fast)), &self.price(id, pace, None));
        let is_fast_tier = self.admission.buffering == Buffering::Always
            && shortage == Resource::DiskTime
            && self.memory.fast().ids().all(holds_back);
        if is_fast_tier { Resource::FastTime } else { shortage }
    }

    /// On the direct route, or through `fast`.
    pub(super) fn price(&self, id: StreamId, pace: Pace, fast: Option<DeviceId>) -> Reservation {
        let stream = &self.streams[id];
        let plain = self.price_spec(stream.spec(), stream.footprint(), pace, fast);
        self.by_rows_for(stream, plain).unwrap_or(plain)
    }

    fn price_spec(
        &self,
        spec: &StreamSpec,
        footprint: &Footprint,
        pace: Pace,
        fast: Option<DeviceId>,
    ) -> Reservation {
        let (direction, layout) = (spec.direction, &spec.layout);
        let disk = footprint.disks[0];
        let breaks = self.devices[disk].breaks_per_block(layout, direction);
        let staging = fast.map(|fast| self.staging(disk, fast, pace));
        let is_placed = direction == Direction::Read || !spec.blocks.is_empty();
        let on_disk = |&disk: &DeviceId| {
            let extents = layout.extents().filter(|it| is_placed && it.0 == disk).map(|it| it.1);
            self.devices[disk].costs().on_disk(
                direction,
                pace,
                &extents.collect::<Vec<_>>(),
                breaks,
                staging,
            )
        };
        let demand = footprint.disks.iter().map(on_disk).fold(Demand::default(), Demand::max);
        let failures =
            if direction == Direction::Read { self.array.failures_priced(self.devices) } else { 0 };
        let unit = layout.segments().iter().map(|segment| segment.shape.unit).max();
        Reservation {
            pace,
            disk: LegDemand { device: disk, demand },
            share: (footprint.share * (1 + failures) as f64).min(1.0),
            unit_time: pace.time_for(unit.unwrap_or_default()).mul_f64(demand.transfer()),
            fast: fast.map(|device| LegDemand {
                device,
                demand: self.stage_demand(device, direction, pace),
            }),
            cached: None,
            row_lead: Blocks::ZERO,
            sizing: Sizing::default(),
        }
    }

    /// On the cached route, for a title of `len` whose next block is on `device`.
    pub(super) fn price_cached(
        &self,
        site: Site,
        device: DeviceId,
        len: Blocks,
        pace: Pace,
    ) -> Reservation {
        let breaks = site.runs as f64 / len.0 as f64 + 1.0 / self.memory.chunk().0 as f64;
        let on = |fast: DeviceId| {
            self.devices[fast].costs().on_disk(Direction::Read, pace, &[], breaks, None)
        };
        let demand = site.span.devices().map(on).fold(Demand::default(), Demand::max);
        Reservation {
            pace,
            disk: LegDemand { device, demand },
            share: site.share,
            unit_time: pace.time_for(self.cache.cell_len()).mul_f64(demand.transfer()),
            fast: None,
            cached: Some(site.span),
            row_lead: Blocks::ZERO,
            sizing: Sizing::default(),
        }
    }

    /// What a stage asks of `fast`.
    pub(super) fn stage_demand(&self, fast: DeviceId, direction: Direction, pace: Pace) -> Demand {
        self.devices[fast].costs().on_fast(direction, pace, self.memory.chunk())
    }

    /// The way between `disk` and a stage on `fast`.
    pub(super) fn staging(&self, disk: DeviceId, fast: DeviceId, pace: Pace) -> Staging<'_> {
        let has_choice =
            self.devices.bank_of(disk).nth(1).is_some() && !self.devices[disk].schedule().sweeps();
        let longest_turn = pace.blocks_in(self.devices[disk].schedule().limits().longest);
        Staging {
            fast: self.devices[fast].costs(),
            chunk: self.memory.chunk(),
            overlaps: has_choice && self.memory.split().transit >= longest_turn * 2,
        }
    }
}

/// Whether a stream's disk mostly waits for its fast device, given its `direct` reservation too.
fn is_held_back(routed: &Reservation, direct: &Reservation) -> bool {
    routed.disk.demand.transfer() > direct.disk.demand.transfer() * ADMISSION.held_back_ratio
}
