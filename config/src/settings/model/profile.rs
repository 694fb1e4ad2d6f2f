//! A device profile as it is kept in a file, and the checks on the way back in.
//!
//! The format is defined here, below the crate that measures devices, so that a profile named as
//! a model is checked along with the rest of the configuration. Figures are whole numbers with the
//! unit in the key, so that a profile comes back exactly as it was saved.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Findings;
use crate::Rate;

/// The most commands that a profile may ask to have in flight.
pub const MAX_QUEUE_DEPTH: usize = 8;

/// 1 MiB: the longest command that the engine sends.
const MAX_CHUNK_BLOCKS: u64 = 256;

/// Far beyond any device, and small enough that sums of access times cannot overflow.
const MAX_ACCESS: Duration = Duration::from_secs(3600);

/// The file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedProfile {
    /// The version of the layout, which must be [`FORMAT`](Self::FORMAT).
    pub format: u32,
    /// The length of the device in blocks of 4 KiB.
    pub len_blocks: u64,
    /// How many commands to keep in flight to get these rates.
    pub queue_depth: usize,
    /// Whether the figures come from a model and not from measuring.
    pub modelled: bool,
    /// The figures for reads.
    pub read: SavedCosts,
    /// The figures for writes.
    pub write: SavedCosts,
    /// Reasons to doubt the figures.
    pub warnings: Vec<String>,
    /// The smallest command in which a sequential read keeps its rate, in blocks.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub best_chunk_blocks: Option<u64>,
    /// The fixed cost of a read that lies 1/64 of the device beyond the one before it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub short_access_nanos: Option<Estimates<u64>>,
    /// What `profile --deep` found.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub deep: Option<Findings>,
}

/// The figures for one direction.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedCosts {
    /// The fixed cost of a command at a random place.
    pub access_nanos: Estimates<u64>,
    /// The rates of equal parts of the device, from its start.
    pub zone_bytes_per_second: Vec<Estimates<Rate>>,
    /// The whole time of a lone IO, by rising size.
    pub cost_by_size: Vec<SizeCost>,
}

/// The mean time of an IO of one size.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SizeCost {
    /// The size.
    pub bytes: u64,
    /// The time.
    pub nanos: u64,
}

/// One figure, as it is in the long run and as it may be over a cycle.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimates<T> {
    /// The mean.
    pub typical: T,
    /// The cautious figure.
    pub slow: T,
}

impl<T: Copy> Estimates<T> {
    /// A figure that never varies.
    pub fn exact(value: T) -> Self {
        Self { typical: value, slow: value }
    }

    /// Converts both figures.
    pub fn map<U>(self, convert: impl Fn(T) -> U) -> Estimates<U> {
        Estimates { typical: convert(self.typical), slow: convert(self.slow) }
    }
}

impl SavedProfile {
    /// The layout that this version reads and writes.
    pub const FORMAT: u32 = 1;

    /// Says what is wrong with a damaged profile.
    pub fn check(&self) -> Result<(), String> {
        if self.format != Self::FORMAT {
            return Err(format!("the profile has format {}, not {}", self.format, Self::FORMAT));
        }
        if !(1..=MAX_QUEUE_DEPTH).contains(&self.queue_depth) {
            return Err(format!("queue_depth is not from 1 to {MAX_QUEUE_DEPTH}"));
        }
        if self.best_chunk_blocks.is_some_and(|it| !(1..=MAX_CHUNK_BLOCKS).contains(&it)) {
            return Err(format!("best_chunk_blocks is not from 1 to {MAX_CHUNK_BLOCKS}"));
        }
        self.short_access_nanos.map_or(Ok(()), check_access)?;
        self.deep.as_ref().map_or(Ok(()), |deep| deep.check(self.len_blocks))?;
        self.read.check().and(self.write.check()).map_err(str::to_owned)
    }
}

fn check_access(nanos: Estimates<u64>) -> Result<(), &'static str> {
    if nanos.slow < nanos.typical {
        Err("the slow access time is shorter than the typical one")
    } else if Duration::from_nanos(nanos.slow) > MAX_ACCESS {
        Err("an access time is longer than an hour")
    } else {
        Ok(())
    }
}

impl SavedCosts {
    fn check(&self) -> Result<(), &'static str> {
        check_access(self.access_nanos)?;
        let zones = &self.zone_bytes_per_second;
        if zones.is_empty() {
            Err("the profile has no zones")
        } else if zones.iter().any(|zone| zone.slow > zone.typical) {
            Err("a zone's slow rate is above its typical one")
        } else {
            Ok(())
        }
    }
}
