//! The arm of a disk: where it is, and how soon it can have a sector under a head.

use std::time::Duration;

use tierstream_config::settings::model::Disk;

use super::spiral::{Spot, Track};
use crate::Direction;
use crate::timing::Seconds;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Arm {
    /// Where its last transfer ends, and when.
    pub(super) track: Track,
    pub(super) free_at: Seconds,
}

impl Arm {
    /// When it can be settled on `to`, if it may set out at `from`.
    pub(super) fn reaches(
        &self,
        disk: &Disk,
        to: Track,
        direction: Direction,
        from: Seconds,
    ) -> Seconds {
        let sets_out = from.max(self.free_at);
        if to == self.track {
            return sets_out;
        }
        let switch =
            if to.surface == self.track.surface { Duration::ZERO } else { disk.head_switch };
        let settle = match direction {
            Direction::Read => Duration::ZERO,
            Direction::Write => disk.write_settle,
        };
        let seek = seek_time(&disk.seek, to.cylinder.abs_diff(self.track.cylinder));
        sets_out + seek.max(switch.as_secs_f64()) + settle.as_secs_f64()
    }
}

/// What to add to the spiral's times for the first pass of `spot` that is not before `ready`.
pub(super) fn next_pass(disk: &Disk, spot: Spot, ready: Seconds) -> Seconds {
    let rotation = disk.rotation.as_secs_f64();
    ((ready - spot.enters) / rotation).ceil() * rotation
}

/// Beyond either end of the curve, the nearest point holds.
pub(crate) fn seek_time(curve: &[(u64, Duration)], distance: u64) -> Seconds {
    if distance == 0 {
        return 0.0;
    }
    let next = curve.partition_point(|&(at, _)| at < distance);
    let (near, near_time) = curve[next.saturating_sub(1)];
    let (far, far_time) = curve[next.min(curve.len() - 1)];
    let share = if far == near { 0.0 } else { (distance - near) as f64 / (far - near) as f64 };
    near_time.as_secs_f64() * (1.0 - share) + far_time.as_secs_f64() * share
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seeks_follow_straight_lines_between_the_points() {
        let curve = [(2, 1), (10, 5), (20, 6)].map(|(at, time)| (at, Duration::from_secs(time)));
        let times = [0, 1, 2, 6, 10, 15, 99].map(|distance| seek_time(&curve, distance));
        assert_eq!(times, [0.0, 1.0, 1.0, 3.0, 5.0, 5.5, 6.0]);
    }
}
