//! What each kind of change to an object does to the catalog's tables.

use std::collections::BTreeMap;

use redb::{ReadableTable, Table};
use tierstream_scheduler::ObjectId;

use super::ledger::Ledger;
use super::{CHECKPOINTS, Catalog, DAMAGED, FACTS, OBJECTS, Outcome, SEQUENCE, STRAYS};
use crate::error::Result;
use crate::object::SteadyTime;
use crate::store::changes::{Change, Entry};
use crate::store::manifest::Record;
use crate::store::usage::Counter;

/// The fact that keeps the steady clock from going back after a crash.
const LATEST_ARRIVAL: &str = "latest_arrival_us";

/// What each change has replaced, and the new sums of the counters that have changed.
type Applied = (Vec<Option<Record>>, BTreeMap<Counter, u64>);

impl Catalog {
    pub(in crate::store) fn latest_arrival(&self) -> Result<SteadyTime> {
        Ok(self.fact(LATEST_ARRIVAL)?.unwrap_or_default().into())
    }

    /// Makes all of `changes` or none, and notes that the strays in `erased` are gone.
    pub(in crate::store) fn apply(
        &self,
        changes: &[Change],
        erased: &[ObjectId],
    ) -> Result<Applied> {
        self.change(|change| {
            let mut tables = Tables {
                objects: change.open_table(OBJECTS)?,
                strays: change.open_table(STRAYS)?,
                checkpoints: change.open_table(CHECKPOINTS)?,
                damaged: change.open_table(DAMAGED)?,
                facts: change.open_table(FACTS)?,
                ledger: Ledger::open(change)?,
            };
            for mark in erased {
                tables.strays.remove(mark.0)?;
            }
            let replaced = changes.iter().map(|Change(entry)| tables.apply(entry));
            let replaced = replaced.collect::<Outcome<_>>()?;
            Ok((replaced, tables.into_ledger().close(change)?))
        })
    }
}

/// What a change to an object touches, within one transaction.
struct Tables<'a> {
    objects: Table<'a, &'static str, &'static [u8]>,
    strays: Table<'a, u64, &'static [u8]>,
    checkpoints: Table<'a, u64, &'static [u8]>,
    damaged: Table<'a, &'static str, ()>,
    facts: Table<'a, &'static str, u64>,
    ledger: Ledger<'a>,
}

impl<'a> Tables<'a> {
    /// Closes the others.
    fn into_ledger(self) -> Ledger<'a> {
        self.ledger
    }

    fn apply(&mut self, entry: &Entry) -> Outcome<Option<Record>> {
        match entry {
            Entry::Replacement(name, new) => return self.replace(name.as_str(), new.as_ref()),
            Entry::Announcement(record) => {
                self.raise_facts(record)?;
                self.add_stray(record)?;
            }
            Entry::Checkpoint(record) => {
                self.raise_facts(record)?;
                self.checkpoints.insert(record.manifest.id, &*serde_json::to_vec(record)?)?;
            }
            Entry::Abandonment(record) => drop(self.checkpoints.remove(record.manifest.id)?),
        }
        Ok(None)
    }

    fn replace(&mut self, name: &str, new: Option<&Record>) -> Outcome<Option<Record>> {
        let old: Option<Record> = match new {
            Some(new) => self.objects.insert(name, &*serde_json::to_vec(new)?)?,
            None => self.objects.remove(name)?,
        }
        .map(|json| serde_json::from_slice(json.value()))
        .transpose()?;
        if let Some(old) = &old {
            self.ledger.remove(old)?;
            self.add_stray(old)?;
            if new.is_none_or(|new| new.manifest.id != old.manifest.id) {
                self.damaged.remove(name)?;
            }
        }
        if let Some(new) = new {
            self.ledger.add(new)?;
            self.raise_facts(new)?;
            self.checkpoints.remove(new.manifest.id)?;
            self.strays.remove(new.manifest.mark().0)?;
        }
        Ok(old)
    }

    fn add_stray(&mut self, record: &Record) -> Outcome<()> {
        self.strays.insert(record.manifest.mark().0, &*serde_json::to_vec(&record.sites)?)?;
        Ok(())
    }

    fn raise_facts(&mut self, Record { manifest, .. }: &Record) -> Outcome<()> {
        let arrival = manifest.arrival.map(|arrival| (LATEST_ARRIVAL, arrival.last.micros()));
        for (fact, value) in arrival.into_iter().chain([(SEQUENCE, manifest.sequence)]) {
            if self.facts.get(fact)?.is_none_or(|highest| highest.value() < value) {
                self.facts.insert(fact, value)?;
            }
        }
        Ok(())
    }
}
