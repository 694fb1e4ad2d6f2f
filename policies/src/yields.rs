//! Yield functions: what an IO is worth if it ends at a given time.
//!
//! These are the four of Dimitrijević's preemptive RAID scheduling, with one change. He weighs an IO by
//! its bytes, which makes a small read that somebody is waiting for worth next to nothing. Here it is
//! weighed by its device time, like everything else.

use std::time::Duration;

use tierstream_config::{Class, Priority};

use crate::time::Time;

/// The shapes of the yield functions.
struct YieldTuning {
    /// An interactive answer that takes this long yields half as much as one that comes at once.
    half_yield_after: Duration,
    /// The most that a full buffer multiplies the yield of emptying it by.
    most_pressure: f64,
}

const TUNING: YieldTuning =
    YieldTuning { half_yield_after: Duration::from_millis(25), most_pressure: 10.0 };

/// A request that has waited this long counts double in its queue, and is due as if by a deadline.
pub const AGEING_TIME: Duration = Duration::from_secs(1);

/// What a caller says of a request, besides its class.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Urgency {
    /// Its weight within the class.
    pub priority: Priority,
    /// How soon after it is made it stops being of use.
    pub deadline: Option<Duration>,
}

/// The yield function of one IO.
#[derive(Clone, Copy, Debug)]
pub struct Yield {
    /// Only an interactive IO loses yield by waiting.
    pub class: Class,
    /// Its weight within the class.
    pub priority: Priority,
    /// When it was asked for.
    pub asked: Time,
    /// After this it yields nothing.
    pub deadline: Option<Time>,
    /// The device time of all of it, since it yields only when it is complete.
    pub size: Duration,
    /// For a write, the fraction of its buffer that is full.
    pub fill: f64,
}

impl Yield {
    /// What it yields if it ends at `end`.
    pub fn at(&self, end: Time) -> f64 {
        if self.deadline.is_some_and(|deadline| end > deadline) {
            return 0.0;
        }
        let by_class = match self.class {
            Class::Interactive => {
                32.0 / (1.0 + end.since(self.asked).div_duration_f64(TUNING.half_yield_after))
            }
            Class::Stream => 1.0,
            Class::BestEffort => 0.5,
            _ => 0.25,
        };
        self.size.as_secs_f64() * by_class * weight(self.priority) * pressure(self.fill)
    }
}

/// The claim to go next of a request that has `waited`. It grows without bound, so none starves.
pub fn claim(priority: Priority, waited: Duration) -> f64 {
    weight(priority) * (1.0 + waited.div_duration_f64(AGEING_TIME))
}

/// How to write back from a buffer of which the fraction `fill` is full, and which has no deadline.
pub fn write_back(fill: f64) -> (Class, Priority) {
    let weight = f64::from(Priority::default().get()) * pressure(fill);
    let class = if fill < 0.5 { Class::Background } else { Class::BestEffort };
    (class, Priority::new(weight as u8).unwrap_or(Priority::MAX))
}

fn weight(priority: Priority) -> f64 {
    f64::from(priority.get()) / f64::from(Priority::default().get())
}

/// Inverse to the room that is left.
fn pressure(fill: f64) -> f64 {
    (1.0 - fill).max(TUNING.most_pressure.recip()).recip()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(millis: u64) -> Time {
        Time(Duration::from_millis(millis))
    }

    #[test]
    fn the_four_shapes() {
        let shape = |class, deadline| {
            let (priority, size) = (Priority::default(), Duration::from_secs(1));
            let value = Yield { class, priority, asked: at(0), deadline, size, fill: 0.0 };
            [0, 25, 75, 175].map(|end| value.at(at(end)))
        };
        assert_eq!(shape(Class::Interactive, Some(at(100))), [32.0, 16.0, 8.0, 0.0]);
        assert_eq!(shape(Class::Stream, Some(at(100))), [1.0, 1.0, 1.0, 0.0]);
        assert_eq!(shape(Class::Interactive, None), [32.0, 16.0, 8.0, 4.0]);
        assert_eq!(shape(Class::BestEffort, None), [0.5; 4]);
    }

    #[test]
    fn the_lowest_priority_comes_first_in_the_end() {
        let fresh = claim(Priority::MAX, Duration::ZERO);
        assert!(claim(Priority::MIN, AGEING_TIME * 98) < fresh);
        assert!(claim(Priority::MIN, AGEING_TIME * 100) > fresh);
    }

    #[test]
    fn write_back_grows_urgent_as_its_buffer_fills() {
        let steps = [0.0, 0.375, 0.5, 0.75, 1.0].map(write_back).map(|it| (it.0, it.1.get()));
        let (low, high) = (Class::Background, Class::BestEffort);
        assert_eq!(steps, [(low, 10), (low, 16), (high, 20), (high, 40), (high, 100)]);
    }
}
