//! What tierstream understands of media formats. It works on plain bytes or on `Read + Seek`, and knows
//! nothing of the engine.
//!
//! | Module | Job |
//! |---|---|
//! | [`container`] | reads a file's duration, mean rate and peak rate |
//! | [`scan`] | indexes the key frames of a transport stream, and remuxes them for fast forward and rewind |
//! | [`pieces`] | splits a recording into pieces that each play alone, and joins them again |
//! | [`packet`] | the MPEG-TS packet, which all three use |
//!
//! Each of the first three has a `fuzzing` module with its fuzz targets.
//!
//! This crate is an internal part of `tierstream`. Depend on that instead: only the items that it exports
//! are kept from one release to the next.

pub mod container;
mod fields;
pub mod packet;
pub mod pieces;
pub mod scan;

/// For the fuzz targets. Formatting an error counts as parsing, since the message may quote the input.
fn accepted<T>(outcome: Result<T, impl ToString>) -> Option<T> {
    outcome.map_err(|error| assert!(!error.to_string().is_empty())).ok()
}
