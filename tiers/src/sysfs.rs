//! What sysfs says of block devices, and the walk down through those that are stacked on each other.

use std::ffi::OsStr;
use std::fs::{self, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{major, minor};
use tierstream_config::Size;

use crate::Blocks;

/// The unit of sizes in sysfs, whatever the drive's own sector size.
const SECTOR_BYTES: u64 = 512;

/// How deep a stack is followed. It can be a circle: a loop device may be mounted over its own file.
const MOST_LAYERS: usize = 16;

/// A whole block device. A partition stands for the device that it is a part of.
#[derive(Clone, Debug)]
pub struct BlockDevice {
    folder: PathBuf,
    start: Blocks,
}

impl BlockDevice {
    /// The device that has this folder in sysfs.
    pub fn at(folder: &Path) -> Option<Self> {
        let mut device = Self { folder: folder.canonicalize().ok()?, start: Blocks::ZERO };
        if device.folder.join("partition").exists() {
            device.start = device.blocks("start").unwrap_or_default();
            device.folder.pop();
        }
        Some(device)
    }

    /// The device that has this device number.
    pub fn numbered(number: u64) -> Option<Self> {
        Self::at(format!("/sys/dev/block/{}:{}", major(number), minor(number)).as_ref())
    }

    /// The device that a file is, or else the device that its file system is on.
    pub fn of(file: &Metadata) -> Option<Self> {
        Self::numbered(if file.file_type().is_block_device() { file.rdev() } else { file.dev() })
    }

    /// Its folder in sysfs, without links.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Where the partition begins by which it was found, if it was found by one.
    pub fn start(&self) -> Blocks {
        self.start
    }

    /// The length of all of it.
    pub fn len(&self) -> Option<Blocks> {
        self.blocks("size")
    }

    /// Whether it lies on no file and on no other block device.
    pub fn is_drive(&self) -> bool {
        self.backing_file().is_none() && self.lower_folders().next().is_none()
    }

    /// This device and all that lie beneath it, through the device mapper, software RAID and loop devices.
    /// `under_file` gives the device beneath a loop device's file.
    pub fn stack(self, mut under_file: impl FnMut(&Path) -> Option<Self>) -> Vec<Self> {
        let (mut stack, mut layer) = (Vec::new(), vec![self]);
        for _ in 0..MOST_LAYERS {
            for device in std::mem::take(&mut layer) {
                layer.extend(device.backing_file().and_then(|file| under_file(&file)));
                layer.extend(device.lower_folders().filter_map(|folder| Self::at(&folder)));
                stack.push(device);
            }
        }
        stack
    }

    /// Empty if there is no such attribute.
    pub(crate) fn attribute(&self, name: &str) -> String {
        fs::read_to_string(self.folder.join(name)).unwrap_or_default().trim().to_owned()
    }

    fn blocks(&self, attribute: &str) -> Option<Blocks> {
        let bytes = self.attribute(attribute).parse::<u64>().ok()?.checked_mul(SECTOR_BYTES)?;
        Some(Blocks::within(Size::from_bytes(bytes)))
    }

    fn backing_file(&self) -> Option<PathBuf> {
        let path = fs::read(self.folder.join("loop/backing_file")).ok()?;
        Some(OsStr::from_bytes(path.trim_ascii_end()).into())
    }

    fn lower_folders(&self) -> impl Iterator<Item = PathBuf> + use<> {
        entries(&self.folder.join("slaves"))
    }
}

pub(crate) fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_walk_ends_at_a_loop_device_that_lies_on_itself() {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir(folder.path().join("loop")).unwrap();
        fs::write(folder.path().join("loop/backing_file"), "/mnt/image\n").unwrap();
        let device = || BlockDevice::at(folder.path());
        let stack =
            device().unwrap().stack(|file| device().filter(|_| file == Path::new("/mnt/image")));
        assert_eq!(stack.len(), MOST_LAYERS);
        assert!(!stack.iter().any(BlockDevice::is_drive));
    }
}
