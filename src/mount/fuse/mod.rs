//! The FUSE session.
//!
//! One thread takes the kernel's requests and passes each to a task, so a read that waits for a disk holds
//! up no other. Files are opened for direct IO: the kernel keeps none of their data, and the engine sees
//! each read when the program makes it.

mod folder;
mod nodes;
mod open_file;
mod operations;
mod tuning;

use std::io::{self, ErrorKind};
use std::path::Path;

use fuser::{Config, MountOption, Session, SessionACL, SessionUnmounter};
use tokio::sync::oneshot;

use self::operations::ObjectFs;
use super::{MountPoint, Source};
use crate::error::Result;

/// Shows the objects of `source`. It needs a tokio runtime.
pub(super) fn mount(point: &MountPoint, source: impl Source) -> Result<Mount> {
    let mut config = Config::default();
    config.acl = if point.allow_other { SessionACL::All } else { SessionACL::Owner };
    config.mount_options = vec![
        MountOption::FSName("tierstream".to_owned()),
        MountOption::Subtype("tierstream".to_owned()),
        MountOption::RO,
        MountOption::NoExec,
        MountOption::NoAtime,
    ];
    let mut session = Session::new(ObjectFs::new(source), &point.path, &config)
        .map_err(|error| point.failure(&error, cure_for(point, &error)))?;
    let (unmounter, (end, ended)) = (session.unmount_callable(), oneshot::channel());
    std::thread::Builder::new()
        .name("tierstream-mount".to_owned())
        .spawn(move || drop(end.send(session.run())))?;
    Ok(Mount { unmounter, ended })
}

fn cure_for(point: &MountPoint, error: &io::Error) -> &'static str {
    if !Path::new("/dev/fuse").exists() {
        "load the `fuse` module, or give the container /dev/fuse"
    } else if error.kind() == ErrorKind::NotFound {
        "install `fusermount3`, which is in the package fuse3"
    } else if point.allow_other {
        "`--allow-other` needs `user_allow_other` in /etc/fuse.conf"
    } else {
        "name a folder that you own, and check that you may open /dev/fuse"
    }
}

/// A live mount, which is unmounted when it is dropped. Files that are open then can be read until the process ends.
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
