//! Whether a volume lies on a spinning disk, by what sysfs says.
//!
//! A virtual disk claims to rotate whatever is behind it, so its word counts for nothing.

use std::path::Path;

use super::file_system::FileSystem;
use super::{Backing, Volume};
use crate::sysfs::{BlockDevice, entries};

/// Parts of the sysfs path, the vendor or the model of a hypervisor's disk.
const VIRTUAL_NAMES: [&str; 6] = ["/virtio", "/vbd-", "QEMU", "VMware", "VBOX", "Virtual"];

impl Volume {
    /// Whether it is known to lie on a spinning disk. ZFS does not say which drives it uses, so there any
    /// of the machine's will do.
    pub(crate) fn is_on_hard_disk(&self) -> bool {
        if let Backing::Drive(file_extents) = &self.backing {
            return file_extents
                .first()
                .is_some_and(|file_extent| file_extent.file.is_on_hard_disk());
        }
        let Some(file) = self.file() else { return false };
        match FileSystem::of(file) {
            FileSystem::Zfs => has_hard_disk(Path::new("/sys/block")),
            _ => file.metadata().ok().and_then(|it| BlockDevice::of(&it)).is_some_and(is_hard_disk),
        }
    }
}

fn has_hard_disk(drives: &Path) -> bool {
    let is_fixed = |drive: &BlockDevice| {
        drive.folder().join("device").exists() && drive.attribute("removable") != "1"
    };
    entries(drives).filter_map(|it| BlockDevice::at(&it)).filter(is_fixed).any(is_hard_disk)
}

/// A mapped or loop device has its claim to rotate from what lies beneath it, so all of that must be real.
fn is_hard_disk(device: BlockDevice) -> bool {
    let under_file = |file: &Path| BlockDevice::of(&file.metadata().ok()?);
    device.attribute("queue/rotational") == "1" && !device.stack(under_file).iter().any(is_virtual)
}

fn is_virtual(device: &BlockDevice) -> bool {
    let path = device.folder().display().to_string();
    let names = [path, device.attribute("device/vendor"), device.attribute("device/model")];
    names.iter().any(|name| VIRTUAL_NAMES.iter().any(|part| name.contains(part)))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn drives(files: &[(&str, &str)]) -> tempfile::TempDir {
        let folder = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let file = folder.path().join(name);
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, format!("{text}\n")).unwrap();
        }
        folder
    }

    #[test]
    fn only_a_real_drive_is_believed_to_rotate() {
        let rotates = |more| {
            let drives = drives(&[("sda/queue/rotational", "1"), ("sda/device/type", "0"), more]);
            [
                is_hard_disk(BlockDevice::at(&drives.path().join("sda")).unwrap()),
                has_hard_disk(drives.path()),
            ]
        };
        assert_eq!(rotates(("sda/device/model", "ST8000VN004")), [true, true]);
        assert_eq!(rotates(("sda/queue/rotational", "0")), [false, false]);
        assert_eq!(rotates(("sda/device/model", "QEMU HARDDISK")), [false, false]);
        assert_eq!(rotates(("sda/slaves/sdb/device/vendor", "VMware")), [false, false]);
        assert_eq!(rotates(("sda/removable", "1")), [true, false]);
    }

    #[test]
    fn a_mapping_of_a_virtual_disks_partition_is_not_believed() {
        let drives = drives(&[
            ("dm-0/queue/rotational", "1"),
            ("dm-0/slaves/.keep", ""),
            ("sda/device/vendor", "VMware"),
            ("sda/sda1/partition", "1"),
        ]);
        let at = |path| drives.path().join(path);
        std::os::unix::fs::symlink(at("sda/sda1"), at("dm-0/slaves/sda1")).unwrap();
        assert!(!is_hard_disk(BlockDevice::at(&at("dm-0")).unwrap()));
    }
}
