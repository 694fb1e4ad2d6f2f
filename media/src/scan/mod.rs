//! Fast scan: the key frames of a transport stream, as a tree of ever sparser sub-streams.
//!
//! This is the adaptive tree of the IMP system (Rangaswami, 2004, section 4.1.1). Nothing here does IO.
//! `docs/reference/scan.md` is the manual.
//!
//! | Module | Does |
//! |---|---|
//! | `demux` | finds the key frames in a stream |
//! | `video` | tells them from other pictures |
//! | `index` | says which frames each level has, and which to read for a speed |
//! | `idr` | makes each stand alone |
//! | `mux` | makes a new stream of them |

mod demux;
pub mod fuzzing;
mod idr;
mod index;
mod mux;
#[cfg(test)]
mod tests;
mod video;

pub use self::demux::{Demux, KeyFrame, Video};
pub use self::index::{Frame, Index, LONGEST_STREAM_BYTES, Plan, Stride};
pub use self::mux::Mux;
