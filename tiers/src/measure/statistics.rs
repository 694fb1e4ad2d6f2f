//! Means that ignore a rare pause of the host, but count a stall of the device that recurs.
//!
//! A plain mean lets one pause of the process halve a zone's rate. A median hides stalls that
//! recur, and those will starve streams. So only a few far outliers are set aside.

use crate::profile::Estimates;

/// Which samples are set aside, and how cautious the slow estimate is.
struct OutlierTuning {
    /// At most one sample in this many is put down to the host.
    samples_per_outlier: usize,
    /// A sample above this multiple of the median is an outlier. A full-stroke seek and a whole
    /// rotation together stay under twice a disk's median access.
    outlier_over_median: f64,
    /// A steady sample is within this fraction of the median. That is narrow enough to leave out a
    /// window in which a disk missed a rotation.
    steady_band: f64,
    /// The slow estimate bounds the mean of this many IOs.
    ios_per_cycle: usize,
    /// The least fraction by which it exceeds the mean, which covers the change of rate within one zone
    /// of a disk.
    min_slow_margin: f64,
}

const TUNING: OutlierTuning = OutlierTuning {
    samples_per_outlier: 32,
    outlier_over_median: 2.0,
    steady_band: 0.3,
    ios_per_cycle: 100,
    min_slow_margin: 0.02,
};

/// The mean of the samples near the median. `samples` is not empty.
///
/// A completion seen late lengthens one window and shortens the next by as much. The band is the
/// same on both sides, so such a pair either cancels or is left out whole.
pub(super) fn steady_mean(samples: &[f64]) -> f64 {
    let mut sorted = sorted(samples);
    let median = sorted[sorted.len() / 2];
    sorted.retain(|sample| (sample - median).abs() <= median * TUNING.steady_band);
    mean(&sorted)
}

/// The mean cost, and that plus the standard error of a cycle's mean. `costs` is not empty.
pub(super) fn cycle_mean(costs: &[f64]) -> Estimates<f64> {
    let sorted = sorted(costs);
    let limit = sorted[sorted.len() / 2] * TUNING.outlier_over_median;
    let outliers = sorted.iter().filter(|&&cost| cost > limit).count();
    let forgiven = outliers.min(sorted.len().div_ceil(TUNING.samples_per_outlier));
    let kept = &sorted[..sorted.len() - forgiven];

    let typical = mean(kept);
    let squares: Vec<_> = kept.iter().map(|cost| (cost - typical).powi(2)).collect();
    // With fewer samples than a cycle has IOs, the doubt about the mean itself is the greater.
    let error = (mean(&squares) / kept.len().min(TUNING.ios_per_cycle) as f64).sqrt();
    Estimates { typical, slow: typical + error.max(typical * TUNING.min_slow_margin) }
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
