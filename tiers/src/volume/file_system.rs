//! What can be expected of the file system that a file is on.

use std::fs::File;

use rustix::fs::fstatfs;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FileSystem {
    /// ext4, XFS and F2FS: the metadata of an open file is in memory.
    Native,
    /// The same, but it reads its trees from the disk to start a read, and copies on write unless told not to.
    Btrfs,
    /// Up to release 2.2 it takes `O_DIRECT`, and goes through its cache all the same.
    Zfs,
    /// tmpfs, overlayfs, FAT, exFAT and NTFS.
    OtherLocal,
    /// FUSE, network file systems and the unknown, whose files may change without the kernel's knowing.
    Opaque,
}

impl FileSystem {
    pub(super) fn of(file: &File) -> Self {
        match fstatfs(file).map(|it| it.f_type as u32) {
            Ok(0xEF53 | 0x5846_5342 | 0xF2F5_2010) => Self::Native,
            Ok(0x9123_683E) => Self::Btrfs,
            Ok(0x2FC1_2FC1) => Self::Zfs,
            Ok(0x0102_1994 | 0x794C_7630 | 0x4D44 | 0x2011_BAB0 | 0x7366_746E) => Self::OtherLocal,
            _ => Self::Opaque,
        }
    }

    /// Whether every write goes through this kernel.
    pub(super) fn is_local(self) -> bool {
        self != Self::Opaque
    }

    /// Whether asking for an open file's metadata cannot block.
    pub(super) fn has_metadata_at_hand(self) -> bool {
        matches!(self, Self::Native | Self::Btrfs)
    }
}
