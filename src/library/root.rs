//! Reaching files without leaving a folder.
//!
//! The kernel is only ever asked for one name in one open folder, and never to follow a link or to go up.
//! So no renaming, however it is timed, can lead outside. `openat2` would do the same on newer kernels,
//! but refuses an absolute link even if it stays inside.

use std::cell::Cell;
use std::ffi::{OsStr, OsString};
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Component, Path, PathBuf};
use std::rc::Rc;

use rustix::fs::{CWD, Mode, OFlags, fcntl_getfl, fcntl_setfl, openat, readlinkat};
use rustix::io::Errno;

/// As many as Linux follows.
const MOST_LINKS: usize = 40;

/// A library's folder. It is open only for the length of one call, so that it can be unmounted.
pub(super) struct Root {
    pub(super) folder: Rc<File>,
    /// Its path without links.
    pub(super) path: PathBuf,
    configured: PathBuf,
    has_met_broken_link: Cell<bool>,
}

/// A regular file that has not been opened for reading.
pub(super) struct Found {
    pub(super) handle: File,
    pub(super) metadata: Metadata,
    folder: Rc<File>,
    name: OsString,
}

impl Root {
    pub(super) fn open(configured: &Path) -> io::Result<Self> {
        let path = configured.canonicalize()?;
        let folder = open_untraced(CWD, path.as_os_str(), OFlags::DIRECTORY)?.into();
        Ok(Self {
            folder,
            path,
            configured: configured.to_owned(),
            has_met_broken_link: false.into(),
        })
    }

    /// Whether any search has followed a link, and then come to a name that is not there.
    pub(super) fn has_met_broken_link(&self) -> bool {
        self.has_met_broken_link.get()
    }

    /// The regular file at `path`, if there is one inside.
    pub(super) fn find(&self, path: &[u8]) -> io::Result<Option<Found>> {
        self.find_from(vec![self.folder.clone()], path)
    }

    /// The same from the last folder of a `trail` that begins with this one.
    pub(super) fn find_from(
        &self,
        mut trail: Vec<Rc<File>>,
        path: &[u8],
    ) -> io::Result<Option<Found>> {
        let (mut rest, mut links) = (steps_back(Path::new(OsStr::from_bytes(path))), 0);
        while let (Some(name), Some(folder)) = (rest.pop(), trail.last().cloned()) {
            if name == ".." {
                trail.pop();
                continue;
            }
            let Some(handle) = unless_absent(point_at(&folder, &name, !rest.is_empty()))? else {
                self.has_met_broken_link.set(self.has_met_broken_link() || links > 0);
                break;
            };
            let metadata = handle.metadata()?;
            if metadata.is_file() && rest.is_empty() {
                return Ok(Some(Found { handle, metadata, folder, name }));
            }
            if !metadata.is_symlink() {
                trail.push(handle.into());
                continue;
            }
            links += 1;
            let target = PathBuf::from(OsString::from_vec(readlinkat(&handle, "", [])?.into()));
            let Some(onward) = self.inside(&target).filter(|_| links <= MOST_LINKS) else { break };
            if target.is_absolute() {
                trail.truncate(1);
            }
            rest.extend(steps_back(onward));
        }
        Ok(None)
    }

    /// A link's target as a relative path, unless it begins elsewhere.
    fn inside<'a>(&self, target: &'a Path) -> Option<&'a Path> {
        let below = |root: &PathBuf| target.strip_prefix(root).ok();
        let absolute = [&self.path, &self.configured].into_iter().find_map(below);
        absolute.or(target.is_relative().then_some(target))
    }
}

impl Found {
    /// Opens whatever has its name by now, if that is still a regular file.
    pub(super) fn open(&self) -> io::Result<Option<File>> {
        // Without the flag, a FIFO that has just taken its place would wait for a writer.
        let opened = open_untraced(&*self.folder, &self.name, OFlags::NONBLOCK);
        let Some(file) = unless_absent(opened)? else { return Ok(None) };
        fcntl_setfl(&file, fcntl_getfl(&file)? - OFlags::NONBLOCK)?;
        Ok(file.metadata()?.is_file().then_some(file))
    }
}

/// The folder `name` in `folder`, unless that is gone or is a link.
pub(super) fn enter(folder: &File, name: &[u8]) -> io::Result<Option<File>> {
    unless_absent(open_untraced(folder, OsStr::from_bytes(name), OFlags::DIRECTORY))
}

/// The parts of `path`, from the last to the first.
fn steps_back(path: &Path) -> Vec<OsString> {
    let steps =
        path.components().filter(|it| matches!(it, Component::Normal(_) | Component::ParentDir));
    steps.rev().map(|step| step.as_os_str().to_owned()).collect()
}

/// A handle that opens nothing, so that no driver of a device hears of it.
fn point_at(folder: &File, name: &OsStr, may_be_folder: bool) -> Result<File, Errno> {
    let point = |more| {
        openat(
            folder,
            name,
            OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC | more,
            Mode::empty(),
        )
    };
    // Only asking for a folder makes an automounter mount it.
    match point(if may_be_folder { OFlags::DIRECTORY } else { OFlags::empty() }) {
        Err(Errno::NOTDIR) => point(OFlags::empty()),
        pointed => pointed,
    }
    .map(File::from)
}

/// Opens for reading, and where that is allowed, so that reading does not write an access time.
fn open_untraced(folder: impl rustix::fd::AsFd, name: &OsStr, more: OFlags) -> Result<File, Errno> {
    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NOCTTY | OFlags::CLOEXEC | more;
    match openat(&folder, name, flags | OFlags::NOATIME, Mode::empty()) {
        Err(Errno::PERM) => openat(&folder, name, flags, Mode::empty()),
        opened => opened,
    }
    .map(File::from)
}

fn unless_absent(opened: Result<File, Errno>) -> io::Result<Option<File>> {
    match opened {
        Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP | Errno::NAMETOOLONG | Errno::NXIO) => {
            Ok(None)
        }
        opened => Ok(Some(opened?)),
    }
}
