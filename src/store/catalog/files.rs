//! The catalog as a file: opening it, looking into it without writing, and putting a new one in place.
//!
//! A new catalog is made under another name, so `catalog.redb` is never one that is half made.

use std::fmt::Display;
use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use redb::{Database, DatabaseError, StorageBackend};

use super::backends::{Durable, Overlay};
use super::{Catalog, VERSION};
use crate::error::{Error, Result, lack_in};
use crate::store::tuning::TUNING;
use crate::store::{Host, REBUILD, label};

const FILE_NAME: &str = "catalog.redb";

impl Catalog {
    /// Opens the catalog if there is one, and locks it against other processes.
    pub(in crate::store) fn open(host: &dyn Host, state_dir: &Path) -> Result<Option<Self>> {
        let path = state_dir.join(FILE_NAME);
        if !host.has_file(&path) {
            return Ok(None);
        }
        let file = Durable(lock(host, state_dir, &path)?);
        Self::load(path, || database_on(file)).map(Some)
    }

    /// The same, but verifies every page, and leaves the file as it is.
    pub(in crate::store) fn inspect(host: &dyn Host, state_dir: &Path) -> Result<Option<Self>> {
        let path = state_dir.join(FILE_NAME);
        if !host.has_file(&path) {
            return Ok(None);
        }
        let file = lock(host, state_dir, &path)?;
        let verified = || {
            let mut database = database_on(Overlay::on(file)?)?;
            database.check_integrity()?;
            Ok(database)
        };
        Self::load(path, verified).map(Some)
    }

    /// An empty catalog that counts for nothing until it is installed.
    pub(in crate::store) fn draft(host: &dyn Host, state_dir: &Path) -> Result<Self> {
        let path = state_dir.join(format!("{FILE_NAME}.new"));
        let file = Durable(lock(host, state_dir, &path)?);
        file.set_len(0).map_err(Error::at(&path))?;
        let database = database_on(file).map_err(io::Error::other).map_err(Error::at(&path))?;
        Ok(Self { database, path, failure: OnceLock::new() })
    }

    /// Makes a draft the first catalog of its folder.
    pub(in crate::store) fn install(self, host: &dyn Host) -> Result<Self> {
        let path = self.path.with_file_name(FILE_NAME);
        if host.has_file(&path) {
            return Err(Error::InUse { path });
        }
        host.rename_file(&self.path, &path).map_err(Error::at(&path))?;
        Ok(Self { path, ..self })
    }

    /// Puts a draft in the place of any catalog that there is, and returns where that one is kept.
    pub(in crate::store) fn supersede(self, host: &dyn Host) -> Result<Option<PathBuf>> {
        let path = self.path.with_file_name(FILE_NAME);
        let mut names = (1_u32..).map(|count| path.with_extension(format!("redb.old-{count}")));
        let kept = names.find(|name| !host.has_file(name)).filter(|_| host.has_file(&path));
        if let Some(kept) = &kept {
            host.duplicate_file(&path, kept).map_err(Error::at(kept))?;
        }
        host.rename_file(&self.path, &path).map_err(Error::at(&path))?;
        Ok(kept)
    }

    fn load(path: PathBuf, open: impl FnOnce() -> Result<Database, DatabaseError>) -> Result<Self> {
        // redb meets some damage, such as a file that has been cut short, with an assertion.
        let database = match panic::catch_unwind(AssertUnwindSafe(open)) {
            Ok(opened) => opened.map_err(|error| unusable(&path, error))?,
            Err(_) => return Err(unusable(&path, "it is damaged")),
        };
        let catalog = Self { database, path, failure: OnceLock::new() };
        let version = catalog.fact(VERSION).map_err(|error| unusable(&catalog.path, error))?;
        label::check_version(version.unwrap_or_default(), &catalog.path)?;
        Ok(catalog)
    }
}

fn lock(host: &dyn Host, state_dir: &Path, path: &Path) -> Result<Box<dyn StorageBackend>> {
    host.open_file(path).map_err(|error| match error.kind() {
        io::ErrorKind::ResourceBusy => Error::InUse { path: state_dir.to_owned() },
        _ => lack_in(&error).unwrap_or_else(|| {
            let cure = "check its permissions and its file system";
            Error::setup(path, format!("the catalog cannot be opened ({error}); {cure}"))
        }),
    })
}

fn database_on(file: impl StorageBackend) -> Result<Database, DatabaseError> {
    Database::builder().set_cache_size(TUNING.catalog_cache_bytes).create_with_backend(file)
}

fn unusable(path: &Path, why: impl Display) -> Error {
    Error::setup(path, format!("the catalog cannot be read ({why}); {REBUILD}"))
}
