//! What the deep profiler found, as it is kept in a saved profile, and the checks on the way back in.

use serde::{Deserialize, Serialize};

use super::TrackZone;
use super::tracks::check_zones;
use crate::Rate;

/// A second. No rotation, seek or error is longer, and sums of such times cannot overflow.
const MAX_NANOS: u64 = 1_000_000_000;
const MIN_ROTATION_NANOS: u64 = 1_000_000;
const MAX_CACHE_SEGMENTS: usize = 256;
const MAX_BLOCKS: u64 = 1 << 20;
const MAX_POINTS: usize = 256;

/// A figure that was confirmed, or the reason why there is none, worded for the user.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Finding<T> {
    /// The figure.
    Found(T),
    /// The reason.
    Missing(String),
}

impl<T> Finding<T> {
    /// The figure, if there is one.
    pub fn found(&self) -> Option<&T> {
        self.as_result().ok()
    }

    /// The figure or the reason.
    pub fn as_result(&self) -> Result<&T, &str> {
        match self {
            Self::Found(figure) => Ok(figure),
            Self::Missing(reason) => Err(reason),
        }
    }
}

/// All that one deep profile found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Findings {
    /// The drive's cache for reads.
    pub read_cache: Finding<ReadCache>,
    /// The longest write that completes without waiting for the head.
    pub write_buffer_blocks: Finding<u64>,
    /// The turning of the platters.
    pub rotation: Finding<Rotation>,
    /// The tracks of the whole device.
    pub tracks: Finding<Vec<TrackZone>>,
    /// One for each zone of `tracks`.
    pub skews: Finding<Vec<Skews>>,
    /// The seek curve.
    pub seeks: Finding<Seeks>,
    /// The error of the predicted rotational delay on fresh samples, by rising percentile.
    pub delay_errors: Finding<Vec<DelayError>>,
    /// How early a seek has to set out. It is found only if seeking just in time worked.
    pub margin_nanos: Finding<u64>,
    /// The rate of a sequential transfer, by rising size of its commands.
    pub chunks: Finding<Vec<ChunkRate>>,
    /// The throughput of reads at random places, by rising size.
    pub throughput: Finding<Vec<Throughput>>,
}

/// A cache of segments, each of which follows one sequential reader.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ReadCache {
    /// How many places it remembers.
    pub segments: usize,
    /// How far an idle drive reads past the end of a command.
    pub read_ahead_blocks: u64,
    /// Whether it also keeps what passed the head before a command's first block.
    pub reads_behind: bool,
}

/// The period of the platters.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rotation {
    /// The time of one turn.
    pub nanos: u64,
    /// How much the host's delay in seeing a completion varies.
    pub noise_nanos: u64,
}

/// The angles of one zone, as times of less than a rotation. Picoseconds, because a skew is
/// multiplied by a million tracks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Skews {
    /// How much later than the first zone's its first cylinder starts.
    pub start_picos: u64,
    /// How much later than the track before it a track starts, within a cylinder.
    pub track_picos: u64,
    /// The same for the first track of a cylinder.
    pub cylinder_picos: u64,
}

/// The least time from a command's submission to its first block, with every overhead.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Seeks {
    /// For reads, by rising distance. Never empty.
    pub points: Vec<SeekPoint>,
    /// What a write takes in addition.
    pub write_extra_nanos: u64,
}

/// One seek, outwards to the start of the device.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SeekPoint {
    /// Its length.
    pub blocks: u64,
    /// Its time.
    pub nanos: u64,
}

/// A point of a distribution of errors.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct DelayError {
    /// The share of the samples that were no further off.
    pub percentile: u8,
    /// How far.
    pub nanos: u64,
}

/// What is left of the full rate in commands of one size, with two in flight.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ChunkRate {
    /// The size.
    pub blocks: u64,
    /// For reads.
    pub read_percent: u16,
    /// For writes, if there was room for them.
    pub write_percent: Option<u16>,
}

/// The throughput of IOs of one size, one after the other.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Throughput {
    /// The size.
    pub blocks: u64,
    /// With the seeks between them.
    pub bytes_per_second: Rate,
}

impl Findings {
    /// Says what is wrong with damaged findings about a device of `len_blocks`.
    pub(super) fn check(&self, len_blocks: u64) -> Result<(), String> {
        self.tracks.found().map_or(Ok(()), |zones| check_zones(zones))?;
        let rotation = self.rotation.found().map_or(0, |it| it.nanos.min(MAX_NANOS));
        let zones = self.tracks.found().map_or(0, Vec::len);
        let is_angle = |picos: u64| picos < rotation * 1000;
        let has_mechanics = self.skews.found().is_some() && self.seeks.found().is_some();

        check("read_cache", &self.read_cache, |it| {
            (1..=MAX_CACHE_SEGMENTS).contains(&it.segments) && it.read_ahead_blocks <= MAX_BLOCKS
        })?;
        check("write_buffer_blocks", &self.write_buffer_blocks, |&it| it <= MAX_BLOCKS)?;
        check("rotation", &self.rotation, |it| {
            (MIN_ROTATION_NANOS..=MAX_NANOS).contains(&it.nanos) && it.noise_nanos <= it.nanos
        })?;
        check("tracks", &self.tracks, |_| rotation > 0)?;
        check("skews", &self.skews, |all| {
            let mut times =
                all.iter().flat_map(|it| [it.start_picos, it.track_picos, it.cylinder_picos]);
            zones > 0 && all.len() == zones && times.all(is_angle)
        })?;
        check("seeks", &self.seeks, |Seeks { points, write_extra_nanos }| {
            rises(points, |it| it.blocks, len_blocks)
                && points.iter().all(|it| it.nanos.max(*write_extra_nanos) <= MAX_NANOS)
        })?;
        check("delay_errors", &self.delay_errors, |all| {
            rises(all, |it| it.percentile.into(), 100) && all.iter().all(|it| it.nanos <= rotation)
        })?;
        check("margin_nanos", &self.margin_nanos, |&it| has_mechanics && it <= rotation)?;
        check("chunks", &self.chunks, |all| rises(all, |it| it.blocks, MAX_BLOCKS))?;
        check("throughput", &self.throughput, |all| rises(all, |it| it.blocks, MAX_BLOCKS))
    }
}

fn check<T>(name: &str, finding: &Finding<T>, holds: impl Fn(&T) -> bool) -> Result<(), String> {
    if finding.found().is_none_or(holds) {
        return Ok(());
    }
    Err(format!("deep.{name} is out of range, or does not fit the other findings"))
}

/// Whether a curve has a sensible number of points, at places that rise from 1 to `most`.
fn rises<T>(points: &[T], place: impl Fn(&T) -> u64, most: u64) -> bool {
    (1..=MAX_POINTS).contains(&points.len())
        && points.iter().map(&place).all(|at| (1..=most).contains(&at))
        && points.is_sorted_by(|one, next| place(one) < place(next))
}
