//! The crate as its users see it. One test binary keeps linking quick.

mod errors;
mod files;
mod manual;
mod models;
mod properties;
mod scenarios;
mod secrets;
mod settings;
mod tracks;
mod units;

use tierstream_config::settings::Settings;
use tierstream_config::{Config, ConfigError};

const FOLDER: &str = "/pool";

/// Parses `toml` with a disk after it, so that its line numbers are its own.
fn with_disk(toml: &str) -> Result<Config, ConfigError> {
    Config::parse(&format!("{toml}\n[[disks.devices]]\npath = 'disk'\n"), FOLDER)
}

#[track_caller]
fn settings(toml: &str) -> Settings {
    match with_disk(toml) {
        Ok(config) => config.settings().clone(),
        Err(error) => panic!("{error}"),
    }
}

#[track_caller]
fn assert_refused(toml: &str, line: usize, words: &str) {
    let error = with_disk(toml).expect_err(toml);
    assert!(error.to_string().contains(words), "no {words:?} in:\n{error}");
    assert_eq!(error.line(), Some(line), "{error}");
}
