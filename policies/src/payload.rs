//! From an object's bytes to blocks and back.
//!
//! Each block ends in a trailer of 16 bytes, which the store fills in. The simulator has no store, but
//! must count the same number of blocks for the same title.

use tierstream_config::Rate;
use tierstream_tiers::{BLOCK_BYTES, Blocks};

use crate::time::Pace;

/// The bytes of an object that one block holds. It is part of the stored format.
pub const PAYLOAD_BYTES: usize = BLOCK_BYTES - 16;

/// The blocks that `bytes` of an object fill.
pub fn blocks_for(bytes: u64) -> Blocks {
    Blocks(bytes.div_ceil(PAYLOAD_BYTES as u64))
}

/// The block that holds the byte at `offset`.
pub fn block_at(offset: u64) -> Blocks {
    Blocks(offset / PAYLOAD_BYTES as u64)
}

/// The offset of the first byte of `block`.
pub fn offset_of(block: Blocks) -> u64 {
    block.0 * PAYLOAD_BYTES as u64
}

/// The pace at which blocks go by for so many bytes of an object a second.
pub fn pace_for(bytes_per_second: f64) -> Pace {
    Pace::new(bytes_per_second / PAYLOAD_BYTES as f64)
}

/// The inverse of [`pace_for`], or `None` outside the range of a [`Rate`].
pub fn rate_of(pace: Pace) -> Option<Rate> {
    Rate::from_bytes_per_second((pace.blocks_per_second() * PAYLOAD_BYTES as f64).round() as u64)
}
