//! The seek curve, from the latest moment at which a command still catches its block.
//!
//! Two blocks always pass the same time apart. The second is asked for later and later after the
//! first, until it comes a whole rotation late. This needs no map of the tracks.

use std::iter;

use tierstream_config::settings::model::{SeekPoint, Seeks};

use super::boundaries::BLOCK_SECTORS;
use super::probe::{Attempt, Probe, Timed, block, unknown};
use super::rotation::Spin;
use crate::measure::CHUNK;
use crate::timing::{Seconds, nanos};
use crate::{Blocks, Sectors, Tracks};

/// The resolution of the seek curve.
struct SeekTuning {
    /// Distances double up to this share of the device, and then go on in steps of it.
    even_steps: u64,
    /// The steps of the search for one seek, which narrow it down to a 128th of a rotation.
    halvings: usize,
}

const TUNING: SeekTuning = SeekTuning { even_steps: 16, halvings: 7 };

pub(super) fn find(probe: &mut Probe, spin: Spin, tracks: Option<&Tracks>) -> Attempt<Seeks> {
    probe.require_eviction()?;
    let span = probe.safe_blocks.span();
    let (home, longest) = (span.start, span.len.saturating_sub(Blocks::ONE));
    let zone = tracks.map(|tracks| *tracks.zone_of(Sectors::from(home)).1);
    // What is timed ends with the block's own passing, which is no part of a seek.
    let transfer =
        zone.map_or(0.0, |it| spin.period * BLOCK_SECTORS as f64 / it.sectors_per_track as f64);
    let shortest = zone.map_or(CHUNK, |zone| {
        let tracks = zone.cylinders.map_or(2, |it| it.surfaces);
        Blocks((tracks * zone.sectors_per_track).div_ceil(BLOCK_SECTORS))
    });
    let doubling = iter::successors(Some(shortest), |&it| Some(it * 2));
    let doubling = doubling.take_while(|&it| it < longest / TUNING.even_steps);
    let even = (1..=TUNING.even_steps)
        .map(|step| longest * step / TUNING.even_steps)
        .filter(|&it| it >= shortest);

    let mut points = Vec::new();
    for distance in doubling.chain(even) {
        let time = least_latency(probe, spin, [home + distance, home], Probe::read)?;
        points.push(SeekPoint { blocks: distance.0, nanos: nanos(time - transfer) });
    }
    if points.is_empty() {
        return unknown("the device is too small to seek on");
    }
    Ok(Seeks { points, write_extra_nanos: nanos(write_extra(probe, spin)?) })
}

/// With no room to try it, a write is given a whole rotation more.
fn write_extra(probe: &mut Probe, spin: Spin) -> Attempt<Seconds> {
    let Some(scratch) = probe.safe_blocks.scratch(Blocks::ONE) else { return Ok(spin.period) };
    let pair = [probe.landmarks[probe.landmarks.len() / 4], scratch.start];
    let read = least_latency(probe, spin, pair, Probe::read)?;
    let write = least_latency(probe, spin, pair, Probe::write_through)?;
    Ok((write - read).clamp(0.0, spin.period))
}

/// The least time in which `to` can be visited after a read of `from`.
fn least_latency<'a>(
    probe: &mut Probe<'a>,
    spin: Spin,
    [from, to]: [Blocks; 2],
    visit: fn(&mut Probe<'a>, Blocks) -> Attempt<Timed>,
) -> Attempt<Seconds> {
    probe.prepare([from, to].map(block))?;
    let mut interval = |pause: Seconds| -> Attempt<Seconds> {
        probe.evict(&[from, to])?;
        let first = probe.read(from)?;
        probe.idle(pause);
        Ok(visit(probe, to)?.done - first.done)
    };
    let mut intervals = [interval(0.0)?, interval(0.0)?, interval(0.0)?];
    intervals.sort_by(f64::total_cmp);
    let (apart, mut enough) = (intervals[1], intervals[1]);
    let mut too_little = (apart - spin.period).max(0.0);
    for _ in 0..TUNING.halvings {
        let allowed = too_little.midpoint(enough);
        let mut catches = || interval(apart - allowed).map(|it| it < apart + spin.period / 2.0);
        // A late host can make a command miss its block, but nothing can make it catch one.
        *(if catches()? || catches()? { &mut enough } else { &mut too_little }) = allowed;
    }
    Ok(enough)
}
