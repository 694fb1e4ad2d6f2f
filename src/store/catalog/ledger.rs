//! What all records come to: the blocks that they take, and their totals.
//!
//! It changes in the same transaction as they do. So a start reads this and no record, and takes as long
//! with a million objects as with a few. A program that changes records and leaves the ledger alone gives
//! itself away by the [`Basis`], and the ledger is then recomputed.

use std::collections::{BTreeMap, BTreeSet};

use redb::{
    ReadableTable, ReadableTableMetadata, Table, TableDefinition, TableError, WriteTransaction,
};
use tierstream_tiers::{Blocks, Extent};

use super::{CHECKPOINTS, Catalog, FACTS, OBJECTS, Outcome, SEQUENCE};
use crate::error::Result;
use crate::store::REBUILD;
use crate::store::label::DiskNumber;
use crate::store::manifest::Record;
use crate::store::sort::{Entries, Scratch, Sorter};
use crate::store::usage::{Counter, Totals};

/// A disk and the first block of a run that records take, to its length. No two runs touch.
const TAKEN: TableDefinition<(u32, u64), u64> = TableDefinition::new("taken");

/// A [`Counter`], as JSON, to its sum.
const COUNTERS: TableDefinition<&str, u64> = TableDefinition::new("tallies");

/// What the catalog had when the ledger was last right.
const BASIS: TableDefinition<(), Basis> = TableDefinition::new("basis");

/// The `sequence`, and how many records and checkpoints there are. A new record raises the first, a removal
/// lowers the second, and a checkpoint that becomes a record lowers the third. The `sequence` never falls, and
/// a new checkpoint raises it too, so no series of changes leaves all three as they were.
type Basis = (u64, u64, u64);

/// Consecutive blocks of a disk.
type Run = (DiskNumber, Extent);

/// The ledger within one transaction.
pub(super) struct Ledger<'a> {
    taken: Table<'a, (u32, u64), u64>,
    counters: Table<'a, &'static str, u64>,
    added: Totals,
    removed: Totals,
}

impl<'a> Ledger<'a> {
    pub(super) fn open(change: &'a WriteTransaction) -> Outcome<Self> {
        let (taken, counters) = (change.open_table(TAKEN)?, change.open_table(COUNTERS)?);
        Ok(Self { taken, counters, added: Totals::default(), removed: Totals::default() })
    }

    /// Whether no other record has any of its blocks.
    pub(super) fn has_room_for(&self, record: &Record) -> Outcome<bool> {
        for (DiskNumber(disk), extent) in blocks_of(record) {
            let before = self.last_run_before(disk, extent.end().0)?;
            if before.is_some_and(|(_, its_end)| its_end > extent.start.0) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Fails if another record has any of its blocks.
    pub(super) fn add(&mut self, record: &Record) -> Outcome<()> {
        self.added.count(record, &record.numbered_layout().ok_or_else(|| conflict(record))?);
        for (DiskNumber(disk), extent) in blocks_of(record) {
            let (mut start, mut end) = (extent.start.0, extent.end().0);
            match self.last_run_before(disk, end)? {
                Some((_, its_end)) if its_end > start => return Err(conflict(record).into()),
                Some((its_start, its_end)) if its_end == start => start = its_start,
                _ => {}
            }
            end = end.saturating_add(self.taken.remove((disk, end))?.map_or(0, |it| it.value()));
            self.taken.insert((disk, start), end - start)?;
        }
        Ok(())
    }

    pub(super) fn remove(&mut self, record: &Record) -> Outcome<()> {
        self.removed.count(record, &record.numbered_layout().ok_or_else(|| conflict(record))?);
        for (DiskNumber(disk), extent) in blocks_of(record) {
            let (start, end) = (extent.start.0, extent.end().0);
            let run = self.last_run_before(disk, start + 1)?.filter(|&(_, its_end)| its_end >= end);
            let (its_start, its_end) = run.ok_or_else(|| conflict(record))?;
            self.taken.remove((disk, its_start))?;
            for (start, end) in [(its_start, start), (end, its_end)] {
                if start < end {
                    self.taken.insert((disk, start), end - start)?;
                }
            }
        }
        Ok(())
    }

    /// Writes the sums that have changed, and returns them. The other tables of `change` must be closed.
    pub(super) fn close(mut self, change: &WriteTransaction) -> Outcome<BTreeMap<Counter, u64>> {
        let sequence = change.open_table(FACTS)?.get(SEQUENCE)?.map_or(0, |it| it.value());
        let (records, checkpoints) = (change.open_table(OBJECTS)?, change.open_table(CHECKPOINTS)?);
        change.open_table(BASIS)?.insert((), (sequence, records.len()?, checkpoints.len()?))?;

        let touched = BTreeSet::from_iter(self.added.0.keys().chain(self.removed.0.keys()));
        let mut changed = BTreeMap::new();
        for counter in touched {
            let key = serde_json::to_string(counter)?;
            let before = self.counters.remove(key.as_str())?.map_or(0, |sum| sum.value());
            let sum = before
                .saturating_add(self.added.sum(counter))
                .saturating_sub(self.removed.sum(counter));
            if sum > 0 {
                self.counters.insert(key.as_str(), sum)?;
            }
            changed.insert(counter.clone(), sum);
        }
        Ok(changed)
    }

    /// The first block and the end of the last run on `disk` that starts before `block`.
    fn last_run_before(&self, disk: u32, block: u64) -> Outcome<Option<(u64, u64)>> {
        let run = self.taken.range((disk, 0)..(disk, block))?.next_back().transpose()?;
        Ok(run.map(|(key, len)| (key.value().1, key.value().1.saturating_add(len.value()))))
    }
}

impl Catalog {
    /// Works the ledger out from the records, if the catalog has none that is current.
    pub(in crate::store) fn refresh_ledger(&self) -> Result<()> {
        if self.has_current_ledger()? {
            return Ok(());
        }
        self.change(|change| {
            change.delete_table(TAKEN)?;
            change.delete_table(COUNTERS)?;
            let mut ledger = Ledger::open(change)?;
            for entry in change.open_table(OBJECTS)?.iter()? {
                ledger.add(&serde_json::from_slice(entry?.1.value())?)?;
            }
            ledger.close(change).map(drop)
        })
    }

    pub(in crate::store) fn totals(&self) -> Result<Totals> {
        if !self.has_current_ledger()? {
            return self.recount(|_| Ok(()));
        }
        self.read(|view| {
            let sums = view.open_table(COUNTERS)?;
            let decoded = sums.iter()?.map(|entry| -> Outcome<_> {
                let (counter, sum) = entry?;
                Ok((serde_json::from_str(counter.value())?, sum.value()))
            });
            decoded.collect::<Outcome<_>>().map(Totals)
        })
    }

    /// The runs that records take, by disk and in order.
    pub(in crate::store) fn runs(&self) -> Result<impl Iterator<Item = Result<Run>>> {
        let entries = self.read(|view| Ok(view.open_table(TAKEN)?.range::<(u32, u64)>(..)?))?;
        Ok(entries.map(|entry| {
            let (key, len) = entry.map_err(|error| self.blame(error.into()))?;
            let (disk, start) = key.value();
            Ok((DiskNumber(disk), Extent { start: Blocks(start), len: Blocks(len.value()) }))
        }))
    }

    /// Whether the ledger, if a start would go by it, is what the records come to.
    pub(in crate::store) fn ledger_agrees(&self, scratch: &Scratch) -> Result<bool> {
        if !self.has_current_ledger()? {
            return Ok(true);
        }
        let mut extents = Sorter::new(scratch);
        let totals =
            self.recount(|record| blocks_of(record).try_for_each(|it| extents.push(it, &())))?;
        let mut extents = extents.finish()?.entries();
        for listed in self.runs()? {
            if next_run(&mut extents)? != Some(listed?) {
                return Ok(false);
            }
        }
        Ok(extents.peek()?.is_none() && totals == self.totals()?)
    }

    /// The totals of the records, each of which is shown to `visit` too.
    fn recount(&self, mut visit: impl FnMut(&Record) -> Result<()>) -> Result<Totals> {
        let mut totals = Totals::default();
        for record in self.records()? {
            let record = record?;
            totals.count(&record, &record.numbered_layout().unwrap_or_default());
            visit(&record)?;
        }
        Ok(totals)
    }

    fn has_current_ledger(&self) -> Result<bool> {
        let (sequence, records) = (self.sequence()?, self.len()?);
        self.read(|view| match view.open_table(BASIS) {
            Err(TableError::TableDoesNotExist(_)) => Ok(false),
            table => {
                let now = (sequence, records, view.open_table(CHECKPOINTS)?.len()?);
                Ok(table?.get(())?.is_some_and(|then| then.value() == now))
            }
        })
    }
}

/// The next of the `extents`, joined with those that follow it without a gap.
fn next_run(extents: &mut Entries<Run>) -> Result<Option<Run>> {
    let Some(((disk, mut run), ())) = extents.next().transpose()? else { return Ok(None) };
    while let Some(((_, next), ())) =
        extents.next_if(|it| (it.0, it.1.start) == (disk, run.end()))?
    {
        run.len += next.len;
    }
    Ok(Some((disk, run)))
}

fn blocks_of(record: &Record) -> impl Iterator<Item = Run> + use<> {
    record.extents().into_iter().flatten().filter(|(_, extent)| extent.len > Blocks::ZERO)
}

fn conflict(record: &Record) -> String {
    format!("the entry for {:?} does not fit with the others; {REBUILD}", record.manifest.name)
}
