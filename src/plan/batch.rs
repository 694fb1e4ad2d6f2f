//! Streams that are alike, priced once for all of them.

use std::sync::Arc;

use tierstream_policies::tariff::Demand;
use tierstream_policies::time::Pace;
use tierstream_tiers::{Blocks, Direction, Extent};

use crate::layout::{Segment, Track};
use crate::scheduler::{DeviceId, ObjectId, Opening, Scheduler, Service};
use crate::simulator::Weightless;

/// Titles are taken to lie evenly over a disk, at this many places.
const PLACES: u64 = 16;

/// A disk whose transfers take this many times as long for waiting on a fast device is not to blame,
/// as in the engine's refusals.
const HELD_BACK: f64 = 1.5;

/// The streams that go in one direction on one disk.
pub(super) struct Kind {
    pub(super) disk: DeviceId,
    pub(super) disk_len: Blocks,
    pub(super) direction: Direction,
    pub(super) pace: Pace,
    pub(super) title: Blocks,
    /// Their part of the workload.
    pub(super) share: f64,
}

impl Kind {
    fn opening_at(&self, place: u64) -> Opening {
        let len = self.title.min(self.disk_len);
        let start = (self.disk_len - len) * (2 * place + 1) / (2 * PLACES);
        let layout =
            Arc::new([Segment::run(self.disk, Extent { start, len })].into_iter().collect());
        Opening::new(
            self.direction,
            ObjectId(place),
            layout,
            Track::Data,
            Service::Paced(self.pace),
        )
    }
}

/// A kind of stream with its prices.
pub(super) struct Batch {
    pub(super) kind: Kind,
    /// What one asks of the disk, on average over its places and behind the slowest fast device.
    pub(super) on_disk: Demand,
    /// Whether that is mostly for waiting on the fast device.
    pub(super) is_held_back: bool,
    /// What one would ask of each fast device that may buffer it.
    on_fast: Vec<(DeviceId, Demand)>,
}

impl Batch {
    pub(super) fn quote(
        kind: Kind,
        scheduler: &Scheduler<Weightless>,
        bank: impl Iterator<Item = DeviceId>,
    ) -> Self {
        let first = kind.opening_at(0);
        let quote = |fast| {
            let (on_disk, on_fast) = scheduler.quote(&first, kind.pace, Some(fast));
            Some((fast, on_disk.transfer(), on_fast?))
        };
        let quotes: Vec<_> = bank.filter_map(quote).collect();
        let slowest = quotes.iter().max_by(|a, b| a.1.total_cmp(&b.1)).map(|&(fast, ..)| fast);
        let mut all_places = Demand::default();
        for place in 0..PLACES {
            all_places += scheduler.quote(&kind.opening_at(place), kind.pace, slowest).0;
        }
        let alone = scheduler.quote(&first, kind.pace, None).0.transfer();
        Self {
            is_held_back: quotes.iter().any(|quote| quote.1 > alone * HELD_BACK),
            kind,
            on_disk: all_places.times((PLACES as f64).recip()),
            on_fast: quotes.into_iter().map(|(fast, _, demand)| (fast, demand)).collect(),
        }
    }

    /// Divides `streams` so that they add as much to one fast device's busy time as to another's. The
    /// odd ones go where they leave the least of it, given the `demands` so far.
    pub(super) fn spread(&self, streams: u64, demands: &[Demand]) -> Vec<(DeviceId, Demand, u64)> {
        let speeds: f64 = self.on_fast.iter().map(|(_, demand)| demand.transfer().recip()).sum();
        let even = |demand: Demand| (streams as f64 / (demand.transfer() * speeds)) as u64;
        let mut parts: Vec<_> =
            self.on_fast.iter().map(|&(fast, it)| (fast, it, even(it))).collect();
        let odd = streams.saturating_sub(parts.iter().map(|part| part.2).sum());
        let busy = |&(fast, demand, streams): &(DeviceId, Demand, u64)| {
            demands[fast.0].transfer() + demand.transfer() * (streams + 1) as f64
        };
        parts.sort_by(|a, b| busy(a).total_cmp(&busy(b)));
        parts.iter_mut().take(odd as usize).for_each(|part| part.2 += 1);
        parts
    }
}
