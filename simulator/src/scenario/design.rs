//! The ways of using a fast tier that are set side by side.

use std::fmt;

use serde::Serialize;
use tierstream_config::settings::{BankPolicy, Buffering, CacheLayout, Settings};

/// One way of using the fast tier. The comments on the variants are the command line's help.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Design {
    /// Disk to DRAM, with no fast tier
    Direct,
    /// Every stream buffered, each disk on fast devices of its own
    Partitioned,
    /// Every stream buffered, on any fast device
    Integrated,
    /// Popular titles cached, each across all fast devices
    StripedCache,
    /// Popular titles cached, each whole on every fast device
    ReplicatedCache,
}

impl Design {
    /// Every design, in the order of the reports.
    pub const ALL: [Self; 5] = [
        Self::Direct,
        Self::Partitioned,
        Self::Integrated,
        Self::StripedCache,
        Self::ReplicatedCache,
    ];

    /// Whether it uses the fast tier as a cache, and not as a buffer.
    pub fn is_cache(self) -> bool {
        matches!(self, Self::StripedCache | Self::ReplicatedCache)
    }

    /// Whether it needs a fast device.
    pub fn uses_fast_tier(self) -> bool {
        self != Self::Direct
    }

    /// `settings`, with the route fixed as this design has it.
    pub fn apply(self, settings: &Settings) -> Settings {
        let mut settings = settings.clone();
        (settings.fast.buffer, settings.fast.policy) = match self {
            Self::Direct | Self::StripedCache | Self::ReplicatedCache => {
                (Buffering::Never, BankPolicy::Integrated)
            }
            Self::Partitioned => (Buffering::Always, BankPolicy::Partitioned),
            Self::Integrated => (Buffering::Always, BankPolicy::Integrated),
        };
        settings.fast.cache = match self {
            Self::StripedCache => CacheLayout::Striped,
            Self::ReplicatedCache => CacheLayout::Replicated,
            _ => CacheLayout::Off,
        };
        settings.dram.cache = false;
        settings
    }
}

impl fmt::Display for Design {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
