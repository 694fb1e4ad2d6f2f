//! What is going to happen, in order of time, and among equals in the order it was put down.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use slotmap::{DefaultKey, SlotMap};
use tierstream_policies::time::Time;

pub(super) struct Calendar<T> {
    order: BinaryHeap<Reverse<(Time, u64, DefaultKey)>>,
    entries: SlotMap<DefaultKey, T>,
    added: u64,
}

impl<T> Default for Calendar<T> {
    fn default() -> Self {
        Self { order: BinaryHeap::new(), entries: SlotMap::new(), added: 0 }
    }
}

impl<T> Calendar<T> {
    pub(super) fn add(&mut self, time: Time, entry: T) {
        self.added += 1;
        self.order.push(Reverse((time, self.added, self.entries.insert(entry))));
    }

    /// Takes the first entry, unless it is after `latest`.
    pub(super) fn take_by(&mut self, latest: Time) -> Option<(Time, T)> {
        let &Reverse((time, _, key)) = self.order.peek().filter(|first| first.0.0 <= latest)?;
        self.order.pop();
        Some((time, self.entries.remove(key)?))
    }
}
