//! Finding the disks of an array that lie on one drive, and so do not protect each other.
//!
//! A path is followed down through its file system, partitions, the device mapper, software RAID and loop
//! devices. What a RAID controller, a hypervisor or a file server hides cannot be seen.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{major, minor};
use tierstream_config::settings::ArrayLayout;
use tierstream_tiers::BlockDevice;

use super::device::{self, VOLUME_FILE};
use crate::conditions::{ConditionKind, HealthCondition};
use crate::mount_table::{DriveKey, drive_of};
use crate::text::printable;

/// Something whose failure takes all that lies on it, from the best way to name one to the worst.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Drive {
    /// A whole block device, by its name under `/dev`.
    Block(PathBuf),
    /// What has several block devices, as an NVMe drive has namespaces, by its folder in sysfs.
    Hardware(PathBuf),
    /// A ZFS pool, or the mount point of a file system that names no block device.
    FileSystem(PathBuf),
    /// By its device number, which all mounts of one file system have.
    Numbered(u64),
}

/// All that one disk lies on.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Drives(BTreeSet<Drive>);

impl Drives {
    /// Of the device that is configured at `path`, or that would be made there.
    pub(crate) fn beneath(path: &Path) -> Self {
        let mut drives = Self::default();
        if let Some(device) = drives.add_file(&path.join(VOLUME_FILE)) {
            drives.add_block_device(device);
        }
        drives
    }

    /// Adds the file system that `path` is on. Returns the block device beneath it, if it names one.
    fn add_file(&mut self, path: &Path) -> Option<BlockDevice> {
        let (path, metadata) = path.ancestors().find_map(|it| Some((it, it.metadata().ok()?)))?;
        let number = match metadata.file_type() {
            kind if kind.is_block_device() => metadata.rdev(),
            kind if kind.is_dir() || kind.is_file() => metadata.dev(),
            _ => return None,
        };
        self.0.insert(Drive::Numbered(number));
        match drive_of(path)? {
            DriveKey::Block { folder, .. } => return BlockDevice::at(&folder),
            DriveKey::Opaque(name) => drop(self.0.insert(Drive::FileSystem(name))),
            DriveKey::Modelled(_) => {}
        }
        None
    }

    fn add_block_device(&mut self, device: BlockDevice) {
        let stack = device.stack(|file| self.add_file(file));
        for folder in stack.iter().filter(|it| it.is_drive()).map(BlockDevice::folder) {
            self.0.extend(folder.file_name().map(|name| Drive::Block(name.into())));
            self.0.extend(folder.join("device").canonicalize().map(Drive::Hardware));
        }
    }
}

impl fmt::Display for Drive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Block(name) => write!(f, "/dev/{}", name.display()),
            Self::Hardware(path) | Self::FileSystem(path) => path.display().fmt(f),
            Self::Numbered(number) => write!(f, "device {}:{}", major(*number), minor(*number)),
        }
    }
}

/// One for each set of `disks` that share a drive, if the layout is meant to survive the loss of one.
pub(crate) fn conditions<'a>(
    layout: ArrayLayout,
    disks: impl IntoIterator<Item = (&'a Path, &'a Drives)>,
) -> Vec<HealthCondition> {
    let mut users: BTreeMap<&Drive, Vec<&Path>> = BTreeMap::new();
    for (disk, Drives(drives)) in disks.into_iter().filter(|_| layout.tolerance() > 0) {
        drives.iter().for_each(|drive| users.entry(drive).or_default().push(disk));
    }
    let (mut told, mut conditions) = (Vec::<Vec<&Path>>::new(), Vec::new());
    for (drive, disks) in users {
        let is_told = told.iter().any(|set| disks.iter().all(|disk| set.contains(disk)));
        if disks.len() < 2 || is_told {
            continue;
        }
        let paths = Vec::from_iter(disks.iter().map(|disk| disk.display().to_string())).join(", ");
        let cause = format!(
            "{} disks are on the same drive and would fail together, where `{layout}` can lose {}: {paths}",
            disks.len(),
            layout.tolerance()
        );
        let cure = "give each a drive of its own, and see that it is mounted; `tierstream disk \
            replace OLD NEW` moves a disk that is formatted";
        conditions.push(ConditionKind::DisksShareDrive.because(cause, cure).about(drive));
        told.push(disks);
    }
    conditions
}

/// Logs the same for a command that has no open pool, where `disks` are in use or about to be.
pub(super) fn warn<'a>(layout: ArrayLayout, disks: impl Iterator<Item = &'a Path>) {
    let disks = Vec::from_iter(disks.map(|path| (path, Drives::beneath(path))));
    for condition in conditions(layout, disks.iter().map(|(path, drives)| (*path, drives))) {
        tracing::warn!("{}", printable(condition));
    }
}

/// The same for those of `disks` that have been formatted. The pool need not be free.
pub(crate) fn warn_of_formatted<'a>(layout: ArrayLayout, disks: impl Iterator<Item = &'a Path>) {
    warn(layout, disks.filter(|path| device::peek(path).is_some()));
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::symlink;

    use super::*;

    /// The subject and the number of disks of each condition that these devices in a made-up sysfs have.
    fn shared_by(devices: &[&str]) -> Vec<String> {
        let sysfs = tempfile::tempdir().unwrap();
        let at = |path: &str| sysfs.path().join(path);
        for partition in ["sda/sda1", "sda/sda2", "sdb/sdb1", "sdc/sdc1"] {
            fs::create_dir_all(at(partition).join("partition")).unwrap();
        }
        fs::create_dir(at("nvme0")).unwrap();
        for (link, target) in [
            ("dm-0/slaves/sda1", "sda/sda1"),
            ("dm-1/slaves/sdb1", "sdb/sdb1"),
            ("md0/slaves/sda2", "sda/sda2"),
            ("md0/slaves/sdc1", "sdc/sdc1"),
            ("dm-2/slaves/md0", "md0"),
            ("dm-3/slaves/md0", "md0"),
            ("dm-4/slaves/dm-4", "dm-4"),
            ("nvme0n1/device", "nvme0"),
            ("nvme0n2/device", "nvme0"),
        ] {
            fs::create_dir_all(at(link).parent().unwrap()).unwrap();
            symlink(at(target), at(link)).unwrap();
        }
        let beneath = |device: &&str| {
            let mut drives = Drives::default();
            drives.add_block_device(BlockDevice::at(&at(device)).unwrap());
            drives
        };
        let drives = Vec::from_iter(devices.iter().map(beneath));
        let brief = |HealthCondition { subject, cause, .. }| {
            format!("{} {}", subject.unwrap().rsplit('/').next().unwrap(), &cause[..1])
        };
        let disks = devices.iter().map(Path::new).zip(&drives);
        conditions(ArrayLayout::Parity, disks).into_iter().map(brief).collect()
    }

    #[test]
    fn a_drive_is_found_beneath_partitions_mappings_and_namespaces() {
        assert_eq!(shared_by(&["sda/sda1", "sda/sda2", "sdb"]), ["sda 2"]);
        assert_eq!(shared_by(&["dm-0", "dm-2", "sda"]), ["sda 3"]);
        assert_eq!(shared_by(&["dm-2", "dm-3"]), ["sda 2"]);
        assert_eq!(shared_by(&["dm-0", "sda/sda2", "dm-1", "sdb"]), ["sda 2", "sdb 2"]);
        assert_eq!(shared_by(&["nvme0n1", "nvme0n2"]), ["nvme0 2"]);
        assert_eq!(shared_by(&["dm-0", "dm-1", "sdc/sdc1", "nvme0n1", "dm-4"]), [""; 0]);
    }

    #[test]
    fn folders_that_are_yet_to_be_made_share_a_drive_if_the_layout_has_redundancy() {
        let folder = tempfile::tempdir().unwrap();
        let paths = ["a/tierstream", "b"].map(|name| folder.path().join(name));
        let drives = paths.each_ref().map(|path| Drives::beneath(path));
        let count = |layout| conditions(layout, paths.iter().map(|it| &**it).zip(&drives)).len();
        let layouts = [ArrayLayout::Spread, ArrayLayout::Stripe, ArrayLayout::Mirror];
        assert_eq!(layouts.map(count), [0, 0, 1]);
    }
}
