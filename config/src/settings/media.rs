//! The settings for video and audio.

use std::time::Duration;

use crate::Reserve;

/// The `[media]` section.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Media {
    /// Whether an object that has no other rate is read at the one that its container shows.
    pub detect_rates: bool,
    /// When such a rate is reserved.
    pub reserve: Reserve,
}

impl Default for Media {
    fn default() -> Self {
        Self { detect_rates: true, reserve: Reserve::Sustained }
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
