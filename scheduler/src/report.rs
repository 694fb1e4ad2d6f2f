//! The scheduler's figures at one moment.

use std::time::Duration;

use tierstream_config::Class;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use crate::cache::Cache;
use crate::devices::Device;
use crate::layout::Content;
use crate::memory::Memory;
use crate::space::FastSpace;
use crate::step::Leg;
use crate::streams::Stream;
use crate::{
    Allocator, CacheCounters, Counters, Flow, Health, Payload, Peaks, Purpose, Service, StreamState,
};

/// The figures of the whole pool.
#[derive(Debug, Default)]
pub struct Report {
    /// The open streams with a reservation on the direct route.
    pub direct: usize,
    /// Those on the buffered route.
    pub buffered: usize,
    /// Those on the cached route.
    pub cached: usize,
    /// The streams that have given their reservations back during a pause.
    pub paused: usize,
    /// The streams that are waiting for room for theirs.
    pub waiting: usize,
    /// The streams that want none, or none yet.
    pub unpaced: usize,
    /// The most that all reservations and leases may come to.
    pub dram_reservable: Blocks,
    /// What they come to now.
    pub dram_reserved: Blocks,
    /// All payloads that the scheduler has, transit included.
    pub dram_held: Blocks,
    /// The hot blocks, which are not among those.
    pub dram_cached: Blocks,
    /// Where clients' blocks have been found.
    pub cache: CacheCounters,
    /// What has moved between the tiers.
    pub flow: Flow,
    /// The lengths of the pinned titles together.
    pub pinned: Blocks,
    /// The most DRAM that there has been in use.
    pub peaks: Peaks,
    /// In the order of their ids.
    pub devices: Vec<DeviceReport>,
}

/// The figures of one device. Those about space and wear are zero unless it is a fast device.
#[derive(Debug, Default)]
pub struct DeviceReport {
    /// A fast device that is suspended counts as failed.
    pub health: Health,
    /// The reservations that count on it.
    pub streams: usize,
    /// The length of its cycle.
    pub cycle: Duration,
    /// The time in each cycle that no reservation has.
    pub slack: Duration,
    /// Real over predicted time, of late.
    pub drift: f64,
    /// The blocks on its stages.
    pub staged: Blocks,
    /// The blocks that are reserved for stages.
    pub reserved: Blocks,
    /// The blocks in its cells.
    pub cached: Blocks,
    /// The blocks in stages or cells, each counted once.
    pub used: Blocks,
    /// The blocks that have been evicted since the start.
    pub evicted: Blocks,
    /// What has been written to it in the last week.
    pub wear: Blocks,
    /// What may be, if it wears.
    pub wear_budget: Option<Blocks>,
    /// Whether it is a disk that has been idle for long enough to have stopped.
    pub is_asleep: bool,
    /// Its totals since the start.
    pub counters: Counters,
}

/// The figures of one stream.
#[derive(Debug)]
pub struct StreamReport {
    /// How it is served.
    pub state: StreamState,
    /// How it has asked to be served.
    pub service: Service,
    /// The class in which it is served now.
    pub class: Class,
    /// The block that its client has come to.
    pub position: Blocks,
    /// The block at which a reader ends.
    pub end: Option<Blocks>,
    /// What lies between the client and the disk in DRAM.
    pub in_dram: Blocks,
    /// And what on its stage.
    pub on_stage: Blocks,
    /// Its reserved windows together.
    pub reserved: Blocks,
    /// Whether it is in an underrun.
    pub is_late: bool,
}

impl Report {
    /// With no stream counted yet.
    pub(crate) fn new<M: Allocator>(
        memory: &Memory<M>,
        cache: &Cache,
        flow: Flow,
        devices: Vec<DeviceReport>,
    ) -> Self {
        Self {
            dram_reservable: memory.reservable() - memory.ceded(),
            dram_reserved: memory.dram().reserved() - memory.ceded(),
            dram_held: memory.held() - memory.ceded(),
            dram_cached: memory.hot().len(),
            cache: CacheCounters { from_dram: memory.hot().served(), ..cache.counters() },
            flow,
            pinned: cache.pinned(),
            peaks: memory.peaks(),
            devices,
            ..Self::default()
        }
    }

    pub(crate) fn count<P: Payload>(&mut self, stream: &Stream<P>, is_probing: bool) {
        *match state(stream, is_probing) {
            None => return,
            Some(StreamState::Direct) => &mut self.direct,
            Some(StreamState::Buffered) => &mut self.buffered,
            Some(StreamState::Cached) => &mut self.cached,
            Some(StreamState::Paused) => &mut self.paused,
            Some(StreamState::Waiting) => &mut self.waiting,
            Some(StreamState::Unreserved) => &mut self.unpaced,
        } += 1;
    }
}

impl DeviceReport {
    pub(crate) fn new<P: Payload>(
        device: &Device<P>,
        space: Option<&FastSpace>,
        now: Time,
    ) -> Self {
        let of_space = space.map(|space| Self {
            staged: space.stages().held(),
            reserved: space.stages().reserved(),
            cached: space.cells().cached(),
            used: space.cells().used(),
            evicted: space.cells().evicted(),
            wear: space.wear().spent(now),
            wear_budget: space.wear().weekly(),
            ..Self::default()
        });
        Self {
            health: device.health().max(if device.is_in_service(now) {
                Health::Sound
            } else {
                Health::Failed
            }),
            streams: device.load().streams,
            cycle: device.cycle().length,
            slack: device.schedule().unreserved_time(now),
            drift: device.schedule().drift(now),
            is_asleep: device.is_asleep(now),
            counters: *device.counters(),
            ..of_space.unwrap_or_default()
        }
    }
}

impl StreamReport {
    pub(crate) fn new<P: Payload>(
        stream: &Stream<P>,
        class: Class,
        is_probing: bool,
    ) -> Option<Self> {
        let ([disk, fast], position) = (Leg::BOTH.map(|leg| stream[leg].done), stream.position());
        let (in_dram, on_stage) = if stream.is_reader() {
            (fast.saturating_sub(position), disk.saturating_sub(fast))
        } else {
            (position.saturating_sub(fast), fast.saturating_sub(disk))
        };
        Some(Self {
            state: state(stream, is_probing)?,
            service: stream.spec().service,
            class,
            position,
            end: stream.is_reader().then_some(stream.spec().blocks.end),
            in_dram,
            on_stage,
            reserved: stream
                .reservation()
                .map_or(Blocks::ZERO, |it| it.sizing.dram + it.sizing.stage),
            is_late: stream.clock().is_late,
        })
    }
}

/// How a stream is served, if it is open and moves an object's data for somebody.
fn state<P: Payload>(stream: &Stream<P>, is_probing: bool) -> Option<StreamState> {
    let spec = stream.spec();
    let is_counted =
        stream.is_open() && spec.content == Content::Data && spec.purpose != Purpose::Promotion;
    is_counted.then(|| match stream.wanted_pace() {
        _ if stream.is_buffered() => StreamState::Buffered,
        _ if stream.is_cached() => StreamState::Cached,
        _ if stream.is_reserved() => StreamState::Direct,
        Some(_) if stream.is_paused() => StreamState::Paused,
        Some(_) if !is_probing => StreamState::Waiting,
        _ => StreamState::Unreserved,
    })
}
