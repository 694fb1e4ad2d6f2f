//! Making names durable. Syncing a file does not do that for its entry in a folder.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

/// Makes the entry of `path` durable, as far as its file system can.
pub fn sync_folder_of(path: &Path) -> io::Result<()> {
    match File::open(folder_of(path))?.sync_all() {
        // Some network file systems have no such operation.
        Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(()),
        other => other,
    }
}

/// Makes, durably, each folder that is missing on the way to `path`.
pub fn create_folders_of(path: &Path) -> io::Result<()> {
    let is_missing = |folder: &&Path| *folder != Path::new("") && !folder.is_dir();
    let missing = Vec::from_iter(folder_of(path).ancestors().take_while(is_missing));
    fs::create_dir_all(folder_of(path))?;
    missing.into_iter().try_for_each(sync_folder_of)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."))
}
