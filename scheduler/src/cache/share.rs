//! How much of the fast tier a cache that is doing well keeps from new stages.
//!
//! Near a disk's limit each further stream lengthens the cycle so much that the stages can grow to fill
//! any device. The last few streams would then evict a cache that carries hundreds.

use tierstream_config::settings::CacheLayout;
use tierstream_tiers::Blocks;

use super::Cache;
use crate::DeviceId;
use crate::space::{FastSpace, FastTier};
use crate::tuning::CACHE;

impl Cache {
    /// The fraction of each fast device that is worth more as cache than as stages.
    pub(crate) fn share(&self, tier: &FastTier) -> f64 {
        if !self.is_on() {
            return 0.0;
        }
        let all = (self.room_for_titles(tier, FastSpace::len).0 / self.cell_len.0).max(1) as f64;
        let (cells, hit_rate) = self.popularity.forecast((all * CACHE.largest_share) as u64);
        if hit_rate >= CACHE.least_hit_rate { cells as f64 / all } else { 0.0 }
    }

    /// Whether on each of these `devices` the stages leave the cache less than its share.
    pub(crate) fn is_squeezed(
        &self,
        tier: &FastTier,
        devices: impl Iterator<Item = DeviceId>,
    ) -> bool {
        has_less(tier, devices, self.share(tier))
    }

    /// Whether stages have the cache's room just now. What is popular is looked at when they have left.
    pub(super) fn must_promotions_wait(&self, tier: &FastTier) -> bool {
        has_less(tier, tier.ids(), self.share(tier) * CACHE.share_for_promotions)
    }

    /// How much of titles fits, given the `room` on each device.
    pub(crate) fn room_for_titles(
        &self,
        tier: &FastTier,
        room: fn(&FastSpace) -> Blocks,
    ) -> Blocks {
        let rooms = tier.iter().map(room);
        match self.layout {
            CacheLayout::Striped => rooms.sum(),
            CacheLayout::Replicated => rooms.min().unwrap_or_default(),
            CacheLayout::Off => Blocks::ZERO,
        }
    }
}

/// Whether there are `devices`, and cells have less than `fraction` of each.
fn has_less(tier: &FastTier, devices: impl Iterator<Item = DeviceId>, fraction: f64) -> bool {
    let mut spaces = devices.map(|fast| &tier[fast]).peekable();
    spaces.peek().is_some()
        && spaces.all(|space| (space.room_for_cells().0 as f64) < space.len().0 as f64 * fraction)
}
