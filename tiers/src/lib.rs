//! The devices of tierstream: the DRAM pool, volumes, the IO queue, timing models and profiles.
//!
//! This crate is an internal part of tierstream. Its items are public only so that the other
//! parts can reach them, and any release may change them. Depend on `tierstream` instead.

mod blocks;
mod profile;
mod timing;

pub use blocks::{BLOCK_BYTES, Blocks, Direction, Extent};
pub use profile::{Estimate, Profile};
pub use timing::Timing;
