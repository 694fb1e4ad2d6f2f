//! The scheduler's cache, as the engine steers it.

use std::time::Duration;

use tierstream_tiers::Blocks;

use super::Driver;
use crate::error::Resource;
use crate::scheduler::{DeviceId, Memento, ObjectId, Opening, Presence};

impl Driver {
    pub(crate) fn presence(&self, object: ObjectId) -> Presence {
        self.shared.state.lock().scheduler.presence(object)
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

    pub(crate) fn favour(&self, opening: &Opening) {
        self.shared.with(|state, _| state.scheduler.favour(opening));
    }

    pub(crate) fn rehearse(&self, opening: &Opening) {
        self.shared.state.lock().scheduler.rehearse(opening);
    }

    /// Tells the cache that an object has left the place that it knew, for another if it `has_moved`.
    pub(crate) fn note_departure(&self, object: ObjectId, has_moved: bool) {
        self.shared.with(|state, now| match has_moved {
            true => state.scheduler.call_off_promotions(object, now),
            false => state.scheduler.forget(object, now),
        });
    }

    /// Differs from what it was if there is anything new to save.
    pub(crate) fn cache_edition(&self) -> [Blocks; 2] {
        self.shared.state.lock().scheduler.cache_edition()
    }

    pub(crate) fn memento(&self, fast: DeviceId) -> Memento {
        self.shared.with(|state, now| state.scheduler.memento(fast, now))
    }

    pub(crate) fn recall(&self, fast: DeviceId, memento: &Memento, age: Duration) {
        self.shared.with(|state, _| state.scheduler.recall(fast, memento, age));
    }
}
