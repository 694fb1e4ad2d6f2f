//! Cutting a stream into pieces that each play by themselves, and joining pieces into a stream that plays.
//!
//! Both work on bytes as they come, and do no IO. Most streams can be entered anywhere, and are cut between
//! the packets that a transport stream would have. A fragmented MP4 needs its header in every piece.

mod boxes;
mod fragments;
pub mod fuzzing;
mod joiner;
mod splitter;
#[cfg(test)]
mod tests;

pub use self::joiner::{Joiner, Piece};
pub use self::splitter::{Splitter, Step};

const TS_PACKET_BYTES: u64 = crate::packet::PACKET_BYTES as u64;

/// Why a stream cannot be cut into pieces that play.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each variant has its message")]
pub enum Unsplittable {
    #[error("it is {0}, which plays only from its start")]
    Container(&'static str),
    #[error("it is an MP4 whose samples are not all in fragments")]
    NotFragmented,
    #[error("it has fragments of an MP4 and not their header")]
    Headless,
    #[error("a fragment of this MP4 does not say where its samples are")]
    NoDataOffset,
    #[error("a header in this MP4 has more than 1 MiB")]
    LongHeader,
    #[error("a box in this MP4 is malformed")]
    Malformed,
}
