//! Step-sweep (Rangaswami 2004, section 4.1): zone by zone from the edge, and in each the writes in one
//! sweep and then the reads in the order given.
//!
//! A sweep would move a stream's turn about in the cycle as its data moves, and the stream would need a
//! buffer for the longest gap. Here readers keep their order, and no seek between them is longer than a zone.

use tierstream_tiers::{Blocks, Direction};

use super::{Candidate, Head, c_look};
use crate::time::Time;

/// The logical zones: equal parts of the disk.
const ZONES: u64 = 16;

#[derive(Clone, Copy, Debug)]
pub(super) struct StepSweep {
    zone_len: u64,
    zone: u64,
    /// What comes for the zone after this waits for the next round.
    entered: Time,
}

impl StepSweep {
    pub(super) fn new(len: Blocks) -> Self {
        Self { zone_len: len.0.div_ceil(ZONES).max(1), zone: 0, entered: Time::default() }
    }

    pub(super) fn rank(&self, head: Head, candidate: &Candidate) -> impl Ord + use<> {
        let steps = match (self.zone_of(candidate.extent.start) + ZONES - self.zone) % ZONES {
            0 if candidate.since > self.entered => ZONES,
            steps => steps,
        };
        match candidate.direction {
            Direction::Write => (steps, 0, c_look::rank(head, candidate)),
            Direction::Read => (steps, 1, 0),
        }
    }

    pub(super) fn sent(&mut self, at: Blocks, now: Time) {
        let zone = self.zone_of(at);
        if zone != self.zone {
            (self.zone, self.entered) = (zone, now);
        }
    }

    fn zone_of(&self, at: Blocks) -> u64 {
        (at.0 / self.zone_len).min(ZONES - 1)
    }
}
