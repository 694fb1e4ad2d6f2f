//! The scheduler's cache, as the engine steers it.

use std::time::Duration;

use tierstream_scheduler::{CacheSnapshot, DeviceId, ObjectId, Residency, StreamSpec};
use tierstream_tiers::Blocks;

use super::Driver;
use super::state::State;
use crate::error::{Error, Result};

/// How much may be pinned in all, and how much is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PinBudget {
    pub(crate) limit: Blocks,
    pinned: Blocks,
}

impl PinBudget {
    pub(crate) fn free(self) -> Blocks {
        self.limit - self.pinned
    }
}

impl Driver {
    /// How much of an object is in DRAM and on the fast tier.
    pub(crate) fn residency(&self, object: ObjectId) -> Residency {
        self.shared.locked(|state| state.scheduler.residency(object)).unwrap_or_default()
    }

    pub(crate) fn pin_budget(&self) -> Result<PinBudget> {
        Ok(self.shared.locked(|State { scheduler, .. }| PinBudget {
            limit: scheduler.pin_limit(),
            pinned: scheduler.pinned(),
        })?)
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

    /// Stops copying an object up from the place that it has left.
    pub(crate) fn note_moved(&self, object: ObjectId) {
        self.shared.tell(|state, now| state.scheduler.cancel_promotions(object, now));
    }

    /// Drops an object that has gone from the cache.
    pub(crate) fn forget(&self, object: ObjectId) {
        self.shared.tell(|state, now| state.scheduler.forget(object, now));
    }

    /// Changes whenever there is something new to save.
    pub(crate) fn cache_version(&self) -> Result<[Blocks; 2]> {
        Ok(self.shared.locked(|state| state.scheduler.cache_version())?)
    }

    /// It is empty if the driver has stopped.
    pub(crate) fn cache_snapshot(&self, fast: DeviceId) -> CacheSnapshot {
        self.shared.with(|state, now| state.scheduler.cache_snapshot(fast, now)).unwrap_or_default()
    }

    pub(crate) fn restore_cache(&self, fast: DeviceId, snapshot: &CacheSnapshot, age: Duration) {
        self.shared.tell(|state, _| state.scheduler.restore_cache(fast, snapshot, age));
    }
}
