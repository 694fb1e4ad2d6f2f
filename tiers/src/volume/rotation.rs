//! Whether a volume lies on a spinning disk, by what sysfs says.
//!
//! A virtual disk claims to rotate whatever is behind it, so its word counts for nothing.

use std::fs;
use std::path::{Path, PathBuf};

use super::file_system::FileSystem;
use super::hardware::drive_folder;
use super::{Backing, Volume};

/// Parts of the sysfs path, the vendor or the model of a hypervisor's disk.
const VIRTUAL_NAMES: [&str; 6] = ["/virtio", "/vbd-", "QEMU", "VMware", "VBOX", "Virtual"];

impl Volume {
    /// Whether it is known to lie on a spinning disk. ZFS does not say which drives it uses, so there any
    /// of the machine's will do.
    pub(crate) fn is_on_hard_disk(&self) -> bool {
        if let Backing::Drive(patches) = &self.backing {
            return patches.first().is_some_and(|patch| patch.file.is_on_hard_disk());
        }
        let Some(file) = self.file() else { return false };
        match FileSystem::of(file) {
            FileSystem::Zfs => has_hard_disk(Path::new("/sys/block")),
            _ => file.metadata().is_ok_and(|it| is_hard_disk(&drive_folder(&it))),
        }
    }
}

fn has_hard_disk(drives: &Path) -> bool {
    let is_fixed = |drive: &Path| drive.join("device").exists() && !is_set(drive, "removable");
    entries(drives).any(|drive| is_fixed(&drive) && is_hard_disk(&drive))
}

fn is_hard_disk(drive: &Path) -> bool {
    is_set(drive, "queue/rotational") && !is_virtual(drive)
}

/// A mapped or loop device has its claim from what lies beneath it.
fn is_virtual(drive: &Path) -> bool {
    let path = drive.canonicalize().unwrap_or_default();
    let names =
        [path.display().to_string(), text(drive, "device/vendor"), text(drive, "device/model")];
    let backing = fs::metadata(text(drive, "loop/backing_file")).ok();
    let mut beneath = entries(&drive.join("slaves")).chain(backing.as_ref().map(drive_folder));
    names.iter().any(|name| VIRTUAL_NAMES.iter().any(|part| name.contains(part)))
        || beneath.any(|drive| is_virtual(&drive))
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

fn is_set(drive: &Path, attribute: &str) -> bool {
    text(drive, attribute) == "1"
}

/// Empty if there is no such attribute.
fn text(drive: &Path, attribute: &str) -> String {
    fs::read_to_string(drive.join(attribute)).unwrap_or_default().trim().to_owned()
}

#[cfg(test)]
mod tests {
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
            [is_hard_disk(&drives.path().join("sda")), has_hard_disk(drives.path())]
        };
        assert_eq!(rotates(("sda/device/model", "ST8000VN004")), [true, true]);
        assert_eq!(rotates(("sda/queue/rotational", "0")), [false, false]);
        assert_eq!(rotates(("sda/device/model", "QEMU HARDDISK")), [false, false]);
        assert_eq!(rotates(("sda/slaves/sdb/device/vendor", "VMware")), [false, false]);
        assert_eq!(rotates(("sda/removable", "1")), [true, false]);
    }
}
