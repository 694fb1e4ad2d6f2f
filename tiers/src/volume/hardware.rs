//! What the kernel says about the drive under a volume.
//!
//! These are hints only: network or multi-device file systems have no single drive to ask about.

use std::fs::Metadata;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use super::Volume;
use crate::{BlockDevice, Blocks};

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
        BlockDevice::of(&self.file()?.metadata().ok()?)?.len()
    }

    /// The same for whatever is at `path`, which is not opened.
    pub fn drive_len_at(path: &Path) -> Option<Blocks> {
        BlockDevice::of(&path.metadata().ok()?)?.len()
    }
}
