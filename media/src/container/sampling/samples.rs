//! The samples of a file, and which of the intervals between them can be believed.

use std::ops::Range;

use crate::container::marks::{Mark, Marks, Timestamps};
use crate::container::timeline::Stretch;
use crate::container::tuning::TUNING;

struct Sample {
    seen: Range<u64>,
    /// The first and the last reading, if it has any.
    ends: Option<(Mark, Mark)>,
    stretches: Vec<Stretch>,
    total: Stretch,
    /// Whether its place was chosen blindly, and not for being odd.
    is_typical: bool,
}

/// What lies between two samples that have readings.
struct Interval<'a> {
    before: &'a Sample,
    after: &'a Sample,
    stretch: Stretch,
}

pub(super) struct Samples {
    timestamps: Timestamps,
    range: Range<u64>,
    /// In the order of the file. They do not overlap.
    samples: Vec<Sample>,
}

impl Samples {
    pub(super) fn new(walked: &Marks, range: Range<u64>) -> Self {
        let start = range.start;
        let mut samples = Self { timestamps: walked.timestamps(), range, samples: Vec::new() };
        if let Some(first) = walked.first() {
            samples.add(first.offset..start, walked, true);
        }
        samples
    }

    pub(super) fn add(&mut self, seen: Range<u64>, marks: &Marks, is_typical: bool) {
        let others: Vec<_> = self.samples.iter().flat_map(|it| &it.stretches).copied().collect();
        let (ends, stretches) = (marks.first().zip(marks.last()), marks.stretches_beside(&others));
        let total = stretches.iter().copied().sum();
        self.samples.push(Sample { seen, ends, stretches, total, is_typical });
        self.samples.sort_by_key(|it| it.seen.start);
    }

    /// Whether one has too few readings to show a rate.
    pub(super) fn are_sparse(&self) -> bool {
        self.samples.iter().any(|it| it.stretches.is_empty())
    }

    /// The parts of the range that are in no sample.
    fn unseen(&self) -> impl Iterator<Item = Range<u64>> {
        let starts = self.samples.iter().map(|it| it.seen.end);
        let ends = self.samples.iter().map(|it| it.seen.start).chain([self.range.end]);
        let parts = [self.range.start].into_iter().chain(starts).zip(ends);
        parts.map(|(start, end)| start..end).filter(|part| !part.is_empty())
    }

    /// From `offset` to the next sample, which is nothing if it lies in one.
    pub(super) fn unseen_from(&self, offset: u64) -> Range<u64> {
        offset..self.unseen().find(|part| part.contains(&offset)).map_or(offset, |part| part.end)
    }

    /// The longest part of `range` that is in no sample.
    pub(super) fn unseen_within(&self, range: &Range<u64>) -> Option<Range<u64>> {
        self.unseen().filter(|part| range.contains(&part.start)).max_by_key(|it| it.end - it.start)
    }

    fn intervals(&self) -> impl Iterator<Item = Interval<'_>> {
        let read = || self.samples.iter().filter_map(|sample| Some((sample, sample.ends?)));
        read().zip(read().skip(1)).map(|((before, (_, from)), (after, (to, _)))| Interval {
            before,
            after,
            stretch: from.until(to),
        })
    }

    /// The rate than which half of the bytes play no slower. A gap has few bytes, and so little say.
    fn usual_rate(&self) -> f64 {
        let all =
            self.intervals().map(|it| it.stretch).chain(self.samples.iter().map(|it| it.total));
        let mut all: Vec<_> = all.filter(|it| it.seconds > 0.0).collect();
        all.sort_by(|a, b| b.rate().total_cmp(&a.rate()));
        let mut left = all.iter().copied().sum::<Stretch>().bytes / 2;
        let middle = all.into_iter().find(|it| {
            left = left.saturating_sub(it.bytes);
            left == 0
        });
        middle.map_or(f64::INFINITY, Stretch::rate)
    }

    fn is_jump(&self, interval: &Interval<'_>, usual_rate: f64) -> bool {
        interval.stretch.seconds <= 0.0
            || self.is_slower(interval, usual_rate, TUNING.gap_over_usual)
    }

    /// Whether `interval` is long enough to hold a gap, and slower than expected by this `factor`.
    fn is_slower(&self, interval: &Interval<'_>, usual_rate: f64, factor: f64) -> bool {
        let Interval { before, after, stretch } = interval;
        // In a quiet scene, the samples are slow too.
        let neighbours = [before.total, after.total].into_iter().filter(|it| it.seconds > 0.0);
        let expected_rate = neighbours.map(Stretch::rate).fold(usual_rate, f64::min);
        stretch.seconds >= self.timestamps.shortest_gap_seconds()
            && stretch.rate() * factor < expected_rate
    }

    /// The unseen part of the interval that may be wrong by the most seconds, if those matter.
    pub(super) fn most_doubtful(&self) -> Option<Range<u64>> {
        let usual_rate = self.usual_rate();
        let negligible = ((self.range.end - self.range.start) as f64 / usual_rate / 100.0).max(2.0);
        let doubts = self.intervals().filter_map(|interval| {
            let Stretch { bytes, seconds } = interval.stretch;
            let expected = bytes as f64 / usual_rate;
            let doubt = if self.is_jump(&interval, usual_rate) {
                expected
            } else if (expected / TUNING.ordinary_factor..=expected * TUNING.ordinary_factor)
                .contains(&seconds)
            {
                0.0
            } else {
                (seconds - expected).abs()
            };
            let unseen = self.unseen_within(&(interval.before.seen.end..interval.after.seen.start));
            unseen.filter(|_| doubt > negligible).map(|unseen| (doubt, unseen))
        });
        doubts.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, unseen)| unseen)
    }

    /// Whether more samples would show neither a peak nor a jump, as in most HLS segments.
    pub(super) fn are_short_and_plain(&self) -> bool {
        let usual_rate = self.usual_rate();
        let is_short = |it: Interval<'_>| {
            it.stretch.seconds <= TUNING.peak_seconds / 2.0 && !self.is_jump(&it, usual_rate)
        };
        self.intervals().count() >= 2
            && self.intervals().all(is_short)
            && self.most_doubtful().is_none()
            && !self.hide_jumps()
    }

    /// Whether there are too many jumps for the intervals to be believed.
    pub(super) fn hide_jumps(&self) -> bool {
        let usual_rate = self.usual_rate();
        let typical = || self.samples.iter().filter(|it| it.is_typical);
        let sampled: Stretch = typical().map(|it| it.total).sum();
        let hides_gaps = sampled.bytes as f64 / usual_rate
            > sampled.seconds * TUNING.contradiction_factor + TUNING.chance_seconds;

        let jitter = self.timestamps.jitter_seconds();
        // One quiet sample outweighs all others in seconds, so here they are counted.
        let slow = typical().filter(|sample| {
            let expected = sample.seen.end.saturating_sub(sample.seen.start) as f64 / usual_rate;
            sample.total.seconds > expected * TUNING.contradiction_factor + jitter
        });
        let restarts = self.intervals().filter(|it| it.stretch.seconds < -jitter).count();
        hides_gaps || slow.count() * 4 >= typical().count() * 3 || restarts > TUNING.few_jumps
    }

    /// How many gaps have been found, in samples or between them.
    fn gaps(&self, usual_rate: f64) -> usize {
        let within = self.samples.iter().filter(|sample| {
            let span = sample.ends.map_or(0.0, |(first, last)| first.until(last).seconds);
            span - sample.total.seconds >= self.timestamps.shortest_gap_seconds()
        });
        let between =
            self.intervals().filter(|it| self.is_slower(it, usual_rate, TUNING.gap_over_usual));
        within.count() + between.count()
    }

    /// The samples, and the intervals that can be believed.
    pub(super) fn stretches(&self) -> Vec<Stretch> {
        let (usual_rate, hide_jumps) = (self.usual_rate(), self.hide_jumps());
        // Among many gaps, a slow interval is more likely another than a quiet scene.
        let slowest = if self.gaps(usual_rate) > TUNING.few_jumps {
            TUNING.ordinary_factor
        } else {
            TUNING.gap_over_usual
        };
        let is_believed = |it: &Interval<'_>| {
            !hide_jumps && it.stretch.seconds > 0.0 && !self.is_slower(it, usual_rate, slowest)
        };
        let (mut intervals, mut stretches) = (self.intervals(), Vec::new());
        for sample in self.samples.iter().filter(|it| it.ends.is_some()) {
            stretches.extend(&sample.stretches);
            stretches.extend(intervals.next().filter(is_believed).map(|it| it.stretch));
        }
        stretches
    }
}
