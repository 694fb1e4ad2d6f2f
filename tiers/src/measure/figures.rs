//! From timings to a profile: filling the gaps, and saying what is in doubt.
//!
//! Streams are admitted on these figures, so each gap is filled on the slow side. A pace is in
//! seconds a byte: unlike rates, paces can be averaged.

use std::time::Duration;

use tierstream_config::Rate;

use super::statistics::{cycle_mean, median, steady_mean};
use super::survey::{Findings, SEEKING_ACCESS, Timings};
use crate::profile::{Costs, DEFAULT_QUEUE_DEPTH, Estimates};
use crate::{Blocks, Profile};

/// What is assumed where timings are missing or in doubt.
struct FigureTuning {
    /// 1 GiB. A volume below this fits largely in a drive's cache, and spans few tracks.
    small_volume: Blocks,
    /// A volume on less than this fraction of its drive shows only short seeks.
    small_share: u64,
    /// How much slower than its reads a disk's writes are assumed to be, if none could be timed.
    disk_write_factor: f64,
    /// The same for a device that does not seek.
    flash_write_factor: f64,
    /// Scattered writes to a disk run about this much behind reads even where a short test shows no
    /// difference: among other things, the file system records each first write to a block.
    min_disk_write_factor: f64,
    /// Neighbouring zones of a platter differ by a few percent. This much is a jump to another part of
    /// it.
    jump_factor: f64,
    /// The seconds of an access if nothing could be timed: those of a slow hard disk.
    assumed_access: f64,
    /// The seconds a byte in the same case.
    assumed_pace: f64,
}

const TUNING: FigureTuning = FigureTuning {
    small_volume: Blocks(256 * 1024),
    small_share: 10,
    disk_write_factor: 1.1,
    flash_write_factor: 2.0,
    min_disk_write_factor: 1.03,
    jump_factor: 1.2,
    assumed_access: 0.02,
    assumed_pace: 1.0 / 60e6,
};

/// What is known about a volume without timing it.
#[derive(Clone, Copy)]
pub(super) struct Hints {
    pub(super) len: Blocks,
    /// Whether it is known to lie on a spinning disk.
    pub(super) is_hard_disk: bool,
    pub(super) drive_len: Option<Blocks>,
}

impl Hints {
    pub(super) fn none(len: Blocks) -> Self {
        Self { len, is_hard_disk: false, drive_len: None }
    }
}

pub(super) fn conclude(findings: &Findings, hints: Hints) -> Profile {
    let Findings { read, write, .. } = findings;
    if hints.is_hard_disk && read.access().is_some_and(|access| access.typical <= SEEKING_ACCESS) {
        return of_slow_disk(read.zones.len(), hints);
    }
    let timed_access = read.access();
    let read_access = timed_access.unwrap_or_else(|| cycle_mean(&[TUNING.assumed_access]));
    let seeks = read_access.typical > SEEKING_ACCESS;
    let read_paces = fill_gaps(&zone_paces(read), seeks);
    let read_paces = if seeks { slow_at_jumps(&read_paces) } else { read_paces };

    let guess = if seeks { TUNING.disk_write_factor } else { TUNING.flash_write_factor };
    let mut write_access = write.access().unwrap_or(read_access.map(|access| access * guess));
    let mut write_paces = derive_writes(&zone_paces(write), &read_paces, guess);
    if seeks {
        // A drive's cache can swallow a short test, but in the long run the head must go to each
        // place and the platter must pass under it, just as for a read.
        let least_write =
            |read: Estimates<f64>| read.map(|cost| cost * TUNING.min_disk_write_factor);
        write_access = slower(write_access, least_write(read_access));
        for (write, &read) in write_paces.iter_mut().zip(&read_paces) {
            *write = slower(*write, least_write(read));
        }
    }

    let mut warnings = gap_warnings(read, write);
    warnings.extend(size_warning(hints, seeks && timed_access.is_some()));
    Profile {
        len: hints.len,
        read: costs(read, read_access, &read_paces),
        write: costs(write, write_access, &write_paces),
        short_access: short_access(&findings.hops, seeks),
        queue_depth: findings.queue_depth,
        modelled: false,
        warnings,
        best_chunk: findings.best_chunk,
        tracks: None,
        mechanics: None,
        findings: None,
    }
}

/// A head that seems to hop in no time has not moved: a cache has answered.
fn short_access(hops: &[f64], seeks: bool) -> Option<Estimates<Duration>> {
    let is_believable = !hops.is_empty() && (!seeks || median(hops) > SEEKING_ACCESS);
    is_believable.then(|| cycle_mean(hops).map(Duration::from_secs_f64))
}

/// What stands in for the timings of a cache.
fn of_slow_disk(zones: usize, hints: Hints) -> Profile {
    let untimed = || Timings { zones: vec![Vec::new(); zones], ..Timings::default() };
    let (read, write, hops, written) = (untimed(), untimed(), Vec::new(), Vec::new());
    let nothing =
        Findings { queue_depth: DEFAULT_QUEUE_DEPTH, best_chunk: None, read, write, hops, written };
    let warning = "its reads took no time to seek, though it seems to be on a hard disk, so a cache has \
        answered them, as that of ZFS before 2.3 does; it counts as a slow hard disk. Use ext4, XFS or a block \
        device, or give it a `model`. If the drive is flash, write 0 to its `queue/rotational` in /sys/block, \
        and profile again";
    Profile { warnings: vec![warning.to_owned()], ..conclude(&nothing, hints) }
}

/// Each zone goes by its steady windows, which no single hiccup can move. What that leaves out is
/// pooled over all zones, where recurring stalls show, and is charged to each of them.
fn zone_paces(timings: &Timings) -> Vec<Option<Estimates<f64>>> {
    if !timings.rough.is_empty() {
        return vec![Some(cycle_mean(&timings.rough)); timings.zones.len()];
    }
    let steady = |windows: &Vec<f64>| (!windows.is_empty()).then(|| steady_mean(windows));
    let steady: Vec<_> = timings.zones.iter().map(steady).collect();
    let mut relative = Vec::new();
    for (windows, steady) in timings.zones.iter().zip(&steady) {
        relative.extend(windows.iter().filter_map(|pace| Some(pace / (*steady)?)));
    }
    if relative.is_empty() {
        return vec![None; steady.len()];
    }
    // The window after a hiccup looks fast, because the device worked on during the pause.
    let drag = cycle_mean(&relative);
    let drag = drag.map(|factor| factor / drag.typical.min(1.0));
    // A host that has disturbed the measuring will disturb the streams too.
    let drag = Estimates { slow: drag.slow * (1.0 + timings.disturbance), ..drag };
    let dragged = |steady: Option<f64>| steady.map(|pace| drag.map(|factor| pace * factor));
    without_peaks(&steady).into_iter().map(dragged).collect()
}

/// A zone that seems faster than both its neighbours is taken for noise. One that seems slower is
/// believed: a file system may have put that part of the volume anywhere.
fn without_peaks(paces: &[Option<f64>]) -> Vec<Option<f64>> {
    let mut levelled = paces.to_vec();
    for (index, three) in paces.windows(3).enumerate() {
        if let [Some(before), Some(pace), Some(after)] = *three {
            levelled[index + 1] = Some(pace.max(before.min(after)));
        }
    }
    levelled
}

/// A zone that was not timed is as slow as the slower of its neighbours. Past the last timed zone
/// of a disk, the rate is taken to fall as it does on a whole platter: by half from edge to hub.
fn fill_gaps(timed: &[Option<Estimates<f64>>], seeks: bool) -> Vec<Estimates<f64>> {
    let radius = |zone: usize| 1.0 - 0.5 * zone as f64 / timed.len() as f64;
    let fill = |zone: usize| {
        let before = (0..=zone).rev().find_map(|at| Some((at, timed[at]?)));
        let after = timed[zone..].iter().find_map(|&pace| pace);
        match (before, after) {
            (Some((_, before)), Some(after)) => slower(before, after),
            (Some((at, before)), None) if seeks => before.map(|it| it * radius(at) / radius(zone)),
            (Some((_, nearest)), None) | (None, Some(nearest)) => nearest,
            (None, None) => cycle_mean(&[TUNING.assumed_pace]),
        }
    };
    (0..timed.len()).map(fill).collect()
}

/// A file system may continue a volume anywhere on the disk, as at the edge once it has reached the hub.
/// Such a jump lies somewhere between two samples, so the faster zone may hold some of the slower part.
fn slow_at_jumps(paces: &[Estimates<f64>]) -> Vec<Estimates<f64>> {
    let worst_of = |(zone, &own): (usize, &Estimates<f64>)| {
        let around = &paces[zone.saturating_sub(1)..paces.len().min(zone + 2)];
        let beyond_jumps = around.iter().filter(|it| it.typical > own.typical * TUNING.jump_factor);
        beyond_jumps.copied().fold(own, slower)
    };
    paces.iter().enumerate().map(worst_of).collect()
}

/// A zone with no room to write in follows its reads, at the ratio seen where there was room.
fn derive_writes(
    timed: &[Option<Estimates<f64>>],
    reads: &[Estimates<f64>],
    guess: f64,
) -> Vec<Estimates<f64>> {
    let zones = || timed.iter().copied().zip(reads.iter().copied());
    let ratios: Vec<_> =
        zones().filter_map(|(write, read)| Some(write?.typical / read.typical)).collect();
    let ratio = if ratios.is_empty() { guess } else { steady_mean(&ratios) };
    zones().map(|(write, read)| write.unwrap_or(read.map(|pace| pace * ratio))).collect()
}

fn slower(one: Estimates<f64>, other: Estimates<f64>) -> Estimates<f64> {
    Estimates { typical: one.typical.max(other.typical), slow: one.slow.max(other.slow) }
}

fn costs(timings: &Timings, access: Estimates<f64>, paces: &[Estimates<f64>]) -> Costs {
    let rate = |pace: f64| {
        Rate::from_bytes_per_second((pace.recip() as u64).max(1)).expect("it is at least one")
    };
    let cost = |(size, seconds): &(Blocks, Vec<f64>)| {
        let mean = Duration::from_secs_f64(cycle_mean(seconds).typical);
        (size.size(), mean)
    };
    Costs {
        access: access.map(Duration::from_secs_f64),
        zones: paces.iter().map(|pace| pace.map(rate)).collect(),
        by_size: timings.by_size.iter().map(cost).collect(),
    }
}

fn gap_warnings(read: &Timings, write: &Timings) -> Vec<String> {
    let timed = |timings: &Timings| timings.zones.iter().filter(|it| !it.is_empty()).count();
    let untimed = |timings: &Timings| timed(timings) == 0 && timings.rough.is_empty();
    let (read_zones, zones) = (timed(read), read.zones.len());
    let mut warnings = Vec::new();
    if untimed(read) {
        warnings.push(
            "there was no stretch long enough to time, so the rates are those of a slow hard \
             disk; free some space or enlarge the volume, and profile again"
                .to_owned(),
        );
        return warnings;
    }
    if zones > 1 && 2 * read_zones < zones {
        warnings.push(format!(
            "only {read_zones} of {zones} zones had a stretch long enough to time, so the rates \
             of the others are estimates; free some space and profile again"
        ));
    }
    if untimed(write) {
        warnings.push(
            "there was no room to time writes, so their rates are estimated from reads; free \
             some space and profile again"
                .to_owned(),
        );
    }
    warnings
}

fn size_warning(hints: Hints, seen_seeking: bool) -> Option<String> {
    let is_sliver = hints.drive_len.is_some_and(|len| hints.len < len / TUNING.small_share);
    (seen_seeking && (hints.len < TUNING.small_volume || is_sliver)).then(|| {
        format!(
            "a volume of {} is too small to show a hard disk's seeks, so these \
             figures may be too good: give it more of the disk, or keep other work off the disk",
            hints.len.size()
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lone_fast_zone_is_levelled_and_a_lone_slow_one_kept() {
        let paces = [4.0, 2.0, 5.0, 9.0, 6.0].map(Some);
        assert_eq!(without_peaks(&paces), [4.0, 4.0, 5.0, 9.0, 6.0].map(Some));
    }
}
