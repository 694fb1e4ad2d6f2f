//! C-LOOK: by rising address, and then again from the lowest.

use super::{Candidate, Head};

/// What lies behind the head wraps round, to rank after all that lies ahead.
pub(super) fn rank(head: Head, candidate: &Candidate) -> u64 {
    candidate.extent.start.0.wrapping_sub(head.at.0)
}
