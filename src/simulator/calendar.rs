//! What is going to happen, in order of time, and among equals in the order it was put down.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use slotmap::{DefaultKey, SlotMap};
use tierstream_policies::time::Time;

pub(super) struct Calendar<T> {
    order: BinaryHeap<Place>,
    entries: SlotMap<DefaultKey, (Time, T)>,
    added: u64,
}

/// The heap is the simulator's hottest code, and compares one number far faster than several in turn.
#[derive(PartialEq, Eq)]
struct Place {
    /// The time in nanoseconds, and below that a serial number.
    rank: u128,
    key: DefaultKey,
}

impl Ord for Place {
    fn cmp(&self, other: &Self) -> Ordering {
        other.rank.cmp(&self.rank)
    }
}

impl PartialOrd for Place {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> Default for Calendar<T> {
    fn default() -> Self {
        Self { order: BinaryHeap::new(), entries: SlotMap::new(), added: 0 }
    }
}

impl<T> Calendar<T> {
    pub(super) fn add(&mut self, time: Time, entry: T) {
        self.added += 1;
        let key = self.entries.insert((time, entry));
        self.order.push(Place { rank: rank(time, self.added), key });
    }

    /// Takes the first entry, unless it is after `latest`.
    pub(super) fn take_by(&mut self, latest: Time) -> Option<(Time, T)> {
        self.order.peek().filter(|first| first.rank <= rank(latest, u64::MAX))?;
        self.entries.remove(self.order.pop()?.key)
    }
}

fn rank(time: Time, serial: u64) -> u128 {
    time.0.as_nanos().min(u64::MAX.into()) << u64::BITS | u128::from(serial)
}
