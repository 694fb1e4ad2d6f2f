//! The rotation: whenever one block is asked for, it is done a whole number of turns after the
//! last time.
//!
//! The visits come at random times, so a device that merely takes a constant time shows no
//! period. One that completes everything on a timer's tick does, but for all blocks alike.

use std::f64::consts::TAU;
use std::ops::Range;

use tierstream_config::settings::model::Rotation;

use super::probe::{Attempt, Probe, Stop, Timed, unknown};
use crate::Blocks;
use crate::measure::statistics::{middle_mean, quantile};
use crate::timing::{Seconds, nanos};

/// How the rotation is searched for.
struct RotationTuning {
    /// Turns a second: 2,400 to 24,000 rpm.
    speeds: Range<f64>,
    /// Speeds are tried this share of a turn apart, over the longest interval.
    resolution: f64,
    /// How many intervals between visits to one block are timed.
    visits: usize,
    /// The longest random pause before a visit.
    longest_pause: Seconds,
    /// The least score of a period. Intervals that are all whole turns score 1, and random ones 0, give
    /// or take 0.1.
    coherent: f64,
}

const TUNING: RotationTuning = RotationTuning {
    speeds: 40.0..400.0,
    resolution: 0.02,
    visits: 48,
    longest_pause: 0.2,
    coherent: 0.6,
};

/// Four in five differences between two exponential delays are within this many of their means.
const FOUR_IN_FIVE: f64 = 1.61;

type Visit<'a> = fn(&mut Probe<'a>, Blocks) -> Attempt<Timed>;

/// Arithmetic on times that count modulo the rotation.
#[derive(Clone, Copy)]
pub(super) struct Spin {
    pub(super) period: Seconds,
    pub(super) noise: Seconds,
}

impl Spin {
    pub(super) fn of(rotation: &Rotation) -> Self {
        Self { period: rotation.nanos as f64 / 1e9, noise: rotation.noise_nanos as f64 / 1e9 }
    }

    /// What is left of `time` after the nearest whole number of turns.
    pub(super) fn wrap(self, time: Seconds) -> Seconds {
        time - (time / self.period).round() * self.period
    }

    /// The angle around which `times` gather, whatever a few of them do. `times` is not empty.
    pub(super) fn centre(self, times: &[Seconds]) -> Seconds {
        let sum = |part: fn(f64) -> f64| times.iter().map(|it| part(it * TAU / self.period)).sum();
        let rough = libm::atan2(sum(libm::sin), sum(libm::cos)) / TAU * self.period;
        rough + middle_mean(&Vec::from_iter(times.iter().map(|time| self.wrap(time - rough))))
    }
}

pub(super) fn find(probe: &mut Probe) -> Attempt<Rotation> {
    probe.disk_access()?;
    let landmarks = [probe.next_landmark(), probe.landmarks[probe.landmarks.len() / 3]];
    let by_reads = probe.require_eviction().and_then(|()| time(probe, Probe::read, landmarks));
    match (by_reads, probe.safe_blocks.scratch(Blocks(256))) {
        // No cache may answer a write that is flushed.
        (Err(Stop::Unknown(_)), Some(scratch)) => {
            probe.prepare([scratch])?;
            time(probe, Probe::write_through, [scratch.start, scratch.start + scratch.len / 3])
        }
        (by_reads, _) => by_reads,
    }
}

/// Finds a period at one block, and confirms it at the other.
fn time<'a>(
    probe: &mut Probe<'a>,
    visit: Visit<'a>,
    [one, other]: [Blocks; 2],
) -> Attempt<Rotation> {
    let first = intervals(probe, |probe| visit(probe, one))?;
    let Some(speed) = speed_of(&first) else {
        return unknown("the completions of one block keep to no period from 2.5 to 25 ms");
    };
    let spin = refine(Spin { period: speed.recip(), noise: 0.0 }, &first);
    let second = intervals(probe, |probe| visit(probe, other))?;
    if coherence(&second, spin.period.recip()) < TUNING.coherent {
        return unknown("a period that one block showed did not hold at another");
    }
    let scattered = intervals(probe, |probe| {
        let landmark = probe.next_landmark();
        probe.read(landmark)
    })?;
    if coherence(&scattered, spin.period.recip()) >= TUNING.coherent {
        return unknown(
            "all blocks complete on the same beat, which is a timer's and no platter's",
        );
    }
    let Spin { period, noise } = refine(spin, &[first, second].concat());
    Ok(Rotation { nanos: nanos(period), noise_nanos: nanos(noise) })
}

fn intervals<'a>(
    probe: &mut Probe<'a>,
    visit: impl Fn(&mut Probe<'a>) -> Attempt<Timed>,
) -> Attempt<Vec<Seconds>> {
    let mut times = Vec::new();
    for _ in 0..=TUNING.visits {
        let pause = TUNING.longest_pause * probe.random.f64().powi(2);
        probe.idle(pause);
        times.push(visit(probe)?.done);
    }
    Ok(times.windows(2).map(|pair| pair[1] - pair[0]).collect())
}

fn coherence(intervals: &[Seconds], speed: f64) -> f64 {
    intervals.iter().map(|it| libm::cos(it * speed * TAU)).sum::<f64>() / intervals.len() as f64
}

fn speed_of(intervals: &[Seconds]) -> Option<f64> {
    let step = TUNING.resolution / quantile(intervals, 0.9).max(TUNING.longest_pause);
    let speeds = (0..).map(|nth| TUNING.speeds.start + f64::from(nth) * step);
    let scored =
        speeds.take_while(|&it| it < TUNING.speeds.end).map(|it| (coherence(intervals, it), it));
    let (score, best) = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
    // Whole turns are whole half turns as well.
    let slower =
        (1..=(best / TUNING.speeds.start) as u32).rev().map(|parts| best / f64::from(parts));
    slower.into_iter().find(|&it| coherence(intervals, it) >= TUNING.coherent.max(score * 0.8))
}

/// The time of all the intervals over their turns. The delays at their ends cancel in the sum.
fn refine(rough: Spin, intervals: &[Seconds]) -> Spin {
    let whole = intervals.iter().filter(|&&it| rough.wrap(it).abs() < rough.period / 4.0);
    let turns: f64 = whole.clone().map(|it| (it / rough.period).round()).sum();
    let spin = Spin { period: whole.sum::<f64>() / turns, ..rough };
    let errors = Vec::from_iter(intervals.iter().map(|&it| spin.wrap(it).abs()));
    Spin { noise: quantile(&errors, 0.8) / FOUR_IN_FIVE, ..spin }
}
