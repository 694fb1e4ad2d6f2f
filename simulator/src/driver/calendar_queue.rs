//! A priority queue by time. Entries of equal time come out in the order in which they went in.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use slotmap::{DefaultKey, SlotMap};
use tierstream_policies::time::Time;

/// A bucket spans about a millisecond, and all buckets together about a second.
const BUCKET_BITS: u32 = 20;
const BUCKETS: u64 = 1024;

/// Most entries wait unsorted in the bucket for their time, so an entry's cost hardly grows with their
/// number.
pub(super) struct CalendarQueue<T> {
    /// The number of the latest bucket that has been sorted, and the entries that are left up to its
    /// end.
    bucket: u64,
    current: BinaryHeap<Slot>,
    /// The later buckets, as a ring, and how many entries they hold.
    buckets: Vec<Vec<Slot>>,
    in_buckets: usize,
    /// The entries that lay beyond the last bucket when they were pushed.
    distant: BinaryHeap<Slot>,
    entries: SlotMap<DefaultKey, (Time, T)>,
    added: u64,
}

/// A heap compares one number far faster than several in turn.
#[derive(PartialEq, Eq)]
struct Slot {
    /// The time in nanoseconds, and below that a serial number.
    rank: u128,
    key: DefaultKey,
}

impl Slot {
    fn bucket(&self) -> u64 {
        (self.rank >> (u64::BITS + BUCKET_BITS)) as u64
    }
}

impl Ord for Slot {
    fn cmp(&self, other: &Self) -> Ordering {
        other.rank.cmp(&self.rank)
    }
}

impl PartialOrd for Slot {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> Default for CalendarQueue<T> {
    fn default() -> Self {
        Self {
            bucket: 0,
            current: BinaryHeap::new(),
            buckets: (0..BUCKETS).map(|_| Vec::new()).collect(),
            in_buckets: 0,
            distant: BinaryHeap::new(),
            entries: SlotMap::new(),
            added: 0,
        }
    }
}

impl<T> CalendarQueue<T> {
    pub(super) fn push(&mut self, time: Time, entry: T) {
        self.added += 1;
        let key = self.entries.insert((time, entry));
        let slot = Slot { rank: rank(time, self.added), key };
        match slot.bucket().saturating_sub(self.bucket) {
            0 => self.current.push(slot),
            1..BUCKETS => {
                self.buckets[(slot.bucket() % BUCKETS) as usize].push(slot);
                self.in_buckets += 1;
            }
            _ => self.distant.push(slot),
        }
    }

    /// Takes the first entry, unless it is after `latest`.
    pub(super) fn pop_by(&mut self, latest: Time) -> Option<(Time, T)> {
        while self.current.is_empty() && self.in_buckets > 0 {
            self.bucket += 1;
            let bucket = &mut self.buckets[(self.bucket % BUCKETS) as usize];
            self.in_buckets -= bucket.len();
            self.current.extend(bucket.drain(..));
        }
        let is_distant = self.distant.peek() > self.current.peek();
        let heap = if is_distant { &mut self.distant } else { &mut self.current };
        heap.peek().filter(|first| first.rank <= rank(latest, u64::MAX))?;
        let first = heap.pop()?;
        self.bucket = self.bucket.max(first.bucket());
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
        let (mut queue, mut sorted) = (CalendarQueue::default(), BTreeSet::new());
        let mut now = Time::default();
        for serial in 0..50_000 {
            let most = 10_u64.pow(random.u32(..11));
            let time = now + Duration::from_nanos(random.u64(..most));
            if random.u8(..5) < 2 {
                queue.push(time, serial);
                sorted.insert((time, serial));
                continue;
            }
            let first = sorted.first().copied().filter(|&(first, _)| first <= time);
            assert_eq!(queue.pop_by(time), first);
            now = first.and_then(|first| sorted.take(&first)).map_or(time, |(time, _)| time);
        }
    }
}
