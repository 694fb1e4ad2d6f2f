//! Correcting a device's profile from how long its commands really take.

use std::time::Duration;

use tierstream_config::settings::AdmissionMode;

use crate::time::Time;

/// How timings are averaged.
struct DriftTuning {
    /// A timing counts for about this long.
    memory: Duration,
    /// The seconds of work as profiled that are mixed into the timings. They keep a few odd commands on
    /// a quiet device from meaning much, and bring an idle device back to its profile.
    prior_seconds: f64,
    /// The factor that conservative admission allows for a slowdown that has not been seen yet.
    caution: f64,
}

const TUNING: DriftTuning =
    DriftTuning { memory: Duration::from_secs(5), prior_seconds: 0.5, caution: 1.03 };

/// The ratio of real to predicted time over a device's recent commands.
#[derive(Clone, Copy, Debug, Default)]
pub struct Drift {
    predicted_seconds: f64,
    actual_seconds: f64,
    as_of: Time,
}

impl Drift {
    /// Notes that work predicted to take `predicted` took `actual`.
    pub fn record(&mut self, now: Time, predicted: Duration, actual: Duration) {
        *self = self.aged(now);
        self.predicted_seconds += predicted.as_secs_f64();
        self.actual_seconds += actual.as_secs_f64();
    }

    /// Takes the device to be at least as slow as `ratio` says, which is known by other means.
    pub fn raise_to(&mut self, ratio: f64, now: Time) {
        *self = self.aged(now);
        let prior = TUNING.prior_seconds;
        self.actual_seconds =
            self.actual_seconds.max(ratio * (self.predicted_seconds + prior) - prior);
    }

    /// Above one when the device is slower than its profile.
    pub fn ratio(&self, now: Time) -> f64 {
        let aged = self.aged(now);
        (aged.actual_seconds + TUNING.prior_seconds)
            / (aged.predicted_seconds + TUNING.prior_seconds)
    }

    /// The factor by which to scale a cost model, where the device's mean cost is the fraction `usual`
    /// of the model's. Only aggressive admission trusts a device that is quicker than that.
    pub fn slowdown(&self, now: Time, mode: AdmissionMode, usual: f64) -> f64 {
        match mode {
            AdmissionMode::Conservative => (self.ratio(now).max(usual) * TUNING.caution).max(1.0),
            AdmissionMode::Aggressive | AdmissionMode::Off => self.ratio(now).max(0.5),
        }
    }

    fn aged(&self, now: Time) -> Self {
        let weight = (-now.since(self.as_of).div_duration_f64(TUNING.memory)).exp();
        Self {
            predicted_seconds: self.predicted_seconds * weight,
            actual_seconds: self.actual_seconds * weight,
            as_of: now,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Twenty seconds of commands predicted at 10 ms, each taking `actual_ms`.
    fn after_commands_of(actual_ms: u64) -> (Drift, Time) {
        let (mut drift, mut now) = (Drift::default(), Time::default());
        let actual = Duration::from_millis(actual_ms);
        while now.0.as_secs() < 20 {
            now = now + actual;
            drift.record(now, Duration::from_millis(10), actual);
        }
        (drift, now)
    }

    #[test]
    fn a_slow_device_is_noticed_and_forgiven_once_idle() {
        let (drift, now) = after_commands_of(20);
        assert!((1.8..2.0).contains(&drift.ratio(now)));
        assert!(drift.ratio(now + Duration::from_secs(60)) < 1.001);
    }

    #[test]
    fn only_aggressive_admission_counts_on_a_quick_device() {
        let (drift, now) = after_commands_of(8);
        let conservative = |usual| drift.slowdown(now, AdmissionMode::Conservative, usual);
        assert_eq!(
            [1.0, 0.98, 0.5].map(conservative),
            [TUNING.caution, 0.98 * TUNING.caution, 1.0]
        );
        assert!(drift.slowdown(now, AdmissionMode::Aggressive, 1.0) < 0.85);
    }
}
