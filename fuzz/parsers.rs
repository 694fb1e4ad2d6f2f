//! Feeds the target that `FUZZ_TARGET` names. One program serves them all, so that there is one link.

#![no_main]

use std::sync::LazyLock;

use tierstream::fuzzing::{TARGETS, Target};

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let name = std::env::var("FUZZ_TARGET").unwrap_or_default();
    let found = TARGETS.iter().find(|(known, _)| *known == name);
    found.expect("FUZZ_TARGET is the name of a folder in fuzz/seeds").1
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    TARGET(input);
});
