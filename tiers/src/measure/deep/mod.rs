//! The deep profiler: a disk's inside, from the completion times of ordinary reads and writes.
//!
//! It follows Diskbench (Z. Dimitrijević's dissertation, UC Santa Barbara, 2004, section 3.3), but
//! cannot switch the drive's cache off or address single sectors. So it measures the cache first,
//! to get round it from then on, and reads sizes in sectors off the way boundaries wander through
//! blocks. Each stage has a time limit, and a figure that later ones or the engine build on is
//! kept only if it predicts samples that had no part in finding it.

mod boundaries;
mod buffer;
mod cache;
mod curves;
mod prediction;
mod probe;
mod rotation;
mod safe_blocks;
mod seeks;
mod skews;
#[cfg(test)]
mod tests;
mod zones;

use std::io;
use std::time::Duration;

use tierstream_config::settings::model::{Finding, Findings};

use self::probe::{Attempt, Probe, unknown};
use self::rotation::Spin;
use self::safe_blocks::SafeBlocks;
use super::bench::Bench;
use super::survey;
use crate::{Blocks, Direction, Estimate, Extent, Mechanics, Profile, Tracks};

/// The seconds that each stage may take.
struct StageLimits {
    /// Finding the read cache.
    read_cache: u64,
    /// Finding the write buffer.
    write_buffer: u64,
    /// Timing the rotation.
    rotation: u64,
    /// Mapping the tracks.
    tracks: u64,
    /// Finding the skews.
    skews: u64,
    /// Measuring the seek curve.
    seeks: u64,
    /// Testing the predicted rotational delay.
    prediction: u64,
    /// Finding the margin for seeks that are just in time.
    margin: u64,
    /// Each of the curves of chunk size and of IO size.
    curve: u64,
}

const SECONDS: StageLimits = StageLimits {
    read_cache: 90,
    write_buffer: 30,
    rotation: 90,
    tracks: 480,
    skews: 240,
    seeks: 120,
    prediction: 40,
    margin: 50,
    curve: 30,
};

/// The longest that a deep profile takes after the ordinary measurement.
pub const DEEP_TIME_LIMIT: Duration = Duration::from_secs(
    SECONDS.read_cache
        + SECONDS.write_buffer
        + SECONDS.rotation
        + SECONDS.tracks
        + SECONDS.skews
        + SECONDS.seeks
        + SECONDS.prediction
        + SECONDS.margin
        + 2 * SECONDS.curve,
);

/// How the findings of an earlier profile are checked.
struct RecheckTuning {
    /// A device whose access time has changed by this factor is not the one that was profiled.
    other_device: f64,
    /// The time that the check may take.
    seconds: u64,
    /// How many tracks' boundaries are tested.
    tracks: usize,
}

const RECHECK: RecheckTuning = RecheckTuning { other_device: 1.5, seconds: 15, tracks: 16 };

/// A device that has just had the ordinary measurement.
pub(super) struct Surveyed<'a> {
    pub(super) len: Blocks,
    pub(super) free: &'a [Extent],
    pub(super) used: &'a [Extent],
    pub(super) survey: &'a survey::Findings,
}

pub(super) fn examine(
    bench: &mut dyn Bench,
    device: &Surveyed,
    progress: &mut dyn FnMut(f64),
) -> io::Result<Findings> {
    let mut probe = Probe::new(bench, SafeBlocks::of(device), progress);
    let chunks = probe.stage(SECONDS.curve, |probe| curves::chunks(probe, device.survey))?;
    let throughput = probe.stage(SECONDS.curve, |probe| curves::throughput(probe, device))?;
    let read_cache = probe.stage(SECONDS.read_cache, |probe| cache::find(probe, device.survey))?;
    let write_buffer_blocks = probe.stage(SECONDS.write_buffer, buffer::find)?;
    let rotation = probe.stage(SECONDS.rotation, rotation::find)?;

    let spin = || given(&rotation, "rotation").map(Spin::of);
    let mut tracks = probe.stage(SECONDS.tracks, |probe| zones::map(probe, spin()?))?;
    let skews = probe.stage(SECONDS.skews, |probe| {
        let (zones, skews) = skews::find(probe, spin()?, given(&tracks, "tracks")?)?;
        tracks = Finding::Found(zones);
        Ok(skews)
    })?;
    let map = tracks.found().map(|zones| Tracks::new(zones.as_slice()));
    let seeks = probe.stage(SECONDS.seeks, |probe| seeks::find(probe, spin()?, map.as_ref()))?;

    let mechanics = || -> Attempt<Mechanics> {
        let (rotation, zones) = (given(&rotation, "rotation")?, given(&tracks, "tracks")?);
        let (skews, seeks) = (given(&skews, "skews")?, given(&seeks, "seek curve")?);
        Ok(Mechanics::measured(rotation, zones, skews, seeks))
    };
    let delay_errors =
        probe.stage(SECONDS.prediction, |probe| prediction::errors(probe, &mechanics()?))?;
    let margin_nanos =
        probe.stage(SECONDS.margin, |probe| prediction::margin(probe, &mechanics()?))?;
    Ok(Findings {
        read_cache,
        write_buffer_blocks,
        rotation,
        tracks,
        skews,
        seeks,
        delay_errors,
        margin_nanos,
        chunks,
        throughput,
    })
}

/// Whether `findings`, which belong to `earlier`, are still true of the device that gave `now`.
/// A volume file can be copied to another disk, or moved about on its own.
pub(super) fn recheck(
    bench: &mut dyn Bench,
    device: &Surveyed,
    findings: &Findings,
    [earlier, now]: [&Profile; 2],
) -> io::Result<Finding<()>> {
    let mut progress = |_| {};
    Probe::new(bench, SafeBlocks::of(device), &mut progress).stage(RECHECK.seconds, |probe| {
        let access = |it: &Profile| it.access(Direction::Read, Estimate::Typical).as_secs_f64();
        let change = access(now) / access(earlier);
        if earlier.len() != now.len() || change.max(change.recip()) > RECHECK.other_device {
            return unknown("the device's size or access time has changed");
        }
        let (Some(rotation), Some(tracks)) = (findings.rotation.found(), earlier.tracks()) else {
            return Ok(());
        };
        probe.set_landmarks()?;
        probe.know_cache(findings.read_cache.found().copied());
        zones::confirm(probe, Spin::of(rotation), tracks, RECHECK.tracks)
    })
}

fn given<'a, T>(finding: &'a Finding<T>, name: &str) -> Attempt<&'a T> {
    finding.found().map_or_else(|| unknown(format!("it needs the {name}")), Ok)
}
