//! A read-only view of the objects as files, through FUSE. `docs/reference/mount.md` is the manual.

#![cfg_attr(not(feature = "mount"), allow(dead_code, reason = "only `fuse` reads from a source"))]

#[cfg_attr(not(feature = "mount"), path = "no_fuse.rs")]
mod fuse;
mod source;

use std::fs;
use std::path::{Path, PathBuf};

use rustix::io::Errno;
use tierstream_config::settings::Settings;

pub(crate) use self::fuse::Mount;
pub(crate) use self::source::{Cursor, File, Source};
use crate::error::{Error, Result};
use crate::paths::is_within;

/// Where to mount, and for whom.
#[derive(Clone, Debug)]
pub(crate) struct MountPoint {
    path: PathBuf,
    allow_other: bool,
}

impl MountPoint {
    /// Checks that mounting on `path` would hide nothing, and that the mount would not show itself.
    pub(crate) fn new(path: &Path, allow_other: bool, settings: &Settings) -> Result<Self> {
        let point = Self { path: path.to_owned(), allow_other };
        if !cfg!(feature = "mount") {
            let cause = "this tierstream was built without the cargo feature `mount`";
            return Err(point.failure(cause, "build it with `--features mount`"));
        }
        if settings.libraries.iter().any(|library| is_within(path, &library.path)) {
            return Err(point.failure("it is inside a library", "name a folder outside"));
        }
        match fs::read_dir(path).map(|mut entries| entries.next()) {
            Ok(None) => Ok(point),
            Ok(Some(_)) => Err(point.failure("it is not empty", "name an empty folder")),
            Err(error) if Errno::from_io_error(&error) == Some(Errno::NOTCONN) => Err(point
                .failure(
                    "a mount is left there whose program has ended",
                    "run `fusermount3 -uz` on it",
                )),
            Err(error) => Err(point.failure(error, "name an empty folder that you own")),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Shows the objects of `source`. It needs a tokio runtime.
    pub(crate) fn mount(&self, source: impl Source) -> Result<Mount> {
        fuse::mount(self, source)
    }

    fn failure(&self, cause: impl ToString, cure: &str) -> Error {
        let (path, cause) = (self.path.display(), cause.to_string());
        Error::invalid(format!("cannot mount on {path}: {}; {cure}", cause.trim_end()))
    }
}
