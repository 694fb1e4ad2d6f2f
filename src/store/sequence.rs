//! The counter that orders a pool's manifests.

use std::sync::atomic::{AtomicU64, Ordering};

pub(super) struct Sequence(AtomicU64);

impl Sequence {
    pub(super) fn after(last: u64) -> Self {
        Self(last.into())
    }

    /// The highest number that has been given out.
    pub(super) fn last(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub(super) fn next(&self) -> u64 {
        self.0.fetch_add(1, Ordering::Relaxed) + 1
    }
}
