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
mod ground;
mod prediction;
mod probe;
mod rotation;
mod seeks;
mod skews;
#[cfg(test)]
mod tests;
mod zones;

use std::io;
use std::time::Duration;

use tierstream_config::settings::model::{Finding, Findings};

use self::ground::Ground;
use self::probe::{Attempt, Probe, unknown};
use self::rotation::Spin;
use super::bench::Bench;
use super::survey;
use crate::{Blocks, Direction, Estimate, Extent, Mechanics, Profile, Tracks};

/// The seconds that each stage may take.
const READ_CACHE: u64 = 90;
const WRITE_BUFFER: u64 = 30;
const ROTATION: u64 = 90;
const TRACKS: u64 = 480;
const SKEWS: u64 = 240;
const SEEKS: u64 = 120;
const PREDICTION: u64 = 40;
const MARGIN: u64 = 50;
const CURVE: u64 = 30;

/// The longest that a deep profile takes after the ordinary measurement.
pub const DEEP_TIME_LIMIT: Duration = Duration::from_secs(
    READ_CACHE + WRITE_BUFFER + ROTATION + TRACKS + SKEWS + SEEKS + PREDICTION + MARGIN + 2 * CURVE,
);

/// A device whose access time has changed by this factor is not the one that was profiled.
const OTHER_DEVICE: f64 = 1.5;
const RECHECK: u64 = 15;
const RECHECKED_TRACKS: usize = 16;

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
    let mut probe = Probe::new(bench, Ground::of(device), progress);
    let chunks = probe.stage(CURVE, |probe| curves::chunks(probe, device.survey))?;
    let throughput = probe.stage(CURVE, |probe| curves::throughput(probe, device))?;
    let read_cache = probe.stage(READ_CACHE, |probe| cache::find(probe, device.survey))?;
    let write_buffer_blocks = probe.stage(WRITE_BUFFER, buffer::find)?;
    let rotation = probe.stage(ROTATION, rotation::find)?;

    let spin = || given(&rotation, "rotation").map(Spin::of);
    let mut tracks = probe.stage(TRACKS, |probe| zones::map(probe, spin()?))?;
    let skews = probe.stage(SKEWS, |probe| {
        let (zones, skews) = skews::find(probe, spin()?, given(&tracks, "tracks")?)?;
        tracks = Finding::Found(zones);
        Ok(skews)
    })?;
    let map = tracks.found().map(|zones| Tracks::new(zones.as_slice()));
    let seeks = probe.stage(SEEKS, |probe| seeks::find(probe, spin()?, map.as_ref()))?;

    let mechanics = || -> Attempt<Mechanics> {
        let (rotation, zones) = (given(&rotation, "rotation")?, given(&tracks, "tracks")?);
        let (skews, seeks) = (given(&skews, "skews")?, given(&seeks, "seek curve")?);
        Ok(Mechanics::measured(rotation, zones, skews, seeks))
    };
    let delay_errors = probe.stage(PREDICTION, |probe| prediction::errors(probe, &mechanics()?))?;
    let margin_nanos = probe.stage(MARGIN, |probe| prediction::margin(probe, &mechanics()?))?;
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
    Probe::new(bench, Ground::of(device), &mut progress).stage(RECHECK, |probe| {
        let access = |it: &Profile| it.access(Direction::Read, Estimate::Typical).as_secs_f64();
        let change = access(now) / access(earlier);
        if earlier.len() != now.len() || change.max(change.recip()) > OTHER_DEVICE {
            return unknown("the device's size or access time has changed");
        }
        let (Some(rotation), Some(tracks)) = (findings.rotation.found(), earlier.tracks()) else {
            return Ok(());
        };
        probe.set_landmarks()?;
        probe.know_cache(findings.read_cache.found().copied());
        zones::confirm(probe, Spin::of(rotation), tracks, RECHECKED_TRACKS)
    })
}

fn given<'a, T>(finding: &'a Finding<T>, name: &str) -> Attempt<&'a T> {
    finding.found().map_or_else(|| unknown(format!("it needs the {name}")), Ok)
}
