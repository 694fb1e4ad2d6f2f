//! The theorems for one disk, put together for several.
//!
//! A shared bus is cut into a slot for each device on it, in proportion to the bytes that the device
//! sends across, and a device goes no faster than its slot.

use tierstream_config::Rate;
use tierstream_tiers::Direction;

use super::{Caching, Drive, Group, Limit, Load, Need, buffer, direct};

/// What the fast tier is used for.
#[derive(Clone, Debug)]
pub enum Scheme {
    /// Nothing.
    Direct,
    /// Each disk's streams are buffered on that disk's group. A disk without one is read directly.
    Partitioned(Vec<Option<Group>>),
    /// All streams are buffered on one group.
    Integrated(Group),
    /// Readers of popular titles are served from a group, and all other streams directly.
    Cache {
        /// The devices.
        group: Group,
        /// How the titles lie on them.
        caching: Caching,
        /// The fraction of the readers that they serve, on every disk alike.
        hit_rate: f64,
    },
}

/// Disks, and the way in which a workload falls on them.
#[derive(Clone, Debug)]
pub struct Array {
    /// One stream of the workload.
    pub stream: Load,
    /// Each disk, with its share of that stream.
    pub disks: Vec<(Drive, Load)>,
    /// The bandwidth of a bus that the devices share.
    pub bus: Option<Rate>,
}

impl Array {
    /// What `streams` streams need under `scheme`, however much DRAM that is.
    pub fn need(&self, scheme: &Scheme, streams: u64) -> Result<Need, Limit> {
        let streams = streams as f64;
        let unshared = self.need_on(Bus { headroom: f64::INFINITY }, scheme, streams)?;
        let Some(bus) = self.bus else { return Ok(unshared) };
        let headroom = bus.bytes_per_second() as f64 / self.stream.times(streams).bandwidth();
        let crossings = if matches!(scheme, Scheme::Integrated(_)) { 2.0 } else { 1.0 };
        let shared = self.need_on(Bus { headroom }, scheme, streams);
        shared.ok().filter(|_| headroom > crossings).ok_or(Limit::Bus)
    }

    fn need_on(&self, bus: Bus, scheme: &Scheme, streams: f64) -> Result<Need, Limit> {
        let all = self.stream.times(streams);
        let directly = |disk, load| direct::need(bus.hold(disk, load, &BOTH_WAYS), load);
        match *scheme {
            Scheme::Direct => self.sum(streams, |_, disk, load| directly(disk, load)),
            Scheme::Partitioned(ref groups) => self.sum(streams, |index, disk, load| {
                let Some(group) = groups[index] else { return directly(disk, load) };
                // The group sits with its disk, so only its side towards DRAM is on the bus.
                let ways = if load.writing > 0.0 { &BOTH_WAYS[..] } else { &[Direction::Read] };
                let least = direct::need(disk, load)?.disk_cycle;
                buffer::need(bus.hold_each(group, load, ways), load, least)
            }),
            Scheme::Integrated(group) => {
                let least = self.sum(streams, |_, disk, load| direct::need(disk, load))?.disk_cycle;
                buffer::need(bus.hold_each(group, all, &BOTH_WAYS), all, least)
            }
            Scheme::Cache { group, caching, hit_rate } => {
                let misses =
                    self.sum(streams, |_, disk, load| directly(disk, load.missing(hit_rate)));
                let hits = all.hitting(hit_rate);
                Ok(misses?.and(caching.need(bus.hold_each(group, hits, &BOTH_WAYS), hits)?))
            }
        }
    }

    fn sum(
        &self,
        streams: f64,
        need: impl Fn(usize, Drive, Load) -> Result<Need, Limit>,
    ) -> Result<Need, Limit> {
        self.disks.iter().enumerate().try_fold(Need::default(), |sum, (index, &(disk, share))| {
            Ok(sum.and(need(index, disk, share.times(streams))?))
        })
    }
}

const BOTH_WAYS: [Direction; 2] = [Direction::Read, Direction::Write];

#[derive(Clone, Copy)]
struct Bus {
    /// Its bandwidth over that of all streams.
    headroom: f64,
}

impl Bus {
    fn hold(self, drive: Drive, load: Load, ways: &[Direction]) -> Drive {
        self.hold_each(Group { drive, devices: 1 }, load, ways).drive
    }

    fn hold_each(self, group: Group, load: Load, ways: &[Direction]) -> Group {
        // However small its share, a device has room for the odd stream that may fall to it.
        let slot = load.and(group.devices).bandwidth() * self.headroom / group.devices as f64;
        let drive = ways.iter().fold(group.drive, |drive, &way| drive.held_to(way, slot));
        Group { drive, ..group }
    }
}
