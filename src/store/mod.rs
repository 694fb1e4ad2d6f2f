//! The pool: which objects exist, and where they lie. `docs/reference/format.md` gives the bytes.
//!
//! The store keeps the metadata and moves no object's data; that goes through the scheduler. Its calls
//! block, so the engine makes them on threads that may.
//!
//! | Part of [`Store`] | Owns | Files |
//! |---|---|---|
//! | [`Catalog`] | the database in `state_dir`: names, records and their totals | `catalog` |
//! | [`Membership`] | the roster, and the disks' labels | `membership`, `header`, `new_disk`, `reopened` |
//! | [`Space`] | free space, and the blocks that are in use | `space`, `allocation`, `landing` |
//! | [`Usage`] | how many objects and blocks are on which disks | `usage` |
//! | [`Damage`] | the objects that are damaged beyond repair | `damage` |
//! | [`HoldList`] | the stored list of holds | `holds` |
//!
//! | Other files | Job |
//! |---|---|
//! | `block`, `label`, `roster`, `manifest`, `watermark`, `name` | the stored format |
//! | `format`, `open` | making a pool, and opening it |
//! | `host`, `device`, `inventory`, `absence`, `shared_drives` | finding the devices, and what is wrong with them |
//! | `strays`, `overwritten` | what a crash or a measurement leaves to be cleaned up |
//! | `profiles`, `mimics` | the saved measurements of the devices |
//! | `check`, `sort` | verifying a pool, and rebuilding its catalog |

mod absence;
mod allocation;
pub(crate) mod block;
mod catalog;
mod changes;
mod check;
mod damage;
mod device;
mod disk_numbers;
mod format;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod header;
mod holds;
mod host;
mod inventory;
mod label;
mod landing;
mod manifest;
mod member;
mod membership;
pub(crate) mod mimics;
mod name;
mod new_disk;
mod open;
mod overwritten;
pub(crate) mod profiles;
mod reopened;
mod roster;
mod sequence;
pub(crate) mod shared_drives;
mod sort;
mod space;
mod strays;
mod tuning;
mod usage;
pub(crate) mod watermark;

use std::fmt::Display;
use std::ops::{Bound, ControlFlow};
use std::path::Path;
use std::sync::Arc;

use lru::LruCache;
use parking_lot::{Mutex, RwLock};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tierstream_config::Size;
use tierstream_scheduler::ObjectId;

pub(crate) use self::absence::Absence;
pub(crate) use self::allocation::{Allocation, ManifestCopy};
use self::allocation::{Footprint, OnDrop};
use self::catalog::Catalog;
pub(crate) use self::changes::Change;
pub(crate) use self::check::{Checked, Depth, Finding, Rebuilt, check, rebuild_catalog};
use self::damage::Damage;
pub(crate) use self::damage::{Damaged, Scrubbed};
#[cfg(any(test, fuzzing))]
pub(crate) use self::device::{Access, Contents};
use self::disk_numbers::DiskNumbers;
pub(crate) use self::format::format;
use self::holds::HoldList;
pub(crate) use self::holds::MOST_HOLDS_BYTES;
pub(crate) use self::host::{Host, System};
pub(crate) use self::inventory::{Quorum, refuse_departed};
use self::label::Uid;
pub(crate) use self::manifest::Manifest;
#[cfg(feature = "remote")]
pub(crate) use self::manifest::time_at;
use self::manifest::{Record, Site, StoredRecording, StoredSegment, ms_since_1970};
pub(crate) use self::member::Member;
use self::membership::Membership;
pub(crate) use self::name::{DERIVED, MAX_BYTES as MAX_NAME_BYTES, Name};
pub(crate) use self::new_disk::BlankDisk;
use self::overwritten::Overwritten;
pub(crate) use self::profiles::{Measure, Progress, measured_model};
pub(crate) use self::reopened::Reopened;
use self::sequence::Sequence;
pub(crate) use self::sort::Scratch;
pub(crate) use self::space::Space;
pub(crate) use self::usage::Scope;
use self::usage::Usage;
use crate::error::{Error, Result};
use crate::object::ObjectInfo;
use crate::object::SteadyTime;

/// The cure for a catalog that is lost or wrong.
const REBUILD: &str =
    "run `tierstream check --rebuild-catalog` to make the catalog anew from the disks";

/// One version of an object, whose blocks stay as they are for as long as this is kept.
#[derive(Clone)]
pub(crate) struct Object {
    pub(crate) name: Name,
    pub(crate) info: ObjectInfo,
    pub(crate) allocation: Arc<Allocation>,
}

impl Object {
    /// Fails if its only copy is on a fast device that is not there. The allocation is empty if the pool
    /// does not even know that device.
    pub(crate) fn check_within_reach(&self) -> Result<()> {
        let is_laid_out = self.allocation.layout().len() == block::blocks_for(self.info.size);
        if is_laid_out && !self.allocation.is_stranded() {
            return Ok(());
        }
        let message = format!(
            "{:?} had not reached the disks, and its fast device is not there; bring that back, or store the object again",
            self.info.name
        );
        Err(Error::Io(std::io::Error::other(message)))
    }
}

/// An open pool. Its own job is the objects: finding, listing and [changing](changes) them. The rest is left to
/// its parts.
pub(crate) struct Store {
    catalog: Arc<Catalog>,
    pool: Uid,
    sequence: Arc<Sequence>,
    numbers: Arc<DiskNumbers>,
    pub(crate) membership: Arc<Membership>,
    pub(crate) space: Arc<Space>,
    pub(crate) usage: Usage,
    pub(crate) damage: Damage,
    pub(crate) holds: HoldList,
    /// A look-up has this shared until it has its object's allocation. A removal takes it exclusively, and
    /// then knows that nobody is about to take the allocation of what it has removed.
    lookups: RwLock<()>,
    /// Changed only under `lookups`, so that a removal leaves nothing here.
    recent: Mutex<LruCache<Name, Object>>,
    /// The marks of strays that have been erased, which the next transaction removes from the catalog.
    erased: Mutex<Vec<ObjectId>>,
}

impl Store {
    pub(crate) fn find(&self, name: &Name) -> Result<Option<Object>> {
        let _looking = self.lookups.read();
        let Some(record) = self.catalog.get(name.as_str())? else { return Ok(None) };
        let object = self.object_of(name, &record)?;
        self.recent.lock().put(name.clone(), object.clone());
        Ok(Some(object))
    }

    /// The object that [`find`](Self::find) has lately given for `name`, if any. This does not block.
    pub(crate) fn recall(&self, name: &Name) -> Option<Object> {
        self.recent.lock().get(name).cloned()
    }

    /// At most `limit` objects whose names start with `prefix` and come after `after`.
    pub(crate) fn list(
        &self,
        prefix: &str,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<ObjectInfo>> {
        let mut found = Vec::new();
        self.walk(prefix, after, |info| {
            found.extend((found.len() < limit).then_some(info));
            found.len() < limit
        })?;
        Ok(found)
    }

    /// Shows `visit` every object whose name starts with `prefix`.
    pub(crate) fn each(&self, prefix: &str, mut visit: impl FnMut(ObjectInfo)) -> Result<()> {
        self.walk(prefix, None, |info| {
            visit(info);
            true
        })
    }

    /// Visits objects until `visit` returns false. Derived objects are skipped unless `prefix` asks for them.
    fn walk(
        &self,
        prefix: &str,
        after: Option<&str>,
        mut visit: impl FnMut(ObjectInfo) -> bool,
    ) -> Result<()> {
        let after_derived = DERIVED.replace('/', "0");
        let from =
            after.filter(|&it| it >= prefix).map_or(Bound::Included(prefix), Bound::Excluded);
        let mut from = Some(from);
        while let Some(start) = from.take() {
            self.catalog.scan(start, |Record { manifest, .. }| {
                let is_within = manifest.name.starts_with(prefix);
                if is_within && manifest.is_derived() && !prefix.starts_with(DERIVED) {
                    from = Some(Bound::Included(after_derived.as_str()));
                } else if is_within && visit(manifest.info()) {
                    return ControlFlow::Continue(());
                }
                ControlFlow::Break(())
            })?;
        }
        Ok(())
    }

    /// What `look` makes of each of the `limit` objects that come next `after` a name.
    pub(crate) fn page<T>(
        &self,
        after: Option<&Name>,
        limit: usize,
        look: impl Fn(Object) -> T,
    ) -> Result<Vec<T>> {
        let (_looking, mut page) = (self.lookups.read(), Vec::new());
        self.catalog.scan(
            after.map_or(Bound::Unbounded, |name| Bound::Excluded(name.as_str())),
            |record| {
                page.push(
                    Name::new(&record.manifest.name)
                        .and_then(|name| self.object_of(&name, &record))
                        .map(&look),
                );
                if page.len() < limit { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            },
        )?;
        page.into_iter().collect()
    }

    /// Whether the catalog takes no more changes until the pool is opened again.
    pub(crate) fn has_failed(&self) -> bool {
        self.catalog.has_failed()
    }

    /// No object or checkpoint has come later. A rebuilt catalog does not know.
    pub(crate) fn latest_arrival(&self) -> Result<SteadyTime> {
        self.catalog.latest_arrival()
    }

    /// Something that the engine has asked the catalog to remember.
    pub(crate) fn note<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        self.catalog.note(key)
    }

    /// `value` is asked for once no other change can come between, so the last one stored is the newest.
    pub(crate) fn set_note<T: Serialize>(
        &self,
        key: &str,
        value: impl FnOnce() -> T,
    ) -> Result<()> {
        self.catalog.set_note(key, value)
    }

    /// The fast devices whose cache has been written over.
    pub(crate) fn overwritten_caches(&self) -> Overwritten<'_> {
        Overwritten::of(&self.catalog)
    }

    /// A new manifest for `object`, as it lies now.
    pub(crate) fn describe(&self, Object { name, info, allocation }: &Object) -> Manifest {
        let store = |segment: &_| StoredSegment::new(segment, |disk| self.numbers.number_of(disk));
        Manifest {
            name: name.as_str().to_owned(),
            id: allocation.id.0,
            pool: self.pool,
            sequence: self.sequence.next(),
            size: Size::from_bytes(info.size),
            modified_ms: ms_since_1970(info.modified),
            arrival: info.arrival,
            play_rate: info.own_rate(),
            content_type: info.content_type.clone(),
            rate: allocation.rate,
            recording: info.recording.as_ref().map(StoredRecording::from),
            held: info.held,
            remote: info.copy.clone(),
            segments: allocation.layout().segments().iter().map(store).collect(),
        }
    }

    fn object_of(
        &self,
        name: &Name,
        record @ Record { manifest, sites }: &Record,
    ) -> Result<Object> {
        let device = |number| self.numbers.device_of(number);
        let copy = |Site { disk, extents, missing }: &Site| {
            Some(ManifestCopy {
                disk: device(*disk)?,
                extents: extents.clone(),
                is_missing: *missing,
            })
        };
        let layout = manifest
            .layout(device)
            .or_else(|| record.manifest.is_in_landing_zone().then(Default::default))
            .ok_or_else(|| {
                inconsistent(self.catalog.path(), format_args!("the entry for {name:?}"))
            })?;
        let footprint =
            Footprint { layout: Arc::new(layout), copies: sites.iter().filter_map(copy).collect() };
        let make = || {
            Allocation::new(
                &self.space,
                ObjectId(manifest.id),
                manifest.rate,
                footprint,
                OnDrop::Keep,
            )
        };
        Ok(Object {
            name: name.clone(),
            info: manifest.info(),
            allocation: self.space.share(manifest.mark(), make),
        })
    }
}

fn inconsistent(catalog: &Path, what: impl Display) -> Error {
    Error::setup(catalog, format!("{what} in the catalog does not fit the disks; {REBUILD}"))
}

fn no_pool(state_dir: &Path) -> Error {
    Error::setup(state_dir, "there is no pool here yet; run `tierstream init` to make one")
}

fn catalog_is_missing(state_dir: &Path, labelled: &device::Candidate) -> Error {
    let (device, state_dir) = (&labelled.config.path, state_dir.display());
    let cure = format!(
        "correct `state_dir`, or {REBUILD}. To start afresh and lose the objects, empty every device"
    );
    Error::setup(
        device,
        format!("this device belongs to a pool whose catalog is not in {state_dir}; {cure}"),
    )
}
