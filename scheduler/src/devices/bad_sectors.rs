//! The extents that a device has been slow to fail, so that it is not asked for them over and over.
//!
//! A drive retries a bad sector for seconds, and serves nobody meanwhile. A player that reconnects, or a
//! rebuild that tries again, would stall every stream on that drive each time.

use std::collections::VecDeque;
use std::time::Duration;

use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Extent};

use crate::Fault;
use crate::tuning::HEALTH;

#[derive(Debug, Default)]
pub(super) struct BadSectors(VecDeque<Failure>);

#[derive(Debug)]
struct Failure {
    extent: Extent,
    fault: Fault,
    at: Time,
    backoff: Duration,
}

impl Failure {
    fn overlaps(&self, other: Extent) -> bool {
        self.extent.start < other.end() && other.start < self.extent.end()
    }
}

impl BadSectors {
    pub(super) fn record(&mut self, extent: Extent, fault: Fault, now: Time) {
        let before = self.0.iter().filter(|it| it.overlaps(extent)).map(|it| it.backoff).max();
        let backoff =
            before.map_or(HEALTH.first_backoff, |before| HEALTH.longest_backoff.min(before * 2));
        self.clear(extent);
        self.0.truncate(HEALTH.bad_extents - 1);
        self.0.push_front(Failure { extent, fault, at: now, backoff });
    }

    /// Forgets what `extent` overlaps, because that has been written or read.
    pub(super) fn clear(&mut self, extent: Extent) {
        self.0.retain(|failure| !failure.overlaps(extent));
    }

    /// The fault that a read of `extent` is likely to meet. Most blocks of a long extent are good, and a
    /// repair looks for those one at a time.
    pub(super) fn fault_in(&self, extent: Extent, now: Time) -> Option<&Fault> {
        let is_likely = |failure: &&Failure| {
            failure.overlaps(extent)
                && now < failure.at + failure.backoff
                && (extent.len > Blocks::ONE || extent == failure.extent)
        };
        self.0.iter().find(is_likely).map(|failure| &failure.fault)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{DeviceId, FaultKind};

    fn extent(start: u64, len: u64) -> Extent {
        Extent { start: Blocks(start), len: Blocks(len) }
    }

    fn fail(bad: &mut BadSectors, extent: Extent, seconds: u64) {
        let fault = Fault::new(DeviceId(0), FaultKind::OutOfService);
        bad.record(extent, fault, Time(Duration::from_secs(seconds)));
    }

    fn avoids(bad: &BadSectors, extent: Extent, seconds: u64) -> bool {
        bad.fault_in(extent, Time(Duration::from_secs(seconds))).is_some()
    }

    #[test]
    fn an_extent_is_avoided_for_ever_longer_until_it_is_written() {
        let (mut bad, place) = (BadSectors::default(), extent(100, 50));
        fail(&mut bad, place, 0);
        assert_eq!([59, 60].map(|at| avoids(&bad, place, at)), [true, false]);
        fail(&mut bad, extent(120, 50), 100);
        assert_eq!([219, 220].map(|at| avoids(&bad, place, at)), [true, false]);
        bad.clear(place);
        assert!(!avoids(&bad, place, 101));
    }

    #[test]
    fn its_neighbours_and_its_single_blocks_are_not() {
        let mut bad = BadSectors::default();
        fail(&mut bad, extent(100, 50), 0);
        let reads = [extent(50, 50), extent(150, 50), extent(120, 1), extent(149, 2)];
        assert_eq!(reads.map(|read| avoids(&bad, read, 1)), [false, false, false, true]);
        fail(&mut bad, extent(120, 1), 2);
        assert_eq!(reads.map(|read| avoids(&bad, read, 3)), [false, false, true, false]);
    }
}
