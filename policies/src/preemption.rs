//! Whether a request should interrupt the IO that a disk is in the middle of.
//!
//! Interrupting costs the disk a further access. The caller checks that the reservations can bear it.

use std::time::Duration;

use tierstream_config::settings::Preemption;

use crate::time::Time;
use crate::yields::Yield;

/// One of the two IOs.
#[derive(Clone, Copy, Debug)]
pub struct Contender {
    /// What it yields.
    pub value: Yield,
    /// The device time that it needs if it goes first.
    pub needs: Duration,
}

/// Whether `new` goes before the rest of `ongoing`, which would then need `resumption` more.
pub fn preempts(
    policy: Preemption,
    ongoing: Contender,
    new: Contender,
    resumption: Duration,
    now: Time,
) -> bool {
    let alone = |io: Contender| io.value.at(now + io.needs) / io.needs.as_secs_f64();
    let in_order = |first: Contender, second: Contender, overhead: Duration| {
        let both = first.needs + overhead + second.needs;
        (first.value.at(now + first.needs) + second.value.at(now + both)) / both.as_secs_f64()
    };
    match policy {
        Preemption::Never => false,
        Preemption::Always => true,
        Preemption::Conservative => {
            in_order(new, ongoing, resumption) > in_order(ongoing, new, Duration::ZERO)
        }
        Preemption::Aggressive => alone(new) > alone(ongoing),
    }
}

#[cfg(test)]
mod tests {
    use tierstream_config::{Class, Priority};

    use super::*;

    const ACCESS: Duration = Duration::from_millis(12);

    fn io(class: Class, size_ms: u64, needs_ms: u64) -> Contender {
        let [size, needs] = [size_ms, needs_ms].map(Duration::from_millis);
        let (priority, asked) = (Priority::default(), Time::default());
        Contender {
            value: Yield { class, priority, asked, deadline: None, size, fill: 0.0 },
            needs,
        }
    }

    /// What never, always, conservative and aggressive preemption say.
    fn verdicts(ongoing: Contender, new: Contender) -> [bool; 4] {
        use Preemption::*;
        [Never, Always, Conservative, Aggressive]
            .map(|policy| preempts(policy, ongoing, new, ACCESS, Time::default()))
    }

    #[test]
    fn the_nearer_an_io_is_to_its_end_the_fewer_policies_interrupt_it() {
        let with_left =
            |left| verdicts(io(Class::Stream, 80, left), io(Class::Interactive, 12, 12));
        assert_eq!(with_left(60), [false, true, true, true]);
        assert_eq!(with_left(10), [false, true, false, true]);
        assert_eq!(with_left(1), [false, true, false, false]);
    }

    #[test]
    fn a_deadline_that_waiting_would_miss_tips_the_balance() {
        let mut new = io(Class::Interactive, 12, 12);
        new.value.deadline = Some(Time(Duration::from_millis(15)));
        assert_eq!(verdicts(io(Class::Stream, 80, 10), new), [false, true, true, true]);
    }

    #[test]
    fn a_priority_and_a_full_buffer_tip_the_balance() {
        let (mut ongoing, mut new) = (io(Class::Stream, 80, 30), io(Class::Interactive, 12, 12));
        assert_eq!(verdicts(ongoing, new), [false, true, true, true]);
        ongoing.value.fill = 0.95;
        assert_eq!(verdicts(ongoing, new), [false, true, false, false]);
        new.value.priority = Priority::MAX;
        assert_eq!(verdicts(ongoing, new), [false, true, true, true]);
    }
}
