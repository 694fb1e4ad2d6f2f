//! Holds the top-level modules of `src/` to their layers, by the `crate::` paths in their sources.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// It lists every module's fuzz targets, and lends those modules its helpers. No release has it.
const EXEMPT: &str = "fuzzing";

/// Each module, with the others that it names.
type Imports = BTreeMap<String, BTreeSet<String>>;

#[test]
fn no_module_imports_itself_by_way_of_others() {
    let mut rest = imports();
    // What is left once no module can be taken off the top or the bottom is in a circle.
    loop {
        let is_in_between = |module: &String| {
            rest[module].iter().any(|it| rest.contains_key(it))
                && rest.values().any(|imports| imports.contains(module))
        };
        let Some(outer) = rest.keys().find(|it| !is_in_between(it)).cloned() else { break };
        rest.remove(&outer);
        rest.values_mut().for_each(|imports| _ = imports.remove(&outer));
    }
    assert!(rest.is_empty(), "these modules import each other in a circle: {rest:#?}");
}

#[test]
fn only_the_command_line_imports_a_way_in() {
    for (module, imports) in imports().into_iter().filter(|(module, _)| module != "cli") {
        for way_in in ["cli", "http", "mount"] {
            assert!(!imports.contains(way_in), "{module} imports {way_in}");
        }
    }
}

fn imports() -> Imports {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let root = code_in(&src.join("lib.rs"));
    let mut imports = Imports::new();
    for path in fs::read_dir(src).unwrap().map(|entry| entry.unwrap().path()) {
        let module = path.file_stem().unwrap().to_str().unwrap();
        if !["lib", "main", EXEMPT].contains(&module) {
            let code = code_in(&path);
            let names = code.split("crate::").skip(1).flat_map(first_names);
            let others = names.map(|name| module_of(name, &root)).filter(|it| *it != module);
            imports.entry(module.to_owned()).or_default().extend(others.map(str::to_owned));
        }
    }
    assert!(imports["engine"].contains("store"), "the sources were not understood");
    imports
}

/// The Rust of a file, or of all the files in a folder, without the lines that are comments.
fn code_in(path: &Path) -> String {
    if path.is_dir() {
        return fs::read_dir(path).unwrap().map(|entry| code_in(&entry.unwrap().path())).collect();
    }
    let is_rust = path.extension().is_some_and(|it| it == "rs");
    let text = if is_rust { fs::read_to_string(path).unwrap() } else { String::new() };
    text.split_inclusive('\n').filter(|line| !line.trim_start().starts_with("//")).collect()
}

/// The name that `path` starts with, or that of each path in a group like `{a::b, c}`.
fn first_names(path: &str) -> Vec<&str> {
    match path.strip_prefix('{') {
        Some(group) => {
            group.split(';').next().unwrap().split(',').flat_map(|it| words(it).next()).collect()
        }
        None => words(path).take(1).collect(),
    }
}

/// The module from which the crate's `root` exports `name`, or else `name` itself.
fn module_of<'a>(name: &'a str, root: &'a str) -> &'a str {
    let mut exports = root.split(';').filter_map(|it| it.trim().strip_prefix("pub use self::"));
    let export = exports.find(|it| words(it).any(|word| word == name));
    export.and_then(|it| words(it).next()).unwrap_or(name)
}

fn words(code: &str) -> impl Iterator<Item = &str> {
    code.split(|it: char| !it.is_alphanumeric() && it != '_').filter(|word| !word.is_empty())
}
