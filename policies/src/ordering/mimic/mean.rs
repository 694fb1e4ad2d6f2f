//! The mean of some timings, which the paper found to order better than their median or either extreme.

use std::time::Duration;

/// A longer time is a fault or a spin-up, and no property of a distance.
pub(super) const LONGEST: Duration = Duration::from_secs(1);

/// Once `samples` is at its limit old timings fade, so the mean follows a disk that changes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Mean {
    pub(super) seconds: f32,
    pub(super) samples: u8,
}

impl Mean {
    pub(super) fn add(&mut self, took: Duration) {
        self.samples = self.samples.saturating_add(1);
        self.seconds += (took.min(LONGEST).as_secs_f32() - self.seconds) / f32::from(self.samples);
    }

    /// The mean, if it rests on at least `samples`.
    pub(super) fn of_at_least(self, samples: u8) -> Option<f32> {
        (self.samples >= samples).then_some(self.seconds)
    }
}
