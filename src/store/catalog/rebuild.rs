//! Entering what a rebuild has found. The new catalog is itself the index of the names and blocks that are taken.

use redb::{ReadableTable, WriteTransaction};

use super::ledger::Ledger;
use super::{Catalog, FACTS, OBJECTS, Outcome, SEQUENCE, STRAYS};
use crate::error::Result;
use crate::store::manifest::Record;
use crate::store::tuning::TUNING;

/// A manifest that the disks have.
pub(in crate::store) struct Candidate {
    pub(in crate::store) record: Record,
    /// If not, it is a stray whatever else there is.
    pub(in crate::store) may_win: bool,
}

impl Catalog {
    /// Makes a record of each candidate whose name and blocks no earlier one has taken, and a stray of each
    /// other. Returns how many strays that makes.
    pub(in crate::store) fn fill(
        &self,
        candidates: impl Iterator<Item = Result<Candidate>>,
        sequence: u64,
    ) -> Result<usize> {
        let (mut candidates, mut strays) = (candidates.peekable(), 0);
        loop {
            let batch = candidates.by_ref().take(TUNING.rebuild_batch_records);
            strays += self.change(|change| enter(change, batch, sequence))??;
            if candidates.peek().is_none() {
                return Ok(strays);
            }
        }
    }
}

/// The inner error is that of a candidate, and no fault of the catalog's.
fn enter(
    change: &WriteTransaction,
    candidates: impl Iterator<Item = Result<Candidate>>,
    sequence: u64,
) -> Outcome<Result<usize>> {
    change.open_table(FACTS)?.insert(SEQUENCE, sequence)?;
    let (mut objects, mut strays) = (change.open_table(OBJECTS)?, change.open_table(STRAYS)?);
    let (mut ledger, mut losers) = (Ledger::open(change)?, 0);
    for candidate in candidates {
        let Candidate { record, may_win } = match candidate {
            Ok(candidate) => candidate,
            Err(error) => return Ok(Err(error)),
        };
        let name = record.manifest.name.as_str();
        if may_win && objects.get(name)?.is_none() && ledger.has_room_for(&record)? {
            ledger.add(&record)?;
            objects.insert(name, &*serde_json::to_vec(&record)?)?;
        } else {
            strays.insert(record.manifest.mark().0, &*serde_json::to_vec(&record.sites)?)?;
            losers += 1;
        }
    }
    drop(objects);
    ledger.close(change)?;
    Ok(Ok(losers))
}
