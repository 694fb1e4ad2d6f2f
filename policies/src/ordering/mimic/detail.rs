//! The mean time at single distances, with checked straight lines between them.
//!
//! When it is full the farthest distance goes, since an ordering picks among the nearest requests.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::time::Duration;

use super::Distance;
use super::line::{CHECKS, LOOSEST, Line, Sample};
use super::mean::Mean;

/// How many timings a distance needs.
struct DetailTuning {
    /// A distance that was slow once would never be tried again, so it is unknown until it has this
    /// many timings.
    known: u8,
    /// With this many, a distance is checked against its neighbours. More did the paper's ordering no
    /// good.
    settled: u8,
}

const TUNING: DetailTuning = DetailTuning { known: 3, settled: 10 };

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Detail {
    pub(super) points: BTreeMap<Distance, Point>,
    room: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Point {
    pub(super) seconds: f32,
    pub(super) samples: u8,
    /// Whether a line to the next point stands for the distances between.
    pub(super) joined: bool,
}

impl Point {
    pub(super) fn new(Mean { seconds, samples }: Mean, joined: bool) -> Self {
        Self { seconds, samples, joined }
    }

    pub(super) fn mean(self) -> Mean {
        Mean { seconds: self.seconds, samples: self.samples }
    }
}

impl Detail {
    pub(super) fn new(room: usize) -> Self {
        Self { points: BTreeMap::new(), room }
    }

    pub(super) fn time(&self, distance: Distance) -> Option<f32> {
        match self.points.range(..=distance).next_back()? {
            (&at, point) if at == distance => point.mean().of_at_least(TUNING.known),
            (&at, point) if point.joined => {
                let (&next, beyond) = self.points.range(distance..).next()?;
                Some(Line((at, point.seconds), (next, beyond.seconds)).at(distance))
            }
            _ => None,
        }
    }

    /// How many distances have a point or lie on a line.
    pub(super) fn distances(&self) -> u64 {
        let spans = self.points.iter().zip(self.points.keys().skip(1));
        let between = spans.filter(|((_, point), _)| point.joined);
        let between = between.map(|((at, _), next)| u64::from(next.0.abs_diff(at.0)) - 1);
        self.points.len() as u64 + between.sum::<u64>()
    }

    pub(super) fn is_full(&self) -> bool {
        self.points.len() >= self.room
    }

    pub(super) fn has_room_for(&self, distance: Distance) -> bool {
        !self.is_full() || self.farthest().is_some_and(|it| distance.0.abs() < it.0.abs())
    }

    pub(super) fn learn(&mut self, distance: Distance, took: Duration) {
        let on_line = |seconds| Point { seconds, samples: TUNING.known, joined: true };
        let known = self.points.get(&distance).copied();
        let point = known.or_else(|| self.time(distance).map(on_line)).unwrap_or_default();
        let mut mean = point.mean();
        mean.add(took);
        self.points.insert(distance, Point::new(mean, point.joined));
        if mean.samples == TUNING.settled {
            self.review((distance, mean.seconds));
        }
        self.trim();
    }

    /// Lets a line from `left` stand for the distances up to the next point.
    pub(super) fn join(&mut self, left: Distance, joined: bool) {
        self.points.entry(left).and_modify(|point| point.joined = joined);
    }

    fn trim(&mut self) {
        while let Some(farthest) = self.farthest().filter(|_| self.points.len() > self.room) {
            self.points.remove(&farthest);
            self.points.values_mut().next_back().into_iter().for_each(|last| last.joined = false);
        }
    }

    fn farthest(&self) -> Option<Distance> {
        let (first, last) = (self.points.keys().next()?, self.points.keys().next_back()?);
        Some(*std::cmp::max_by_key(first, last, |it| it.0.abs()))
    }

    /// Replaces a point and its neighbours with a line that they confirm, or breaks one that it refutes.
    fn review(&mut self, sample: Sample) {
        for (checks, _) in CHECKS {
            let Some(run) = self.around(sample, checks) else { break };
            let (line, inner) = (Line(run[0], run[checks + 1]), &run[1..=checks]);
            if line.is_confirmed_by(inner) {
                inner.iter().for_each(|(at, _)| _ = self.points.remove(at));
                return self.join(run[0].0, true);
            }
        }
        if let Some(&[left, _, right]) = self.around(sample, 1).as_deref()
            && self.points[&left.0].joined
            && self.points[&sample.0].joined
            && !Line(left, right).is_near(sample, LOOSEST)
        {
            self.join(left.0, false);
            self.join(sample.0, false);
        }
    }

    /// `count` points in a row with `middle` among them, and one more at each end, if all are known.
    fn around(&self, middle: Sample, count: usize) -> Option<Vec<Sample>> {
        let known =
            |(&at, point): (&Distance, &Point)| Some((at, point.mean().of_at_least(TUNING.known)?));
        let before = self.points.range(..middle.0).rev().take(count.div_ceil(2));
        let after = self.points.range((Excluded(middle.0), Unbounded)).take(count / 2 + 1);
        let mut run: Vec<_> = before.chain(after).map(known).collect::<Option<_>>()?;
        run.push(middle);
        run.sort_unstable_by_key(|&(at, _)| at);
        (run.len() == count + 2).then_some(run)
    }
}
