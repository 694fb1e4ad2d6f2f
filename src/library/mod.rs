//! Libraries: folders whose files are served where they lie. `docs/libraries.md` gives the rules.
//!
//! Nothing is known of a file but what the file system says when it is asked for. Its version is a digest
//! of that, so a file that has changed is another object, of which no cache has a block. All calls block.
//!
//! | File | Job |
//! |---|---|
//! | `names`, `root`, `listing` | from an object's name to a file inside the folder, and back |
//! | `presence`, `mounts` | whether a library is mounted, and on what |
//! | `drives`, `extents` | the scheduler's devices, and where on them a file lies |

mod drives;
mod extents;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod listing;
mod mounts;
mod names;
mod presence;
mod root;

use std::collections::BTreeMap;
use std::fs::{File, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use sha1::{Digest, Sha1};
use tierstream_config::settings::{self, Settings};
use tierstream_tiers::{Edition, Volume};

use self::drives::Drive;
use self::listing::Folders;
pub(crate) use self::listing::Page;
use self::mounts::{Beneath, DriveKey, Mounts};
use self::presence::{Presence, Visit};
use self::root::{Found, Root};
use crate::error::{Error, Result};
use crate::layout::Layout;
use crate::object::{ObjectInfo, Tiers, Version};
use crate::scheduler::DeviceId;
use crate::store::Member;
use crate::store::block::MAX_OBJECT_BYTES;

/// The end of the year 9999, after which no format has dates.
const LATEST_TIME: Duration = Duration::from_secs(253_402_300_799);

pub(crate) struct Libraries {
    /// In the order of their objects' names.
    all: Vec<Library>,
    drives: Mutex<BTreeMap<DriveKey, Drive>>,
    measuring: Mutex<()>,
}

pub(crate) struct Library {
    pub(crate) config: settings::Library,
    /// What its objects' names start with.
    pub(crate) prefix: String,
    presence: Presence,
    mounts: Arc<Mounts>,
    folders: Arc<Folders>,
}

/// One edition of a file, ready to be read.
pub(crate) struct OpenFile {
    pub(crate) info: ObjectInfo,
    pub(crate) layout: Layout,
    pub(crate) volume: Volume,
}

impl Libraries {
    pub(crate) fn new(settings: &Settings) -> Self {
        let (mounts, folders) = (Arc::new(Mounts::new()), Arc::<Folders>::default());
        let library = |config: &settings::Library| Library {
            config: config.clone(),
            prefix: format!("{}/", config.name),
            presence: Presence::new(&config.path, &settings.state_dir),
            mounts: mounts.clone(),
            folders: folders.clone(),
        };
        let mut all = Vec::from_iter(settings.libraries.iter().map(library));
        all.sort_by(|a, b| a.prefix.cmp(&b.prefix));
        Self { all, drives: Mutex::default(), measuring: Mutex::default() }
    }

    pub(crate) fn all(&self) -> &[Library] {
        &self.all
    }

    /// The library to which `name` belongs. This does not block.
    pub(crate) fn of(&self, name: &str) -> Option<&Library> {
        self.all.iter().find(|library| name.starts_with(&library.prefix))
    }

    /// Opens the file `name`. If its drive is new, `enlist` is asked to put that to work.
    pub(crate) fn open(
        &self,
        library: &Library,
        name: &str,
        settings: &Settings,
        enlist: impl FnOnce(Member) -> Result<DeviceId>,
    ) -> Result<Option<OpenFile>> {
        let Some((file, metadata)) = library.open(name)? else { return Ok(None) };
        let (edition, info) = (Edition::from(&metadata), describe(name.to_owned(), &metadata));
        check_length(&info)?;
        let failure = |error| library.presence.failure(&error);
        let beneath = library.beneath(&file).map_err(failure)?;
        let Drive { id, volume: drive } = self.drive(library, name, &beneath, settings, enlist)?;
        // From here on, any write gives it other times, and so fails the reads of this edition.
        std::thread::sleep(edition.unsettled_for(SystemTime::now()));

        let runs = beneath.start.map(|start| extents::runs(&file, start)).unwrap_or_default();
        let layout = extents::layout(&runs, info.size, (id, drive.len()), info.version.0);
        let volume = Volume::foreign(file, edition, &drive, settings.io.direct).map_err(failure)?;
        Ok(Some(OpenFile { info, layout, volume }))
    }

    /// Merges the libraries' part of `page` into the pool's.
    pub(crate) fn list(
        &self,
        page: Page<'_>,
        mut found: Vec<ObjectInfo>,
    ) -> Result<Vec<ObjectInfo>> {
        for library in &self.all {
            let before = found.partition_point(|object| object.name < library.prefix);
            let files = library.list(Page { limit: page.limit - before, ..page })?;
            found.splice(before..before, files);
            found.truncate(page.limit);
        }
        Ok(found)
    }
}

impl Library {
    pub(crate) fn stat(&self, name: &str) -> Result<Option<ObjectInfo>> {
        let look = |found: Found| Edition::fresh_metadata(&found.handle).map(Some);
        Ok(self.look_up(name, look)?.map(|metadata| describe(name.to_owned(), &metadata)))
    }

    /// Its part of `page`. If that cannot have any, the folder is not looked at.
    pub(crate) fn list(&self, page: Page<'_>) -> Result<Vec<ObjectInfo>> {
        if page.limit == 0 || !page.reaches(&self.prefix) {
            return Ok(Vec::new());
        }
        let Visit { root, gap } = self.visit()?;
        let files = gap.map_or_else(|| self.files(&root, page), Err)?;
        self.confirm_whole().map(|()| files)
    }

    fn files(&self, root: &Root, page: Page<'_>) -> Result<Vec<ObjectInfo>> {
        let files = self.folders.list(root, &self.prefix, page, &describe);
        files.map_err(|error| self.presence.failure(&error))
    }

    fn open(&self, name: &str) -> Result<Option<(File, Metadata)>> {
        self.look_up(name, |found| found.open())
    }

    fn look_up<T>(
        &self,
        name: &str,
        look: impl FnOnce(Found) -> io::Result<Option<T>>,
    ) -> Result<Option<T>> {
        let Visit { root, gap } = self.visit()?;
        let Some(path) = name.strip_prefix(&self.prefix).and_then(names::unescape) else {
            return Ok(None);
        };
        match root.find(&path).and_then(|found| found.map_or(Ok(None), look)) {
            Ok(None) => gap.map_or_else(|| self.confirm_whole(), Err).map(|()| None),
            Ok(found) => Ok(found),
            Err(source) if source.kind() == io::ErrorKind::PermissionDenied => {
                let cure = format!("{name:?} may not be read; give this user the permission");
                Err(Error::setup(&self.config.path, cure))
            }
            Err(error) => Err(self.presence.failure(&error)),
        }
    }

    /// That a file is not there counts only if nothing has been unmounted while it was looked for.
    fn confirm_whole(&self) -> Result<()> {
        self.visit()?.gap.map_or(Ok(()), Err)
    }

    fn visit(&self) -> Result<Visit> {
        self.presence.visit(|| self.mounts.table())
    }

    fn beneath(&self, file: &File) -> io::Result<Beneath> {
        if self.config.model.is_none() {
            return self.mounts.beneath(file);
        }
        Ok(Beneath {
            drive: DriveKey::Modelled(self.config.name.clone()),
            start: None,
            mount_point: None,
        })
    }
}

/// Refuses a configuration under which anything would be written inside a library.
pub(crate) fn check_apart(settings: &Settings) -> Result<()> {
    let devices = settings.disks.devices.iter().chain(&settings.fast.devices);
    for path in devices.map(|device| &device.path).chain([&settings.state_dir]) {
        if let Some(library) = settings.libraries.iter().find(|it| is_within(path, &it.path)) {
            let message = format!(
                "this is inside the library {:?}, which is never written to; move it out of {}",
                library.name,
                library.path.display()
            );
            return Err(Error::setup(path, message));
        }
    }
    Ok(())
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

/// A name for what is kept about `folder` that no other folder has.
pub(crate) fn state_name(folder: &Path) -> String {
    format!("{:016x}", digest(&[folder.as_os_str().as_encoded_bytes()]))
}

/// Whether `path` leads into `folder`. Neither need exist yet.
pub(crate) fn is_within(path: &Path, folder: &Path) -> bool {
    resolve(path).zip(resolve(folder)).is_some_and(|(path, folder)| path.starts_with(folder))
}

/// `path` without links, as far as it exists.
pub(crate) fn resolve(path: &Path) -> Option<PathBuf> {
    let path = std::path::absolute(path).ok()?;
    path.ancestors()
        .find_map(|start| Some(start.canonicalize().ok()?.join(path.strip_prefix(start).ok()?)))
}

fn describe(name: String, file: &Metadata) -> ObjectInfo {
    let version = Version(digest(&[name.as_bytes(), &Edition::from(file).fingerprint()]));
    ObjectInfo {
        name,
        size: file.len(),
        modified: file.modified().unwrap_or(UNIX_EPOCH).clamp(UNIX_EPOCH, UNIX_EPOCH + LATEST_TIME),
        content_type: None,
        version,
        tiers: Tiers { disk_bytes: file.len(), ..Tiers::default() },
        pinned: false,
        media: None,
        recording: None,
        held: false,
        copy: None,
        play_rate: None,
    }
}

/// The same in every build, since versions are kept on the fast tier and by clients.
pub(crate) fn digest(parts: &[&[u8]]) -> u64 {
    let hash = parts.iter().fold(Sha1::new(), Sha1::chain_update).finalize();
    u64::from_le_bytes(std::array::from_fn(|index| hash[index]))
}
