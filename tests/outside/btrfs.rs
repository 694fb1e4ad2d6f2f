//! A pool on Btrfs. This needs root, or sudo.

use std::fs::File;

use rustix::fs::{IFlags, ioctl_getflags};
use tempfile::TempDir;

use crate::block_devices::{as_root, lend};
use crate::run;
use crate::support::{FILM_BYTES, Server, noise, on_each_backend};

/// A fresh file system, which is unmounted when this is dropped.
struct Btrfs(TempDir);

impl Btrfs {
    fn mount() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let image = folder.path().join("image");
        File::create(&image).unwrap().set_len(256 << 20).unwrap();
        run(as_root("mkfs.btrfs").arg(&image));
        // The mount hides its own image, which the loop device has open by then.
        run(as_root("mount").args(["-o", "loop"]).args([image.as_path(), folder.path()]));
        lend(folder.path());
        Self(folder)
    }
}

impl Drop for Btrfs {
    fn drop(&mut self) {
        as_root("umount").arg(self.0.path()).status().unwrap();
    }
}

#[test]
#[ignore = "needs loop devices and mkfs.btrfs"]
fn a_volume_on_btrfs_is_overwritten_in_place() {
    on_each_backend(|backend| {
        let (btrfs, film) = (Btrfs::mount(), noise(1, FILM_BYTES));
        let path = btrfs.0.path();
        let disk = format!("[[disks.devices]]\npath = {path:?}\nsize = '16 MB'\nmodel = 'nvme'");
        let server = Server::start(backend, &disk);
        server.store("film", &film);
        server.get("film").send().expect_body(&film);
        let volume = File::open(path.join("tierstream.volume")).unwrap();
        assert!(ioctl_getflags(volume).unwrap().contains(IFlags::NOCOW));
    });
}
