//! The configuration for `serve FOLDER`, which keeps its state away from the folder.

use std::collections::BTreeSet;
use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::{env, io};

use rustix::process::geteuid;
use tierstream_config::Config;
use tierstream_config::settings::{Library, Settings};

use super::failure::{Failure, Outcome};
use super::{DEFAULT_CONFIG, pool_lock};
use crate::digest::state_name;
use crate::error::Error;
use crate::paths::is_within;

/// The settings in `file`, or in one that is kept for `folder`, with `folder` among their libraries.
pub(super) struct ServedFolder {
    pub(super) settings: Settings,
    pub(super) file: PathBuf,
    /// The library's name.
    pub(super) name: String,
}

impl ServedFolder {
    pub(super) fn new(folder: &Path, file: Option<&Path>) -> Outcome<Self> {
        let path = folder.canonicalize().map_err(Failure::cannot("serve", folder))?;
        if !path.is_dir() {
            let cure = "name the folder that it is in";
            return Err(Failure::new(format!("{} is not a folder; {cure}", folder.display())));
        }
        let name = path.file_name().and_then(|name| name.to_str());
        let name = name.filter(|name| Library::fault_in_name(name).is_none()).unwrap_or("files");
        let library = Library { name: name.to_owned(), path: path.clone(), model: None };
        let file = file.map_or_else(|| kept_for(&library), |file| Ok(file.to_owned()))?;

        let config = Config::load_beside_folder(&file).map_err(Error::from)?;
        let mut settings = super::with_warnings_shown(config).settings().clone();
        let is_it = |it: &&Library| it.path.canonicalize().is_ok_and(|it| it == path);
        let listed = settings.libraries.iter().find(is_it).map(|it| it.name.clone());
        if listed.is_none() {
            if settings.libraries.iter().any(|it| it.name == name) {
                return Err(Failure::new(format!(
                    "{} has another library named {name:?}; list this folder there, under a name of its own",
                    file.display()
                )));
            }
            settings.libraries.push(library);
        }
        Ok(Self { settings, file, name: listed.unwrap_or_else(|| name.to_owned()) })
    }
}

/// The files of the folders that this user is serving just now.
pub(super) fn files_in_use() -> BTreeSet<PathBuf> {
    let places = places().filter(|place| is_own(place).unwrap_or(false));
    let folders = places.flat_map(fs::read_dir).flatten().flatten().map(|entry| entry.path());
    let served = folders.filter(|folder| pool_lock::live_server(&folder.join("state")).is_some());
    served.map(|folder| folder.join(DEFAULT_CONFIG)).collect()
}

/// Where the folders' state may be, the best first.
fn places() -> impl Iterator<Item = PathBuf> {
    let absolute = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let shared = format!("tierstream-{}", geteuid().as_raw());
    let places = [
        absolute("XDG_STATE_HOME").map(|state| state.join("tierstream")),
        absolute("HOME").map(|home| home.join(".local/state/tierstream")),
        Some(Path::new("/var/tmp").join(&shared)),
        Some(env::temp_dir().join(&shared)),
    ];
    places.into_iter().flatten()
}

/// In a folder that all users share, another may have made `place`, and a configuration with it.
fn is_own(place: &Path) -> io::Result<bool> {
    Ok(fs::symlink_metadata(place)?.uid() == geteuid().as_raw())
}

/// The file for `library` in the first place for state that can be written to and is not inside it.
fn kept_for(library: &Library) -> Outcome<PathBuf> {
    let mut outside = places().filter(|place| !is_within(place, &library.path));
    outside.find_map(|place| keep_in(&place, library).ok()).ok_or_else(|| {
        Failure::new(
            "there is no place outside the folder to keep its state in; set XDG_STATE_HOME to one, \
             or name a configuration with `--config FILE`",
        )
    })
}

fn keep_in(place: &Path, library: &Library) -> io::Result<PathBuf> {
    DirBuilder::new().recursive(true).mode(0o700).create(place)?;
    if !is_own(place)? {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    let folder = place.join(state_name(&library.path));
    let file = folder.join(DEFAULT_CONFIG);
    if !file.exists() {
        let quoted = |text: &str| serde_json::Value::from(text).to_string();
        // TOML has no way to write a path that is not UTF-8.
        let entry = library.path.to_str().map(|path| {
            format!("\n[[libraries]]\nname = {}\npath = {}\n", quoted(&library.name), quoted(path))
        });
        let text = format!(
            "# Written by `tierstream serve FOLDER`, which reads it again at every start.\n\
             # Rules, a fast tier and other settings can be added.\n{}",
            entry.unwrap_or_default().replace('\x7f', "\\u007F")
        );
        fs::create_dir_all(&folder)?;
        fs::write(&file, text)?;
    }
    Ok(file)
}
