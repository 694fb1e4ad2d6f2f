//! One library: looking its files up and listing them, as far as their mounts are there.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant, UNIX_EPOCH};

use tierstream_config::settings;
use tierstream_tiers::FileVersion;

use super::Shared;
use super::listing::{Page, Walk};
use super::monitor::Monitor;
use super::names::{escape, unescape};
use super::presence::{Absence, MissingMount, Presence, Present};
use super::root::Found;
use super::versions::Watched;
use crate::error::{Error, Result};
use crate::mount_table::{Backing, DriveKey, Table};
use crate::object::{ObjectInfo, Tiers, Version};
use crate::open_files;

/// The end of the year 9999, after which no format has dates.
const LATEST_TIME: Duration = Duration::from_secs(253_402_300_799);

pub(crate) struct Library {
    pub(crate) config: settings::Library,
    /// What its objects' names start with.
    pub(crate) prefix: String,
    pub(super) presence: Arc<Presence>,
    monitor: Monitor,
    shared: Arc<Shared>,
}

/// A page, up to the first mount that is missing.
pub(crate) struct Listed {
    pub(crate) objects: Vec<ObjectInfo>,
    /// What has ended it early.
    pub(crate) gap: Option<Gap>,
}

/// A folder whose files cannot be reached.
pub(crate) struct Gap {
    /// What their names start with.
    pub(crate) folder: String,
    pub(crate) error: Error,
}

impl Listed {
    /// The first `limit` of `objects`, or those that come before the `gap`.
    pub(crate) fn new(mut objects: Vec<ObjectInfo>, gap: Option<Gap>, limit: usize) -> Self {
        objects.retain(|object| gap.as_ref().is_none_or(|gap| object.name < gap.folder));
        objects.truncate(limit);
        Self { gap: gap.filter(|_| objects.len() < limit), objects }
    }

    pub(crate) fn whole(self) -> Result<Vec<ObjectInfo>> {
        self.gap.map_or(Ok(self.objects), |gap| Err(gap.error))
    }
}

impl Library {
    pub(super) fn new(config: &settings::Library, state_dir: &Path, shared: Arc<Shared>) -> Self {
        Self {
            config: config.clone(),
            prefix: format!("{}/", config.name),
            presence: Arc::new(Presence::new(&config.path, state_dir, shared.mounts.clone())),
            monitor: Monitor::new(),
            shared,
        }
    }

    pub(crate) fn stat(&self, name: &str) -> Result<Option<ObjectInfo>> {
        self.look_up(name, |mut found, mounts| {
            found.metadata = FileVersion::fresh_metadata(&found.handle)?;
            let (version, metadata) = self.shared.versions.for_reader(name, found, mounts);
            Ok(Some(describe(name.to_owned(), version, &metadata)))
        })
    }

    /// Its part of `page`, as it was when that was `asked` for or later. If that cannot have any, the folder
    /// is not looked at.
    pub(crate) fn list(&self, page: Page<'_>, asked: Instant) -> Listed {
        if page.limit == 0 || !page.reaches(&self.prefix) {
            return Listed { objects: Vec::new(), gap: None };
        }
        let list = || {
            let present = self.presence.inspect_all()?;
            let gap = self.first_gap(&present, page);
            let files = self.files(&present, page, gap.as_ref().map(|it| &*it.folder), asked)?;
            // That a file is not there counts only if nothing has been unmounted while it was looked for.
            let later = self.presence.inspect()?;
            if let Some(mount) =
                later.missing.first().filter(|_| present.root.has_met_broken_link())
            {
                return Err(self.presence.lacking(mount));
            }
            let gaps = gap.into_iter().chain(self.first_gap(&later, page));
            Ok(Listed::new(files, gaps.min_by(|a, b| a.folder.cmp(&b.folder)), page.limit))
        };
        list().unwrap_or_else(|error| Listed {
            objects: Vec::new(),
            gap: Some(Gap { folder: self.prefix.clone(), error }),
        })
    }

    /// The files of `page` before `end`.
    pub(super) fn files(
        &self,
        Present { root, mounts, .. }: &Present,
        page: Page<'_>,
        end: Option<&str>,
        asked: Instant,
    ) -> Result<Vec<ObjectInfo>> {
        let Shared { folders, versions, .. } = &*self.shared;
        let describe = &|name: String, found| {
            let (version, metadata) = versions.for_listing(&name, found, mounts);
            describe(name, version, &metadata)
        };
        let files = Walk { folders, root, page, end, asked, describe }.files(&self.prefix);
        files.map_err(|error| self.presence.failure(&error))
    }

    pub(super) fn open(&self, name: &str) -> Result<Option<(File, Watched, ObjectInfo)>> {
        self.look_up(name, |found, mounts| {
            let Some(file) = found.open()? else { return Ok(None) };
            open_files::admit(&file)?;
            let (watched, metadata) = self.shared.versions.watch(&file, mounts)?;
            let info = describe(name.to_owned(), watched.version(name), &metadata);
            Ok(Some((file, watched, info)))
        })
    }

    fn look_up<T>(
        &self,
        name: &str,
        look: impl FnOnce(Found, &Table) -> io::Result<Option<T>>,
    ) -> Result<Option<T>> {
        let present = self.presence.inspect()?;
        let Some(path) = name.strip_prefix(&self.prefix).and_then(unescape) else {
            return Ok(None);
        };
        match present
            .root
            .find(&path)
            .and_then(|it| it.map_or(Ok(None), |it| look(it, &present.mounts)))
        {
            Ok(None) => {
                self.confirm_absent(name, present.root.has_met_broken_link()).map(|()| None)
            }
            Ok(found) => Ok(found),
            Err(source) if source.kind() == io::ErrorKind::PermissionDenied => {
                let cure = format!("{name:?} may not be read; give this user the permission");
                Err(Error::setup(&self.config.path, cure))
            }
            Err(error) => Err(self.presence.failure(&error)),
        }
    }

    /// That a file is not there counts only if it cannot be on a mount that is missing. A link may lead to any.
    fn confirm_absent(&self, name: &str, is_behind_link: bool) -> Result<()> {
        let confirm = |present: Present| {
            let may_have = |mount: &&MissingMount| {
                is_behind_link || name.starts_with(&self.folder_at(&present, &mount.point))
            };
            present
                .missing
                .iter()
                .find(may_have)
                .map_or(Ok(()), |it| Err(self.presence.lacking(it)))
        };
        confirm(self.presence.inspect()?).or_else(|_| confirm(self.presence.inspect_all()?))
    }

    fn first_gap(&self, present: &Present, page: Page<'_>) -> Option<Gap> {
        let folders =
            present.missing.iter().map(|mount| (self.folder_at(present, &mount.point), mount));
        let reached = folders.filter(|(folder, _)| page.reaches(folder));
        let (folder, mount) = reached.min_by(|a, b| a.0.cmp(&b.0))?;
        Some(Gap { folder, error: self.presence.lacking(mount) })
    }

    /// What the names of the files under `point` start with.
    pub(super) fn folder_at(&self, present: &Present, point: &Path) -> String {
        let within = point.strip_prefix(&present.root.path).unwrap_or(Path::new(""));
        self.prefix.clone() + &escape(within.join("").as_os_str().as_bytes())
    }

    pub(super) fn backing(&self, file: &File) -> io::Result<Backing> {
        if self.config.model.is_none() {
            return self.shared.mounts.backing(file);
        }
        Ok(Backing {
            drive: DriveKey::Modelled(self.config.name.clone()),
            start: None,
            mount_point: None,
        })
    }

    /// Has [`absences`](Self::absences) brought up to date. Neither blocks.
    pub(super) fn check(&self) {
        self.monitor.look(&self.presence);
    }

    pub(super) fn absences(&self) -> Vec<Absence> {
        self.monitor.timeout(Instant::now()).map_or_else(|| self.presence.absences(), |it| vec![it])
    }
}

fn describe(name: String, version: Version, file: &Metadata) -> ObjectInfo {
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
        arrival: None,
        play_rate: None,
    }
}
