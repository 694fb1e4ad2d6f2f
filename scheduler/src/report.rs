//! The scheduler's figures at one moment.

use std::time::Duration;

use tierstream_config::{Class, Rate};
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::cache::CacheCounters;
use super::contract::{Allocator, DeviceId, Payload, Purpose, Service, StreamId};
use super::flow::Flow;
use super::lane::{Counters, Lane};
use super::stream::{Leg, Phase, Stream};
use crate::Health;
use crate::StreamState;
use crate::layout::Content;

#[derive(Debug, Default)]
pub struct Report {
    /// Open streams with a promise, by route.
    pub direct: usize,
    pub buffered: usize,
    pub cached: usize,
    /// Streams that want a promise and have none: because they have paused, or are waiting for room.
    pub paused: usize,
    pub waiting: usize,
    /// Streams that want none, or none yet.
    pub unpaced: usize,
    pub dram_reservable: Blocks,
    pub dram_reserved: Blocks,
    /// All payloads that the scheduler has, transit included.
    pub dram_held: Blocks,
    /// The hot blocks, which are not among those.
    pub dram_cached: Blocks,
    pub cache: CacheCounters,
    pub flow: Flow,
    pub pinned: Blocks,
    pub peaks: Peaks,
    pub devices: Vec<DeviceReport>,
}

/// The most DRAM that there has been at one time, in each of three uses.
#[derive(Clone, Copy, Debug, Default)]
pub struct Peaks {
    pub reserved: Blocks,
    /// In streams' windows.
    pub held: Blocks,
    pub transit: Blocks,
}

#[derive(Debug)]
pub struct DeviceReport {
    pub health: Health,
    pub streams: usize,
    pub cycle: Duration,
    /// The time in each cycle that no promise has a claim on.
    pub slack: Duration,
    /// Real over predicted time, of late.
    pub drift: f64,
    /// On a fast device, the blocks on its stages, and those reserved for them.
    pub staged: Blocks,
    pub reserved: Blocks,
    /// The blocks in its cells, those in stages or cells, and those that have been evicted.
    pub cached: Blocks,
    pub used: Blocks,
    pub evicted: Blocks,
    /// What has been written to it in the last week, and what may be.
    pub wear: Blocks,
    pub wear_budget: Option<Blocks>,
    /// Whether it is a disk that has been idle for long enough to have stopped.
    pub is_asleep: bool,
    pub counters: Counters,
}

#[derive(Debug)]
pub struct StreamReport {
    pub state: StreamState,
    pub service: Service,
    pub class: Class,
    /// The block that its client has come to, and the one at which a reader ends.
    pub position: Blocks,
    pub end: Option<Blocks>,
    /// What lies between the client and the disk.
    pub in_dram: Blocks,
    pub on_stage: Blocks,
    pub reserved: Blocks,
    pub is_late: bool,
}

impl<M: Allocator> Scheduler<M> {
    pub fn speed(&self, device: DeviceId) -> Rate {
        self.lanes[device.0].costs.speed()
    }

    /// The pace that a stream is being read at, if it has a promise.
    pub fn reserved_pace(&self, id: StreamId) -> Option<Pace> {
        let stream =
            self.streams.get(id).filter(|stream| stream.is_reader() && stream.is_open())?;
        Some(stream.promise.filter(|it| it.cached.is_none())?.pace)
    }

    pub fn report(&self, now: Time) -> Report {
        let device = |lane: &Lane<M::Payload>| {
            let claimed = lane.load.demand.cost(lane.cycle.length).mul_f64(lane.slowdown(now));
            DeviceReport {
                health: match lane.vitals.health {
                    health if lane.shunned_until > now => health.max(Health::Failed),
                    health => health,
                },
                streams: lane.load.streams,
                cycle: lane.cycle.length,
                slack: lane.cycle.length.saturating_sub(claimed),
                drift: lane.drift.ratio(now),
                staged: lane.shelf.budget.held,
                reserved: lane.shelf.budget.reserved,
                cached: lane.shelf.rack.cached(),
                used: lane.shelf.rack.used(),
                evicted: lane.shelf.rack.evicted(),
                wear: lane.shelf.wear.spent(now),
                wear_budget: lane.shelf.wear.weekly(),
                is_asleep: lane.spindle.is_asleep(now),
                counters: lane.counters,
            }
        };

        let mut report = Report {
            dram_reservable: self.division.reservable() - self.ceded,
            dram_reserved: self.dram.reserved - self.ceded,
            dram_held: self.dram.held + self.in_transit + self.scratch - self.ceded,
            dram_cached: self.hot.len,
            cache: self.cache.counters,
            flow: self.flow,
            pinned: self.pinned(),
            peaks: self.peaks,
            devices: self.lanes.iter().map(device).collect(),
            ..Report::default()
        };
        for state in self.streams.values().filter_map(Stream::state) {
            *match state {
                StreamState::Direct => &mut report.direct,
                StreamState::Buffered => &mut report.buffered,
                StreamState::Cached => &mut report.cached,
                StreamState::Paused => &mut report.paused,
                StreamState::Waiting => &mut report.waiting,
                StreamState::Unreserved => &mut report.unpaced,
            } += 1;
        }
        report
    }

    /// For a stream that [`report`](Self::report) counts.
    pub fn report_on(&self, id: StreamId) -> Option<StreamReport> {
        let stream = self.streams.get(id)?;
        let ([disk, fast], client) =
            ([Leg::Disk, Leg::Fast].map(|it| stream[it].done), stream.client);
        let terms = stream.promise.map(|promise| promise.terms).unwrap_or_default();
        let is_reader = stream.is_reader();
        Some(StreamReport {
            state: stream.state()?,
            service: stream.spec.service,
            class: if stream.promise.is_some() { Class::Stream } else { stream.class() },
            position: client,
            end: is_reader.then_some(stream.spec.blocks.end),
            in_dram: if is_reader {
                fast.saturating_sub(client)
            } else {
                client.saturating_sub(fast)
            },
            on_stage: if is_reader { disk.saturating_sub(fast) } else { fast.saturating_sub(disk) },
            reserved: terms.dram + terms.stage,
            is_late: stream.clock.late,
        })
    }
}

impl<P: Payload> Stream<P> {
    /// How it is served, if it is open and moves an object's data for somebody.
    fn state(&self) -> Option<StreamState> {
        let is_counted = self.is_open()
            && self.spec.content == Content::Data
            && self.spec.purpose != Purpose::Promotion;
        is_counted.then(|| match (self.promise, self.wanted_pace()) {
            (Some(_), _) if self.is_buffered() => StreamState::Buffered,
            (Some(_), _) if self.is_cached() => StreamState::Cached,
            (Some(_), _) => StreamState::Direct,
            (None, Some(_)) if self.phase == Phase::Dormant => StreamState::Paused,
            (None, Some(_)) if self.probation.is_none() => StreamState::Waiting,
            (None, _) => StreamState::Unreserved,
        })
    }
}
