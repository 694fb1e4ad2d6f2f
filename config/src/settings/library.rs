//! A `[[libraries]]` entry.

use std::path::PathBuf;

use super::Model;

/// A folder whose files are served where they lie.
#[derive(Clone, Debug, PartialEq)]
pub struct Library {
    /// The first part of its objects' names.
    pub name: String,
    /// The folder.
    pub path: PathBuf,
    /// The speed to hold it to, as a device of its own. `None` is that of the drives beneath it.
    pub model: Option<Model>,
}

impl Library {
    /// What keeps `name` from being the first part of an object's name, if anything does.
    pub fn fault_in_name(name: &str) -> Option<&'static str> {
        match name {
            "" => Some("is empty"),
            "." | ".." => Some("is a step in a path"),
            _ if name.contains('/') => Some("has a `/`"),
            _ if name.contains(char::is_control) => Some("has a control character"),
            _ if name.len() > 255 => Some("is longer than 255 bytes"),
            _ => None,
        }
    }
}
