//! The way in: from a file or a string to checked settings.
//!
//! `Config` is opaque so that the schema can grow without breaking programs
//! that embed tierstream.

use std::io::{self, ErrorKind};
use std::path::{self, Path};

use crate::error::{ConfigError, Problem};
use crate::settings::Settings;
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
        let path = path.as_ref();
        let name = path.display().to_string();
        let bytes = text::read(path).map_err(|error| unreadable(&name, &error))?;
        Self::from_bytes(&bytes, &name, path.parent().unwrap_or(path))
    }

    /// Reads `toml` as if it were a file in `folder`.
    ///
    /// # Errors
    ///
    /// The text is invalid, or names a token file that is unreadable or invalid.
    pub fn parse(toml: &str, folder: impl AsRef<Path>) -> Result<Self, ConfigError> {
        Self::from_bytes(toml.as_bytes(), NO_FILE, folder.as_ref())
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

    fn from_bytes(bytes: &[u8], name: &str, folder: &Path) -> Result<Self, ConfigError> {
        // The dot gives a bare file name, whose parent is empty, a folder.
        let folder = path::absolute(Path::new(".").join(folder)).map_err(|error| {
            let cause = format!("cannot find the current folder: {error}");
            ConfigError::new(name, "", Problem::new(None, cause, "give an absolute path"))
        })?;
        let (text, fault) = text::decode(bytes);
        let (settings, warnings) = match fault {
            Some(problem) => Err(problem),
            None => read::settings(&text, &folder),
        }
        .map_err(|problem| ConfigError::new(name, &text, problem))?;
        let warnings = warnings.iter().map(|warning| warning.one_line(name, &text)).collect();
        Ok(Self { settings, warnings })
    }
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
