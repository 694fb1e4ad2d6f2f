//! The numbers that tune the live driver.

use std::time::Duration;

use tierstream_tiers::Blocks;

pub(super) struct Tuning {
    /// Once so much has been checksummed, the devices get their next commands before more is. A device that
    /// completes all its commands at once would otherwise stand idle until all had been checked.
    pub(super) checked_at_once: Blocks,
    /// A fast device is flushed after this much has been written to it: 16 MiB. `flusher` says why.
    pub(super) most_unflushed: Blocks,
    /// How often a checkpoint asks whether its blocks are written. It must poll, since a stream has one
    /// waker, which is its owner's.
    pub(super) poll_checkpoint_every: Duration,
    /// How many damaged extents wait for repair. What does not fit is found again by the next read, or by a
    /// scrub.
    pub(super) most_damage_entries: usize,
}

pub(super) const TUNING: Tuning = Tuning {
    checked_at_once: Blocks(256),
    most_unflushed: Blocks(4096),
    poll_checkpoint_every: Duration::from_millis(50),
    most_damage_entries: 4096,
};
