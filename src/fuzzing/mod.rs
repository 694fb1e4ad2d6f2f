//! Every parser as a function of arbitrary bytes, for the fuzzer in `fuzz/`.
//!
//! A target parses its input, uses the result as the product would, and asserts what must hold of it.
//! Those that need a module's private items are in that module's own `fuzzing`. Tests compile all of this
//! too, so that it keeps up with the code.

mod config;
mod devices;
#[cfg(test)]
mod tests;

use tierstream_media::{container, pieces, scan};

use crate::{engine, http, mount_table, store, trials};

/// It gives `Some` if the input was accepted, and panics on a finding.
pub type Target = fn(&[u8]) -> Option<()>;

/// Each by the name of its folder in `fuzz/seeds`.
pub const TARGETS: &[(&str, Target)] = &[
    ("config", config::file),
    ("demux", scan::fuzzing::stream),
    ("frame", scan::fuzzing::frame),
    ("headers", http::fuzzing::headers),
    ("holds", engine::fuzz_holds),
    ("label", store::fuzzing::label),
    ("ledger", trials::fuzzing::ledger),
    ("log", tierstream_simulator::fuzzing::log),
    ("manifest", store::fuzzing::manifest),
    ("media", container::fuzzing::file),
    ("mimic", devices::mimic),
    ("model", devices::model),
    ("mountinfo", mount_table::fuzz_line),
    ("note", trials::fuzzing::note),
    ("pieces", pieces::fuzzing::stream),
    ("profile", devices::profile),
    ("record", store::fuzzing::record),
    ("register", trials::fuzzing::register),
    ("s3-metadata", trials::fuzzing::s3_metadata),
    ("scan-index", scan::fuzzing::index),
    ("trace", tierstream_simulator::fuzzing::trace),
    ("tracks", config::tracks),
    ("units", config::units),
    ("url", http::fuzzing::url),
];

/// A new folder whose one file, `input`, holds `bytes`.
pub(crate) fn folder_with(bytes: &[u8]) -> (tempfile::TempDir, std::path::PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("input");
    std::fs::write(&file, bytes).unwrap();
    (folder, file)
}

/// What is made of an error is part of the parser: it quotes the input.
pub(crate) fn accepted<T>(outcome: Result<T, impl ToString>) -> Option<T> {
    outcome.map_err(|error| assert!(!error.to_string().is_empty())).ok()
}
