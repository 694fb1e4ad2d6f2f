//! What the file system beneath a volume does besides moving its bytes, and keeping that out of the way.
//!
//! io_uring tries each command in the thread that submits it, and file systems do not keep their promise
//! not to wait there: a time stamp or an extent goes through the journal, which may be waiting for the disk.
//! One IO thread serves all devices, so such a command is marked to start in a kernel thread.

use std::fs::File;
use std::os::unix::fs::FileTypeExt;
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::fs::{
    IFlags, OFlags, SeekFrom, fcntl_getfl, fcntl_setfl, ioctl_getflags, ioctl_setflags, seek,
};

use super::Volume;
use super::file_system::FileSystem;
use crate::{BLOCK_BYTES, Blocks, Direction};

/// What may hold up the start of a volume's commands. Nothing does by default, as on a block device.
#[derive(Debug, Default)]
pub(super) struct Overheads {
    file_system: Option<FileSystem>,
    /// Only a file's owner may turn access times off. Under `relatime` the first read then writes one.
    is_access_time_due: AtomicBool,
}

impl Overheads {
    /// Also turns the file's access times off, if that is allowed.
    pub(super) fn of(file: &File) -> Self {
        if file.metadata().is_ok_and(|it| it.file_type().is_block_device()) {
            return Self::default();
        }
        let turned_off = fcntl_getfl(file).and_then(|it| fcntl_setfl(file, it | OFlags::NOATIME));
        let is_access_time_due = turned_off.is_err().into();
        Self { file_system: Some(FileSystem::of(file)), is_access_time_due }
    }

    /// Whether the command that is about to be started may wait for the file system.
    fn may_wait(&self, direction: Direction) -> bool {
        match (self.file_system, direction) {
            (None, _) => false,
            (Some(FileSystem::Btrfs), _) | (_, Direction::Write) => true,
            (_, Direction::Read) => self.is_access_time_due.swap(false, Ordering::Relaxed),
        }
    }
}

/// Has Btrfs overwrite an empty `file` in place. Otherwise each write moves its blocks, so that runs break
/// up, the profile's zones mean nothing, and a preallocated volume can run out of room.
pub(super) fn forbid_copy_on_write(file: &File) -> rustix::io::Result<()> {
    if FileSystem::of(file) != FileSystem::Btrfs {
        return Ok(());
    }
    ioctl_setflags(file, ioctl_getflags(file)? | IFlags::NOCOW)
}

impl Volume {
    pub(crate) fn may_wait_to_start(&self, direction: Direction) -> bool {
        self.overheads.may_wait(direction)
    }

    /// A block at or after `at` that has been written, which may block. For any other, the file system
    /// answers with zeros and leaves the disk alone.
    pub(crate) fn written_block_from(&self, at: Blocks) -> Blocks {
        let find = |file| {
            let start = seek(file, SeekFrom::Data(at.bytes())).ok()?;
            let end = seek(file, SeekFrom::Hole(start)).ok()?.min(self.len.bytes());
            let [start, end] = [start, end].map(|byte| byte / BLOCK_BYTES as u64);
            // The run's first block would come up so often that the drive kept it in its cache.
            let into_run =
                if start == at.0 { 0 } else { at.0.checked_rem(end.checked_sub(start)?)? };
            Some(Blocks(start + into_run))
        };
        self.file().and_then(find).unwrap_or(at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Direction::{Read, Write};

    #[test]
    fn only_a_command_that_the_file_system_may_hold_up_is_marked() {
        let marks = |file_system, is_due: bool| {
            let overheads = Overheads { file_system, is_access_time_due: is_due.into() };
            [Read, Read, Write].map(|direction| overheads.may_wait(direction))
        };
        assert_eq!(marks(None, true), [false, false, false]);
        assert_eq!(marks(Some(FileSystem::Native), false), [false, false, true]);
        assert_eq!(marks(Some(FileSystem::Native), true), [true, false, true]);
        assert_eq!(marks(Some(FileSystem::Btrfs), false), [true, true, true]);
    }
}
