//! The steady clock's arithmetic: what it makes of the wall clock's readings, and how old that makes an object.
//!
//! A stop of the server looks just like a step forward, so both are called a jump. One that is plausible for
//! every rule goes into the steady time. Any other is only noted, and counts towards the age of what came
//! before it for the rules that find it plausible, or for all once an operator has accepted it.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::engine::tuning::CLOCK;
use crate::object::{ArrivalTime, SteadyTime};

/// Older jumps are forgotten, which can only keep objects longer.
const MOST_JUMPS: usize = 256;

/// The longest jump forward that a rule with this `keep` takes for time that has passed.
pub(super) fn plausible_for(keep: Duration) -> Duration {
    (keep / CLOCK.parts_of_keep).clamp(CLOCK.always_plausible, CLOCK.never_plausible)
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Timeline {
    #[serde(rename = "steady_us")]
    steady: SteadyTime,
    /// What the wall clock should show at that time.
    #[serde(rename = "wall_us")]
    wall: SteadyTime,
    /// Those that are not in the steady time, oldest first.
    jumps: Vec<Jump>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Jump {
    #[serde(rename = "at_us")]
    at: SteadyTime,
    /// Below zero if the clock went back.
    by_us: i64,
    accepted: bool,
}

impl Jump {
    fn forward(self) -> Duration {
        Duration::from_micros(self.by_us.try_into().unwrap_or(0))
    }

    fn is_doubted(self, keep: Duration) -> bool {
        !self.accepted && self.forward() > plausible_for(keep)
    }
}

/// What a reading of the wall clock has shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Change {
    None,
    /// It has made a plausible jump forward.
    Skipped,
    /// The noted jumps have changed.
    Jumped,
}

impl Timeline {
    pub(super) fn starting(steady: SteadyTime, wall: SystemTime) -> Self {
        Self { steady, wall: SteadyTime::from_wall(wall), jumps: Vec::new() }
    }

    pub(super) fn steady(&self) -> SteadyTime {
        self.steady
    }

    /// Lets `time` pass that is known to have passed.
    pub(super) fn pass(&mut self, time: Duration) {
        (self.steady, self.wall) = (self.steady + time, self.wall + time);
    }

    /// Compares `wall` with what it should be. A jump forward of up to `plausible` is time that has passed.
    pub(super) fn observe(&mut self, wall: SystemTime, plausible: Duration) -> Change {
        let wall = SteadyTime::from_wall(wall);
        let by_us = wall.micros() as i64 - self.wall.micros() as i64;
        if Duration::from_micros(by_us.unsigned_abs()) < CLOCK.slack {
            return Change::None;
        }
        self.wall = wall;
        let count = self.jumps.len();
        let jump = self.merge_with_undone(Jump { at: self.steady, by_us, accepted: false });
        if jump.by_us > -(CLOCK.slack.as_micros() as i64) && jump.forward() <= plausible {
            self.steady = self.steady + jump.forward();
            return if self.jumps.len() == count { Change::Skipped } else { Change::Jumped };
        }
        self.jumps.drain(..(self.jumps.len() + 1).saturating_sub(MOST_JUMPS));
        self.jumps.push(jump);
        // What is stored from here on comes after the jump.
        self.steady = self.steady + Duration::from_micros(1);
        Change::Jumped
    }

    /// If `jump` more or less undoes the last few, as setting a wrong clock right does, takes those out and
    /// returns what is left of them all.
    fn merge_with_undone(&mut self, jump: Jump) -> Jump {
        let sums = self.jumps.iter().enumerate().rev().scan(jump.by_us, |sum, (index, earlier)| {
            *sum = sum.saturating_add(earlier.by_us);
            Some((index, *sum))
        });
        let best = sums.min_by_key(|(_, sum)| sum.unsigned_abs());
        match best.filter(|(_, sum)| sum.unsigned_abs() < jump.by_us.unsigned_abs() / 2) {
            Some((first, by_us)) => Jump { at: self.jumps.split_off(first)[0].at, by_us, ..jump },
            None => jump,
        }
    }

    /// The age that a rule with this `keep` may count on.
    pub(super) fn age(&self, came: ArrivalTime, keep: Duration) -> Duration {
        match came {
            ArrivalTime::Steady(time) => {
                let believed = self.sum(|jump| time <= jump.at && !jump.is_doubted(keep));
                self.steady.since(time).saturating_add(believed)
            }
            ArrivalTime::Wall(time) => {
                let doubted = self.sum(|jump| jump.is_doubted(keep));
                self.wall.since(SteadyTime::from_wall(time)).saturating_sub(doubted)
            }
        }
    }

    /// How much time a rule with this `keep` does not count for objects that it may still have.
    pub(super) fn doubted(&self, keep: Duration) -> Duration {
        self.sum(|jump| {
            jump.is_doubted(keep) && self.age(ArrivalTime::Steady(jump.at), keep) <= keep
        })
    }

    pub(super) fn accept(&mut self) {
        self.jumps.iter_mut().for_each(|jump| jump.accepted = true);
    }

    fn sum(&self, counts: impl Fn(Jump) -> bool) -> Duration {
        let jumps = self.jumps.iter().copied().filter(|&jump| counts(jump));
        jumps.map(Jump::forward).fold(Duration::ZERO, Duration::saturating_add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: i64 = 3600;
    const DAY: i64 = 24 * HOUR;
    const YEAR: i64 = 365 * DAY;
    const MONTH: Duration = Duration::from_secs(30 * DAY as u64);

    /// A machine whose shortest `keep` is an hour.
    struct Machine {
        timeline: Timeline,
        wall_seconds: i64,
    }

    impl Machine {
        fn new() -> Self {
            let wall = SystemTime::UNIX_EPOCH + Duration::from_secs(56 * YEAR as u64);
            let timeline = Timeline::starting(SteadyTime::from_wall(wall), wall);
            Self { timeline, wall_seconds: 56 * YEAR }
        }

        fn wall(&self) -> SystemTime {
            SystemTime::UNIX_EPOCH + Duration::from_secs(self.wall_seconds as u64)
        }

        fn run(&mut self, seconds: i64) -> ArrivalTime {
            self.timeline.pass(Duration::from_secs(seconds as u64));
            assert_eq!(self.jump(seconds), Change::None);
            ArrivalTime::Steady(self.timeline.steady())
        }

        fn jump(&mut self, seconds: i64) -> Change {
            self.wall_seconds += seconds;
            self.timeline.observe(self.wall(), plausible_for(Duration::from_secs(3600)))
        }

        fn age(&self, came: ArrivalTime) -> i64 {
            self.timeline.age(came, MONTH).as_secs() as i64
        }

        fn doubted(&self) -> i64 {
            self.timeline.doubted(MONTH).as_secs() as i64
        }
    }

    #[test]
    fn a_jump_ahead_ages_nothing_until_it_is_accepted_and_then_only_what_came_before_it() {
        let mut machine = Machine::new();
        let (unstamped, before) = (ArrivalTime::Wall(machine.wall()), machine.run(HOUR));
        assert_eq!(machine.jump(YEAR), Change::Jumped);
        let after = machine.run(0);
        machine.run(DAY);
        assert_eq!([unstamped, before, after].map(|it| machine.age(it)), [DAY + HOUR, DAY, DAY]);
        assert_eq!(machine.doubted(), YEAR);

        machine.timeline.accept();
        let ages = [unstamped, before, after].map(|it| machine.age(it));
        assert_eq!((ages, machine.doubted()), ([YEAR + DAY + HOUR, YEAR + DAY, DAY], 0));
    }

    #[test]
    fn the_doubt_ends_when_the_clock_is_set_right_or_all_from_before_has_expired() {
        let mut machine = Machine::new();
        let before = machine.run(0);
        for jump in [YEAR, 2 * HOUR, YEAR] {
            machine.jump(jump);
            machine.run(HOUR);
        }
        machine.jump(-2 * YEAR);
        assert_eq!((machine.doubted(), machine.age(before)), (0, 5 * HOUR));

        machine.jump(YEAR);
        machine.run(29 * DAY);
        assert_eq!(machine.doubted(), YEAR);
        machine.run(2 * DAY);
        assert_eq!(machine.doubted(), 0);
    }

    #[test]
    fn each_rule_judges_a_stop_by_its_own_keep() {
        let (mut machine, hour) = (Machine::new(), Duration::from_secs(3600));
        let before = machine.run(0);
        assert_eq!(machine.jump(60), Change::Skipped);
        machine.jump(2 * DAY);
        assert_eq!((machine.age(before), machine.doubted()), (2 * DAY + 60, 0));
        assert_eq!(machine.timeline.age(before, hour).as_secs(), 60);
        assert_eq!(machine.timeline.doubted(hour).as_secs(), 2 * DAY as u64);
    }

    #[test]
    fn a_boot_in_1970_loses_neither_the_stop_nor_what_is_recorded_before_the_clock_is_set() {
        let mut machine = Machine::new();
        let before = machine.run(0);
        machine.jump(-56 * YEAR);
        let during = machine.run(60);
        machine.jump(56 * YEAR + 5 * HOUR);
        assert!(before < during);
        assert_eq!([before, during].map(|it| machine.age(it)), [5 * HOUR + 60, 0]);
        assert_eq!(machine.doubted(), 0);
    }

    #[test]
    fn no_run_of_wrong_clocks_reorders_objects_or_ages_one() {
        for seed in 0..200 {
            let (mut machine, mut random) = (Machine::new(), fastrand::Rng::with_seed(seed));
            let (mut objects, mut seconds) = (Vec::new(), 0);
            for _ in 0..50 {
                machine.jump(random.i64(-20..=20) * 10 * DAY);
                let running = random.i64(1..HOUR);
                seconds += running;
                objects.push((machine.run(running), seconds));
            }
            assert!(objects.is_sorted_by(|a, b| a.0 < b.0), "seed {seed}");
            assert!(objects.iter().all(|&(it, at)| machine.age(it) == seconds - at), "seed {seed}");
        }
    }
}
