//! Groups of streams that are alike, each priced once.

use std::ops::Range;
use std::sync::Arc;

use tierstream_policies::time::Pace;
use tierstream_scheduler::LengthOnly;
use tierstream_scheduler::layout::Content;
use tierstream_scheduler::{DeviceId, Load, ObjectId, Scheduler, Service, StreamSpec};
use tierstream_tiers::{Blocks, Direction};

use crate::scenario::Placer;

/// Titles are sampled at this many of their places on a disk.
const PLACES: u64 = 16;

/// The streams that have the same pace, content, direction and disks.
pub(super) struct StreamGroup {
    /// They fall evenly on these.
    pub(super) disks: Range<usize>,
    /// They begin on these, whose fast devices they keep.
    pub(super) homes: Range<usize>,
    pub(super) direction: Direction,
    pub(super) content: Content,
    pub(super) rate_class: usize,
    pub(super) pace: Pace,
    pub(super) title: Blocks,
    /// Their part of the workload.
    pub(super) share: f64,
}

impl StreamGroup {
    /// A stream of the group at each of the sampled places.
    pub(super) fn samples(&self, placer: &Placer) -> Vec<StreamSpec> {
        let len = placer.lens[self.disks.clone()].iter().copied().fold(self.title, Blocks::min);
        let sample = |(place, disk)| {
            let part = (2 * place + 1) as f64 / (2 * PLACES) as f64;
            let depth = placer.place_of(disk, self.rate_class, part);
            let layout = placer.lay_out(disk, depth, len).expect("each disk has room for it");
            let service = Service::Paced(self.pace);
            StreamSpec::new(
                self.direction,
                ObjectId(place),
                Arc::new(layout),
                self.content,
                service,
            )
        };
        (0..PLACES).zip(self.disks.clone().cycle()).map(sample).collect()
    }
}

/// A group with the cost of one of its streams.
pub(super) struct PricedGroup {
    pub(super) group: StreamGroup,
    /// What one asks of each of its disks, on average over its places and behind the slowest fast device.
    pub(super) on_disk: Load,
    /// Whether that is mostly for waiting on the fast device.
    pub(super) is_held_back: bool,
    /// What a row of lead adds to a stage.
    pub(super) row_room: Blocks,
    /// What one would ask of each fast device that may buffer it, or play it from the cache.
    pub(super) on_fast: Vec<(DeviceId, Load)>,
}

impl PricedGroup {
    pub(super) fn quote(
        group: StreamGroup,
        samples: &[StreamSpec],
        scheduler: &Scheduler<LengthOnly>,
        bank: impl Iterator<Item = DeviceId>,
    ) -> Self {
        let quote = |fast| (fast, scheduler.quote(&samples[0], group.pace, Some(fast)));
        let quotes: Vec<_> = bank.map(quote).collect();
        let slowest = (quotes.iter())
            .max_by(|a, b| a.1.on_disks.transfer().total_cmp(&b.1.on_disks.transfer()))
            .map(|&(fast, _)| fast);
        let mut all = Load::default();
        for sample in samples {
            all += scheduler.quote(sample, group.pace, slowest).on_disks;
        }
        Self {
            is_held_back: quotes.iter().any(|(_, quote)| quote.is_held_back),
            row_room: quotes.iter().map(|(_, quote)| quote.row_room).max().unwrap_or_default(),
            on_disk: all.times(((samples.len() * group.disks.len()) as f64).recip()),
            on_fast: quotes.into_iter().map(|(fast, quote)| (fast, quote.on_fast)).collect(),
            group,
        }
    }

    /// Divides `streams` so that they add as much to one fast device's busy time as to another's. The
    /// odd ones go where they leave the least of it, given the `loads` so far.
    pub(super) fn spread(&self, streams: u64, loads: &[Load]) -> Vec<(DeviceId, Load, u64)> {
        let speeds: f64 = self.on_fast.iter().map(|(_, load)| load.transfer().recip()).sum();
        let even = |load: Load| (streams as f64 / (load.transfer() * speeds)) as u64;
        let mut parts: Vec<_> =
            self.on_fast.iter().map(|&(fast, it)| (fast, it, even(it))).collect();
        let odd = streams.saturating_sub(parts.iter().map(|part| part.2).sum());
        let busy = |&(fast, load, streams): &(DeviceId, Load, u64)| {
            loads[fast.0].transfer() + load.transfer() * (streams + 1) as f64
        };
        parts.sort_by(|a, b| busy(a).total_cmp(&busy(b)));
        parts.iter_mut().take(odd as usize).for_each(|part| part.2 += 1);
        parts
    }
}
