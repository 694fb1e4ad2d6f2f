//! What all records come to: the blocks that they take, and their census.
//!
//! It changes in the same transaction as they do. So a start reads this and no record, and takes as long
//! with a million objects as with a few. A program that changes records and leaves the ledger alone gives
//! itself away by the [`Basis`], and the ledger is then drawn up anew.

use std::collections::{BTreeMap, BTreeSet};

use redb::{
    ReadableTable, ReadableTableMetadata, Table, TableDefinition, TableError, WriteTransaction,
};
use tierstream_tiers::{Blocks, Extent};

use super::{CHECKPOINTS, Catalog, FACTS, OBJECTS, Outcome, SEQUENCE};
use crate::error::Result;
use crate::store::REBUILD;
use crate::store::census::{Census, Tally};
use crate::store::label::DiskNumber;
use crate::store::manifest::Record;
use crate::store::sort::{Entries, Scratch, Sorter};

/// A disk and the first block of a run that records take, to its length. No two runs touch.
const TAKEN: TableDefinition<(u32, u64), u64> = TableDefinition::new("taken");

/// A [`Tally`], as JSON, to its sum.
const TALLIES: TableDefinition<&str, u64> = TableDefinition::new("tallies");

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
    tallies: Table<'a, &'static str, u64>,
    entered: Census,
    struck: Census,
}

impl<'a> Ledger<'a> {
    pub(super) fn open(change: &'a WriteTransaction) -> Outcome<Self> {
        let (taken, tallies) = (change.open_table(TAKEN)?, change.open_table(TALLIES)?);
        Ok(Self { taken, tallies, entered: Census::default(), struck: Census::default() })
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
    pub(super) fn enter(&mut self, record: &Record) -> Outcome<()> {
        self.entered.enter(record, &record.numbered_layout().ok_or_else(|| misfit(record))?);
        for (DiskNumber(disk), extent) in blocks_of(record) {
            let (mut start, mut end) = (extent.start.0, extent.end().0);
            match self.last_run_before(disk, end)? {
                Some((_, its_end)) if its_end > start => return Err(misfit(record).into()),
                Some((its_start, its_end)) if its_end == start => start = its_start,
                _ => {}
            }
            end = end.saturating_add(self.taken.remove((disk, end))?.map_or(0, |it| it.value()));
            self.taken.insert((disk, start), end - start)?;
        }
        Ok(())
    }

    pub(super) fn strike(&mut self, record: &Record) -> Outcome<()> {
        self.struck.enter(record, &record.numbered_layout().ok_or_else(|| misfit(record))?);
        for (DiskNumber(disk), extent) in blocks_of(record) {
            let (start, end) = (extent.start.0, extent.end().0);
            let run = self.last_run_before(disk, start + 1)?.filter(|&(_, its_end)| its_end >= end);
            let (its_start, its_end) = run.ok_or_else(|| misfit(record))?;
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
    pub(super) fn close(mut self, change: &WriteTransaction) -> Outcome<BTreeMap<Tally, u64>> {
        let sequence = change.open_table(FACTS)?.get(SEQUENCE)?.map_or(0, |it| it.value());
        let (records, checkpoints) = (change.open_table(OBJECTS)?, change.open_table(CHECKPOINTS)?);
        change.open_table(BASIS)?.insert((), (sequence, records.len()?, checkpoints.len()?))?;

        let touched = BTreeSet::from_iter(self.entered.0.keys().chain(self.struck.0.keys()));
        let mut changed = BTreeMap::new();
        for tally in touched {
            let key = serde_json::to_string(tally)?;
            let before = self.tallies.remove(key.as_str())?.map_or(0, |sum| sum.value());
            let sum = before
                .saturating_add(self.entered.sum(tally))
                .saturating_sub(self.struck.sum(tally));
            if sum > 0 {
                self.tallies.insert(key.as_str(), sum)?;
            }
            changed.insert(tally.clone(), sum);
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
    pub(in crate::store) fn draw_up_ledger(&self) -> Result<()> {
        if self.has_current_ledger()? {
            return Ok(());
        }
        self.change(|change| {
            change.delete_table(TAKEN)?;
            change.delete_table(TALLIES)?;
            let mut ledger = Ledger::open(change)?;
            for entry in change.open_table(OBJECTS)?.iter()? {
                ledger.enter(&serde_json::from_slice(entry?.1.value())?)?;
            }
            ledger.close(change).map(drop)
        })
    }

    pub(in crate::store) fn census(&self) -> Result<Census> {
        if !self.has_current_ledger()? {
            return self.recount(|_| Ok(()));
        }
        self.read(|view| {
            let sums = view.open_table(TALLIES)?;
            let decoded = sums.iter()?.map(|entry| -> Outcome<_> {
                let (tally, sum) = entry?;
                Ok((serde_json::from_str(tally.value())?, sum.value()))
            });
            decoded.collect::<Outcome<_>>().map(Census)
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
        let census =
            self.recount(|record| blocks_of(record).try_for_each(|it| extents.push(it, &())))?;
        let mut extents = extents.finish()?.entries();
        for listed in self.runs()? {
            if next_run(&mut extents)? != Some(listed?) {
                return Ok(false);
            }
        }
        Ok(extents.peek()?.is_none() && census == self.census()?)
    }

    /// The census of the records, each of which is shown to `visit` too.
    fn recount(&self, mut visit: impl FnMut(&Record) -> Result<()>) -> Result<Census> {
        let mut census = Census::default();
        for record in self.records()? {
            let record = record?;
            census.enter(&record, &record.numbered_layout().unwrap_or_default());
            visit(&record)?;
        }
        Ok(census)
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

fn misfit(record: &Record) -> String {
    format!("the entry for {:?} does not fit with the others; {REBUILD}", record.manifest.name)
}
