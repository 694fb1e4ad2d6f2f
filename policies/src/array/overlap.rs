//! How many streams may meet on one disk of an array.
//!
//! A striped stream is on one disk at a time, and moves on after each unit. Streams are staggered when
//! they start, but seeks, pauses and unequal rates shift them against each other. So a disk is ready for
//! its mean share of them and several standard deviations more, or for the most that any disk has now.
//!
//! The accesses of that excess go into the cycle. Its transfers do not, since that would leave the mean
//! disk half idle. No stream stays for more than a unit, so they make a queue of a known length, which
//! every stream's lead covers.
//!
//! That queue disperses a group of streams only if each stream takes its unit in one turn. With shorter
//! turns the streams keep in step, and go from disk to disk as a convoy that falls further behind on
//! each. So a convoy that is seen must fit in the cycle with its transfers, unless the cycle lasts for
//! a whole unit.

use std::ops::{AddAssign, SubAssign};
use std::time::Duration;

use tierstream_config::settings::AdmissionMode;

use crate::cost_model::Demand;

/// Fractions are kept in these parts, so that a sum returns exactly to zero.
const WHOLE: f64 = 1e6;

/// One stream's part in the overlap on a disk, or the sum of several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Overlap {
    /// The streams that are there on average, those that are not, and the variance of their number.
    present: u64,
    absent: u64,
    variance: u64,
    /// The transfers of one unit each, of the streams that are absent.
    absent_work: Duration,
}

/// What the streams beyond a disk's mean share come to.
#[derive(Clone, Copy, Debug, Default)]
pub struct Excess {
    /// How many they are.
    pub streams: f64,
    /// The time that their units take to move.
    pub work: Duration,
}

/// Streams that are on one disk together, and may stay together.
#[derive(Clone, Copy, Debug)]
pub struct Convoy {
    /// What they ask of whichever disk they are on.
    pub demand: Demand,
    /// The playing time of a unit.
    pub unit: Duration,
}

impl Overlap {
    /// A stream that is on the disk for the fraction `share` of the time, and whose unit takes
    /// `unit_time` to move.
    pub fn of(share: f64, unit_time: Duration) -> Self {
        let parts = |fraction: f64| (fraction * WHOLE).round() as u64;
        Self {
            present: parts(share),
            absent: parts(1.0 - share),
            variance: parts(share * (1.0 - share)),
            absent_work: unit_time.mul_f64(1.0 - share),
        }
    }

    /// The overlap of `factor` times as many such streams.
    pub fn times(self, factor: f64) -> Self {
        let [present, absent, variance] = [self.present, self.absent, self.variance]
            .map(|parts| (parts as f64 * factor).round() as u64);
        Self { present, absent, variance, absent_work: self.absent_work.mul_f64(factor) }
    }

    /// The convoy that `residents` make, if they are more than the disk's mean share, which asks `mean`.
    pub fn convoy(self, residents: usize, mean: Demand) -> Option<Convoy> {
        let [present, absent] = [self.present, self.absent].map(|parts| parts as f64 / WHOLE);
        (absent > 0.0 && mean.transfer() > 0.0 && residents as f64 > present).then(|| Convoy {
            demand: mean.times(residents as f64 / present),
            unit: self.absent_work.mul_f64(present / absent / mean.transfer()),
        })
    }

    /// The excess to be ready for, when the array's busiest disk has `busiest` streams.
    pub fn excess(self, busiest: usize, mode: AdmissionMode) -> Excess {
        if self.absent == 0 {
            return Excess::default();
        }
        // A normal variable passes these about once in a billion looks, and once in a thousand.
        let deviations = if mode == AdmissionMode::Conservative { 6.0 } else { 3.0 };
        let [present, absent, variance] =
            [self.present, self.absent, self.variance].map(|parts| parts as f64 / WHOLE);
        let streams = (deviations * variance.sqrt()).max(busiest as f64 - present).min(absent);
        Excess { streams, work: self.absent_work.mul_f64(streams / absent) }
    }
}

impl AddAssign for Overlap {
    fn add_assign(&mut self, other: Self) {
        self.present += other.present;
        self.absent += other.absent;
        self.variance += other.variance;
        self.absent_work += other.absent_work;
    }
}

impl SubAssign for Overlap {
    fn sub_assign(&mut self, other: Self) {
        let less = |sum: u64, part| sum.checked_sub(part).expect("an overlap has gone below zero");
        self.present = less(self.present, other.present);
        self.absent = less(self.absent, other.absent);
        self.variance = less(self.variance, other.variance);
        self.absent_work -= other.absent_work;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn excess(streams: usize, share: f64, busiest: usize) -> (u64, u128) {
        let mut overlap = Overlap::default();
        (0..streams).for_each(|_| overlap += Overlap::of(share, Duration::from_millis(10)));
        let excess = overlap.excess(busiest, AdmissionMode::Conservative);
        (excess.streams.round() as u64, excess.work.as_millis())
    }

    #[test]
    #[should_panic(expected = "below zero")]
    fn taking_out_a_stream_that_was_never_added_panics() {
        let mut overlap = Overlap::default();
        overlap -= Overlap::of(0.5, Duration::ZERO);
    }

    #[test]
    fn few_streams_may_all_meet_and_many_even_out_unless_they_are_seen_not_to() {
        assert_eq!(excess(100, 1.0, 100), (0, 0));
        assert_eq!(excess(10, 0.5, 0), (5, 50));
        assert_eq!(excess(400, 0.5, 210), (60, 600));
        assert_eq!(excess(400, 0.5, 350), (150, 1500));
    }
}
