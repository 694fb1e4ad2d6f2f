//! Devices described by their figures. `tiers` turns a description into timing.

mod disk;
mod findings;
mod mems;
mod profile;
mod tracks;

use std::sync::Arc;
use std::time::Duration;

pub use disk::{AfterEach, Cache, Disk, Overheads, Zone};
pub use findings::{
    ChunkRate, DelayError, Finding, Findings, ReadCache, Rotation, SeekPoint, Seeks, Skews,
    Throughput,
};
pub use mems::{Axis, Layout, Mems};
pub use profile::{Estimates, MAX_QUEUE_DEPTH, SavedCosts, SavedProfile, SizeCost};
pub use tracks::{Cylinders, Spares, TrackZone};

use crate::{Rate, Size};

/// The bytes in a sector, the unit in which mechanical devices and block traces count.
pub const SECTOR_BYTES: u64 = 512;

/// The description of a modelled device. It is cheap to clone.
#[derive(Clone, Debug, PartialEq)]
pub enum Model {
    /// Equally fast at every position.
    Flat(Flat),
    /// A hard disk, by its mechanics and its cache.
    Disk(Arc<Disk>),
    /// A MEMS store, by its mechanics.
    Mems(Arc<Mems>),
    /// A real device, as it was once measured.
    Profile(Arc<SavedProfile>),
}

impl Model {
    /// A device that is equally fast at every position and in both directions.
    pub const fn flat(bandwidth: Rate, latency: Duration) -> Self {
        let speed = Speed { bandwidth, latency };
        Self::Flat(Flat { read: speed, write: speed, capacity: None })
    }
}

/// A device with no geometry.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Flat {
    /// The speed of reads.
    pub read: Speed,
    /// The sustained speed of writes.
    pub write: Speed,
    /// The size of the device that the figures stand for, if they stand for one.
    pub capacity: Option<Size>,
}

/// What a command costs on a flat device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Speed {
    /// The speed of a transfer once it has begun.
    pub bandwidth: Rate,
    /// The wait before a transfer that does not continue the one before it.
    pub latency: Duration,
}
