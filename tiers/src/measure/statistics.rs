//! Means that forgive the host a hiccup, but do not forgive the device a habit.
//!
//! A plain mean lets one pause of the process halve a zone's rate. A median hides stalls that
//! recur, and those will starve streams. So only a few far outliers are set aside.

use crate::profile::Estimates;

/// At most one sample in this many is put down to the host.
const SAMPLES_PER_HICCUP: usize = 32;

/// A full-stroke seek and a whole rotation together stay under twice a disk's median access.
const OUTLIER_OVER_MEDIAN: f64 = 2.0;

/// Narrow enough to leave out a window in which a disk missed a rotation.
const STEADY_BAND: f64 = 0.3;

const IOS_PER_CYCLE: usize = 100;

/// Covers the change of rate within one zone of a disk.
const MIN_SLOW_MARGIN: f64 = 0.02;

/// The mean of the samples near the median. `samples` is not empty.
///
/// A completion seen late lengthens one window and shortens the next by as much. The band is the
/// same on both sides, so such a pair either cancels or is left out whole.
pub(super) fn steady_mean(samples: &[f64]) -> f64 {
    let mut sorted = sorted(samples);
    let median = sorted[sorted.len() / 2];
    sorted.retain(|sample| (sample - median).abs() <= median * STEADY_BAND);
    mean(&sorted)
}

/// The mean cost, and that plus the standard error of a cycle's mean. `costs` is not empty.
pub(super) fn cycle_mean(costs: &[f64]) -> Estimates<f64> {
    let sorted = sorted(costs);
    let limit = sorted[sorted.len() / 2] * OUTLIER_OVER_MEDIAN;
    let outliers = sorted.iter().filter(|&&cost| cost > limit).count();
    let forgiven = outliers.min(sorted.len().div_ceil(SAMPLES_PER_HICCUP));
    let kept = &sorted[..sorted.len() - forgiven];

    let typical = mean(kept);
    let squares: Vec<_> = kept.iter().map(|cost| (cost - typical).powi(2)).collect();
    // With fewer samples than a cycle has IOs, the doubt about the mean itself is the greater.
    let error = (mean(&squares) / kept.len().min(IOS_PER_CYCLE) as f64).sqrt();
    Estimates { typical, slow: typical + error.max(typical * MIN_SLOW_MARGIN) }
}

/// The mean of the middle half. `samples` is not empty.
pub(super) fn middle_mean(samples: &[f64]) -> f64 {
    let quarter = samples.len().div_ceil(4).min((samples.len() - 1) / 2);
    mean(&sorted(samples)[quarter..samples.len() - quarter])
}

/// The sample that has this `share` of them below it. `samples` is not empty.
pub(super) fn quantile(samples: &[f64], share: f64) -> f64 {
    sorted(samples)[((samples.len() as f64 * share) as usize).min(samples.len() - 1)]
}

pub(super) fn median(samples: &[f64]) -> f64 {
    quantile(samples, 0.5)
}

fn mean(samples: &[f64]) -> f64 {
    samples.iter().sum::<f64>() / samples.len() as f64
}

fn sorted(samples: &[f64]) -> Vec<f64> {
    let mut sorted = samples.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    sorted
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn late_completions_do_not_move_the_steady_mean() {
        assert_eq!(steady_mean(&[12.0, 8.0, 10.0, 11.0, 9.0, 10.0]), 10.0);
        assert_eq!(steady_mean(&[10.0, 90.0, 3.0, 10.0, 10.0, 10.0]), 10.0);
    }
}
