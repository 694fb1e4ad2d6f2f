//! Which objects are damaged beyond repair.
//!
//! A scrub enters an object, and takes it out if it finds it sound. Otherwise it leaves in the transaction
//! that removes or replaces it, so the set is right after a crash too.

use tierstream_scheduler::ObjectId;

use super::{Name, Store};
use crate::error::Result;

pub(super) const MOST_NAMES: usize = 100;

/// The part of the set that is kept in memory.
#[derive(Clone, Debug, Default)]
pub(crate) struct Damaged {
    pub(crate) count: u64,
    /// The first of them, in the order of their names.
    pub(crate) names: Vec<String>,
}

/// What a scrub has found of one version of an object.
pub(crate) struct Scrubbed {
    pub(crate) name: Name,
    pub(crate) object: ObjectId,
    pub(crate) is_damaged: bool,
}

impl Store {
    pub(crate) fn damaged(&self) -> Damaged {
        self.damaged.lock().clone()
    }

    /// Versions that have been removed or replaced meanwhile are passed over.
    pub(crate) fn enter_scrubbed(&self, scrubbed: &[Scrubbed]) -> Result<()> {
        if self.damaged.lock().count == 0 && !scrubbed.iter().any(|it| it.is_damaged) {
            return Ok(());
        }
        self.catalog.enter_scrubbed(scrubbed)?;
        let mut damaged = self.damaged.lock();
        self.catalog.damaged().map(|now| *damaged = now)
    }

    /// Must follow a change to the objects. If the catalog cannot be read, the last count stands.
    pub(super) fn recount_damaged(&self) {
        let mut damaged = self.damaged.lock();
        if damaged.count > 0
            && let Ok(now) = self.catalog.damaged()
        {
            *damaged = now;
        }
    }
}
