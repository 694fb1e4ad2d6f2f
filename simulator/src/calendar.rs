//! What is going to happen, in order of time, and among equals in the order it was put down.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use slotmap::{DefaultKey, SlotMap};
use tierstream_policies::time::Time;

/// A page holds about a millisecond, and all pages about a second.
const PAGE_BITS: u32 = 20;
const PAGES: u64 = 1024;

/// Most entries wait unsorted on the page for their time, so the cost of one hardly grows with their number.
pub(super) struct Calendar<T> {
    /// The number of the last page that has been turned to, and what is left of the pages up to it.
    page: u64,
    open: BinaryHeap<Place>,
    /// The pages after it, as a ring, and how many entries they hold.
    pages: Vec<Vec<Place>>,
    on_pages: usize,
    /// What was beyond the last page when it was put down.
    distant: BinaryHeap<Place>,
    entries: SlotMap<DefaultKey, (Time, T)>,
    added: u64,
}

/// A heap compares one number far faster than several in turn.
#[derive(PartialEq, Eq)]
struct Place {
    /// The time in nanoseconds, and below that a serial number.
    rank: u128,
    key: DefaultKey,
}

impl Place {
    fn page(&self) -> u64 {
        (self.rank >> (u64::BITS + PAGE_BITS)) as u64
    }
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
        Self {
            page: 0,
            open: BinaryHeap::new(),
            pages: (0..PAGES).map(|_| Vec::new()).collect(),
            on_pages: 0,
            distant: BinaryHeap::new(),
            entries: SlotMap::new(),
            added: 0,
        }
    }
}

impl<T> Calendar<T> {
    pub(super) fn add(&mut self, time: Time, entry: T) {
        self.added += 1;
        let key = self.entries.insert((time, entry));
        let place = Place { rank: rank(time, self.added), key };
        match place.page().saturating_sub(self.page) {
            0 => self.open.push(place),
            1..PAGES => {
                self.pages[(place.page() % PAGES) as usize].push(place);
                self.on_pages += 1;
            }
            _ => self.distant.push(place),
        }
    }

    /// Takes the first entry, unless it is after `latest`.
    pub(super) fn take_by(&mut self, latest: Time) -> Option<(Time, T)> {
        while self.open.is_empty() && self.on_pages > 0 {
            self.page += 1;
            let page = &mut self.pages[(self.page % PAGES) as usize];
            self.on_pages -= page.len();
            self.open.extend(page.drain(..));
        }
        let is_distant = self.distant.peek() > self.open.peek();
        let heap = if is_distant { &mut self.distant } else { &mut self.open };
        heap.peek().filter(|first| first.rank <= rank(latest, u64::MAX))?;
        let first = heap.pop()?;
        self.page = self.page.max(first.page());
        self.entries.remove(first.key)
    }
}

fn rank(time: Time, serial: u64) -> u128 {
    time.0.as_nanos().min(u64::MAX.into()) << u64::BITS | u128::from(serial)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::time::Duration;

    use super::*;

    #[test]
    fn entries_come_in_order_however_near_or_far_they_are() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut calendar, mut sorted) = (Calendar::default(), BTreeSet::new());
        let mut now = Time::default();
        for serial in 0..50_000 {
            let most = 10_u64.pow(random.u32(..11));
            let time = now + Duration::from_nanos(random.u64(..most));
            if random.u8(..5) < 2 {
                calendar.add(time, serial);
                sorted.insert((time, serial));
                continue;
            }
            let first = sorted.first().copied().filter(|&(first, _)| first <= time);
            assert_eq!(calendar.take_by(time), first);
            now = first.and_then(|first| sorted.take(&first)).map_or(time, |(time, _)| time);
        }
    }
}
