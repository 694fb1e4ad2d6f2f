//! Fast scan: the key frames of a transport stream, as a tree of ever sparser sub-streams.
//!
//! This is the adaptive tree of the IMP system (Rangaswami, 2004, section 4.1.1). Nothing here does IO.
//! `docs/reference/scan.md` is the manual.
//!
//! | Module | Does |
//! |---|---|
//! | `demux` | finds the key frames in a stream |
//! | `video` | tells them from other pictures |
//! | `tree` | says which frames each level has, and which to read for a speed |
//! | `idr` | makes each stand alone |
//! | `mux` | makes a new stream of them |

mod demux;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod idr;
mod mux;
#[cfg(test)]
mod tests;
mod tree;
mod video;

pub(crate) use self::demux::{Demux, KeyFrame};
pub(crate) use self::mux::Mux;
pub use self::tree::Speed;
pub(crate) use self::tree::{Index, Programme, Shot, Stride};
