//! Filling a table off line, by asking for the time at chosen distances.
//!
//! The paper halves the whole disk until lines fit. That has nothing to show until it has finished, and
//! one lucky check can put a line across thousands of tracks. So the same halving is done here on one
//! span after another, outwards from zero, and a span grows only after one that a single line fitted.
//!
//! By geometry there are few distances, and no way to ask for one. They are learned from pairs at random.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use tierstream_tiers::{Blocks, Profile};

use super::detail::{Detail, Point};
use super::line::{CHECKS, LOOSEST, Line, Sample};
use super::mean::Mean;
use super::outline::{self, Outline};
use super::{Curve, DirectionPair, Distance, Mimic, Ruler};

/// How much is probed.
struct ProbingTuning {
    /// The first span, and the shortest, in blocks.
    shortest_span: i32,
    /// How many pairs of commands are timed by geometry: enough for about ten at each distance.
    random_pairs: u32,
}

const TUNING: ProbingTuning = ProbingTuning { shortest_span: 32, random_pairs: 400_000 };

/// How many timings go into each mean.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    band: u8,
    point: u8,
}

impl Effort {
    /// For a real disk, where a timing takes two accesses.
    pub const DEVICE: Self = Self { band: outline::LEAST_SAMPLES, point: 10 };
    /// For a model, where it takes less than a microsecond.
    pub(super) const MODEL: Self = Self { band: u8::MAX, point: 32 };
}

/// A one-block command that has been timed.
#[derive(Clone, Copy, Debug)]
pub struct TimedCommand {
    /// The end of the command before it.
    pub from: Blocks,
    /// Its own start.
    pub to: Blocks,
    /// From the completion of the command before to its own.
    pub took: Duration,
}

type Timer<'a> = &'a mut dyn FnMut(Distance) -> Option<Duration>;

impl Mimic {
    /// Fills the table for `pair` with what `timer` shows of the disk that has `profile`.
    ///
    /// The timer times a command so many blocks from the end of another, at a new random place each
    /// time. It gives `None` if the distance fits nowhere, or its time is up.
    pub fn probe(
        &mut self,
        profile: &Profile,
        pair: DirectionPair,
        effort: Effort,
        timer: &mut dyn FnMut(i64) -> Option<TimedCommand>,
    ) {
        if self.ruler == Ruler::Blocks {
            return self.probe_outwards(pair, effort, &mut |it| Some(timer(it.units())?.took));
        }
        let mut random = Rng::with_seed(self.len.0);
        for sign in (0..TUNING.random_pairs).map(|nth| if nth % 2 == 0 { 1.0 } else { -1.0 }) {
            // Each doubling of the distance gets as many.
            let blocks = sign * ((self.len.0 as f64).powf(random.f64()) - 1.0);
            if let Some(TimedCommand { from, to, took }) = timer(blocks as i64) {
                self.learn(pair, self.ruler.measure(profile, from, to), took);
            }
        }
    }

    /// Goes on until the table is full, or the timer gives `None` at the distance that has been reached.
    pub(super) fn probe_outwards(&mut self, pair: DirectionPair, effort: Effort, timer: Timer<'_>) {
        let Curve { outline, detail } = &mut self.curves[pair.index()];
        let reach = i32::try_from(self.len.0).unwrap_or(i32::MAX);
        let mut random = Rng::with_seed(self.len.0);
        *outline = Outline::default();
        for band in (0..effort.band).flat_map(|_| outline::bands(reach)) {
            for sign in [1, -1] {
                let distance = Distance(sign * random.i32(band.clone()));
                timer(distance).into_iter().for_each(|took| outline.add(distance, took));
            }
        }
        detail.points.clear();
        let means = BTreeMap::new();
        Prober { detail, timer, samples: effort.point, random, means }.spread(reach);
    }
}

struct Prober<'a> {
    detail: &'a mut Detail,
    timer: Timer<'a>,
    samples: u8,
    random: Rng,
    /// What has been measured in the present span, whether or not it is kept.
    means: BTreeMap<Distance, Mean>,
}

/// How far probing has come on one side of zero.
struct Front {
    sign: i32,
    reached: i32,
    span: i32,
}

impl Prober<'_> {
    /// Like all that follows, it gives `None` once it can measure no more.
    fn spread(&mut self, reach: i32) -> Option<()> {
        let mut fronts = [1, -1].map(|sign| Front { sign, reached: 0, span: TUNING.shortest_span });
        loop {
            let open = fronts.iter_mut().filter(|front| front.reached < reach);
            let front = open.min_by_key(|front| front.reached)?;
            let to = front.reached.saturating_add(front.span).min(reach);
            let [near, far] = [front.reached, to].map(|it| Distance(front.sign * it));
            self.means.clear();
            let line = Line(self.keep(near.min(far))?, self.keep(near.max(far))?);
            front.reached = to;
            front.span = match self.fit(line)? {
                1 => front.span.saturating_mul(2),
                _ => TUNING.shortest_span.max(front.span / 2),
            };
        }
    }

    /// Covers the distances under `line`, and returns how many lines that took.
    fn fit(&mut self, line: Line) -> Option<usize> {
        let Line(left @ (Distance(from), _), right @ (Distance(to), _)) = line;
        let between = to.abs_diff(from) as usize - 1;
        let mut checks: Vec<Sample> = Vec::new();
        while checks.len() < between.min(CHECKS[CHECKS.len() - 1].0) {
            let distance = Distance(self.random.i32(from + 1..to));
            if checks.iter().any(|&(checked, _)| checked == distance) {
                continue;
            }
            let check = (distance, self.measure(distance)?.seconds);
            checks.push(check);
            if line.is_confirmed_by(&checks) {
                self.detail.join(left.0, true);
                return Some(1);
            }
            if !line.is_near(check, LOOSEST) {
                break;
            }
        }
        let error = |&(distance, seconds): &Sample| (line.at(distance) - seconds).abs();
        let Some(&(worst, _)) = checks.iter().max_by(|a, b| error(a).total_cmp(&error(b))) else {
            return Some(1);
        };
        let middle = self.keep(worst)?;
        Some(self.fit(Line(left, middle))? + self.fit(Line(middle, right))?)
    }

    fn keep(&mut self, distance: Distance) -> Option<Sample> {
        if !self.detail.points.contains_key(&distance) {
            let mean = self.measure(distance).filter(|_| !self.detail.is_full())?;
            self.detail.points.insert(distance, Point::new(mean, false));
        }
        Some((distance, self.detail.points[&distance].seconds))
    }

    fn measure(&mut self, distance: Distance) -> Option<Mean> {
        let mean = self.means.entry(distance).or_default();
        while mean.samples < self.samples {
            mean.add((self.timer)(distance)?);
        }
        Some(*mean)
    }
}
