//! The drives beneath the libraries: finding them, and measuring them by reading some of their files.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tierstream_config::settings::{self, Settings};
use tierstream_scheduler::DeviceId;
use tierstream_tiers::{
    BlockDevice, Blocks, Extent, FileExtent, Profile, Volume, measure_in_place,
};

use super::extents::{self, Run};
use super::tuning::TUNING;
use super::{Library, Page, digest, root};
use crate::error::{Error, Result};
use crate::mount_table::{Backing, DriveKey};
use crate::store::{Measure, Member, Progress, profiles};
use crate::text::printable;

/// 1 TiB, for a drive whose length is not known, and 1 GiB, as which a smaller one is taken.
const NOMINAL_LEN: Blocks = Blocks(1 << 28);
const LEAST_LEN: Blocks = Blocks(1 << 18);

struct Drive {
    id: DeviceId,
    volume: Arc<Volume>,
    /// The libraries that have been seen on it, by prefix, each with the point of its mount there.
    users: BTreeSet<(String, Option<PathBuf>)>,
}

impl Drive {
    fn new(id: DeviceId, volume: Arc<Volume>) -> Self {
        Self { id, volume, users: BTreeSet::new() }
    }

    fn use_for(&mut self, library: &Library, backing: &Backing) -> (DeviceId, Arc<Volume>) {
        self.users.insert((library.prefix.clone(), backing.mount_point.clone()));
        (self.id, self.volume.clone())
    }
}

/// A library's folder, or a mount within it.
struct MountedFolder<'a> {
    library: &'a Library,
    prefix: String,
    backing: Backing,
}

/// The drives that the scheduler has been told of.
#[derive(Default)]
pub(super) struct Drives {
    known: Mutex<BTreeMap<DriveKey, Drive>>,
    /// Held while a drive that has appeared since the start is measured.
    measuring: Mutex<()>,
}

impl Drives {
    pub(super) fn discover(
        &self,
        all: &[Library],
        first: DeviceId,
        settings: &Settings,
        measure: Measure,
        progress: Progress<'_>,
    ) -> Vec<Member> {
        let (mut members, mut drives) = (Vec::new(), self.known.lock());
        for MountedFolder { library, backing, .. } in mounted_folders(all) {
            if !drives.contains_key(&backing.drive) {
                match member(all, library, &backing, None, settings, measure, progress) {
                    Ok(None) => {}
                    Ok(Some((volume, member))) => {
                        let id = DeviceId(first.0 + members.len());
                        drives.insert(backing.drive.clone(), Drive::new(id, volume));
                        members.push(member);
                    }
                    Err(error) => warn_of(&error),
                }
            }
            if let Some(drive) = drives.get_mut(&backing.drive) {
                drive.use_for(library, &backing);
            }
        }
        members
    }

    pub(super) fn is_missing(&self, all: &[Library], device: DeviceId) -> bool {
        let is_missing = |(prefix, point): &(String, Option<PathBuf>)| {
            let mut absences =
                all.iter().filter(|it| it.prefix == *prefix).flat_map(Library::absences);
            absences.any(|absence| absence.part.is_none() || absence.part == *point)
        };
        self.known.lock().values().any(|it| it.id == device && it.users.iter().all(is_missing))
    }

    /// The drive beneath the file `name`. One that is new is measured, and handed to `register`.
    pub(super) fn drive(
        &self,
        all: &[Library],
        library: &Library,
        name: &str,
        backing: &Backing,
        settings: &Settings,
        register: impl FnOnce(Member) -> Result<DeviceId>,
    ) -> Result<(DeviceId, Arc<Volume>)> {
        let known =
            || self.known.lock().get_mut(&backing.drive).map(|it| it.use_for(library, backing));
        if let Some(drive) = known() {
            return Ok(drive);
        }
        // Callers who waited for a hard disk would take up all the threads that may block.
        let busy = |message| Error::unavailable(&library.config.path, message);
        let _measuring = (self.measuring.try_lock_for(Duration::from_secs(1)))
            .ok_or_else(|| busy("a new drive is being measured; try again in some seconds"))?;
        if let Some(drive) = known() {
            return Ok(drive);
        }
        let (volume, member) = member(
            all,
            library,
            backing,
            Some(name),
            settings,
            Measure::Unprofiled,
            &mut |_, _| {},
        )?
        .ok_or_else(|| busy("the library has just changed; try again"))?;
        tracing::info!(device = ?member.config.path, "a library's drive has come into service");
        let mut drive = Drive::new(register(member)?, volume);
        let used = drive.use_for(library, backing);
        self.known.lock().insert(backing.drive.clone(), drive);
        Ok(used)
    }
}

fn mounted_folders(all: &[Library]) -> Vec<MountedFolder<'_>> {
    let mut mounted_folders = Vec::new();
    for library in all {
        let Ok(present) = library.presence.inspect_all() else { continue };
        let root = &present.root;
        for point in
            [&*root.path].into_iter().chain(present.mounts.points().filter(|it| *it != root.path))
        {
            let Ok(path) = point.strip_prefix(&root.path) else { continue };
            let enter = |folder: File, part: &std::ffi::OsStr| {
                root::enter(&folder, part.as_bytes()).ok()?
            };
            let folder =
                root.folder.try_clone().ok().and_then(|it| path.iter().try_fold(it, enter));
            let Some(backing) = folder.and_then(|it| library.backing(&it).ok()) else {
                continue;
            };
            mounted_folders.push(MountedFolder {
                library,
                prefix: library.folder_at(&present, point),
                backing,
            });
        }
    }
    mounted_folders
}

/// `None` if the drive has no file, which may be so of one that has only others mounted on it.
fn member(
    all: &[Library],
    library: &Library,
    backing: &Backing,
    known_file: Option<&str>,
    settings: &Settings,
    measure: Measure,
    progress: Progress<'_>,
) -> Result<Option<(Arc<Volume>, Member)>> {
    let (path, model) = (library.folder_on(backing), library.config.model.clone());
    let len = match backing.drive {
        DriveKey::Block { len, .. } => len.max(LEAST_LEN),
        DriveKey::Opaque(_) | DriveKey::Modelled(_) => NOMINAL_LEN,
    };
    let volume = Arc::new(Volume::drive(&path, len, Vec::new(), settings.io.direct));
    // The kernel's names for drives do not last through a reboot.
    let name = digest(&[path.as_os_str().as_bytes(), &len.0.to_le_bytes()]);
    let file = settings.state_dir.join("profiles").join(format!("library-{name:016x}.json"));
    let saved = || profiles::load(&file).filter(|_| measure == Measure::Unprofiled);
    let profile = match model.as_ref().map(|it| Profile::from_model(it, len)).or_else(saved) {
        Some(profile) => profile,
        None => {
            let mut sample = sample(all, &backing.drive);
            sample.extend(known_file.map(|name| (library, name.to_owned())));
            let Some((file_extents, are_placed)) =
                file_extents(&sample, &backing.drive, &volume, settings)
            else {
                return Ok(None);
            };
            let is_timeable = file_extents
                .iter()
                .any(|file_extent| file_extent.extent.len >= TUNING.least_timed_blocks);
            let progress = &mut |done| progress(&path, done);
            let profile = measure_in_place(
                &path,
                len,
                file_extents,
                are_placed,
                settings.io.backend,
                progress,
            )
            .map_err(|error| library.presence.failure(&error))?;
            if is_timeable {
                profiles::save(&profile, &file).map_err(Error::at(&file))?;
            }
            profile
        }
    };
    warn_of_sharing(&path, &backing.drive, settings);
    let config =
        settings::Device { path, size: None, model, wear: Default::default(), tracks: None };
    Ok(Some((volume.clone(), Member::beneath_library(config, volume, profile, len))))
}

/// The names of some files that are likely to be on `drive`, and long if any are.
fn sample<'a>(all: &'a [Library], drive: &DriveKey) -> Vec<(&'a Library, String)> {
    let mut mounted_folders = mounted_folders(all);
    mounted_folders.retain(|folder| folder.backing.drive == *drive);
    let (mut seen, shares) = (Vec::new(), mounted_folders.len().max(1));
    for MountedFolder { library, prefix, .. } in &mounted_folders {
        let (until, mut after) = (Instant::now() + TUNING.search_time / shares as u32, None);
        for _ in (0..TUNING.search_files.div_ceil(shares)).step_by(TUNING.search_page_files) {
            let page = Page { prefix, after: after.as_deref(), limit: TUNING.search_page_files };
            let files = (library.presence.inspect())
                .and_then(|it| library.files(&it, page, None, Instant::now()))
                .unwrap_or_default();
            after = files.last().map(|file| file.name.clone());
            seen.extend(files.into_iter().map(|file| (*library, file.name, file.size)));
            if after.is_none() || Instant::now() >= until {
                break;
            }
        }
    }
    let least =
        seen.iter().map(|it| it.2 / 2).max().unwrap_or_default().min(TUNING.long_file_bytes);
    seen.retain(|it| it.2 >= least);
    let stride = seen.len().div_ceil(TUNING.timed_files).max(1);
    seen.into_iter().step_by(stride).map(|(library, name, _)| (library, name)).collect()
}

impl Library {
    /// The outermost of its folders that is on a file system.
    fn folder_on(&self, backing: &Backing) -> PathBuf {
        let root = self.config.path.canonicalize().unwrap_or_else(|_| self.config.path.clone());
        let within =
            backing.mount_point.clone().filter(|point| point.starts_with(&root) && *point != root);
        within.unwrap_or_else(|| self.config.path.clone())
    }
}

/// The parts of `drive` that these files make readable, and whether that is where they really lie.
fn file_extents(
    sample: &[(&Library, String)],
    drive: &DriveKey,
    volume: &Arc<Volume>,
    settings: &Settings,
) -> Option<(Vec<FileExtent>, bool)> {
    let open = |(library, name): &(&Library, String)| {
        let (file, watched, _) = library.open(name).ok()??;
        let start = library.backing(&file).ok().filter(|it| it.drive == *drive)?.start;
        let runs = start.map(|start| extents::runs(&file, start)).unwrap_or_default();
        let file = Volume::foreign(file, watched.contents, volume, settings.io.direct).ok()?;
        Some((Arc::new(file), runs))
    };
    let mut files = Vec::from_iter(sample.iter().filter_map(open));
    let are_placed = files.iter().any(|(_, runs)| !runs.is_empty());
    let share = volume.len() / files.len().max(1) as u64;
    for (index, (file, runs)) in files.iter_mut().enumerate().filter(|_| !are_placed) {
        let extent = Extent { start: share * index as u64, len: file.len().min(share) };
        runs.push(Run { from: Blocks::ZERO, extent });
    }
    let file_extents = files.iter().flat_map(|(file, runs)| {
        runs.iter().map(|&Run { from, extent }| FileExtent { extent, file: file.clone(), from })
    });
    Some((file_extents.collect(), are_placed)).filter(|_| !files.is_empty())
}

fn warn_of(error: &Error) {
    tracing::warn!("{}", printable(error));
}

/// Each of the two would be scheduled as if it had the drive to itself.
fn warn_of_sharing(library: &Path, drive: &DriveKey, settings: &Settings) {
    let is_on_it = |disk: &&settings::Device| {
        let backing =
            fs::metadata(&disk.path).ok().and_then(|it| DriveKey::of(&BlockDevice::of(&it)?));
        disk.model.is_none() && backing.as_ref() == Some(drive)
    };
    if let Some(disk) = settings.disks.devices.iter().find(is_on_it) {
        tracing::warn!(?library, disk = ?disk.path, "these share a drive, so streams may stall when both are busy; give the pool a drive of its own");
    }
}
