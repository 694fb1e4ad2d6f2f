//! The three enums that `tierstream` re-exports. Their names and their JSON are public for good.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Something that a stream needs a share of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Resource {
    /// Time on the disk that holds the object.
    DiskTime,
    /// Time on the fast devices that could buffer the stream.
    FastTime,
    /// Space on those devices.
    FastSpace,
    /// What may still be written to them this week.
    FastWear,
    /// Room for the stream's buffers within `dram.size`.
    Dram,
}

impl Resource {
    /// Every resource of this release.
    #[doc(hidden)]
    pub const ALL: [Self; 5] =
        [Self::DiskTime, Self::FastTime, Self::FastSpace, Self::FastWear, Self::Dram];

    /// Its name in JSON and in metrics, such as `disk_time`.
    pub fn name(self) -> &'static str {
        match self {
            Self::DiskTime => "disk_time",
            Self::FastTime => "fast_time",
            Self::FastSpace => "fast_space",
            Self::FastWear => "fast_wear",
            Self::Dram => "dram",
        }
    }
}

impl fmt::Display for Resource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::DiskTime => "disk time",
            Self::FastTime => "fast-tier time",
            Self::FastSpace => "fast-tier space",
            Self::FastWear => "fast-tier wear budget",
            Self::Dram => "DRAM",
        })
    }
}

/// How a device is doing, from the best to the worst.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Health {
    /// It is in service.
    #[default]
    Sound,
    /// It hangs or crawls, and is read only for what no other disk has.
    Slow,
    /// Its commands fail. It is read as a slow one is, and not written where an object can do without it.
    Failed,
    /// It is not there, or has not answered for a long time. It is given no commands.
    Absent,
}

impl Health {
    /// Its name in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sound => "sound",
            Self::Slow => "slow",
            Self::Failed => "failed",
            Self::Absent => "absent",
        }
    }
}

/// How an open stream is served. `StreamStatus` counts the streams in each state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum StreamState {
    /// With a reservation, straight between its disk and DRAM.
    Direct,
    /// With a reservation, through the fast tier.
    Buffered,
    /// With a reservation, from the fast tier alone.
    Cached,
    /// It has given its reservation back during a long pause.
    Paused,
    /// As best-effort, until there is room for its reservation.
    Waiting,
    /// It has asked for no rate, or has not read on for long enough to reserve one.
    Unreserved,
}
