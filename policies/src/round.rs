//! Whether the turns that are waiting on a device can all be given in time.
//!
//! A round is the next turn of every stream, earliest deadline first. A turn moves its stream's
//! deadline on by one cycle, and admission has made sure that a cycle holds every stream's turn. So if
//! this round is on time, so is every later one. All other work, and every change to the cycle, is
//! allowed exactly when it leaves the round on time.

use std::time::Duration;

use crate::time::{Time, scaled};

/// One stream's next turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Turn {
    /// When it must have ended.
    pub deadline: Time,
    /// The device time that it takes by the cost model, as far as the cycle allows for that.
    pub cost: Duration,
    /// What it takes beyond that. Later rounds are on time only if this is found before the whole of
    /// this one, like any other work outside the cycle.
    pub excess: Duration,
}

/// The conditions under which a round would run.
#[derive(Clone, Copy, Debug)]
pub struct Round {
    /// When its first turn can begin.
    pub start: Time,
    /// The real time that passes for each second of cost.
    pub stretch: f64,
}

impl Round {
    /// Whether all of `turns`, given in order of deadline, end in time.
    ///
    /// `total` is at least the sum of their costs. It ends the search at the first turn that would be
    /// in time even if it went last, which is nearly always one of the first few.
    pub fn is_on_time(self, turns: impl IntoIterator<Item = Turn>, total: Duration) -> bool {
        self.is_on_time_within(Duration::ZERO, turns, total)
    }

    /// The same, if each may be late by `grace`.
    pub fn is_on_time_within(
        self,
        grace: Duration,
        turns: impl IntoIterator<Item = Turn>,
        total: Duration,
    ) -> bool {
        let all_done = self.start + scaled(total, self.stretch);
        let contested = turns.into_iter().take_while(|turn| turn.deadline + grace < all_done);
        self.ends(contested).all(|(end, deadline)| end <= deadline + grace)
    }

    /// The same round, with `turn` before it.
    pub fn after(self, turn: Option<Turn>) -> Self {
        let first = turn.map_or(Duration::ZERO, |turn| scaled(turn.cost, self.stretch));
        Self { start: self.start + first, ..self }
    }

    /// How much later the round could start, or `None` if it has no turns.
    pub fn slack(self, turns: impl IntoIterator<Item = Turn>) -> Option<Duration> {
        self.ends(turns).map(|(end, deadline)| deadline.since(end)).min()
    }

    fn ends(self, turns: impl IntoIterator<Item = Turn>) -> impl Iterator<Item = (Time, Time)> {
        turns.into_iter().scan(self.start, move |end, turn| {
            *end = *end + scaled(turn.cost, self.stretch);
            Some((*end, turn.deadline))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_round_is_on_time_up_to_its_slack_and_no_further() {
        let seconds = Duration::from_secs;
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let mut turns: Vec<_> = (0..random.usize(1..20))
                .map(|_| Turn {
                    deadline: Time(seconds(random.u64(200..400))),
                    cost: seconds(random.u64(1..5)),
                    excess: Duration::ZERO,
                })
                .collect();
            turns.sort();
            let total = turns.iter().map(|turn| turn.cost).sum();
            let from = |start| Round { start: Time(start), stretch: 2.0 };

            let slack = from(Duration::ZERO).slack(turns.clone()).unwrap();
            assert!(from(slack).is_on_time(turns.clone(), total));
            assert!(!from(slack + seconds(1)).is_on_time(turns, total));
        }
    }
}
