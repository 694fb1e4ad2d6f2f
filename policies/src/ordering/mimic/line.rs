//! Straight lines between measured distances, and when one may stand for what lies between.

use super::Distance;

/// The paper's table 2: the more distances are checked against a line, the further each may be from it.
pub(super) const CHECKS: [(usize, f32); 6] =
    [(1, 0.01), (2, 0.02), (3, 0.05), (4, 0.1), (5, 0.15), (10, LOOSEST)];
pub(super) const LOOSEST: f32 = 0.2;

/// A distance and its mean time in seconds.
pub(super) type Sample = (Distance, f32);

/// From the lower distance to the higher.
#[derive(Clone, Copy)]
pub(super) struct Line(pub(super) Sample, pub(super) Sample);

impl Line {
    pub(super) fn at(self, distance: Distance) -> f32 {
        let Self((left, from), (right, to)) = self;
        let beyond = |it: Distance| (it.units() - left.units()) as f32;
        from + (to - from) * beyond(distance) / beyond(right)
    }

    /// Whether it is within `share` of the measured time.
    pub(super) fn is_near(self, (distance, seconds): Sample, share: f32) -> bool {
        (self.at(distance) - seconds).abs() <= share * seconds
    }

    pub(super) fn is_confirmed_by(self, checks: &[Sample]) -> bool {
        let allowed = CHECKS.iter().rfind(|&&(count, _)| count <= checks.len());
        allowed.is_some_and(|&(_, share)| checks.iter().all(|&check| self.is_near(check, share)))
    }
}
