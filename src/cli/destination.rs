//! A file, a pipe or standard output, for a command to write to.
//!
//! A regular file is written under another name and renamed when it is whole, so a failure leaves
//! neither a part of the output nor a harmed file.

use std::fs::{self, Permissions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::TempPath;
use tokio::fs::File;
use tokio::io::AsyncWriteExt;

/// Names for a descriptor that the caller has opened. Even where that is a regular file, the caller
/// is looking at the descriptor, and would not see a file that was renamed into its place.
const DESCRIPTORS: [&str; 3] = ["/dev/fd", "/dev/stderr", "/proc"];

pub(super) struct Destination {
    pub(super) file: File,
    /// For a regular file: its temporary name, which is removed if this is dropped, and its real one.
    renaming: Option<(TempPath, PathBuf)>,
}

impl Destination {
    pub(super) fn stdout() -> io::Result<Self> {
        let file = File::from_std(io::stdout().as_fd().try_clone_to_owned()?.into());
        Ok(Self { file, renaming: None })
    }

    pub(super) async fn open(path: &Path) -> io::Result<Self> {
        let is_descriptor = DESCRIPTORS.iter().any(|folder| path.starts_with(folder));
        match fs::metadata(path) {
            Ok(old) if old.is_file() && !is_descriptor => {
                // Going by the real path keeps a symbolic link a link.
                Self::beside(path.canonicalize()?, Some(old.permissions()))
            }
            Ok(old) => {
                let file = File::options().write(true).append(old.is_file()).open(path).await?;
                Ok(Self { file, renaming: None })
            }
            Err(_) if path.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                Err(io::ErrorKind::IsADirectory.into())
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                Self::beside(std::path::absolute(path)?, None)
            }
            Err(error) => Err(error),
        }
    }

    fn beside(path: PathBuf, old: Option<Permissions>) -> io::Result<Self> {
        let folder = path.parent().ok_or(io::ErrorKind::IsADirectory)?;
        // The umask narrows this, as it should for a new file, and it is undone for an old one.
        let mode = old.map(|old| old.mode() & 0o777);
        let (file, temporary) = tempfile::Builder::new()
            .prefix(".tierstream-")
            .permissions(Permissions::from_mode(mode.unwrap_or(0o666)))
            .tempfile_in(folder)?
            .into_parts();
        if let Some(mode) = mode {
            // Some file systems have no modes to set.
            file.set_permissions(Permissions::from_mode(mode)).ok();
        }
        Ok(Self { file: File::from_std(file), renaming: Some((temporary, path)) })
    }

    pub(super) async fn finish(mut self) -> io::Result<()> {
        self.file.flush().await?;
        if let Some((temporary, path)) = self.renaming {
            self.file.sync_all().await?;
            temporary.persist(path)?;
        }
        Ok(())
    }
}
