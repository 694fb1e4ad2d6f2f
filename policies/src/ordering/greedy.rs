//! The greedy optimum: whichever request the disk's mechanics bring under the head first.

use std::time::Duration;

use tierstream_tiers::Mechanics;

use super::{Candidate, Head};

/// The first pass of the request's start that the seek is in time for.
pub(super) fn rank(mechanics: &Mechanics, head: Head, candidate: &Candidate) -> Duration {
    let (from, to) = (head.at, candidate.extent.start);
    if from == to {
        return Duration::ZERO;
    }
    let (passes, rotation) = (mechanics.passes_after(from, to), mechanics.rotation());
    let late = mechanics.seek(from, to, candidate.direction).saturating_sub(passes);
    passes + rotation * late.as_nanos().div_ceil(rotation.as_nanos()) as u32
}
