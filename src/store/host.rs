//! The store's one way to the machine: its devices, the catalog's files, and chance.
//!
//! The crash trials put a machine of their own here, so that everything above runs unchanged on media
//! that lose power.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use redb::backends::FileBackend;
use redb::{DatabaseError, StorageBackend};
use tierstream_tiers::{create_folders_of, sync_folder_of};

use super::device::{self, Access, Contents};
use crate::error::Result;

/// A change to a name is durable when its call returns.
pub(crate) trait Host {
    /// Opens what is at a device's `path`, and leaves its label unread.
    fn find_device(&self, path: &Path, direct: bool, access: Access) -> Result<Contents>;

    fn has_file(&self, path: &Path) -> bool;

    /// Opens and locks a file, making it and its folder if need be. One that somebody else has gives
    /// [`io::ErrorKind::ResourceBusy`].
    fn open_file(&self, path: &Path) -> io::Result<Box<dyn StorageBackend>>;

    /// Makes what is at `from` available at `to` as well, where there is nothing yet.
    fn duplicate_file(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// Replaces any file at `to` in one step.
    fn rename_file(&self, from: &Path, to: &Path) -> io::Result<()>;

    fn random(&self) -> io::Result<u64>;
}

/// The machine that this runs on.
pub(crate) struct System;

impl Host for System {
    fn find_device(&self, path: &Path, direct: bool, access: Access) -> Result<Contents> {
        device::find(path, direct, access)
    }

    fn has_file(&self, path: &Path) -> bool {
        path.exists()
    }

    fn open_file(&self, path: &Path) -> io::Result<Box<dyn StorageBackend>> {
        create_folders_of(path)?;
        let file =
            File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        let opened = file.metadata()?.ino();
        match FileBackend::new(file) {
            // Whoever had the lock until now may have put another file in this one's place.
            Ok(locked) if fs::metadata(path).is_ok_and(|now| now.ino() == opened) => {
                Ok(Box::new(locked))
            }
            Ok(_) | Err(DatabaseError::DatabaseAlreadyOpen) => {
                Err(io::ErrorKind::ResourceBusy.into())
            }
            Err(error) => Err(io::Error::other(error)),
        }
    }

    fn duplicate_file(&self, from: &Path, to: &Path) -> io::Result<()> {
        // A link needs no room and works on a file that cannot be read, but not every file system has them.
        if fs::hard_link(from, to).is_err() {
            fs::copy(from, to)?;
            File::open(to)?.sync_all()?;
        }
        sync_folder_of(to)
    }

    fn rename_file(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)?;
        sync_folder_of(to)
    }

    fn random(&self) -> io::Result<u64> {
        Ok(getrandom::u64()?)
    }
}
