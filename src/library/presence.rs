//! Telling a library that is not mounted from one whose files have been removed.
//!
//! To a program the two look alike, and a media server that is told of no files forgets them. So what a
//! library has been seen to stand on is remembered, in `state_dir`, and it is an error if any of that is
//! missing. An empty folder is believed only if it is the very one that has had files.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::names::{escape, unescape};
use super::root::Root;
use super::{entries, state_name};
use crate::error::{Error, Result, lack_in};
use crate::mount_table::{MountState, Mounts, Table};
use crate::store::profiles;

pub(super) struct Presence {
    folder: PathBuf,
    file: PathBuf,
    mounts: Arc<Mounts>,
    known: Mutex<Known>,
    /// What the latest inspection found missing.
    absences: Mutex<Vec<Absence>>,
}

/// The inode and the time of birth of a folder. FUSE and network file systems, which can be mounted and yet
/// have nothing behind them, seldom have such a time.
type Identity = (u64, Duration);

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Known {
    /// The folder that has had files.
    folder: Option<Identity>,
    /// The point of the mount that the folder was last on, and those of all that have been within it.
    under: Option<String>,
    within: BTreeSet<String>,
}

/// What an inspection has found of a library that is there.
pub(super) struct Present {
    pub(super) root: Root,
    pub(super) mounts: Table,
    /// The mounts within it that are missing.
    pub(super) missing: Vec<MissingMount>,
}

#[derive(Debug, PartialEq)]
pub(super) struct MissingMount {
    pub(super) point: PathBuf,
    /// Whether an automounter may bring it back when it is asked for.
    has_expired: bool,
}

/// Why a library, or a part of one, cannot be reached.
#[derive(Clone)]
pub(super) struct Absence {
    /// The point of a mount within the library, unless all of it is missing.
    pub(super) part: Option<PathBuf>,
    pub(super) cause: String,
    pub(super) cure: String,
}

impl Presence {
    pub(super) fn new(folder: &Path, state_dir: &Path, mounts: Arc<Mounts>) -> Self {
        let file = state_dir.join("libraries").join(state_name(folder) + ".json");
        let known = Mutex::new(profiles::read(&file).ok().flatten().unwrap_or_default());
        Self { folder: folder.to_owned(), file, mounts, known, absences: Mutex::default() }
    }

    /// Finds out whether the library is there, and leaves the automounts within it as they are.
    pub(super) fn inspect(&self) -> Result<Present> {
        self.record(self.look(), false)
    }

    /// First asks for the automounts within the library that have expired.
    pub(super) fn inspect_all(&self) -> Result<Present> {
        let mut present = self.look();
        let missing = present.iter().flat_map(|present| &present.missing);
        let expired = Vec::from_iter(missing.filter(|it| it.has_expired).map(|it| &it.point));
        if !expired.is_empty() {
            // Opening a folder is what makes an automounter mount it. The table tells whether it has.
            expired.into_iter().for_each(|point| drop(std::fs::read_dir(point)));
            present = self.look();
        }
        self.record(present, true)
    }

    /// Brings [`absences`](Self::absences) up to date, unless that would keep an automount from expiring.
    pub(super) fn check(&self) {
        let under = self.known.lock().under.as_deref().map(path_of);
        if !self.absences.lock().is_empty() {
            drop(self.inspect_all());
        } else if !under.is_some_and(|point| self.mounts.table().is_automounted(&point)) {
            drop(self.inspect());
        }
    }

    /// This does not block.
    pub(super) fn absences(&self) -> Vec<Absence> {
        self.absences.lock().clone()
    }

    /// An automount that has expired is absent only from when it has been asked for in vain.
    fn record(&self, present: Result<Present, Unavailable>, has_asked: bool) -> Result<Present> {
        let mut absences = self.absences.lock();
        match present {
            Ok(present) => {
                let was_absent = |point| absences.iter().any(|it| it.part.as_ref() == Some(point));
                let is_absent = |it: &&MissingMount| has_asked || !it.has_expired;
                let absent =
                    present.missing.iter().filter(|it| is_absent(it) || was_absent(&it.point));
                *absences = absent.map(|it| self.unmounted(&it.point, true)).collect();
                Ok(present)
            }
            Err(Unavailable::Unreadable(error)) if lack_in(&error).is_some() => {
                Err(self.failure(&error))
            }
            Err(unavailable) => {
                let absence = match unavailable {
                    Unavailable::Unreadable(error) => unreadable(&error),
                    Unavailable::Unmounted(point) => self.unmounted(&point, false),
                    Unavailable::Empty => Absence {
                        part: None,
                        cause: "the library's folder is empty, and so is taken not to be mounted"
                            .into(),
                        cure: "mount it, or put a file in it".into(),
                    },
                };
                *absences = vec![absence.clone()];
                Err(self.error(&absence))
            }
        }
    }

    fn look(&self) -> Result<Present, Unavailable> {
        let root = Root::open(&self.folder)?;
        // Opening the folder may have mounted it.
        let (metadata, mounts) = (root.folder.metadata()?, self.mounts.table());
        let born = metadata.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        let inode = if mounts.renumbers(metadata.dev()) { 0 } else { metadata.ino() };
        let identity = born.map(|born| (inode, born));
        if !self.known.lock().is_trusted(identity, &mounts) && entries::is_empty(&root.folder)? {
            return Err(Unavailable::Empty);
        }

        let mut known = self.known.lock();
        let mut compared = known.compare(&root.path, identity, &mounts);
        if !compared.as_ref().is_ok_and(|(_, missing)| missing.is_empty()) && !self.file.exists() {
            compared = Known::default().compare(&root.path, identity, &mounts);
        }
        let (now, missing) = compared.map_err(Unavailable::Unmounted)?;
        if now != *known {
            if let Err(error) = profiles::save(&now, &self.file) {
                tracing::warn!(file = ?self.file, "an unmounted library may go unnoticed, since this cannot be written: {error}");
            }
            *known = now;
        }
        Ok(Present { root, mounts, missing })
    }

    /// The error for an answer that the `mount` could make wrong.
    pub(super) fn lacking(&self, mount: &MissingMount) -> Error {
        self.error(&self.unmounted(&mount.point, true))
    }

    /// A lack of file descriptors is reported as such, since it says nothing about the library.
    pub(super) fn failure(&self, error: &io::Error) -> Error {
        lack_in(error).unwrap_or_else(|| self.error(&unreadable(error)))
    }

    fn unmounted(&self, point: &Path, is_within: bool) -> Absence {
        Absence {
            part: is_within.then(|| point.to_owned()),
            cause: format!("{} is not mounted", name_of(point)),
            cure: format!("mount it, or if it is gone for good, remove {}", self.file.display()),
        }
    }

    fn error(&self, Absence { cause, cure, .. }: &Absence) -> Error {
        Error::unavailable(&self.folder, format!("{cause}; {cure}"))
    }
}

/// Why an inspection has failed.
enum Unavailable {
    Unreadable(io::Error),
    Unmounted(PathBuf),
    Empty,
}

impl From<io::Error> for Unavailable {
    fn from(error: io::Error) -> Self {
        Self::Unreadable(error)
    }
}

impl Known {
    /// Whether the folder is the library even if it is empty, as one is whose automounts have all expired.
    fn is_trusted(&self, identity: Option<Identity>, mounts: &Table) -> bool {
        let has_expired = |point: &String| mounts.state(&path_of(point)) == MountState::Expired;
        self.is(identity) || self.within.iter().any(has_expired)
    }

    fn is(&self, identity: Option<Identity>) -> bool {
        identity.is_some() && identity == self.folder
    }

    /// What is known after seeing the folder at `root`, and what is missing within it. The error is the
    /// point of the mount that it should be on.
    fn compare(
        &self,
        root: &Path,
        identity: Option<Identity>,
        mounts: &Table,
    ) -> Result<(Self, Vec<MissingMount>), PathBuf> {
        let missing = |point: &String| {
            let point = path_of(point);
            let state = mounts.state(&point);
            let has_expired = state == MountState::Expired;
            (state != MountState::Mounted).then_some(MissingMount { point, has_expired })
        };
        // The same folder may be on another mount: a systemd sandbox binds /home onto itself, for one.
        if let Some(under) = self.under.iter().find_map(missing).filter(|_| !self.is(identity)) {
            return Err(under.point);
        }
        let within = mounts.points().filter(|point| point.starts_with(root) && *point != root);
        let now = Self {
            folder: identity,
            under: mounts.points().filter(|point| root.starts_with(point)).max().map(name_of),
            within: self.within.iter().cloned().chain(within.map(name_of)).collect(),
        };
        Ok((now, self.within.iter().filter_map(missing).collect()))
    }
}

fn unreadable(error: &io::Error) -> Absence {
    let cure = "mount it, or check its `path` and permissions";
    Absence {
        part: None,
        cause: format!("the library cannot be read ({error})"),
        cure: cure.into(),
    }
}

fn name_of(point: &Path) -> String {
    escape(point.as_os_str().as_bytes())
}

fn path_of(name: &str) -> PathBuf {
    OsString::from_vec(unescape(name).unwrap_or_default()).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAME_FOLDER: Option<Identity> = Some((7, Duration::ZERO));

    /// Each mount is a point, or `point:direct` or `point:indirect` for an automounter.
    fn table(mounts: &[&str]) -> Table {
        let line = |mount: &&str| match mount.split_once(':') {
            Some((point, map)) => format!("1 1 0:9 / {point} rw - autofs map rw,fd=6,{map}\n"),
            None => format!("1 1 8:1 / {mount} rw - ext4 /dev/sda1 rw\n"),
        };
        Table::parse(String::from_iter(mounts.iter().map(line)).as_bytes())
    }

    /// What is missing of the library `/mnt/a/films`, and whether it has only expired.
    fn verdict(
        known: &mut Known,
        identity: Option<Identity>,
        mounts: &[&str],
    ) -> Result<Vec<(PathBuf, bool)>, PathBuf> {
        let (now, missing) = known.compare(Path::new("/mnt/a/films"), identity, &table(mounts))?;
        *known = now;
        Ok(missing.into_iter().map(|it| (it.point, it.has_expired)).collect())
    }

    #[test]
    fn a_mount_that_has_been_seen_is_missed() {
        let mut known = Known::default();
        let mut verdict = |mounts: &[&str]| verdict(&mut known, None, mounts);
        assert_eq!(verdict(&["/", "/mnt/a", "/mnt/b", "/mnt/a/films/4k"]), Ok(vec![]));
        assert_eq!(verdict(&["/"]), Err("/mnt/a".into()));
        assert_eq!(verdict(&["/", "/mnt/a:direct"]), Err("/mnt/a".into()));
        assert_eq!(verdict(&["/", "/mnt/a"]), Ok(vec![("/mnt/a/films/4k".into(), false)]));
        assert_eq!(verdict(&["/", "/mnt/a", "/mnt/a/films/4k"]), Ok(vec![]));
    }

    #[test]
    fn an_automount_that_has_expired_is_one_to_ask_for() {
        for automounter in ["/mnt/a/films:indirect", "/mnt/a/films/4k:direct"] {
            let mut known = Known::default();
            assert_eq!(
                verdict(&mut known, None, &["/", automounter, "/mnt/a/films/4k"]),
                Ok(vec![])
            );
            let expired = vec![("/mnt/a/films/4k".into(), true)];
            assert_eq!(verdict(&mut known, None, &["/", automounter]), Ok(expired));
            assert!(known.is_trusted(None, &table(&["/", automounter])));
            assert!(!known.is_trusted(None, &table(&["/"])));
        }
    }

    #[test]
    fn a_sandboxs_own_mount_is_not_missed_outside_it() {
        let mut known = Known::default();
        assert_eq!(verdict(&mut known, SAME_FOLDER, &["/", "/mnt"]), Ok(vec![]));
        assert_eq!(verdict(&mut known, Some((8, Duration::ZERO)), &["/"]), Err("/mnt".into()));
        assert_eq!(verdict(&mut known, SAME_FOLDER, &["/"]), Ok(vec![]));
    }

    #[test]
    fn a_mount_is_missed_after_a_restart_until_its_record_is_removed() {
        let (folder, state) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        std::fs::write(folder.path().join("a"), b"").unwrap();
        let start = || Presence::new(folder.path(), state.path(), Arc::new(Mounts::new()));
        let known =
            Known { within: [name_of(&folder.path().join("4k"))].into(), ..Known::default() };
        profiles::save(&known, &start().file).unwrap();
        let presence = start();
        presence.check();
        assert!(presence.absences()[0].cause.ends_with("/4k is not mounted"));
        std::fs::remove_file(&presence.file).unwrap();
        presence.check();
        assert!(presence.absences().is_empty());
    }
}
