//! What can be expected of the file system that a file is on.

use std::fs::File;

use rustix::fs::fstatfs;

use super::writers::Writers;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FileSystem {
    /// ext4, XFS, Btrfs and F2FS: local, and the metadata of an open file is in memory.
    Native,
    /// ZFS, tmpfs, overlayfs, FAT, exFAT and NTFS: every write goes through this kernel.
    Local,
    /// FUSE, network file systems and the unknown, whose files may change without the kernel's knowing.
    Opaque,
}

impl FileSystem {
    pub(super) fn of(file: &File) -> Self {
        match fstatfs(file).map(|it| it.f_type as u32) {
            Ok(0xEF53 | 0x5846_5342 | 0x9123_683E | 0xF2F5_2010) => Self::Native,
            Ok(0x2FC1_2FC1 | 0x0102_1994 | 0x794C_7630 | 0x4D44 | 0x2011_BAB0 | 0x7366_746E) => {
                Self::Local
            }
            _ => Self::Opaque,
        }
    }

    pub(super) fn is_local(self) -> bool {
        self != Self::Opaque
    }

    pub(super) fn writers(self, file: &File) -> Writers {
        if self.is_local() { Writers::of(file) } else { Writers::Unknown }
    }
}
