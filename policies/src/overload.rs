//! Telling a device that has slowed down for good from one that has paused.
//!
//! [Drift](crate::drift) is a mean, so a pause raises it for seconds, and it takes as long to follow a real
//! change. Taking reservations away needs the opposite on both counts. The median of the last two seconds
//! ignores a pause altogether, and reaches a new speed as soon as that has lasted for most of them.

use std::time::Duration;

/// The device time of one sample: some twenty accesses of a hard disk.
const SAMPLE: Duration = Duration::from_millis(250);

/// With this many, a slow spell counts once it has lasted for a little over a second.
const SAMPLES: usize = 9;

/// The ratio of real to predicted time that a device has kept up.
#[derive(Clone, Copy, Debug)]
pub struct LastingDrift {
    /// The latest first.
    ratios: [f64; SAMPLES],
    predicted: Duration,
    actual: Duration,
}

impl Default for LastingDrift {
    fn default() -> Self {
        Self { ratios: [1.0; SAMPLES], predicted: Duration::ZERO, actual: Duration::ZERO }
    }
}

impl LastingDrift {
    /// Notes that work predicted to take `predicted` took `actual`.
    pub fn record(&mut self, predicted: Duration, actual: Duration) {
        (self.predicted, self.actual) = (self.predicted + predicted, self.actual + actual);
        if self.actual >= SAMPLE && !self.predicted.is_zero() {
            self.ratios.rotate_right(1);
            self.ratios[0] = self.actual.div_duration_f64(self.predicted);
            (self.predicted, self.actual) = Default::default();
        }
    }

    /// Above one when the device is slower than its profile.
    pub fn ratio(&self) -> f64 {
        let mut ratios = self.ratios;
        *ratios.select_nth_unstable_by(SAMPLES / 2, f64::total_cmp).1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PREDICTED: Duration = Duration::from_millis(10);

    fn work(drift: &mut LastingDrift, commands: u32, actual_ms: u64) -> f64 {
        (0..commands).for_each(|_| drift.record(PREDICTED, Duration::from_millis(actual_ms)));
        drift.ratio()
    }

    #[test]
    fn a_pause_of_any_length_does_not_count() {
        let mut drift = LastingDrift::default();
        assert_eq!(work(&mut drift, 1, 7000), 1.0);
    }

    #[test]
    fn a_slow_spell_counts_in_full_after_five_samples_and_no_longer_once_it_is_over() {
        let mut drift = LastingDrift::default();
        let ratios = [(40, 25), (10, 25), (200, 10)].map(|(count, ms)| work(&mut drift, count, ms));
        assert_eq!(ratios, [1.0, 2.5, 1.0]);
    }
}
