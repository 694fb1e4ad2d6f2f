//! Which objects are damaged beyond repair.
//!
//! A scrub adds an object to the set, and takes it out if it finds it sound. Otherwise it leaves in the transaction
//! that removes or replaces it, so the set is right after a crash too.

use std::sync::Arc;

use parking_lot::Mutex;
use tierstream_scheduler::ObjectId;

use super::Name;
use super::catalog::Catalog;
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

pub(crate) struct Damage {
    catalog: Arc<Catalog>,
    summary: Mutex<Damaged>,
}

impl Damage {
    pub(super) fn load(catalog: Arc<Catalog>) -> Result<Self> {
        Ok(Self { summary: Mutex::new(catalog.damaged()?), catalog })
    }

    pub(crate) fn summary(&self) -> Damaged {
        self.summary.lock().clone()
    }

    /// Stores what a scrub has found. Versions that have been removed or replaced meanwhile are passed over.
    pub(crate) fn record(&self, scrubbed: &[Scrubbed]) -> Result<()> {
        if self.summary.lock().count == 0 && !scrubbed.iter().any(|it| it.is_damaged) {
            return Ok(());
        }
        self.catalog.record_scrubbed(scrubbed)?;
        let mut damaged = self.summary.lock();
        self.catalog.damaged().map(|now| *damaged = now)
    }

    /// Must follow a change to the objects. If the catalog cannot be read, the last count stands.
    pub(super) fn recount(&self) {
        let mut damaged = self.summary.lock();
        if damaged.count > 0
            && let Ok(now) = self.catalog.damaged()
        {
            *damaged = now;
        }
    }
}
