//! Prices and cycles for streams that do not exist, worked out as admission would.

use std::ops::AddAssign;

use tierstream_policies::array::crowd::Crowd;
use tierstream_policies::cycle::Cycle;
use tierstream_policies::tariff::Demand;
use tierstream_policies::time::{Pace, Time};

use super::Scheduler;
use super::contract::{DeviceId, Memory, Opening};
use super::lane::Lane;
use super::load::Load;
use super::promise::{Promise, Stake};

/// A disk whose transfers take this many times as long for going through a fast device is held back by it.
const HELD_BACK: f64 = 1.5;

/// What some streams add to the load of a device.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Burden {
    demand: Demand,
    crowd: Crowd,
    /// Whether any of them goes from one fast device to the next.
    roams: bool,
}

impl Burden {
    pub(crate) fn times(self, factor: f64) -> Self {
        Self {
            demand: self.demand.times(factor),
            crowd: self.crowd.times(factor),
            roams: self.roams && factor > 0.0,
        }
    }

    /// The fraction of the device's time that goes on moving their data.
    pub(crate) fn transfer(self) -> f64 {
        self.demand.transfer()
    }
}

impl AddAssign for Burden {
    fn add_assign(&mut self, other: Self) {
        self.demand += other.demand;
        self.crowd += other.crowd;
        self.roams |= other.roams;
    }
}

/// What one stream would ask.
pub(crate) struct Quote {
    /// Of all its disks together.
    pub(crate) on_disks: Burden,
    pub(crate) on_fast: Burden,
    /// Whether its disks would mostly be waiting for its fast device.
    pub(crate) is_held_back: bool,
}

impl<M: Memory> Scheduler<M> {
    /// For a stream on the direct route, or through `fast`.
    pub(crate) fn quote(&self, opening: &Opening, pace: Pace, fast: Option<DeviceId>) -> Quote {
        let footing = opening.layout.footing(opening.direction, opening.track);
        let [promise, direct] =
            [fast, None].map(|it| self.promise_for(opening, &footing, pace, it));
        let mut quote = Quote {
            on_disks: Burden::default(),
            on_fast: Burden::default(),
            is_held_back: promise.is_held_back(&direct),
        };
        for Stake { device, demand, crowd, roams, .. } in promise.stakes(&footing) {
            let sum = if Some(device) == fast { &mut quote.on_fast } else { &mut quote.on_disks };
            *sum += Burden { demand, crowd, roams };
        }
        quote
    }

    /// For a stream whose title is cached evenly on `count` devices from `first` on: what it asks of each.
    pub(crate) fn quote_cached(
        &self,
        opening: &Opening,
        pace: Pace,
        first: DeviceId,
        count: usize,
    ) -> Burden {
        let footing = opening.layout.footing(opening.direction, opening.track);
        let promise = self.even_promise(first, count, opening.layout.len(), pace);
        let burden = |Stake { demand, crowd, roams, .. }| Burden { demand, crowd, roams };
        promise.stakes(&footing).next().map(burden).unwrap_or_default()
    }

    /// The cycle of each device under its burden, or the first device that could not carry that.
    pub(crate) fn cycles_under(&self, burdens: &[Burden]) -> Result<Vec<Cycle>, DeviceId> {
        let cycle = |(device, (lane, &burden)): (_, (&Lane<M::Payload>, &Burden))| {
            let streams = usize::from(burden != Burden::default());
            let Burden { demand, crowd, roams } = burden;
            let load = Load { demand, crowd, streams, roaming: roams.into(), ..Load::default() };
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
