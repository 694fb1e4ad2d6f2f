//! Somebody else's files as volumes: read where they lie, never locked and never written to.
//!
//! Their owner may change them at any time, so a read counts only if the file afterwards still has the
//! [`Contents`] that it was opened with.

mod contents;
mod watch;
mod writers;

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, LazyLock};
use std::thread;

pub use self::contents::Contents;
pub use self::watch::Watcher;
use super::blocking::Mode;
use super::{Backing, Volume};
use crate::{Blocks, Extent};

#[derive(Debug)]
pub(super) struct Foreign {
    pub(super) file: File,
    pub(super) drive: Arc<Volume>,
    contents: Arc<Contents>,
    /// Whether asking for its metadata cannot block.
    pub(super) is_local: bool,
}

/// A part of a drive that can be read, because a file lies there.
#[derive(Clone, Debug)]
pub struct FileExtent {
    /// Where it is on the drive.
    pub extent: Extent,
    /// The file.
    pub file: Arc<Volume>,
    /// Where it begins in the file.
    pub from: Blocks,
}

impl Volume {
    /// Stands for a drive of `len` that holds a file system. Only its `file_extents` can be read.
    pub fn drive(path: &Path, len: Blocks, file_extents: Vec<FileExtent>, direct: bool) -> Self {
        let mut volume = Self::new(len.bytes(), Backing::Drive(file_extents), path);
        volume.mode = Mode::new(direct);
        volume
    }

    /// A `file` on `drive` that has been opened for reading, and found to have these `contents`. Its last
    /// block may be short.
    pub fn foreign(
        file: File,
        contents: Arc<Contents>,
        drive: &Arc<Self>,
        direct: bool,
    ) -> io::Result<Self> {
        let (size, is_local) = (contents.size(), contents.file_system().has_metadata_at_hand());
        let foreign = Foreign { file, drive: drive.clone(), contents, is_local };
        let mut volume = Self::new(0, Backing::Foreign(foreign), &drive.path);
        (volume.len, volume.end_byte) = (Blocks::covering(size), size.bytes());
        volume.choose_mode(direct)?;
        Ok(volume)
    }

    /// Whether it was made by [`drive`](Self::drive).
    pub fn is_drive(&self) -> bool {
        matches!(self.backing, Backing::Drive(_))
    }

    /// The volume that has `extent`, and where it begins there.
    pub(crate) fn resolve(self: &Arc<Self>, extent: Extent) -> (Arc<Self>, Blocks) {
        let holds =
            |it: &&FileExtent| it.extent.start <= extent.start && extent.end() <= it.extent.end();
        let file_extents =
            if let Backing::Drive(file_extents) = &self.backing { &file_extents[..] } else { &[] };
        match file_extents.iter().find(holds) {
            Some(it) => (it.file.clone(), it.from + (extent.start - it.extent.start)),
            None => (self.clone(), extent.start),
        }
    }

    /// Fails with [`ErrorKind::StaleNetworkFileHandle`] if it is a foreign file that has changed.
    pub(crate) fn confirm(&self) -> io::Result<()> {
        let Backing::Foreign(Foreign { file, contents, .. }) = &self.backing else { return Ok(()) };
        let changed = || io::Error::new(ErrorKind::StaleNetworkFileHandle, "the file has changed");
        contents.confirm(file)?.map(drop).ok_or_else(changed)
    }
}

/// Closing may wait for a file system's server, or free all the blocks of a file that has been removed.
/// A volume is dropped by whoever has it last, which may be a thread that streams are waiting for.
pub(super) fn close_elsewhere(file: File) {
    static CLOSER: LazyLock<Sender<File>> = LazyLock::new(|| {
        let (closer, files) = mpsc::channel();
        let close_all = move || files.into_iter().for_each(drop);
        drop(thread::Builder::new().name("tierstream-close".to_owned()).spawn(close_all));
        closer
    });
    // If there is no such thread, the file comes back in the error and is closed here.
    drop(CLOSER.send(file));
}
