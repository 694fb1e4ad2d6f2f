//! Comparing configured paths, which may lead through links and need not exist yet.

use std::path::{Path, PathBuf};

use tierstream_config::settings::Settings;

use crate::error::{Error, Result};

/// Refuses a configuration under which anything would be written inside a library.
pub(crate) fn check_apart(settings: &Settings) -> Result<()> {
    let devices = settings.disks.devices.iter().chain(&settings.fast.devices);
    for path in devices.map(|device| &device.path).chain([&settings.state_dir]) {
        if let Some(library) = settings.libraries.iter().find(|it| is_within(path, &it.path)) {
            let message = format!(
                "this is inside the library {:?}, which is never written to; move it out of {}",
                library.name,
                library.path.display()
            );
            return Err(Error::setup(path, message));
        }
    }
    Ok(())
}

/// Whether `path` leads into `folder`. Neither need exist yet.
pub(crate) fn is_within(path: &Path, folder: &Path) -> bool {
    resolve(path).zip(resolve(folder)).is_some_and(|(path, folder)| path.starts_with(folder))
}

/// `path` without links, as far as it exists.
pub(crate) fn resolve(path: &Path) -> Option<PathBuf> {
    let path = std::path::absolute(path).ok()?;
    path.ancestors()
        .find_map(|start| Some(start.canonicalize().ok()?.join(path.strip_prefix(start).ok()?)))
}
