//! A service class's guaranteed share of a device's time.

use std::time::Duration;

use crate::time::Time;

/// A floor is a token bucket, kept as the moment until which the class has had its share.
#[derive(Clone, Copy, Debug)]
pub struct Floor {
    share: f64,
    /// The most device time that can be saved up, or owed. Bounding the debt means that spare time
    /// used while the device was quiet is not held against the class once it is busy.
    burst: Duration,
    paid_until: Time,
}

impl Floor {
    /// A floor of the fraction `share`.
    pub fn new(share: f64, burst: Duration) -> Self {
        Self { share, burst, paid_until: Time::default() }
    }

    /// Whether the class has had less than its share.
    pub fn is_behind(&self, now: Time) -> bool {
        self.share > 0.0 && self.paid_until <= now
    }

    /// Notes that the class was given `cost` of device time.
    pub fn spend(&mut self, now: Time, cost: Duration) {
        let earned_in = |time: Duration| {
            Duration::try_from_secs_f64(time.as_secs_f64() / self.share).unwrap_or(Duration::MAX)
        };
        let reach = earned_in(self.burst);
        self.paid_until = (self.paid_until.max(now - reach) + earned_in(cost)).min(now + reach);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STEP: Duration = Duration::from_millis(10);

    /// How many of 10,000 steps a class gets that is served only when it is behind.
    fn steps_won(mut floor: Floor, from: Time) -> usize {
        let won = |&step: &u32| {
            let now = from + STEP * step;
            floor.is_behind(now) && {
                floor.spend(now, STEP);
                true
            }
        };
        (0..10_000).filter(won).count()
    }

    #[test]
    fn a_class_gets_its_share_and_no_more() {
        assert!((499..=501).contains(&steps_won(Floor::new(0.05, STEP * 10), Time::default())));
        assert_eq!(steps_won(Floor::new(0.0, STEP * 10), Time::default()), 0);
    }

    #[test]
    fn neither_credit_nor_debt_exceeds_the_burst() {
        let later = Time(Duration::from_secs(1000));
        let mut floor = Floor::new(0.05, STEP * 10);
        assert!((505..=511).contains(&steps_won(floor, later)));
        floor.spend(later, Duration::from_secs(500));
        assert!((489..=495).contains(&steps_won(floor, later)));
    }
}
