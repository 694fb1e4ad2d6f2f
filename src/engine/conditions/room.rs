//! Whether the pool is full, or nearly.

use std::time::Duration;

use parking_lot::Mutex;
use tierstream_tiers::Blocks;
use tokio::time::Instant;

use crate::conditions::{ConditionKind, HealthCondition};
use crate::engine::Engine;
use crate::error::Error;
use crate::store::block::blocks_for;

/// The pool is nearly full with less than one part in this many free.
const PARTS: u64 = 20;

/// A refused write is forgotten after this long, even if it would still not fit.
const REFUSAL_SHOWN_FOR: Duration = Duration::from_secs(3600);

/// The longest object that the disks could take.
#[derive(Clone, Copy)]
pub(super) struct PoolRoom {
    now: Blocks,
    when_empty: Blocks,
}

impl Engine {
    /// Failed disks count, since their failure is a condition of its own.
    pub(super) fn pool_room(&self) -> PoolRoom {
        let (space, layout) = (&self.0.store.space, self.0.settings.disks.layout);
        let disks = self.staying_disks();
        PoolRoom { now: space.room(&disks, layout), when_empty: space.capacity(&disks, layout) }
    }
}

/// When a write was last refused for lack of room, and how much it wanted in all.
#[derive(Default)]
pub(in crate::engine) struct RefusedWrites(Mutex<Option<(Instant, Blocks)>>);

impl RefusedWrites {
    /// Notes the `error` of a writer that had taken `written_bytes`, if it is for lack of room.
    pub(in crate::engine) fn note(&self, error: &Error, written_bytes: u64) {
        if let Error::Full { needed, .. } = error {
            let wanted = blocks_for(written_bytes) + Blocks::within(*needed);
            *self.0.lock() = Some((Instant::now(), wanted));
        }
    }

    pub(super) fn condition(&self, room: PoolRoom, now: Instant) -> Option<HealthCondition> {
        let [free, all] = [room.now, room.when_empty].map(Blocks::size);
        let cure = "remove objects, lower a rule's `keep_size`, or run `tierstream disk add`";
        let is_nearly_full = room.now * PARTS < room.when_empty;
        // A write of more than half the pool says little about the pool.
        let refused = self.0.lock().filter(|&(at, wanted)| {
            now < at + REFUSAL_SHOWN_FOR
                && wanted >= room.now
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
