//! A file or block device that holds blocks: making it, opening it, and keeping others out.
//!
//! Errors from here name the path, since a pool has many volumes and the bare system error would
//! not say which one is at fault.

mod blocking;
mod file_system;
mod file_version;
mod folders;
mod foreign;
mod hardware;
mod overheads;
mod rotation;

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Seek, SeekFrom};
use std::mem;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::{FallocateFlags, FlockOperation, fallocate, flock};
use rustix::io::{Errno, retry_on_intr};
use tierstream_config::Size;

pub(crate) use self::blocking::MAX_RUNS_PER_CALL;
use self::blocking::Mode;
pub use self::file_version::FileVersion;
pub use self::folders::{create_folders_of, sync_folder_of};
use self::foreign::Foreign;
pub use self::foreign::{Contents, FileExtent, Watcher};
use self::overheads::Overheads;
use crate::Blocks;
use crate::faults::Handle;
use crate::faults::Medium;

/// An open file or block device. Unless it is [foreign](Self::foreign), it is locked against every other
/// user until it is dropped.
#[derive(Debug)]
pub struct Volume {
    backing: Backing,
    path: PathBuf,
    len: Blocks,
    /// Where a transfer stops. Only in a foreign file can that be within a block.
    end_byte: u64,
    mode: Mode,
    overheads: Overheads,
}

#[derive(Debug)]
enum Backing {
    File(File),
    Medium(Handle),
    Foreign(Foreign),
    Drive(Vec<FileExtent>),
}

impl Backing {
    fn file(&self) -> Option<&File> {
        match self {
            Self::File(file) | Self::Foreign(Foreign { file, .. }) => Some(file),
            Self::Medium(_) | Self::Drive(_) => None,
        }
    }
}

impl Volume {
    /// Makes a preallocated file of the whole blocks in `size`, durably. Fails if `path` exists,
    /// and leaves nothing behind on any other failure.
    pub fn create(path: &Path, size: Size, direct: bool) -> io::Result<Self> {
        let failed = |error| at_path("cannot create", path, &error);
        let len = Blocks::within(size);
        if len == Blocks::ZERO {
            let reason = format!("{size} is less than one block");
            return Err(failed(io::Error::new(ErrorKind::InvalidInput, reason)));
        }
        let file = options().create_new(true).open(path).map_err(failed)?;
        let prepare = || {
            lock_exclusively(&file)?;
            overheads::forbid_copy_on_write(&file)?;
            preallocate(&file, len)?;
            file.sync_all()?;
            sync_folder_of(path)?;
            Self::from_locked(file, path, direct)
        };
        prepare().map_err(|error| {
            // The first error is the one that the user needs.
            let _ = fs::remove_file(path);
            failed(error)
        })
    }

    /// Opens an existing file or block device. One that is in use, by another `Volume` or a
    /// mounted file system, gives [`ErrorKind::ResourceBusy`].
    pub fn open(path: &Path, direct: bool) -> io::Result<Self> {
        let open = || {
            let kind = fs::metadata(path)?.file_type();
            let mut options = options();
            if kind.is_block_device() {
                options.custom_flags(libc::O_EXCL);
            } else if !kind.is_file() {
                let reason = "it is neither a file nor a block device";
                return Err(io::Error::new(ErrorKind::InvalidInput, reason));
            }
            let file = options.open(path)?;
            lock_exclusively(&file)?;
            Self::from_locked(file, path, direct)
        };
        open().map_err(|error| at_path("cannot open", path, &error))
    }

    /// Opens a file or block device only to read it, and takes no lock, so that whoever else uses it is not
    /// disturbed.
    pub fn inspect(path: &Path) -> io::Result<Self> {
        let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path);
        let volume = file.and_then(|file| Self::from_locked(file, path, false));
        volume.map_err(|error| at_path("cannot open", path, &error))
    }

    /// Opens a test medium as if it were the block device at `path`.
    pub fn on_medium(medium: &Medium, path: &Path) -> io::Result<Self> {
        let handle = medium.open().map_err(|error| at_path("cannot open", path, &error))?;
        Ok(Self::new(handle.len_bytes(), Backing::Medium(handle), path))
    }

    fn new(len_bytes: u64, backing: Backing, path: &Path) -> Self {
        let len = Blocks::within(Size::from_bytes(len_bytes));
        let overheads = backing.file().map(Overheads::of).unwrap_or_default();
        let (path, mode) = (path.to_owned(), Mode::default());
        Self { backing, path, len, end_byte: len.bytes(), mode, overheads }
    }

    fn from_locked(mut file: File, path: &Path, direct: bool) -> io::Result<Self> {
        // A block device's metadata gives its length as zero.
        let len_bytes = file.seek(SeekFrom::End(0))?;
        let volume = Self::new(len_bytes, Backing::File(file), path);
        volume.evict();
        volume.choose_mode(direct)?;
        Ok(volume)
    }

    /// The whole blocks that it held when it was opened.
    pub fn len(&self) -> Blocks {
        self.len
    }

    /// The path that it was opened by.
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn end_byte(&self) -> u64 {
        self.end_byte
    }

    /// Whether its transfers are direct, and need no call that may block.
    pub(crate) fn suits_ring(&self) -> bool {
        self.is_direct()
            && matches!(
                self.backing,
                Backing::File(_) | Backing::Foreign(Foreign { is_local: true, .. })
            )
    }

    pub(crate) fn raw_fd(&self) -> RawFd {
        self.file().expect("only a file has direct IO, and so reaches the ring").as_raw_fd()
    }

    fn file(&self) -> Option<&File> {
        self.backing.file()
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        match mem::replace(&mut self.backing, Backing::Drive(Vec::new())) {
            // Closing is not enough: a child process between fork and exec shares the lock.
            Backing::File(file) => flock(file, FlockOperation::Unlock).unwrap_or_default(),
            Backing::Foreign(Foreign { file, .. }) => foreign::close_elsewhere(file),
            Backing::Medium(_) | Backing::Drive(_) => {}
        }
    }
}

fn options() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).write(true);
    options
}

fn lock_exclusively(file: &File) -> io::Result<()> {
    match flock(file, FlockOperation::NonBlockingLockExclusive) {
        Err(Errno::WOULDBLOCK) => Err(io::Error::new(
            ErrorKind::ResourceBusy,
            "it is in use; stop the other tierstream that has it open",
        )),
        other => Ok(other?),
    }
}

fn preallocate(file: &File, len: Blocks) -> io::Result<()> {
    // Checked first, because a failing fallocate fills the file system before it gives up, and
    // a sparse file would not fail at all. Some file systems report no size.
    let space = rustix::fs::fstatvfs(file)?;
    let free = Size::from_bytes(space.f_bfree.saturating_mul(space.f_frsize));
    if space.f_blocks > 0 && free.bytes() < len.bytes() {
        let reason = format!("it needs {}, and only {free} is free", len.size());
        return Err(io::Error::new(ErrorKind::StorageFull, reason));
    }
    match retry_on_intr(|| fallocate(file, FallocateFlags::empty(), 0, len.bytes())) {
        // Writing zeros instead would take hours on a large disk, and would reserve nothing on
        // the copy-on-write file systems that are the usual cause.
        Err(Errno::OPNOTSUPP | Errno::NOSYS) => {
            tracing::warn!(
                "this file system cannot preallocate, so the volume is a sparse file: \
                 leave room for it to grow"
            );
            file.set_len(len.bytes())
        }
        other => Ok(other?),
    }
}

fn at_path(action: &str, path: &Path, error: &io::Error) -> io::Error {
    let message = format!("{action} {}: {error}", path.display());
    let source = error.raw_os_error().map(io::Error::from_raw_os_error);
    io::Error::new(error.kind(), AtPath { message, source })
}

/// Keeps the system's error number, which says more than an [`ErrorKind`].
#[derive(Debug)]
struct AtPath {
    message: String,
    source: Option<io::Error>,
}

impl std::fmt::Display for AtPath {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for AtPath {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.source.as_ref().map(|source| source as _)
    }
}
