//! The scheduler's figures at one moment.

use std::time::Duration;

use tierstream_config::Rate;
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::cache::CacheTally;
use super::contract::{DeviceId, Memory, Purpose, StreamId};
use super::lane::{Lane, Tally};
use super::stream::Phase;
use crate::layout::Track;
use crate::status::Health;

#[derive(Debug, Default)]
pub(crate) struct Report {
    /// Open streams with a promise, by route.
    pub(crate) direct: usize,
    pub(crate) buffered: usize,
    pub(crate) cached: usize,
    /// Streams that want a promise and have none: because they have paused, or are waiting for room.
    pub(crate) paused: usize,
    pub(crate) waiting: usize,
    /// Streams that want none, or none yet.
    pub(crate) unpaced: usize,
    pub(crate) dram_reservable: Blocks,
    pub(crate) dram_reserved: Blocks,
    /// All payloads that the scheduler has, transit included.
    pub(crate) dram_held: Blocks,
    /// The hot blocks, which are not among those.
    pub(crate) dram_cached: Blocks,
    pub(crate) cache: CacheTally,
    pub(crate) pinned: Blocks,
    pub(crate) peaks: Peaks,
    pub(crate) devices: Vec<DeviceReport>,
}

/// The most DRAM that there has been at one time, in each of three uses.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Peaks {
    pub(crate) reserved: Blocks,
    /// In streams' windows.
    pub(crate) held: Blocks,
    pub(crate) transit: Blocks,
}

#[derive(Debug)]
pub(crate) struct DeviceReport {
    pub(crate) health: Health,
    pub(crate) streams: usize,
    pub(crate) cycle: Duration,
    /// The time in each cycle that no promise has a claim on.
    pub(crate) slack: Duration,
    /// Real over predicted time, of late.
    pub(crate) drift: f64,
    /// On a fast device, the blocks on its stages, and those reserved for them.
    #[cfg(test)]
    pub(crate) staged: Blocks,
    pub(crate) reserved: Blocks,
    /// The blocks in its cells, those in stages or cells, and those that have been evicted.
    pub(crate) cached: Blocks,
    pub(crate) used: Blocks,
    pub(crate) evicted: Blocks,
    /// What has been written to it in the last week, and what may be.
    pub(crate) wear: Blocks,
    pub(crate) wear_budget: Option<Blocks>,
    /// Whether it is a disk that has been idle for long enough to have stopped.
    pub(crate) is_asleep: bool,
    pub(crate) tally: Tally,
}

impl<M: Memory> Scheduler<M> {
    pub(crate) fn speed(&self, device: DeviceId) -> Rate {
        self.lanes[device.0].tariff.speed()
    }

    /// The pace that a stream is being read at, if it has a promise.
    pub(crate) fn viewing(&self, id: StreamId) -> Option<Pace> {
        let stream =
            self.streams.get(id).filter(|stream| stream.is_reader() && stream.is_open())?;
        Some(stream.promise.filter(|it| it.cached.is_none())?.pace)
    }

    pub(crate) fn report(&self, now: Time) -> Report {
        let device = |lane: &Lane<M::Payload>| {
            let claimed = lane.load.demand.cost(lane.cycle.length).mul_f64(lane.slowdown(now));
            DeviceReport {
                health: if lane.shunned_until > now { Health::Failed } else { lane.vitals.health },
                streams: lane.load.streams,
                cycle: lane.cycle.length,
                slack: lane.cycle.length.saturating_sub(claimed),
                drift: lane.drift.ratio(now),
                #[cfg(test)]
                staged: lane.shelf.budget.held,
                reserved: lane.shelf.budget.reserved,
                cached: lane.shelf.rack.cached(),
                used: lane.shelf.rack.used(),
                evicted: lane.shelf.rack.evicted(),
                wear: lane.shelf.wear.spent(now),
                wear_budget: lane.shelf.wear.weekly(),
                is_asleep: lane.spindle.is_asleep(now),
                tally: lane.tally,
            }
        };

        let mut report = Report {
            dram_reservable: self.division.reservable() - self.ceded,
            dram_reserved: self.dram.reserved - self.ceded,
            dram_held: self.dram.held + self.in_transit + self.scratch - self.ceded,
            dram_cached: self.hot.len,
            cache: self.cache.tally,
            pinned: self.pinned(),
            peaks: self.peaks,
            devices: self.lanes.iter().map(device).collect(),
            ..Report::default()
        };
        let streams = self.streams.values().filter(|stream| stream.opening.track == Track::Data);
        for stream in streams.filter(|it| it.is_open() && it.opening.purpose != Purpose::Promotion)
        {
            *match (stream.promise, stream.wanted_pace()) {
                (Some(_), _) if stream.is_buffered() => &mut report.buffered,
                (Some(_), _) if stream.is_cached() => &mut report.cached,
                (Some(_), _) => &mut report.direct,
                (None, Some(_)) if stream.phase == Phase::Dormant => &mut report.paused,
                (None, Some(_)) if stream.probation.is_none() => &mut report.waiting,
                (None, _) => &mut report.unpaced,
            } += 1;
        }
        report
    }
}
