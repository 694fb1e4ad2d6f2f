//! How a disk's access time grows with the distance, and so what a sweep over the disk saves.
//!
//! An arm speeds up and slows down for all of a short seek, so the time grows as the square root of the
//! distance. Two figures of the profile fix the curve: a short hop, and the mean between random places.

use std::time::Duration;

use tierstream_tiers::{Blocks, Direction, Estimate, Profile};

/// The mean square root of the distance between two random places, on a disk of length one.
const ROOT_OF_RANDOM_DISTANCE: f64 = 8.0 / 15.0;

/// The access time for each distance.
#[derive(Clone, Copy, Debug)]
pub struct SeekCurve {
    len: Blocks,
    /// The seconds that a seek over the whole disk adds to an access.
    stroke_seconds: f64,
}

impl SeekCurve {
    /// The curve of a disk whose profile has a short hop.
    pub fn of(profile: &Profile, estimate: Estimate) -> Option<Self> {
        let gain = profile
            .access(Direction::Read, estimate)
            .checked_sub(profile.short_access(estimate)?)?;
        let roots = ROOT_OF_RANDOM_DISTANCE - Profile::SHORT_HOP.sqrt();
        Some(Self { len: profile.len(), stroke_seconds: gain.as_secs_f64() / roots })
    }

    /// What an access from `head` to `target` takes, if one between random places takes `mean`.
    pub fn access(self, mean: Duration, head: Blocks, target: Blocks) -> Duration {
        let distance = head.0.abs_diff(target.0) as f64 / self.len.0 as f64;
        let extra = self.stroke_seconds * (distance.min(1.0).sqrt() - ROOT_OF_RANDOM_DISTANCE);
        Duration::from_secs_f64((mean.as_secs_f64() + extra).max(0.0))
    }

    /// By how much each access of a sweep with so many `stops` is shorter than a random one, at the least.
    ///
    /// The curve is concave, so a sweep takes longest when its stops lie evenly over the whole disk. Each
    /// also pays its part of the stroke back.
    pub fn saving(self, stops: usize) -> Duration {
        let stops = stops.max(1) as f64;
        let root = (stops.sqrt() + 1.0) / stops;
        Duration::from_secs_f64(self.stroke_seconds * (ROOT_OF_RANDOM_DISTANCE - root).max(0.0))
    }
}

#[cfg(test)]
mod tests {
    use tierstream_config::Rate;

    use super::*;

    const MEAN: Duration = Duration::from_millis(13);
    const LEN: u64 = 1 << 24;

    fn curve() -> SeekCurve {
        let rate = Rate::from_bytes_per_second(1 << 27).unwrap();
        let profile = Profile::zoned(Blocks(LEN), MEAN, &[rate]);
        assert!(SeekCurve::of(&profile, Estimate::Slow).is_none());
        SeekCurve::of(&profile.with_short_access(Duration::from_millis(7)), Estimate::Slow).unwrap()
    }

    #[test]
    fn the_curve_goes_through_the_short_hop() {
        let hop = curve().access(MEAN, Blocks(0), Blocks(LEN / 64));
        assert!(hop.abs_diff(Duration::from_millis(7)) < Duration::from_micros(1));
    }

    #[test]
    fn no_sweep_takes_longer_than_its_price() {
        let (curve, mut random) = (curve(), fastrand::Rng::with_seed(1));
        assert_eq!(curve.saving(6), Duration::ZERO);
        for stops in 7..300 {
            let mut places: Vec<_> = (0..stops).map(|_| Blocks(random.u64(..LEN))).collect();
            places.sort_unstable();
            let next = places.iter().cycle().skip(1);
            let time: Duration =
                places.iter().zip(next).map(|(&from, &to)| curve.access(MEAN, from, to)).sum();
            assert!(time <= (MEAN - curve.saving(stops)) * stops as u32, "{stops} stops");
        }
    }
}
