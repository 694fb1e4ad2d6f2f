//! A read-only view of the objects as files, through FUSE. `docs/reference/mount.md` is the manual.
//!
//! One thread takes the kernel's requests and passes each to a task, so a read that waits for a disk holds
//! up no other. Files are opened for direct IO: the kernel keeps none of their data, and the engine sees
//! each read when the program makes it.

mod folder;
mod nodes;
mod operations;
mod playhead;
mod source;

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use fuser::{Config, MountOption, Session, SessionACL, SessionUnmounter};
use rustix::io::Errno;
use tierstream_config::settings::Settings;
use tokio::sync::oneshot;

use self::operations::View;
pub(crate) use self::source::{Cursor, File, Source};
use crate::error::{Error, Result};
use crate::library::is_within;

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
        let mut config = Config::default();
        config.acl = if self.allow_other { SessionACL::All } else { SessionACL::Owner };
        config.mount_options = vec![
            MountOption::FSName("tierstream".to_owned()),
            MountOption::Subtype("tierstream".to_owned()),
            MountOption::RO,
            MountOption::NoExec,
            MountOption::NoAtime,
        ];
        let mut session = Session::new(View::new(source), &self.path, &config)
            .map_err(|error| self.failure(&error, self.cure_for(&error)))?;
        let (unmounter, (end, ended)) = (session.unmount_callable(), oneshot::channel());
        std::thread::Builder::new()
            .name("tierstream-mount".to_owned())
            .spawn(move || drop(end.send(session.run())))?;
        Ok(Mount { unmounter, ended })
    }

    fn cure_for(&self, error: &io::Error) -> &'static str {
        if !Path::new("/dev/fuse").exists() {
            "load the `fuse` module, or give the container /dev/fuse"
        } else if error.kind() == ErrorKind::NotFound {
            "install `fusermount3`, which is in the package fuse3"
        } else if self.allow_other {
            "`--allow-other` needs `user_allow_other` in /etc/fuse.conf"
        } else {
            "name a folder that you own, and check that you may open /dev/fuse"
        }
    }

    fn failure(&self, cause: impl ToString, cure: &str) -> Error {
        let (path, cause) = (self.path.display(), cause.to_string());
        Error::invalid(format!("cannot mount on {path}: {}; {cure}", cause.trim_end()))
    }
}

/// Is unmounted when it is dropped. Files that are open then can be read until the process ends.
pub(crate) struct Mount {
    unmounter: SessionUnmounter,
    ended: oneshot::Receiver<io::Result<()>>,
}

impl Mount {
    /// Waits until it has been unmounted from outside.
    pub(crate) async fn ended(&mut self) -> Result<()> {
        Ok((&mut self.ended).await.map_err(io::Error::other)??)
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        if let Err(error) = self.unmounter.unmount() {
            tracing::warn!("cannot unmount ({error}); run `fusermount3 -uz` on the folder");
        }
    }
}
