//! The scheduler's cache, as the engine steers it.

use std::time::Duration;

use tierstream_scheduler::{CacheSnapshot, DeviceId, ObjectId, Residency, StreamSpec};
use tierstream_tiers::Blocks;

use super::Driver;
use crate::error::Resource;

impl Driver {
    pub(crate) fn presence(&self, object: ObjectId) -> Residency {
        self.shared.state.lock().scheduler.residency(object)
    }

    /// How much may be pinned in all, and how much is.
    pub(crate) fn pin_room(&self) -> (Blocks, Blocks) {
        let scheduler = &self.shared.state.lock().scheduler;
        (scheduler.pin_limit(), scheduler.pinned())
    }

    pub(crate) fn pin(&self, object: ObjectId, len: Blocks) -> Result<(), Resource> {
        self.shared.with(|state, _| state.scheduler.pin(object, len))
    }

    pub(crate) fn unpin(&self, object: ObjectId) {
        self.shared.with(|state, _| state.scheduler.unpin(object));
    }

    pub(crate) fn boost(&self, spec: &StreamSpec) {
        self.shared.with(|state, _| state.scheduler.boost(spec));
    }

    pub(crate) fn warm_cache(&self, spec: &StreamSpec) {
        self.shared.state.lock().scheduler.warm_cache(spec);
    }

    /// Tells the cache that an object has left the place that it knew, for another if it `has_moved`.
    pub(crate) fn note_departure(&self, object: ObjectId, has_moved: bool) {
        self.shared.with(|state, now| match has_moved {
            true => state.scheduler.cancel_promotions(object, now),
            false => state.scheduler.forget(object, now),
        });
    }

    /// Differs from what it was if there is anything new to save.
    pub(crate) fn cache_version(&self) -> [Blocks; 2] {
        self.shared.state.lock().scheduler.cache_version()
    }

    pub(crate) fn cache_snapshot(&self, fast: DeviceId) -> CacheSnapshot {
        self.shared.with(|state, now| state.scheduler.cache_snapshot(fast, now))
    }

    pub(crate) fn recall(&self, fast: DeviceId, snapshot: &CacheSnapshot, age: Duration) {
        self.shared.with(|state, _| state.scheduler.restore_cache(fast, snapshot, age));
    }
}
