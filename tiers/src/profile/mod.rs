//! What a device's commands cost: the figures that admission and scheduling count in.
//!
//! A command costs a fixed access time plus its length at the rate of the place where it lies.
//! Measured and modelled devices share this one shape, so no policy needs to know which it has.

mod saved;
mod summary;
#[cfg(test)]
mod tests;
mod trial;

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
pub(crate) use tierstream_config::settings::model::{Estimates, MAX_QUEUE_DEPTH};
use tierstream_config::settings::model::{Findings, Model, SavedProfile, Speed, TrackZone};
use tierstream_config::{Rate, Size};

pub use self::summary::Summary;
pub(crate) use self::summary::nearest_rate;
use crate::measure::best_chunk_of;
use crate::timing::{self, transfer_time};
use crate::{Blocks, Direction, Extent, Mechanics, Tracks};

/// One chunk transferring, one queued behind it, and one to cover a late wake-up of the host.
pub(crate) const DEFAULT_QUEUE_DEPTH: usize = 3;

/// The IO sizes in [`Profile::cost_by_size`]: 4 KiB to 4 MiB.
pub(crate) const LISTED_SIZES: [Blocks; 5] =
    [Blocks(1), Blocks(16), Blocks(64), Blocks(256), Blocks(1024)];

/// How cautious a figure is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Estimate {
    /// The long-run mean.
    Typical,
    /// A bound on the mean over a cycle of about a hundred IOs. A single IO can be slower.
    Slow,
}

impl Estimate {
    fn of<T>(self, figures: Estimates<T>) -> T {
        match self {
            Self::Typical => figures.typical,
            Self::Slow => figures.slow,
        }
    }
}

/// The figures for one direction.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Costs {
    pub(crate) access: Estimates<Duration>,
    /// Equal parts of the device, from its start. Never empty.
    pub(crate) zones: Vec<Estimates<Rate>>,
    pub(crate) by_size: Vec<(Size, Duration)>,
}

impl Costs {
    fn exact(access: Duration, rates: &[Rate]) -> Self {
        let mean_cost = |size: Blocks| {
            let transfers = rates.iter().map(|&rate| transfer_time(size.size(), rate));
            let transfer = transfers.sum::<Duration>() / rates.len() as u32;
            (size.size(), access.saturating_add(transfer))
        };
        Self {
            access: Estimates::exact(access),
            zones: rates.iter().copied().map(Estimates::exact).collect(),
            by_size: LISTED_SIZES.map(mean_cost).to_vec(),
        }
    }

    fn zone_of(&self, at: Blocks, len: Blocks) -> usize {
        let count = self.zones.len() as u128;
        let zone = u128::from(at.0) * count / u128::from(len.0.max(1));
        zone.min(count - 1) as usize
    }
}

/// The length of a short hop on a device of `len`. It varies by a quarter either way, so that the
/// rotation averages out.
pub(crate) fn short_hop(len: Blocks, random: &mut fastrand::Rng) -> Blocks {
    Blocks((len.0 as f64 * Profile::SHORT_HOP * (0.75 + 0.5 * random.f64())).ceil() as u64)
}

/// The speed of one device. Deserialising checks every figure, so a damaged file is an error.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "SavedProfile", into = "SavedProfile")]
pub struct Profile {
    pub(crate) len: Blocks,
    pub(crate) read: Costs,
    pub(crate) write: Costs,
    pub(crate) short_access: Option<Estimates<Duration>>,
    pub(crate) queue_depth: usize,
    pub(crate) modelled: bool,
    pub(crate) warnings: Vec<String>,
    pub(crate) best_chunk: Option<Blocks>,
    pub(crate) tracks: Option<Tracks>,
    pub(crate) mechanics: Option<Mechanics>,
    pub(crate) findings: Option<Arc<Findings>>,
}

impl Profile {
    /// The hop that [`short_access`](Self::short_access) is for, as a fraction of the device's length.
    pub const SHORT_HOP: f64 = 1.0 / 64.0;

    /// The profile of a device of `len` blocks that follows `model`. Writes cost what they take to
    /// reach the medium, whatever a cache hides.
    pub fn from_model(model: &Model, len: Blocks) -> Self {
        let (costs, short_access, best_chunk) = match model {
            Model::Flat(flat) => {
                let costs = |speed: Speed| Costs::exact(speed.latency, &[speed.bandwidth]);
                ([flat.read, flat.write].map(costs), None, best_chunk_of(model))
            }
            Model::Profile(saved) => {
                let costs = [&saved.read, &saved.write].map(Costs::from);
                (costs, saved::short_access(saved), saved.best_chunk_blocks.map(Blocks))
            }
            Model::Disk(_) | Model::Mems(_) => trial::figures(model),
        };
        let mechanics = match model {
            Model::Disk(disk) => Some(timing::mechanics(disk, len)),
            _ => None,
        };
        let tracks = mechanics.as_ref().map(|mechanics| mechanics.tracks.clone());
        Self { short_access, best_chunk, tracks, mechanics, ..Self::modelled(len, costs) }
    }

    /// A modelled device of equal zones, alike in both directions and under both estimates.
    ///
    /// # Panics
    ///
    /// If `rates` is empty.
    pub fn zoned(len: Blocks, access: Duration, rates: &[Rate]) -> Self {
        assert!(!rates.is_empty(), "a profile needs at least one zone");
        let costs = Costs::exact(access, rates);
        Self::modelled(len, [costs.clone(), costs])
    }

    fn modelled(len: Blocks, [read, write]: [Costs; 2]) -> Self {
        let queue_depth = DEFAULT_QUEUE_DEPTH;
        Self {
            len,
            read,
            write,
            short_access: None,
            queue_depth,
            modelled: true,
            warnings: Vec::new(),
            best_chunk: None,
            tracks: None,
            mechanics: None,
            findings: None,
        }
    }

    /// The same with the tracks in `zones`, if there are any, in place of its own.
    pub fn with_tracks(self, zones: Option<&Arc<[TrackZone]>>) -> Self {
        Self { tracks: zones.cloned().map(Tracks::new).or(self.tracks), ..self }
    }

    /// The same with what a deep profile found, and the geometry that follows from it.
    pub(crate) fn with_findings(self, findings: Option<Arc<Findings>>) -> Self {
        let zones = findings.as_ref().and_then(|it| it.tracks.found());
        let tracks = zones.map(|zones| Tracks::new(zones.as_slice()));
        let mechanics = findings.as_deref().and_then(Mechanics::verified);
        Self { tracks, mechanics, findings, ..self }
    }

    /// Lowers the rates in `direction` to `limit`, as a slower link to the device would.
    pub fn hold_to(&mut self, direction: Direction, limit: Rate) {
        let costs = if direction == Direction::Read { &mut self.read } else { &mut self.write };
        costs.zones.iter_mut().for_each(|zone| *zone = zone.map(|rate| rate.min(limit)));
    }

    /// The length of the device.
    pub fn len(&self) -> Blocks {
        self.len
    }

    /// The fixed cost of a command at a random place, over and above its transfer time.
    pub fn access(&self, direction: Direction, estimate: Estimate) -> Duration {
        estimate.of(self.costs(direction).access)
    }

    /// The fixed cost of a read that lies [`SHORT_HOP`](Self::SHORT_HOP) beyond the one before it, if that
    /// is known. It is at most the [`access`](Self::access) of a read.
    pub fn short_access(&self, estimate: Estimate) -> Option<Duration> {
        Some(estimate.of(self.short_access?).min(self.access(Direction::Read, estimate)))
    }

    /// The same device, on which a short hop takes `access` under both estimates.
    #[must_use]
    pub fn with_short_access(self, access: Duration) -> Self {
        Self { short_access: Some(Estimates::exact(access)), ..self }
    }

    /// The sustained rate at a place. Places past the end count as the last zone.
    pub fn rate_at(&self, direction: Direction, estimate: Estimate, at: Blocks) -> Rate {
        let costs = self.costs(direction);
        estimate.of(costs.zones[costs.zone_of(at, self.len)])
    }

    /// The lowest rate anywhere in `extent`, or the rate at its start if it is empty.
    pub fn slowest_rate(&self, direction: Direction, estimate: Estimate, extent: Extent) -> Rate {
        let costs = self.costs(direction);
        let last_block = extent.end().saturating_sub(Blocks::ONE).max(extent.start);
        let first = costs.zone_of(extent.start, self.len);
        let last = costs.zone_of(last_block, self.len);
        costs.zones[first..=last]
            .iter()
            .map(|&zone| estimate.of(zone))
            .min_by_key(|rate| rate.bytes_per_second())
            .expect("an inclusive range holds a zone")
    }

    /// How many chunks to keep in flight to get these rates.
    pub fn queue_depth(&self) -> usize {
        self.queue_depth
    }

    /// The same device, given this many commands at a time.
    #[must_use]
    pub fn with_queue_depth(self, queue_depth: usize) -> Self {
        Self { queue_depth, ..self }
    }

    /// The same figures, known to have been measured.
    #[must_use]
    pub fn measured(self) -> Self {
        Self { modelled: false, ..self }
    }

    /// The smallest command in which a sequential read, with two commands in flight, keeps nearly
    /// its full rate. It is at most 1 MiB.
    pub fn best_chunk(&self) -> Option<Blocks> {
        self.best_chunk
    }

    /// Where the tracks lie, if that is known for the whole device.
    pub fn tracks(&self) -> Option<&Tracks> {
        self.tracks.as_ref()
    }

    /// The positioning times, if they are predicted well enough to seek just in time.
    pub fn mechanics(&self) -> Option<&Mechanics> {
        self.mechanics.as_ref()
    }

    /// What a deep profile found, and why it found no more. For display.
    pub fn findings(&self) -> Option<&Findings> {
        self.findings.as_deref()
    }

    /// The whole time of a lone IO at a random place, by rising size. For display.
    pub fn cost_by_size(&self, direction: Direction) -> &[(Size, Duration)] {
        &self.costs(direction).by_size
    }

    /// Whether the figures come from a model and not from measuring.
    pub fn is_modelled(&self) -> bool {
        self.modelled
    }

    /// Reasons to doubt the figures, worded for the user.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn costs(&self, direction: Direction) -> &Costs {
        match direction {
            Direction::Read => &self.read,
            Direction::Write => &self.write,
        }
    }
}
