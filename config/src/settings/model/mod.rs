//! Devices described by their figures. `tiers` turns a description into timing.

use std::time::Duration;

use crate::{Rate, Size};

/// The description of a modelled device. It is cheap to clone.
#[derive(Clone, Debug, PartialEq)]
pub enum Model {
    /// Equally fast at every position.
    Flat(Flat),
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
