//! The motion of a sled along one axis: full force forwards, then full force back.
//!
//! Under a constant force a sprung sled swings about the point where the springs would balance
//! it. Each phase of a move is a part of such a swing, and takes the angle that it covers over the
//! springs' angular frequency. `libm` makes those angles the same on every machine.

use tierstream_config::settings::model::Axis;

use crate::timing::Seconds;

/// An offset from the middle of the travel.
pub(super) type Metres = f64;

/// Springs this weak change no time by a nanosecond, and spare the formulas a case without any.
const WEAKEST_SPRING: f64 = 1e-9;

/// The way that a sled is moving.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Heading {
    Up,
    Down,
}

impl Heading {
    /// `at`, as seen when looking this way.
    fn ahead(self, at: Metres) -> Metres {
        match self {
            Self::Up => at,
            Self::Down => -at,
        }
    }
}

/// A place on an axis, and the way in which the sled passes it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Pass {
    pub(super) at: Metres,
    pub(super) heading: Heading,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Sled {
    /// The springs' angular frequency.
    frequency: f64,
    /// The offset at which the springs would balance the actuator, which is beyond the travel.
    balance: Metres,
    /// The speed at both ends of a move, over the frequency.
    cruise: Metres,
}

impl Sled {
    /// A sled that starts and ends each move at `speed` metres a second.
    pub(super) fn new(axis: Axis, spring_factor: f64, speed: f64) -> Self {
        let balance = metres(axis.travel_nanometres) / 2.0 / spring_factor.max(WEAKEST_SPRING);
        let frequency = (axis.acceleration / balance).sqrt();
        Self { frequency, balance, cruise: speed / frequency }
    }

    /// The time from one place to another, heading for the second at both.
    pub(super) fn travel(&self, from: Metres, to: Metres) -> Seconds {
        let (low, high) = (from.min(to), from.max(to));
        // Both phases must give the same speed at the point where the force is reversed.
        let switch = low.midpoint(high) + (high * high - low * low) / (4.0 * self.balance);
        let gained = (switch - low) * (2.0 * self.balance - switch - low);
        let peak = (self.cruise * self.cruise + gained).sqrt();
        let phase = |slow_end: Metres, fast_end: Metres| {
            libm::atan(peak / (self.balance - fast_end))
                - libm::atan(self.cruise / (self.balance - slow_end))
        };
        (phase(low, switch) + phase(-high, -switch)) / self.frequency
    }

    /// The time between two passes, turning round at either end or both as need be.
    pub(super) fn seek(&self, from: Pass, to: Pass) -> Seconds {
        let way = match to.at - from.at {
            0.0 => from.heading,
            0.0.. => Heading::Up,
            _ => Heading::Down,
        };
        let turn = |at, before: Heading, after: Heading| {
            if before == after { 0.0 } else { self.turnaround(before.ahead(at)) }
        };
        turn(from.at, from.heading, way)
            + self.travel(from.at, to.at)
            + turn(to.at, way, to.heading)
    }

    /// The springs help a sled that is heading outwards, and hinder one that is heading in.
    fn turnaround(&self, outwards: Metres) -> Seconds {
        2.0 * libm::atan(self.cruise / (self.balance + outwards)) / self.frequency
    }
}

pub(super) fn metres(nanometres: u64) -> Metres {
    nanometres as f64 * 1e-9
}

#[cfg(test)]
mod tests {
    use super::*;

    const AXIS: Axis = Axis { travel_nanometres: 100_000, acceleration: 800.0 };

    #[test]
    fn without_springs_the_times_are_those_of_constant_acceleration() {
        let travel = Sled::new(AXIS, 0.0, 0.0).travel(30e-6, -20e-6);
        assert!((travel - 2.0 * (50e-6_f64 / 800.0).sqrt()).abs() < 1e-9);
        let pass = |heading| Pass { at: 10e-6, heading };
        let turn = Sled::new(AXIS, 0.0, 0.02).seek(pass(Heading::Up), pass(Heading::Down));
        assert!((turn - 2.0 * 0.02 / 800.0).abs() < 1e-9);
    }

    #[test]
    fn with_springs_the_time_is_that_of_integrating_the_forces() {
        let (from, to, speed) = (-10e-6, 45e-6, 0.02);
        // At each place the sled is as fast as it can get while still able to brake in time.
        let work =
            |a: f64, b: f64, push: f64| push * (b - a) - 800.0 * 0.75 * (b * b - a * a) / 100e-6;
        let step = (to - from) / 1e5;
        let time_of_step = |index: u32| {
            let at = from + (f64::from(index) + 0.5) * step;
            step / (speed * speed + 2.0 * work(from, at, 800.0).min(-work(at, to, -800.0))).sqrt()
        };
        let integrated: f64 = (0..100_000).map(time_of_step).sum();
        assert!((Sled::new(AXIS, 0.75, speed).travel(from, to) - integrated).abs() < 1e-9);
    }
}
