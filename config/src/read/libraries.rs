//! Reads `[[libraries]]`.

use std::path::Path;

use super::table::Table;
use super::{Result, model};
use crate::settings::Library;
use crate::units::quoted;

const MOST_LIBRARIES: usize = 64;

pub(super) fn libraries(root: &Table, folder: &Path) -> Result<Vec<Library>> {
    let mut libraries: Vec<Library> = Vec::new();
    for table in root.list("libraries", MOST_LIBRARIES)? {
        let written = table.require("name", "films")?;
        let name = written.text()?;
        if let Some(fault) = Library::fault_in_name(name) {
            let cure = r#"write it like "films", which serves the folder as /objects/films/"#;
            return Err(written.problem(format!("the library's `name` {fault}"), cure));
        }
        if libraries.iter().any(|other| other.name == name) {
            let cause = format!("two libraries have the name {}", quoted(name));
            return Err(written.problem(cause, "give each a name of its own"));
        }
        libraries.push(Library {
            name: name.to_owned(),
            path: table.require("path", "/mnt/hdd1/films")?.path(folder)?,
            model: table.read("model", |value| model::of_device(value, folder))?,
        });
    }
    Ok(libraries)
}
