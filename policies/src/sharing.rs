//! Dividing spare device time between streams that are ahead of their pace and best-effort work.

use std::time::Duration;

/// A running difference between the time that each side has had. It is bounded, so that a side that
/// was alone for a while is not made to pay for that afterwards.
#[derive(Clone, Copy, Debug)]
pub struct SpareTimeBalance {
    /// From zero, when best-effort work is furthest ahead, to twice `bound`.
    level: Duration,
    bound: Duration,
}

impl SpareTimeBalance {
    /// Neither side is ever more than `bound` ahead.
    pub fn new(bound: Duration) -> Self {
        Self { level: bound, bound }
    }

    /// Notes that a stream was given `cost` more than its reservation needs.
    pub fn spend_on_streams(&mut self, cost: Duration) {
        self.level = (self.level + cost).min(self.bound * 2);
    }

    /// Notes that best-effort work was given `cost`.
    pub fn spend_on_best_effort(&mut self, cost: Duration) {
        self.level = self.level.saturating_sub(cost);
    }

    /// Whether best-effort work has had less than the streams.
    pub fn best_effort_is_next(&self) -> bool {
        self.level >= self.bound
    }

    /// Whether the streams are as far ahead as they may get.
    pub fn streams_must_yield(&self) -> bool {
        self.level == self.bound * 2
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_side_gets_half_of_the_time_however_long_its_visits() {
        let (mut balance, ms) =
            (SpareTimeBalance::new(Duration::from_millis(100)), Duration::from_millis);
        balance.spend_on_streams(Duration::from_secs(1000));
        let mut best_effort_visits = 0;
        for _ in 0..1000 {
            if balance.best_effort_is_next() {
                balance.spend_on_best_effort(ms(10));
                best_effort_visits += 1;
            } else {
                balance.spend_on_streams(ms(90));
            }
        }
        assert!((895..=905).contains(&best_effort_visits), "{best_effort_visits}");
    }
}
