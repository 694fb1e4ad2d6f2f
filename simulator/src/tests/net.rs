//! A digest of all that the scheduler does in each random run, which a refactoring must leave as it is.
//!
//! `NET=record` appends the digests to `net.txt`, and `NET=trace` prints what goes into them.

use std::cell::RefCell;
use std::fmt::Debug;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::sync::LazyLock;

static MODE: LazyLock<String> = LazyLock::new(|| std::env::var("NET").unwrap_or_default());

thread_local!(static DIGEST: RefCell<DefaultHasher> = RefCell::default());

pub(super) fn note(what: impl Hash + Debug) {
    if *MODE == "trace" {
        println!("{what:?}");
    }
    DIGEST.with_borrow_mut(|digest| what.hash(digest));
}

/// Runs one seed of a suite, and holds it to its digest if it has one.
pub(super) fn hold(suite: &str, seed: u64, run: fn(u64)) {
    DIGEST.take();
    run(seed);
    let key = format!("{suite} {seed} ");
    let line = format!("{key}{:016x}", DIGEST.take().finish());
    if *MODE == "record" {
        let path = "src/tests/net.txt";
        let mut file = std::fs::File::options().append(true).open(path).unwrap();
        file.write_all(format!("{line}\n").as_bytes()).unwrap();
    } else if let Some(recorded) = include_str!("net.txt").lines().find(|it| it.starts_with(&key)) {
        assert_eq!(line, recorded, "the scheduler has done something else");
    }
}
