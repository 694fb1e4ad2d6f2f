//! The pool: which objects exist, and where they lie. `docs/reference/format.md` gives the bytes.
//!
//! The store keeps the books and moves no object's data; that goes through the scheduler. Its calls
//! block, so the engine makes them on threads that may.

mod absence;
pub(crate) mod block;
mod catalog;
mod census;
mod changes;
mod check;
mod damaged;
mod device;
mod format;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod holding;
mod holds;
mod host;
mod joining;
mod label;
mod landing;
mod leaving;
mod manifest;
mod member;
mod membership;
mod mimics;
mod muster;
mod name;
mod open;
mod overwritten;
pub(crate) mod profiles;
mod returning;
mod roster;
pub(crate) mod shared_drives;
mod sort;
mod space;
mod strays;
pub(crate) mod witness;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::num::NonZeroUsize;
use std::ops::{Bound, ControlFlow};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use lru::LruCache;
use parking_lot::{Mutex, RwLock};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tierstream_config::Size;
use tierstream_scheduler::{DeviceId, ObjectId};

pub(crate) use self::absence::Absence;
use self::catalog::Catalog;
use self::census::Census;
pub(crate) use self::census::Scope;
pub(crate) use self::changes::Change;
pub(crate) use self::check::{Checked, Depth, Finding, Rebuilt, check, rebuild_catalog};
pub(crate) use self::damaged::{Damaged, Scrubbed};
#[cfg(any(test, fuzzing))]
pub(crate) use self::device::{Access, Contents};
pub(crate) use self::format::format;
use self::holding::{Body, Fate};
pub(crate) use self::holding::{Holding, ManifestCopy};
pub(crate) use self::holds::MOST_HOLDS_BYTES;
pub(crate) use self::host::{Host, System};
use self::label::{DiskNumber, Stamp};
pub(crate) use self::manifest::{Manifest, time_at};
use self::manifest::{Record, Site, StoredRecording, StoredSegment, ms_since_1970};
pub(crate) use self::member::Member;
use self::membership::Membership;
pub(crate) use self::muster::{Quorum, refuse_departed};
pub(crate) use self::name::{DERIVED, MAX_BYTES as MAX_NAME_BYTES, Name};
pub(crate) use self::profiles::{Measure, Progress, measured_model};
pub(crate) use self::sort::Scratch;
pub(crate) use self::space::Space;
use crate::arrival::SteadyTime;
use crate::error::{Error, Result};
use crate::object::ObjectInfo;

/// The cure for a catalog that is lost or wrong.
const REBUILD: &str =
    "run `tierstream check --rebuild-catalog` to make the catalog anew from the disks";

/// How many objects can be found again without the catalog.
const MOST_RECENT: NonZeroUsize = NonZeroUsize::new(4096).unwrap();

/// One version of an object, whose blocks stay as they are for as long as this is kept.
#[derive(Clone)]
pub(crate) struct Object {
    pub(crate) name: Name,
    pub(crate) info: ObjectInfo,
    pub(crate) holding: Arc<Holding>,
}

impl Object {
    /// Fails if its only copy is on a fast device that is not there. The holding is empty if the pool
    /// does not even know that device.
    pub(crate) fn check_within_reach(&self) -> Result<()> {
        let is_laid_out = self.holding.layout().len() == block::blocks_for(self.info.size);
        if is_laid_out && !self.holding.is_stranded() {
            return Ok(());
        }
        let message = format!(
            "{:?} had not reached the disks, and its fast device is not there; bring that back, or store the object again",
            self.info.name
        );
        Err(Error::Io(std::io::Error::other(message)))
    }
}

pub(crate) struct Store {
    catalog: Catalog,
    pool: Stamp,
    membership: Membership,
    landings: BTreeMap<DiskNumber, DeviceId>,
    census: Mutex<Census>,
    damaged: Mutex<Damaged>,
    pub(crate) space: Arc<Space>,
    /// Shared from looking a name up until its object is held. A removal passes through it exclusively,
    /// and then knows that nobody is about to take hold of what it has removed.
    lookups: RwLock<()>,
    /// Changed only under `lookups`, so that a removal leaves nothing here.
    recent: Mutex<LruCache<Name, Object>>,
    /// Strays that have been erased, for the next change to the catalog to strike off.
    erased: Mutex<Vec<ObjectId>>,
    sequence: AtomicU64,
}

impl Store {
    fn new(
        catalog: Catalog,
        membership: Membership,
        landings: BTreeMap<DiskNumber, DeviceId>,
        census: Census,
        space: Arc<Space>,
        erased: Vec<ObjectId>,
    ) -> Result<Self> {
        Ok(Self {
            pool: catalog.pool()?.expect("an open pool has been formatted"),
            sequence: catalog.sequence()?.into(),
            damaged: Mutex::new(catalog.damaged()?),
            catalog,
            membership,
            landings,
            census: Mutex::new(census),
            space,
            lookups: RwLock::default(),
            recent: Mutex::new(LruCache::new(MOST_RECENT)),
            erased: Mutex::new(erased),
        })
    }

    pub(crate) fn find(&self, name: &Name) -> Result<Option<Object>> {
        let _looking = self.lookups.read();
        let Some(record) = self.catalog.get(name.as_str())? else { return Ok(None) };
        let object = self.hold(name, &record)?;
        self.recent.lock().put(name.clone(), object.clone());
        Ok(Some(object))
    }

    /// What [`find`](Self::find) would give, if it has done so lately. This does not block.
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

    /// Goes on for as long as `visit` says so, and jumps over what is derived unless that is asked for.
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
                        .and_then(|name| self.hold(&name, &record))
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

    /// A new manifest for `object`, as it lies now.
    pub(crate) fn describe(&self, Object { name, info, holding }: &Object) -> Manifest {
        let store = |segment: &_| StoredSegment::new(segment, |disk| self.number_of(disk));
        Manifest {
            name: name.as_str().to_owned(),
            id: holding.id.0,
            pool: self.pool,
            sequence: self.sequence.fetch_add(1, Ordering::Relaxed) + 1,
            size: Size::from_bytes(info.size),
            modified_ms: ms_since_1970(info.modified),
            arrival: info.arrival,
            play_rate: info.own_rate(),
            content_type: info.content_type.clone(),
            rate: holding.rate,
            recording: info.recording.as_ref().map(StoredRecording::from),
            held: info.held,
            remote: info.copy.clone(),
            segments: holding.layout().segments().iter().map(store).collect(),
        }
    }

    fn hold(&self, name: &Name, record @ Record { manifest, sites }: &Record) -> Result<Object> {
        let device = |number| self.device_of(number);
        let copy = |Site { disk, extents, missing }: &Site| {
            Some(ManifestCopy {
                disk: device(*disk)?,
                extents: extents.clone(),
                is_missing: *missing,
            })
        };
        let layout = manifest
            .layout(device)
            .or_else(|| record.manifest.has_landed().then(Default::default))
            .ok_or_else(|| misfit(self.catalog.path(), format_args!("the entry for {name:?}")))?;
        let body =
            Body { layout: Arc::new(layout), copies: sites.iter().filter_map(copy).collect() };
        let make =
            || Holding::new(&self.space, ObjectId(manifest.id), manifest.rate, body, Fate::Kept);
        Ok(Object {
            name: name.clone(),
            info: manifest.info(),
            holding: self.space.hold(manifest.mark(), make),
        })
    }
}

fn misfit(catalog: &Path, what: impl Display) -> Error {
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
