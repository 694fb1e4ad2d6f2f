//! When `buffer = "auto"` sends streams through the fast tier, and when it brings them back.
//!
//! Buffering wears flash, so it waits until DRAM is nearly all reserved. It cannot wait until the
//! last block: a stream that changes route frees its DRAM only as it plays through it.

use tierstream_tiers::Blocks;

/// The DRAM by which `reserved` is over the mark at which streams move to the fast tier.
pub fn excess(reserved: Blocks, reservable: Blocks) -> Blocks {
    reserved.saturating_sub(reservable * 3 / 4)
}

/// The DRAM that streams may take by coming back. The gap between the marks keeps them from
/// moving to and fro.
pub fn vacancy(reserved: Blocks, reservable: Blocks) -> Blocks {
    (reservable / 2).saturating_sub(reserved)
}
