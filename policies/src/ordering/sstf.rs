//! Shortest seek time first, with the distance between addresses standing for the seek.

use super::{Candidate, Head};

pub(super) fn rank(head: Head, candidate: &Candidate) -> u64 {
    candidate.extent.start.0.abs_diff(head.at.0)
}
