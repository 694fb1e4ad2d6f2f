//! Libraries: folders whose files are served where they lie. `docs/reference/libraries.md` gives the rules.
//!
//! There is no index: a file is looked up whenever it is asked for. One whose bytes have changed has another
//! version, and so is another object, of which no cache has a block. Calls block unless they say otherwise.
//!
//! | File | Job |
//! |---|---|
//! | `tree` | one library's look-ups and listings |
//! | `names`, `root` | from an object's name to a file inside the folder |
//! | `listing`, `folders`, `entries` | from the folder to a page of names, in bounded memory |
//! | `versions` | which bytes a file has |
//! | `presence`, `monitor` | whether a library is mounted, and on what |
//! | `drives`, `extents` | the scheduler's devices, and where on them a file lies |

mod drives;
mod entries;
mod extents;
mod folders;
mod listing;
mod monitor;
mod names;
mod presence;
mod root;
mod tree;
mod tuning;
mod versions;

use std::sync::Arc;
use std::time::Instant;

use tierstream_config::settings::Settings;
use tierstream_scheduler::DeviceId;
use tierstream_scheduler::layout::Layout;
use tierstream_tiers::Volume;

use self::drives::Drives;
use self::folders::Folders;
pub(crate) use self::listing::{Page, end_of};
use self::presence::Absence;
pub(crate) use self::tree::{Library, Listed};
use self::versions::Versions;
use crate::conditions::{ConditionKind, HealthCondition};
use crate::digest::{digest, state_name};
use crate::error::{Error, Result};
use crate::mount_table::Mounts;
use crate::object::ObjectInfo;
use crate::store::block::MAX_OBJECT_BYTES;
use crate::store::{Measure, Member, Progress};

pub(crate) struct Libraries {
    /// In the order of their objects' names.
    all: Vec<Library>,
    shared: Arc<Shared>,
    drives: Drives,
}

/// What all libraries have in common.
struct Shared {
    mounts: Arc<Mounts>,
    folders: Folders,
    versions: Versions,
}

/// One version of a file, ready to be read.
pub(crate) struct OpenFile {
    pub(crate) info: ObjectInfo,
    pub(crate) layout: Layout,
    pub(crate) volume: Volume,
}

impl Libraries {
    pub(crate) fn new(settings: &Settings) -> Self {
        let mounts = Arc::new(Mounts::new());
        let shared =
            Arc::new(Shared { mounts, folders: Folders::new(), versions: Versions::new() });
        let library = |config| Library::new(config, &settings.state_dir, shared.clone());
        let mut all = Vec::from_iter(settings.libraries.iter().map(library));
        all.sort_by(|a, b| a.prefix.cmp(&b.prefix));
        Self { all, shared, drives: Drives::default() }
    }

    pub(crate) fn all(&self) -> &[Library] {
        &self.all
    }

    /// The library to which `name` belongs. This does not block.
    pub(crate) fn of(&self, name: &str) -> Option<&Library> {
        self.all.iter().find(|library| name.starts_with(&library.prefix))
    }

    /// The drives that have files just now, measured if need be. Their ids follow from `first` on.
    pub(crate) fn discover_drives(
        &self,
        first: DeviceId,
        settings: &Settings,
        measure: Measure,
        progress: Progress<'_>,
    ) -> Vec<Member> {
        self.drives.discover(&self.all, first, settings, measure, progress)
    }

    /// Whether `device` is a drive, and all that the libraries have had on it is missing. This does not block.
    pub(crate) fn lacks_drive(&self, device: DeviceId) -> bool {
        self.drives.is_missing(&self.all, device)
    }

    /// Opens the file `name`. If its drive is new, `register` is asked to give it to the scheduler.
    pub(crate) fn open(
        &self,
        library: &Library,
        name: &str,
        settings: &Settings,
        register: impl FnOnce(Member) -> Result<DeviceId>,
    ) -> Result<Option<OpenFile>> {
        let Some((file, watched, info)) = library.open(name)? else { return Ok(None) };
        check_length(&info)?;
        let failure = |error| library.presence.failure(&error);
        let backing = library.backing(&file).map_err(failure)?;
        let (id, drive) =
            self.drives.drive(&self.all, library, name, &backing, settings, register)?;
        let runs = backing.start.map(|start| extents::runs(&file, start)).unwrap_or_default();
        let layout = extents::layout(&runs, info.size, (id, drive.len()), info.version.0);
        let volume =
            Volume::foreign(file, watched.contents, &drive, settings.io.direct).map_err(failure)?;
        Ok(Some(OpenFile { info, layout, volume }))
    }

    /// Merges the libraries' part of `page`, which was `asked` for at that time, into the pool's.
    pub(crate) fn list(&self, page: Page<'_>, asked: Instant, pool: Vec<ObjectInfo>) -> Listed {
        let mut listed = Listed { objects: pool, gap: None };
        for library in &self.all {
            let mut found = listed.objects;
            let before = found.partition_point(|object| object.name < library.prefix);
            let files = library.list(Page { limit: page.limit - before, ..page }, asked);
            found.splice(before..before, files.objects);
            listed = Listed::new(found, files.gap, page.limit);
            if listed.gap.is_some() {
                break;
            }
        }
        listed
    }

    /// Takes note of what has happened to the libraries. Call it every second or so. This does not block.
    pub(crate) fn check(&self) {
        self.shared.versions.watcher().catch_up();
        self.all.iter().for_each(Library::check);
    }

    /// The libraries, and the mounts within them, that were missing at the last look. This does not block.
    pub(crate) fn conditions(&self) -> impl Iterator<Item = HealthCondition> {
        self.all.iter().flat_map(|library| {
            library.absences().into_iter().map(|Absence { part, cause, cure }| {
                let folder = part.as_ref().unwrap_or(&library.config.path);
                ConditionKind::LibraryMissing.because(cause, cure).about(folder.display())
            })
        })
    }
}

/// Refuses what somebody else has stored, if it is too long to be an object.
pub(crate) fn check_length(ObjectInfo { name, size, .. }: &ObjectInfo) -> Result<()> {
    if *size <= MAX_OBJECT_BYTES {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "{name:?} is longer than the 8 TB that an object may have; split it"
    )))
}
