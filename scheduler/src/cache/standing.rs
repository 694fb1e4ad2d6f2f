//! How much of the fast tier a cache that is doing well keeps from new buffers.
//!
//! Near a disk's limit each further stream lengthens the cycle so much that the stages can grow to fill
//! any device. The last few streams would then evict a cache that carries hundreds.

use tierstream_config::settings::Buffering;
use tierstream_policies::route;
use tierstream_tiers::Blocks;

use crate::Resource;
use crate::draft::Draft;
use crate::shelf::Shelf;
use crate::{Allocator, DeviceId, Scheduler};

/// The part of a device that popular cells may claim. With what is left for passing cells, that leaves the
/// stages a quarter.
const MOST_CLAIMED: f64 = 0.625;

/// A quarter of the room gives a disk about three quarters of the streams, so the cache must make up for
/// the rest.
const LEAST_HIT_RATE: f64 = 0.25;

impl<M: Allocator> Scheduler<M> {
    /// The part of each fast device that is worth more as cache than as buffers.
    pub(crate) fn claimed_part(&self) -> f64 {
        if !self.cache.is_on() {
            return 0.0;
        }
        let all = (self.across_devices(Shelf::len).0 / self.cache.cell.0).max(1) as f64;
        let (cells, hit_rate) = self.cache.popularity.forecast((all * MOST_CLAIMED) as u64);
        if hit_rate >= LEAST_HIT_RATE { cells as f64 / all } else { 0.0 }
    }

    /// Whether on each of these `devices` the stages leave the cache less than `fraction` of its claim.
    pub(crate) fn is_cache_squeezed(
        &self,
        devices: impl Iterator<Item = DeviceId>,
        fraction: f64,
    ) -> bool {
        let part = self.claimed_part() * fraction;
        let mut shelves = devices.map(|fast| &self.lanes[fast.0].shelf).peekable();
        shelves.peek().is_some()
            && shelves.all(|shelf| (shelf.keep().0 as f64) < shelf.len().0 as f64 * part)
    }

    /// Fails if `draft`, which has a newcomer on `disk`, needs room that the cache has a claim to.
    pub(crate) fn spare_cache(&self, disk: DeviceId, draft: &Draft) -> Result<(), Resource> {
        if self.buffering == Buffering::Never || !self.is_cache_squeezed(self.bank_of(disk), 1.0) {
            return Ok(());
        }
        let revision = self.revise(draft);
        let grows = revision.iter().any(|(&id, new)| {
            new.terms.stage > self.streams[id].promise.map_or(Blocks::ZERO, |old| old.terms.stage)
        });
        let excess = route::excess(self.reserved_after(&revision), self.division.reservable());
        if grows || excess > Blocks::ZERO { Err(Resource::FastSpace) } else { Ok(()) }
    }
}
