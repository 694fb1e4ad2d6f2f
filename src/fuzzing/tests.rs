use std::fs;
use std::path::{Path, PathBuf};

use super::TARGETS;
use super::config::confined;

fn entries_of(folder: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::from_iter(fs::read_dir(folder).unwrap().map(|it| it.unwrap().path()));
    paths.sort();
    paths
}

/// A seed that is refused would leave the fuzzer at the parser's door.
#[test]
fn every_target_accepts_its_seeds_and_refuses_what_is_not_text_or_media() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    if root.join("Cargo.toml.orig").exists() {
        return eprintln!("skipping: the published package has no seeds");
    }
    let folders = entries_of(&root.join("fuzz/seeds"));
    assert_eq!(folders.len(), TARGETS.len());
    for (folder, (name, target)) in folders.iter().zip(TARGETS) {
        assert!(folder.ends_with(name), "{name}");
        for seed in entries_of(folder) {
            assert!(target(&fs::read(&seed).unwrap()).is_some(), "{seed:?}");
        }
        assert!(target(b"\xff\0\xfe").is_none(), "{name}");
    }
}

#[test]
fn a_fuzzed_configuration_names_no_file_outside_its_folder() {
    assert_eq!(confined(br#"'/a/../b' "\u002f" 1 MB/s"#), br#"'_a/.._b' "_u002f" 1 MB/s"#);
}
