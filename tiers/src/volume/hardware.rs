//! What the kernel says about the drive under a volume.
//!
//! These are hints only: network or multi-device file systems have no single drive to ask about.

use std::fs::{self, Metadata};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{major, minor};
use tierstream_config::Size;

use super::Volume;
use crate::Blocks;

/// The unit of `size` in sysfs, whatever the drive's own sector size.
const SYSFS_SECTOR_BYTES: u64 = 512;

impl Volume {
    /// Whether its path still leads to the file or block device that it has open. This reads neither.
    pub fn is_at_its_path(&self) -> bool {
        let identity = |it: Metadata| match it.file_type().is_block_device() {
            true => (it.rdev(), None),
            false => (it.dev(), Some(it.ino())),
        };
        self.file().is_none_or(|file| {
            let [open, named] = [file.metadata(), self.path.metadata()].map(|it| it.map(identity));
            open.is_ok_and(|open| named.is_ok_and(|named| open == named))
        })
    }

    /// The length of the whole drive, of which the volume may be a small part.
    pub fn drive_len(&self) -> Option<Blocks> {
        drive_len(&self.file()?.metadata().ok()?)
    }

    /// The same for whatever is at `path`, which is not opened.
    pub fn drive_len_at(path: &Path) -> Option<Blocks> {
        drive_len(&path.metadata().ok()?)
    }
}

fn drive_len(metadata: &Metadata) -> Option<Blocks> {
    let sectors = fs::read_to_string(drive_folder(metadata).join("size")).ok()?;
    let bytes = sectors.trim().parse::<u64>().ok()?.checked_mul(SYSFS_SECTOR_BYTES)?;
    Some(Blocks::within(Size::from_bytes(bytes)))
}

/// Where sysfs describes the whole drive, if there is one.
pub(super) fn drive_folder(metadata: &Metadata) -> PathBuf {
    let device =
        if metadata.file_type().is_block_device() { metadata.rdev() } else { metadata.dev() };
    let (major, minor) = (major(device), minor(device));
    let mut folder = PathBuf::from(format!("/sys/dev/block/{major}:{minor}"));
    if folder.join("partition").exists() {
        folder.push("..");
    }
    folder
}
