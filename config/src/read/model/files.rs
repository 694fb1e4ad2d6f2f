//! Models that live in files of their own: a TOML table, or a profile saved as JSON.

use std::path::Path;
use std::sync::Arc;

use super::{from_table, presets};
use crate::choice::pick;
use crate::error::{ConfigError, Problem};
use crate::read::value::Value;
use crate::read::{Result, syntax};
use crate::settings::model::{Model, SavedProfile};
use crate::text;

/// Reads the text of a file in a folder.
type Reader = fn(&str, &Path) -> Result<Model>;

impl Model {
    /// The preset with this name, or else the model in the TOML file or saved profile at this path.
    ///
    /// # Errors
    ///
    /// There is no such preset or file, or the file is unreadable or invalid.
    pub fn load(preset_or_path: impl AsRef<Path>) -> std::result::Result<Self, ConfigError> {
        let path = preset_or_path.as_ref();
        let name = path.display().to_string();
        let advice = match pick(&name, presets::ALL) {
            Ok(preset) => return Ok(presets::read(preset)),
            Err(advice) => advice,
        };
        let bytes = text::read(path).map_err(|error| {
            let problem = if is_path(&name) || path.exists() {
                Problem::new(None, format!("cannot read the model: {error}"), "check the path")
            } else {
                Problem::new(None, "there is no preset or file of this name", advice)
            };
            ConfigError::new(&name, "", problem)
        })?;
        parse(&bytes, path, any)
    }
}

/// No preset's name has a dot or a slash.
pub(super) fn is_path(name: &str) -> bool {
    name.contains(['.', '/'])
}

/// The model in the file whose path is `value`.
pub(super) fn named_by(value: &Value, folder: &Path, read: Reader) -> Result<Model> {
    let path = value.path(folder)?;
    let bytes = text::read(&path).map_err(|error| value.unreadable(&path, &error))?;
    parse(&bytes, &path, read).map_err(Problem::elsewhere)
}

fn parse(bytes: &[u8], path: &Path, read: Reader) -> std::result::Result<Model, ConfigError> {
    let (text, fault) = text::decode(bytes);
    fault
        .map_or_else(|| read(&text, path.parent().unwrap_or(path)), Err)
        .map_err(|problem| ConfigError::new(&path.display().to_string(), &text, problem))
}

/// A TOML document never starts with a brace.
pub(super) fn any(text: &str, folder: &Path) -> Result<Model> {
    if text.trim_start().starts_with('{') {
        return profile(text, folder);
    }
    from_table(&syntax::parse(text)?, None, folder)
}

pub(super) fn profile(text: &str, _folder: &Path) -> Result<Model> {
    let damaged = |cause: String| {
        let cure = "use a file that `tierstream profile` saved in `profiles` under `state_dir`";
        Problem::new(None, format!("this is not a usable profile: {cause}"), cure)
    };
    let saved: SavedProfile =
        serde_json::from_str(text).map_err(|error| damaged(error.to_string()))?;
    saved.check().map_err(damaged)?;
    if saved.len_blocks == 0 {
        return Err(damaged("its device has no blocks".to_owned()));
    }
    Ok(Model::Profile(Arc::new(saved)))
}
