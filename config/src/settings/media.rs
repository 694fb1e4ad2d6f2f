//! The settings for video and audio.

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
