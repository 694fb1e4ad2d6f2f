//! The scheduler's cache, as the engine steers it.

use std::time::Duration;

use tierstream_scheduler::{CacheSnapshot, DeviceId, ObjectId, Residency, StreamSpec};
use tierstream_tiers::Blocks;

use super::Driver;
use crate::error::{Error, Result};

impl Driver {
    /// How much of an object is in DRAM and on the fast tier.
    pub(crate) fn presence(&self, object: ObjectId) -> Residency {
        self.shared.locked(|state| state.scheduler.residency(object)).unwrap_or_default()
    }

    /// How much may be pinned in all, and how much is.
    pub(crate) fn pin_room(&self) -> (Blocks, Blocks) {
        let room =
            self.shared.locked(|state| (state.scheduler.pin_limit(), state.scheduler.pinned()));
        room.unwrap_or_default()
    }

    pub(crate) fn pin(&self, object: ObjectId, len: Blocks) -> Result<()> {
        let pinned = self.shared.with(|state, _| state.scheduler.pin(object, len))?;
        pinned.map_err(|resource| Error::Refused { resource })
    }

    pub(crate) fn unpin(&self, object: ObjectId) {
        self.shared.tell(|state, _| state.scheduler.unpin(object));
    }

    /// Makes an object count as one of the most popular.
    pub(crate) fn boost(&self, spec: &StreamSpec) {
        self.shared.tell(|state, _| state.scheduler.boost(spec));
    }

    pub(crate) fn warm_cache(&self, spec: &StreamSpec) {
        self.shared.locked(|state| state.scheduler.warm_cache(spec)).unwrap_or_default();
    }

    /// Tells the cache that an object has left the place that it knew, for another if it `has_moved`.
    pub(crate) fn note_departure(&self, object: ObjectId, has_moved: bool) {
        self.shared.tell(|state, now| match has_moved {
            true => state.scheduler.cancel_promotions(object, now),
            false => state.scheduler.forget(object, now),
        });
    }

    /// Changes whenever there is something new to save.
    pub(crate) fn cache_version(&self) -> Result<[Blocks; 2]> {
        Ok(self.shared.locked(|state| state.scheduler.cache_version())?)
    }

    /// It is empty if the driver has stopped.
    pub(crate) fn cache_snapshot(&self, fast: DeviceId) -> CacheSnapshot {
        self.shared.with(|state, now| state.scheduler.cache_snapshot(fast, now)).unwrap_or_default()
    }

    pub(crate) fn recall(&self, fast: DeviceId, snapshot: &CacheSnapshot, age: Duration) {
        self.shared.tell(|state, _| state.scheduler.restore_cache(fast, snapshot, age));
    }
}
