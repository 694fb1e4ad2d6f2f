//! Who is being served, who has been turned away, and how many more would fit.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use tierstream_config::Class;
pub use tierstream_scheduler::StreamState;

use crate::error::Resource;

/// One open reader or writer.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StreamInfo {
    /// The name of its object.
    pub name: String,
    /// Whether it is a writer.
    pub writing: bool,
    /// How it is being served.
    pub state: StreamState,
    /// The class that it is served in just now.
    pub class: Class,
    /// The rate that it has asked for.
    pub rate_bytes_per_second: Option<u64>,
    /// The offset in the object that its client has come to, to within a block.
    pub position_bytes: u64,
    /// The offset at which a reader ends, likewise. Neither is ever past the end of the object.
    pub end_bytes: Option<u64>,
    /// What has been read ahead of a reader, or what a writer has yet to get to the disks.
    pub buffer_bytes: u64,
    /// The part of that which is on the fast tier. The rest is in DRAM.
    pub fast_buffer_bytes: u64,
    /// The room that is set aside for its buffer, on both tiers together. It may borrow more.
    pub reserved_bytes: u64,
    /// Whether it is in an underrun.
    pub late: bool,
}

/// A request for a rate that was turned down.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Refusal {
    /// When that was.
    #[serde(with = "humantime_serde")]
    pub time: SystemTime,
    /// The name of the object.
    pub name: String,
    /// The rate that it asked for.
    pub rate_bytes_per_second: Option<u64>,
    /// What had run out.
    pub resource: Resource,
}

/// An estimate of how many more readers would be admitted.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Room {
    /// The rate of each.
    pub rate_bytes_per_second: u64,
    /// How many there is room for.
    pub more_streams: u64,
    /// What the next one would lack.
    pub resource: Resource,
}
