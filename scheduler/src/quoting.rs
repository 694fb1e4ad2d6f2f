//! Prices and cycles for streams that do not exist, worked out as admission would.

use std::ops::AddAssign;

use tierstream_policies::array::overlap::Overlap;
use tierstream_policies::cost_model::Demand;
use tierstream_policies::cycle::Cycle;
use tierstream_policies::time::{Pace, Time};

use super::Scheduler;
use super::contract::{Allocator, DeviceId, StreamSpec};
use super::lane::Lane;
use super::load::Load;
use super::promise::{Promise, Stake};

/// A disk whose transfers take this many times as long for going through a fast device is held back by it.
const HELD_BACK: f64 = 1.5;

/// What some streams add to the load of a device.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Burden {
    demand: Demand,
    overlap: Overlap,
    /// Whether any of them goes from one fast device to the next.
    roams: bool,
}

impl Burden {
    pub fn times(self, factor: f64) -> Self {
        Self {
            demand: self.demand.times(factor),
            overlap: self.overlap.times(factor),
            roams: self.roams && factor > 0.0,
        }
    }

    /// The fraction of the device's time that goes on moving their data.
    pub fn transfer(self) -> f64 {
        self.demand.transfer()
    }
}

impl AddAssign for Burden {
    fn add_assign(&mut self, other: Self) {
        self.demand += other.demand;
        self.overlap += other.overlap;
        self.roams |= other.roams;
    }
}

/// What one stream would ask.
pub struct Quote {
    /// Of all its disks together.
    pub on_disks: Burden,
    pub on_fast: Burden,
    /// Whether its disks would mostly be waiting for its fast device.
    pub is_held_back: bool,
}

impl<M: Allocator> Scheduler<M> {
    /// For a stream on the direct route, or through `fast`.
    pub fn quote(&self, spec: &StreamSpec, pace: Pace, fast: Option<DeviceId>) -> Quote {
        let footprint = spec.layout.footprint(spec.direction, spec.content);
        let [promise, direct] = [fast, None].map(|it| self.promise_for(spec, &footprint, pace, it));
        let mut quote = Quote {
            on_disks: Burden::default(),
            on_fast: Burden::default(),
            is_held_back: promise.is_held_back(&direct),
        };
        for Stake { device, demand, overlap, roams, .. } in promise.stakes(&footprint) {
            let sum = if Some(device) == fast { &mut quote.on_fast } else { &mut quote.on_disks };
            *sum += Burden { demand, overlap, roams };
        }
        quote
    }

    /// For a stream whose title is cached evenly on `count` devices from `first` on: what it asks of each.
    pub fn quote_cached(
        &self,
        spec: &StreamSpec,
        pace: Pace,
        first: DeviceId,
        count: usize,
    ) -> Burden {
        let footprint = spec.layout.footprint(spec.direction, spec.content);
        let promise = self.even_promise(first, count, spec.layout.len(), pace);
        let burden = |Stake { demand, overlap, roams, .. }| Burden { demand, overlap, roams };
        promise.stakes(&footprint).next().map(burden).unwrap_or_default()
    }

    /// The cycle of each device under its burden, or the first device that could not carry that.
    pub fn cycles_for(&self, burdens: &[Burden]) -> Result<Vec<Cycle>, DeviceId> {
        let cycle = |(device, (lane, &burden)): (_, (&Lane<M::Payload>, &Burden))| {
            let streams = usize::from(burden != Burden::default());
            let Burden { demand, overlap, roams } = burden;
            let load = Load { demand, overlap, streams, roaming: roams.into(), ..Load::default() };
            lane.cycle_for(&load, Time::default()).ok_or(DeviceId(device))
        };
        let cycles = self.lanes.iter().zip(burdens).enumerate().map(cycle);
        let mut cycles = cycles.collect::<Result<Vec<_>, _>>()?;
        self.level(&mut cycles);
        Ok(cycles)
    }
}

impl Promise {
    /// Whether its disk mostly waits for its fast device, given the same stream's `direct` promise.
    pub(super) fn is_held_back(&self, direct: &Self) -> bool {
        self.disk.demand.transfer() > direct.disk.demand.transfer() * HELD_BACK
    }
}
