//! The catalog: names to records, kept in `state_dir` so that looking never touches a disk.
//!
//! Every call blocks, and every change is durable when it returns.

mod backends;
mod damage;
mod entries;
mod files;
mod ledger;
mod rebuild;
#[cfg(test)]
mod tests;

use std::io;
use std::ops::{Bound, ControlFlow};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use redb::{
    Database, ReadableDatabase, ReadableTable, ReadableTableMetadata, TableDefinition,
    WriteTransaction,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tierstream_scheduler::ObjectId;

pub(super) use self::rebuild::Candidate;
use super::REBUILD;
use super::label::{FORMAT_VERSION, Uid};
use super::manifest::{Record, Site};
use super::roster::Registry;
use crate::error::{Error, Result};

/// Name to [`Record`], as JSON.
const OBJECTS: TableDefinition<&str, &[u8]> = TableDefinition::new("objects");

/// The mark of a manifest to its [`Site`]s, as JSON: manifests that may be on a disk although their object is not in the
/// catalog. Each must be erased before its space is used again, or the disks would tell of an object
/// that does not exist.
const STRAYS: TableDefinition<u64, &[u8]> = TableDefinition::new("strays");

/// An object's id to the [`Record`] of the durable part of a recording that is under way, as JSON.
const CHECKPOINTS: TableDefinition<u64, &[u8]> = TableDefinition::new("checkpoints");

/// The names of those of the objects that a scrub has found damaged beyond repair.
const DAMAGED: TableDefinition<&str, ()> = TableDefinition::new("damaged");

/// What the engine remembers of its background work, as JSON. Losing it loses no object.
const NOTES: TableDefinition<&str, &[u8]> = TableDefinition::new("notes");

/// The [`Registry`], as JSON.
const DISKS: TableDefinition<(), &[u8]> = TableDefinition::new("disks");

const FACTS: TableDefinition<&str, u64> = TableDefinition::new("facts");
const VERSION: &str = "version";
const POOL: &str = "pool";
/// Present once `init` has labelled every device.
const FORMATTED: &str = "formatted";
const SEQUENCE: &str = "sequence";

/// The mark of a manifest, and where its copies may be.
pub(super) type Stray = (ObjectId, Vec<Site>);

type Cause = Box<dyn std::error::Error + Send + Sync>;
type Outcome<T> = std::result::Result<T, Cause>;

const REOPEN: &str = "nothing can be stored or removed until you have made room in `state_dir`, or mended its disk, and restarted";

pub(super) struct Catalog {
    database: Database,
    path: PathBuf,
    /// Why it takes no more changes. After a failed write, only a new start can tell what the file holds.
    failure: OnceLock<String>,
}

impl Catalog {
    /// The pool that this is the catalog of, from the moment when `init` begins on it.
    pub(super) fn pool(&self) -> Result<Option<Uid>> {
        Ok(self.fact(POOL)?.map(Uid))
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// Whether `error` came from this file.
    pub(super) fn is_at_fault_for(&self, error: &Error) -> bool {
        matches!(error, Error::Storage { path, .. } if *path == self.path)
    }

    pub(super) fn has_failed(&self) -> bool {
        self.failure.get().is_some()
    }

    pub(super) fn is_formatted(&self) -> Result<bool> {
        Ok(self.fact(FORMATTED)?.is_some())
    }

    pub(super) fn begin_formatting(&self, pool: Uid) -> Result<()> {
        self.change(|change| {
            change.open_table(OBJECTS)?;
            change.open_table(STRAYS)?;
            let mut facts = change.open_table(FACTS)?;
            facts.insert(VERSION, u64::from(FORMAT_VERSION))?;
            facts.insert(POOL, pool.0)?;
            Ok(())
        })
    }

    pub(super) fn end_formatting(&self) -> Result<()> {
        self.change(|change| Ok(change.open_table(FACTS)?.insert(FORMATTED, 1).map(drop)?))
    }

    /// It is empty until the pool has been opened once.
    pub(super) fn registry(&self) -> Result<Registry> {
        self.read(|view| {
            let json = match view.open_table(DISKS) {
                Err(redb::TableError::TableDoesNotExist(_)) => None,
                table => table?.get(())?,
            };
            let Some(json) = json else { return Ok(Registry::default()) };
            let registry = serde_json::from_slice(json.value()).ok().filter(Registry::is_possible);
            Ok(registry.ok_or_else(|| format!("its list of disks is damaged; {REBUILD}"))?)
        })
    }

    pub(super) fn set_registry(&self, registry: &Registry) -> Result<()> {
        self.change(|change| {
            change.open_table(DISKS)?.insert((), serde_json::to_vec(registry)?.as_slice())?;
            Ok(())
        })
    }

    /// The highest sequence number that a manifest on the disks can have.
    pub(super) fn sequence(&self) -> Result<u64> {
        Ok(self.fact(SEQUENCE)?.unwrap_or_default())
    }

    pub(super) fn len(&self) -> Result<u64> {
        self.read(|view| Ok(view.open_table(OBJECTS)?.len()?))
    }

    pub(super) fn get(&self, name: &str) -> Result<Option<Record>> {
        self.read(|view| {
            let found = view.open_table(OBJECTS)?.get(name)?;
            Ok(found.map(|json| serde_json::from_slice(json.value())).transpose()?)
        })
    }

    /// Shows `visit` the records from `from` on, in the byte order of their names.
    pub(super) fn scan(
        &self,
        from: Bound<&str>,
        mut visit: impl FnMut(Record) -> ControlFlow<()>,
    ) -> Result<()> {
        self.read(|view| {
            for entry in view.open_table(OBJECTS)?.range::<&str>((from, Bound::Unbounded))? {
                if visit(serde_json::from_slice(entry?.1.value())?).is_break() {
                    break;
                }
            }
            Ok(())
        })
    }

    /// All records, in the byte order of their names.
    pub(super) fn records(&self) -> Result<impl Iterator<Item = Result<Record>>> {
        let entries = self.read(|view| Ok(view.open_table(OBJECTS)?.range::<&str>(..)?))?;
        let decoded = entries.map(|entry| Ok(serde_json::from_slice(entry?.1.value())?));
        Ok(decoded.map(|record: Outcome<_>| record.map_err(|error| self.blame(error))))
    }

    pub(super) fn strays(&self) -> Result<impl Iterator<Item = Result<Stray>>> {
        let entries = self.read(|view| Ok(view.open_table(STRAYS)?.range::<u64>(..)?))?;
        let decoded = entries.map(|entry| {
            let (mark, sites) = entry?;
            Ok((ObjectId(mark.value()), serde_json::from_slice(sites.value())?))
        });
        Ok(decoded.map(|stray: Outcome<_>| stray.map_err(|error| self.blame(error))))
    }

    pub(super) fn checkpoints(&self) -> Result<Vec<Record>> {
        self.read(|view| match view.open_table(CHECKPOINTS) {
            Err(redb::TableError::TableDoesNotExist(_)) => Ok(Vec::new()),
            table => table?.iter()?.map(|it| Ok(serde_json::from_slice(it?.1.value())?)).collect(),
        })
    }

    pub(super) fn note<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        self.read(|view| match view.open_table(NOTES) {
            Err(redb::TableError::TableDoesNotExist(_)) => Ok(None),
            notes => {
                Ok(notes?.get(key)?.and_then(|json| serde_json::from_slice(json.value()).ok()))
            }
        })
    }

    pub(super) fn set_note<T: Serialize>(
        &self,
        key: &str,
        value: impl FnOnce() -> T,
    ) -> Result<()> {
        self.change(|change| {
            Ok(change
                .open_table(NOTES)?
                .insert(key, serde_json::to_vec(&value())?.as_slice())
                .map(drop)?)
        })
    }

    fn fact(&self, key: &str) -> Result<Option<u64>> {
        self.read(|view| match view.open_table(FACTS) {
            Err(redb::TableError::TableDoesNotExist(_)) => Ok(None),
            facts => Ok(facts?.get(key)?.map(|fact| fact.value())),
        })
    }

    fn read<T>(&self, look: impl FnOnce(&redb::ReadTransaction) -> Outcome<T>) -> Result<T> {
        let view = self.database.begin_read().map_err(Cause::from);
        view.and_then(|view| look(&view)).map_err(|error| self.blame(error))
    }

    fn change<T>(&self, make: impl FnOnce(&WriteTransaction) -> Outcome<T>) -> Result<T> {
        let attempt = || -> Outcome<T> {
            let mut change = self.database.begin_write()?;
            // Without this, the start after a crash has to read the whole file.
            change.set_quick_repair(true);
            let made = make(&change)?;
            change.commit()?;
            Ok(made)
        };
        attempt().map_err(|error| {
            if self.database.begin_write().is_err() && self.failure.set(error.to_string()).is_ok() {
                tracing::error!(path = ?self.path, "the catalog has failed: {error}; {REOPEN}");
            }
            self.blame(error)
        })
    }

    fn blame(&self, error: Cause) -> Error {
        let lasting = self.failure.get().map(|first| format!("{first}; {REOPEN}").into());
        Error::Storage {
            path: self.path.clone(),
            source: io::Error::other(lasting.unwrap_or(error)),
        }
    }
}
