//! Somebody else's files as volumes: read where they lie, never locked and never written to.
//!
//! Their owner may change them at any time, so a read counts only if the file is afterwards still as
//! it was when it was opened.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, LazyLock, Mutex};
use std::thread;

use rustix::fs::fstatfs;

use super::blocking::Mode;
use super::{Backing, Edition, Volume};
use crate::{Blocks, Extent, lock};

/// ext4, XFS, Btrfs and F2FS, which have the metadata of an open file in memory.
const LOCAL_FILE_SYSTEMS: [u32; 4] = [0xEF53, 0x5846_5342, 0x9123_683E, 0xF2F5_2010];

#[derive(Debug)]
pub(super) struct Foreign {
    pub(super) file: File,
    pub(super) drive: Arc<Volume>,
    edition: Mutex<Edition>,
    /// Whether asking for its metadata cannot block.
    pub(super) is_local: bool,
}

/// A part of a drive that can be read, because a file lies there.
#[derive(Clone, Debug)]
pub struct Patch {
    /// Where it is on the drive.
    pub extent: Extent,
    /// The file.
    pub file: Arc<Volume>,
    /// Where it begins in the file.
    pub from: Blocks,
}

impl Volume {
    /// Stands for a drive of `len` that holds a file system. Only its `patches` can be read.
    pub fn drive(path: &Path, len: Blocks, patches: Vec<Patch>, direct: bool) -> Self {
        let mut volume = Self::new(len.bytes(), Backing::Drive(patches), path);
        volume.mode = Mode::new(direct);
        volume
    }

    /// A `file` on `drive` that has been opened for reading, and found to be in this `edition`. Its last
    /// block may be short.
    pub fn foreign(
        file: File,
        edition: Edition,
        drive: &Arc<Self>,
        direct: bool,
    ) -> io::Result<Self> {
        let is_local =
            fstatfs(&file).is_ok_and(|it| LOCAL_FILE_SYSTEMS.contains(&(it.f_type as u32)));
        let foreign =
            Foreign { file, drive: drive.clone(), edition: Mutex::new(edition), is_local };
        let mut volume = Self::new(0, Backing::Foreign(foreign), &drive.path);
        (volume.len, volume.end_byte) = (Blocks::covering(edition.size()), edition.size().bytes());
        volume.choose_mode(direct)?;
        Ok(volume)
    }

    /// Whether it was made by [`drive`](Self::drive).
    pub fn is_drive(&self) -> bool {
        matches!(self.backing, Backing::Drive(_))
    }

    /// The volume that has `extent`, and where it begins there.
    pub(crate) fn resolve(self: &Arc<Self>, extent: Extent) -> (Arc<Self>, Blocks) {
        let holds = |patch: &&Patch| {
            patch.extent.start <= extent.start && extent.end() <= patch.extent.end()
        };
        let patches = if let Backing::Drive(patches) = &self.backing { &patches[..] } else { &[] };
        match patches.iter().find(holds) {
            Some(patch) => (patch.file.clone(), patch.from + (extent.start - patch.extent.start)),
            None => (self.clone(), extent.start),
        }
    }

    /// Fails with [`ErrorKind::StaleNetworkFileHandle`] if it is a foreign file that has changed.
    pub(crate) fn confirm(&self) -> io::Result<()> {
        let Backing::Foreign(Foreign { file, edition, .. }) = &self.backing else { return Ok(()) };
        let mut known = lock(edition);
        let found = Edition::from(&Edition::fresh_metadata(file)?);
        if !known.lives_on_in(&found) {
            return Err(io::Error::new(ErrorKind::StaleNetworkFileHandle, "the file has changed"));
        }
        *known = found;
        Ok(())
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
