//! Reading the text of a block trace or a request log, as people and spreadsheets save it.
//!
//! `lines` settles encodings, and `fields` separators and numbers. What a line means is for the caller.

pub(crate) mod error;
pub(crate) mod fields;
pub(crate) mod lines;
