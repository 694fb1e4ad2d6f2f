//! A scenario: hardware that need not exist, and the load to put on it.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::model::TrackZone;
use super::{Model, Settings, WearBudget};
use crate::{Rate, Share, Size};

/// A configuration with a `[workload]`.
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    /// Its lists of devices hold only those that have a path.
    pub settings: Settings,
    /// All the disks, one entry for each.
    pub disks: Vec<DeviceEntry>,
    /// All the fast devices, likewise.
    pub fast: Vec<DeviceEntry>,
    /// What is asked of them.
    pub workload: Workload,
    /// What they cost.
    pub prices: Prices,
    /// Settings that are valid but unlikely to do what was meant, one line each.
    pub warnings: Vec<String>,
}

/// One device of a scenario. It has a path or a model, or both.
#[derive(Clone, Debug, PartialEq)]
pub struct DeviceEntry {
    /// Where it is, if it exists.
    pub path: Option<PathBuf>,
    /// How much of it to use. `None` is all of the block device, or of the model.
    pub size: Option<Size>,
    /// Its speed. `None` is what was measured at its path.
    pub model: Option<Model>,
    /// How much may be written to it.
    pub wear: WearBudget,
    /// Where its tracks lie, if a file says so.
    pub tracks: Option<Arc<[TrackZone]>>,
}

/// The `[workload]` section.
#[derive(Clone, Debug, PartialEq)]
pub struct Workload {
    /// How many streams ask to be admitted over the whole run.
    pub streams: usize,
    /// Their mean rate.
    pub rate: Rate,
    /// The rates that titles have. Never empty.
    pub mix: Vec<RateClass>,
    /// The part of the disks that the titles take up.
    pub fill: Share,
    /// How long the run lasts.
    pub duration: Duration,
    /// How many arrive in a second, at random. With `None` they are all there from the start.
    pub arrivals_per_second: Option<f64>,
    /// The playing time of a title, which is `duration` unless the file says otherwise.
    pub length: Duration,
    /// The bandwidth on the busiest disk over that on the idlest, in geometric steps.
    pub imbalance: f64,
    /// How many disks, from the first on, have all the streams under `spread`. `None` is all.
    pub hot_disks: Option<usize>,
    /// The highest of the disks' stream rates over the lowest, in geometric steps. It changes how many
    /// streams a disk has, and not its bandwidth.
    pub heterogeneity: f64,
    /// The part of the streams that write.
    pub recorders: Share,
    /// How far a stream's rate in any one second may be from its mean.
    pub variation: Share,
    /// How many titles there are. `None` is as many as fill the disks.
    pub titles: Option<usize>,
    /// How viewers choose among them.
    pub popularity: Popularity,
    /// The requests to play, in place of any that `titles` and `popularity` would give.
    pub log: Option<LogFile>,
    /// What a cache has seen before the run.
    pub history: History,
    /// How far ahead of its rate a client tries to keep.
    pub client_buffer: Duration,
    /// The mean time between a viewer's seeks.
    pub seek_every: Option<Duration>,
    /// How clients pause.
    pub pauses: Option<Pauses>,
    /// Small reads that somebody is waiting for.
    pub interactive: Option<Interactive>,
    /// How many clients without a rate read as fast as they can, all through the run.
    pub best_effort_readers: usize,
    /// How many write in that way.
    pub best_effort_writers: usize,
    /// The length of the objects that those move.
    pub best_effort_size: Size,
    /// The bandwidth of a bus that all devices share.
    pub bus: Option<Rate>,
    /// How many disks, from the first on, fail at even intervals during the run.
    pub failed_disks: usize,
    /// Picks everything that is random.
    pub seed: u64,
}

impl Workload {
    /// The bound on `duration`.
    pub const LONGEST_RUN: Duration = Duration::from_secs(7 * 24 * 60 * 60);

    /// Whether some titles may be played more than others.
    pub fn is_skewed(&self) -> bool {
        self.popularity != Popularity::Uniform || self.log.is_some()
    }

    /// Whether all streams ask in the same instant.
    pub fn starts_at_once(&self) -> bool {
        self.arrivals_per_second.is_none() && self.log.is_none()
    }
}

/// The titles of one rate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RateClass {
    /// The rate at which they are played.
    pub rate: Rate,
    /// Their fraction of the streams.
    pub streams: f64,
    /// Their fraction of what the disks hold.
    pub space: f64,
}

/// A file of requests. Reading it is left to the caller.
#[derive(Clone, Debug, PartialEq)]
pub struct LogFile {
    /// Where it is.
    pub path: PathBuf,
    /// Whether the run is to last until it has been played, since no `duration` is given.
    pub sets_duration: bool,
}

/// The requests that came before a run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct History {
    /// How many there were. `None` is enough to warm the cache, or with a log none.
    pub requests: Option<usize>,
    /// For this many of them, from the first on, the order of popularity was the reverse.
    pub reversed_for: usize,
    /// How often every title was read after them.
    pub scans: usize,
}

/// How often, and for how long, a client stops on average.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pauses {
    /// The time from one pause to the next.
    pub every: Duration,
    /// The length of a pause.
    pub length: Duration,
}

/// Reads at random places and times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interactive {
    /// How many come in a second.
    pub per_second: f64,
    /// The size of each.
    pub size: Size,
}

/// How the viewers are spread over the titles.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Popularity {
    /// Evenly.
    #[default]
    Uniform,
    /// Written `X:Y`: the fraction `titles` has the fraction `viewers`, evenly.
    Split {
        /// Above zero, and below one.
        titles: f64,
        /// At least `titles`, and at most one.
        viewers: f64,
    },
    /// The title of rank `n` has viewers in proportion to `n` to the power of minus this.
    Zipf(f64),
}

impl fmt::Display for Popularity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let percent = |fraction: f64| (fraction * 1e6).round() / 1e4;
        match *self {
            Self::Uniform => f.write_str("uniform"),
            Self::Split { titles, viewers } => {
                write!(f, "{}:{}", percent(titles), percent(viewers))
            }
            Self::Zipf(skew) => write!(f, "zipf {skew}"),
        }
    }
}

/// The `[prices]` section, in any one currency.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Prices {
    /// For 10^9 bytes of DRAM.
    pub dram_per_gb: Option<f64>,
    /// For 10^9 bytes of the fast tier.
    pub fast_per_gb: Option<f64>,
    /// For 10^9 bytes of disk.
    pub disk_per_gb: Option<f64>,
    /// What may be spent on DRAM and fast devices together.
    pub budget: Option<f64>,
}
