//! The way in: from a file or a string to checked settings.
//!
//! `Config` is opaque so that the schema can grow without breaking programs
//! that embed tierstream.

use std::io::{self, ErrorKind};
use std::path::{self, Path};

use crate::error::{ConfigError, Problem};
use crate::read::{Override, Source};
use crate::settings::Settings;
use crate::settings::scenario::Scenario;
use crate::{read, text};

/// Stands for the file's name in messages about text that came from no file.
const NO_FILE: &str = "<config>";

/// A configuration that has been read and checked.
#[derive(Clone, Debug)]
pub struct Config {
    settings: Settings,
    warnings: Vec<String>,
}

impl Config {
    /// Reads the file at `path`. Relative paths in it start at its folder.
    ///
    /// # Errors
    ///
    /// The file, or the token file it names, is unreadable or invalid. Devices
    /// are not opened, so a missing one is no error here.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let (settings, warnings) = from_file(path.as_ref(), &[], read::settings)?;
        Ok(Self { settings, warnings })
    }

    /// The same for `serve FOLDER`, whose file need name neither a disk nor a library.
    #[doc(hidden)]
    pub fn load_beside_folder(path: &Path) -> Result<Self, ConfigError> {
        let (settings, warnings) = from_file(path, &[], read::beside_folder)?;
        Ok(Self { settings, warnings })
    }

    /// Reads `toml` as if it were a file in `folder`.
    ///
    /// # Errors
    ///
    /// The text is invalid, or names a token file that is unreadable or invalid.
    pub fn parse(toml: &str, folder: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let (settings, warnings) =
            from_bytes(toml.as_bytes(), NO_FILE, folder.as_ref(), &[], read::settings)?;
        Ok(Self { settings, warnings })
    }

    /// Settings that are valid but unlikely to do what was meant, one line
    /// each, for the caller to show.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The values, for the other tierstream crates.
    #[doc(hidden)]
    pub fn settings(&self) -> &Settings {
        &self.settings
    }
}

impl Scenario {
    /// Reads the file at `path`, with `overrides` in place of what it says.
    pub fn load(path: &Path, overrides: &[Override]) -> Result<Self, ConfigError> {
        let (scenario, warnings) = from_file(path, overrides, read::scenario)?;
        Ok(Self { warnings, ..scenario })
    }

    /// Reads `toml` as if it were a file in `folder`.
    pub fn parse(toml: &str, folder: &Path, overrides: &[Override]) -> Result<Self, ConfigError> {
        let (scenario, warnings) =
            from_bytes(toml.as_bytes(), NO_FILE, folder, overrides, read::scenario)?;
        Ok(Self { warnings, ..scenario })
    }
}

type Reader<T> = fn(&Source, &Path) -> Result<(T, Vec<Problem>), Problem>;

fn from_file<T>(
    path: &Path,
    overrides: &[Override],
    read: Reader<T>,
) -> Result<(T, Vec<String>), ConfigError> {
    let name = path.display().to_string();
    let bytes = text::read(path).map_err(|error| unreadable(&name, &error))?;
    from_bytes(&bytes, &name, path.parent().unwrap_or(path), overrides, read)
}

fn from_bytes<T>(
    bytes: &[u8],
    name: &str,
    folder: &Path,
    overrides: &[Override],
    read: Reader<T>,
) -> Result<(T, Vec<String>), ConfigError> {
    // The dot gives a bare file name, whose parent is empty, a folder.
    let folder = path::absolute(Path::new(".").join(folder)).map_err(|error| {
        let cause = format!("cannot find the current folder: {error}");
        ConfigError::new(name, "", Problem::new(None, cause, "give an absolute path"))
    })?;
    let (text, fault) = text::decode(bytes);
    let source = Source::new(text, overrides);
    let (contents, warnings) =
        fault.map_or_else(|| read(&source, &folder), Err).map_err(|problem| {
            let (name, text, problem) = source.place(name, problem);
            ConfigError::new(name, text, problem)
        })?;
    let warnings = warnings.into_iter().map(|warning| source.place(name, warning));
    Ok((contents, warnings.map(|(name, text, warning)| warning.one_line(name, text)).collect()))
}

fn unreadable(name: &str, error: &io::Error) -> ConfigError {
    let cure = match error.kind() {
        ErrorKind::NotFound => "create it, or give the path of an existing configuration file",
        ErrorKind::IsADirectory => "give the path of the TOML file inside it",
        ErrorKind::PermissionDenied => "let this user read it",
        _ => "check the path and the device it is on",
    };
    let problem = Problem::new(None, format!("cannot read the file: {error}"), cure);
    ConfigError::new(name, "", problem).with_not_found(error.kind() == ErrorKind::NotFound)
}
