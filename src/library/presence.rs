//! Telling a library that is not mounted from one whose files have been removed.
//!
//! To a program the two look alike, and a media server that is told of no files forgets them. So what a
//! library has been seen to stand on is remembered, in `state_dir`, and it is an error if any of that is
//! missing. An empty folder is believed only if it is the very one that has had files.

use std::collections::BTreeSet;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::mounts::Mount;
use super::names::{escape, unescape};
use super::root::Root;
use super::{listing, state_name};
use crate::error::{Error, Result};
use crate::store::profiles;

pub(super) struct Presence {
    folder: PathBuf,
    file: PathBuf,
    known: Mutex<Known>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Known {
    /// The inode and the time of birth of the folder that has had files. FUSE and network file systems,
    /// which can be mounted and yet have nothing behind them, seldom have such a time.
    folder: Option<(u64, Duration)>,
    /// The point of the mount that the folder was last on, and those of all that have been within it.
    under: Option<String>,
    within: BTreeSet<String>,
}

/// A library that is there.
pub(super) struct Visit {
    pub(super) root: Root,
    /// The error for any answer that a mount which is missing within it could make wrong.
    pub(super) gap: Option<Error>,
}

impl Presence {
    pub(super) fn new(folder: &Path, state_dir: &Path) -> Self {
        let file = state_dir.join("libraries").join(state_name(folder) + ".json");
        let known = profiles::read(&file).ok().flatten();
        Self { folder: folder.to_owned(), file, known: Mutex::new(known.unwrap_or_default()) }
    }

    /// `mounts` is asked once the folder is open, since opening it may mount it.
    pub(super) fn visit<M: AsRef<[Mount]>>(&self, mounts: impl FnOnce() -> M) -> Result<Visit> {
        let root = Root::open(&self.folder).map_err(|error| self.failure(&error))?;
        let metadata = root.folder.metadata().map_err(|error| self.failure(&error))?;
        let born = metadata.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        let identity = born.map(|born| (metadata.ino(), born));
        let is_known = identity.is_some() && identity == self.known.lock().folder;
        if !is_known && listing::is_empty(&root.folder).map_err(|error| self.failure(&error))? {
            let message = "the library's folder is empty, and so is taken not to be mounted; mount it, or put a file in it";
            return Err(Error::unavailable(&self.folder, message));
        }
        let mounts = mounts();
        let points = Vec::from_iter(mounts.as_ref().iter().map(|mount| mount.point.as_path()));
        let gap = self.compare(&root.path, identity, &points)?;
        Ok(Visit { root, gap })
    }

    fn compare(
        &self,
        root: &Path,
        identity: Option<(u64, Duration)>,
        points: &[&Path],
    ) -> Result<Option<Error>> {
        let name = |point: &&&Path| escape(point.as_os_str().as_bytes());
        let above = Vec::from_iter(points.iter().filter(|point| root.starts_with(point)));
        let below = points.iter().filter(|point| point.starts_with(root) && **point != root);
        let within = BTreeSet::from_iter(below.map(|point| name(&point)));
        let missing = |known: &Known| {
            let is_missing = |point: &&String| {
                let path = unescape(point).unwrap_or_default();
                !points.is_empty() && points.iter().all(|it| it.as_os_str().as_bytes() != path)
            };
            [known.under.iter().find(is_missing), known.within.iter().find(is_missing)]
                .map(|it| it.cloned())
        };

        let mut known = self.known.lock();
        if missing(&known) != [None, None] && !self.file.exists() {
            *known = Known::default();
        }
        let [under, gap] = missing(&known).map(|point| point.map(|point| self.unmounted(&point)));
        under.map_or(Ok(()), Err)?;
        let mut now = Known { folder: identity, ..known.clone() };
        now.under = above.iter().max().map(name);
        now.within.extend(within);
        if now != *known {
            if let Err(error) = profiles::save(&now, &self.file) {
                tracing::warn!(file = ?self.file, "an unmounted library may go unnoticed, since this cannot be written: {error}");
            }
            *known = now;
        }
        Ok(gap)
    }

    fn unmounted(&self, point: &str) -> Error {
        let file = self.file.display();
        let message =
            format!("{point} is not mounted; mount it, or if it is gone for good, remove {file}");
        Error::unavailable(&self.folder, message)
    }

    pub(super) fn failure(&self, error: &std::io::Error) -> Error {
        let message = format!(
            "the library cannot be read ({error}); mount it, or check its `path` and permissions"
        );
        Error::unavailable(&self.folder, message)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is said of the library `/mnt/a/films` while these `points` have mounts.
    fn verdict(state: &Path, points: &[&str]) -> Result<Option<String>, String> {
        let (root, points) =
            (Path::new("/mnt/a/films"), Vec::from_iter(points.iter().map(Path::new)));
        let gap = Presence::new(root, state).compare(root, None, &points);
        gap.map(|gap| gap.map(|it| it.to_string())).map_err(|error| error.to_string())
    }

    #[test]
    fn a_mount_that_has_been_seen_is_missed_until_its_record_is_removed() {
        let state = tempfile::tempdir().unwrap();
        let verdict = |points: &[&str]| verdict(state.path(), points);
        assert_eq!(verdict(&["/", "/mnt/a", "/mnt/b", "/mnt/a/films/4k"]), Ok(None));
        assert_eq!(verdict(&["/", "/mnt/a", "/mnt/a/films/4k"]), Ok(None));
        assert!(verdict(&["/"]).unwrap_err().contains("/mnt/a is not mounted"));
        assert!(verdict(&["/", "/mnt/a"]).unwrap().unwrap().contains("films/4k is not mounted"));
        assert_eq!(verdict(&["/", "/mnt/a", "/mnt/a/films/4k"]), Ok(None));

        std::fs::remove_dir_all(state.path().join("libraries")).unwrap();
        assert_eq!(verdict(&["/"]), Ok(None));
    }
}
