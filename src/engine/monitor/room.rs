//! Whether the pool is full, or nearly.

use parking_lot::Mutex;
use tierstream_tiers::Blocks;
use tokio::time::Instant;

use crate::conditions::{ConditionKind, HealthCondition};
use crate::engine::allocator::Capacity;
use crate::engine::tuning::CONDITIONS;
use crate::error::Error;
use crate::store::block::blocks_for;

/// When a write was last refused for lack of room, and how much it wanted in all.
#[derive(Default)]
pub(super) struct RefusedWrites(Mutex<Option<(Instant, Blocks)>>);

impl RefusedWrites {
    /// Notes the `error` of a writer that had taken `written_bytes`, if it is for lack of room.
    pub(super) fn note(&self, error: &Error, written_bytes: u64) {
        if let Error::Full { needed, .. } = error {
            let wanted = blocks_for(written_bytes) + Blocks::within(*needed);
            *self.0.lock() = Some((Instant::now(), wanted));
        }
    }

    /// `room` is that for the longest object.
    pub(super) fn condition(&self, room: Capacity, now: Instant) -> Option<HealthCondition> {
        let [free, all] = [room.free, room.when_empty].map(Blocks::size);
        let cure = "remove objects, lower a rule's `keep_size`, or run `tierstream disk add`";
        let is_nearly_full = room.free * CONDITIONS.nearly_full_parts < room.when_empty;
        // A write of more than half the pool says little about the pool.
        let refused = self.0.lock().filter(|&(at, wanted)| {
            now < at + CONDITIONS.refused_write_for
                && wanted >= room.free
                && (is_nearly_full || wanted * 2 <= room.when_empty)
        });
        if let Some((_, wanted)) = refused {
            let wanted = wanted.size();
            let cause = format!("a write of {wanted} was refused, with room for {free} of {all}");
            return Some(ConditionKind::PoolFull.because(cause, cure));
        }
        let cause = format!("the disks have room for only {free} more, of {all}");
        is_nearly_full.then(|| ConditionKind::PoolNearlyFull.because(cause, cure))
    }
}
