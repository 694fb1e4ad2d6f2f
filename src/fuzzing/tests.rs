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

/// What the target `name` makes of its `seed` with one part changed. `MAX` is the greatest number.
fn outcome_of_altered(name: &str, seed: &str, old: &str, new: &str) -> Option<()> {
    assert!(seed.contains(old), "{old}");
    let input = seed.replacen(old, &new.replace("MAX", &u64::MAX.to_string()), 1);
    TARGETS.iter().find(|(known, _)| *known == name).unwrap().1(input.as_bytes())
}

#[test]
fn a_register_or_a_ledger_that_no_pool_can_have_is_refused() {
    let register = r#"{"roster":{"generation":1,"members":[0,1,2],"next":3,"sequence":0},
        "addresses":[{"number":2,"path":"gone","blocks":2048,"was_listed":true}]}"#;
    let ledger = r#"{"taken":[],"tallies":[[{"data":8},1]]}"#;
    for (name, seed, old, new) in [
        ("register", register, ":1,", ":MAX,"),
        ("register", register, ":3,", ":4294967295,"),
        ("register", register, ":0}", ":MAX}"),
        ("register", register, "2048", "MAX"),
        ("ledger", ledger, ",1]", ",MAX]"),
        ("ledger", ledger, "[]", "[[0,1500,MAX]]"),
    ] {
        assert_eq!(outcome_of_altered(name, seed, old, old), Some(()));
        assert_eq!(outcome_of_altered(name, seed, old, new), None, "{new}");
    }
}

#[test]
fn absurd_notes_and_times_leave_the_pool_and_its_objects_in_use() {
    let scrub = r#"scrub
        {"status":{"running":true,"checked_bytes":1,"total_bytes":9,"repaired_bytes":0,
        "damaged_objects":0,"damaged":[],"finished_at":null},"after":"a","since":null}"#;
    let cache = r#"cache
        {"at":"2999-01-01T00:00:00Z",
        "devices":{"/dev/null/trial/fast0":{"cells":[[7,0,3,[[256,2]]]],"written":[4,5]}}}"#;
    let ledger = r#"{"taken":[],"tallies":[["derived",1]]}"#;
    for (name, seed, old, new) in [
        ("note", scrub, ":1,", ":MAX,"),
        ("note", scrub, r#""a""#, r#""a//""#),
        ("note", cache, "4,5", "MAX,MAX"),
        ("note", cache, "256", "MAX"),
        ("note", cache, "[7,0,", "[7,MAX,"),
        ("ledger", ledger, "1", "3"),
    ] {
        assert_eq!(outcome_of_altered(name, seed, old, new), Some(()), "{new}");
    }
}
