//! The settings for video and audio.

use std::time::Duration;

use crate::Reserve;
use crate::choice::named_enum;

/// The `[media]` section.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Media {
    /// Whether an object that has no other rate is read at the one that its container shows.
    pub detect_rates: bool,
    /// When such a rate is reserved.
    pub reserve: Reserve,
    /// Which levels of a transport stream's tree of key frames are stored.
    pub scan: Density,
    /// How many levels that tree has, with the stream itself.
    pub scan_height: usize,
}

named_enum! {
    /// Which levels of a tree of key frames are stored.
    Density {
        /// None, and no index either.
        Off = "off",
        /// Only the stream itself, with an index.
        Sequential = "sequential",
        /// Every second.
        Partial = "partial",
        /// All.
        Full = "full",
    }
}

impl Density {
    /// Whether fast scans are possible.
    pub fn has_index(self) -> bool {
        self != Self::Off
    }
}

impl Default for Media {
    fn default() -> Self {
        Self {
            detect_rates: true,
            reserve: Reserve::Sustained,
            scan: Density::Sequential,
            scan_height: 6,
        }
    }
}

/// The `[recording]` section.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Recording {
    /// How often what has come is made durable and readable.
    pub sync_every: Duration,
}

impl Default for Recording {
    fn default() -> Self {
        Self { sync_every: Duration::from_secs(2) }
    }
}
