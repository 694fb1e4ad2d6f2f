//! Holds the example files and the reference page to the code.

use std::fs;
use std::path::Path;

use tierstream_config::Config;

use crate::{FOLDER, settings};

const CRATE: &str = env!("CARGO_MANIFEST_DIR");

fn page() -> String {
    fs::read_to_string(Path::new(CRATE).join("../docs/reference/configuration.md")).unwrap()
}

#[test]
fn the_examples_load_without_warnings() {
    for name in ["camera-recorder", "home-server", "video-origin"] {
        let config = Config::load(format!("{CRATE}/examples/{name}.toml")).unwrap();
        assert_eq!(config.warnings(), [""; 0], "{name}");
    }
}

#[test]
fn the_files_on_the_page_load() {
    let page = page();
    let blocks: Vec<&str> =
        page.split("```").filter_map(|part| part.strip_prefix("toml\n")).collect();
    assert!(!blocks.is_empty());
    for block in blocks {
        assert_eq!(Config::parse(block, FOLDER).unwrap().warnings(), [""; 0]);
    }
}

#[test]
fn the_defaults_on_the_page_are_the_real_ones() {
    let mut checked = 0;
    for section in page().split("\n## ") {
        let heading = section.lines().next().unwrap().trim_matches('`');
        if !heading.starts_with('[') {
            continue;
        }
        for row in section.lines().filter(|line| line.starts_with("| `")) {
            let cells: Vec<&str> = row.split('|').map(str::trim).collect();
            if let Some(default) = cells[2].strip_prefix('`') {
                let required = match heading {
                    "[[rules]]" => "prefix = 'a'",
                    "[remote]" => "bucket = 'a'",
                    _ => "",
                };
                let bare = format!("{heading}\n{required}\n");
                let toml = format!("{bare}{} = {default}", cells[1]).replace('`', "");
                assert_eq!(settings(&toml), settings(&bare), "{toml}");
                checked += 1;
            }
        }
    }
    assert_eq!(checked, 48);
}
