//! The durable parts of recordings that are under way.
//!
//! A checkpoint is a record with no manifest on the disks, in a table of its own. It becomes an object's
//! record only if the recording never gets a better one.

use parking_lot::Mutex;

use super::catalog::Catalog;
use super::holding::Fate;
use super::manifest::Record;
use super::{Holding, Object, Store};
use crate::error::Result;

/// Checkpoints that come while the catalog is busy share its next transaction.
#[derive(Default)]
pub(super) struct Checkpoints {
    waiting: Mutex<Vec<Record>>,
    turn: Mutex<()>,
}

impl Store {
    /// Makes `part` outlive a crash. It is the beginning of what is being written to `whole`.
    pub(crate) fn checkpoint(&self, part: &Object, whole: &Holding) -> Result<()> {
        whole.set_fate(Fate::Kept);
        let record = self.record(&self.describe(part), &part.holding);
        self.checkpoints.waiting.lock().push(record);
        let _turn = self.checkpoints.turn.lock();
        let records = std::mem::take(&mut *self.checkpoints.waiting.lock());
        if records.is_empty() { Ok(()) } else { self.catalog.set_checkpoints(&records) }
    }
}

/// Makes objects of the recordings that were under way when the pool was last open. The keeper then finds
/// that they lack manifests.
pub(super) fn salvage(catalog: &Catalog) -> Result<()> {
    for record in catalog.checkpoints()? {
        let (name, size) = (&record.manifest.name, record.manifest.size);
        catalog.replace(name, Some(&record), &[])?;
        tracing::warn!(object = ?name, "its recording was cut short, and {size} of it are kept");
    }
    Ok(())
}
