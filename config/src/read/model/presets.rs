//! The models that come with tierstream.
//!
//! Each is a file in the form that users write, so it doubles as an example and can use nothing
//! that their own models cannot.

use std::path::Path;

use super::files;
use crate::settings::Model;

macro_rules! presets {
    ($($name:literal),+ $(,)?) => {
        &[$(($name, include_str!(concat!("../../../presets/", $name, ".toml")))),+]
    };
}

/// Each name, and the text of its file.
pub(super) const ALL: &[(&str, &str)] = presets![
    "hdd-7200",
    "nvme",
    "disk-2007",
    "mems-2007",
    "mems-g1",
    "mems-g2",
    "mems-g3",
    "atlas10k",
    "st32171w",
    "st39102lw",
    "st39102lw-ultra2",
    "st318437lw",
];

pub(super) fn read(text: &str) -> Model {
    files::any(text, Path::new("")).expect("the tests read every preset")
}
