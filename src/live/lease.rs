//! DRAM that the scheduler has lent for work outside it.

use std::sync::Arc;

use tierstream_tiers::{BLOCK_BYTES, Blocks, Buffer};

use super::Driver;
use super::memory::BlockBuffer;

/// Goes back when it is dropped.
pub(crate) struct Lease {
    driver: Arc<Driver>,
    blocks: Buffer,
}

impl Lease {
    /// Takes as much as `choose` makes of the DRAM that is still unreserved, if there is that much.
    pub(crate) fn take(
        driver: &Arc<Driver>,
        choose: impl FnOnce(Blocks) -> Blocks,
    ) -> Option<Self> {
        let blocks = driver
            .shared
            .with(|state, now| state.scheduler.lease(choose(state.scheduler.unreserved()), now))
            .ok()??;
        Some(Self { driver: driver.clone(), blocks: blocks.0 })
    }

    pub(crate) fn len(&self) -> Blocks {
        self.blocks.len()
    }

    /// Its blocks from number `first` on.
    pub(crate) fn blocks_from(&mut self, first: Blocks) -> impl Iterator<Item = &mut [u8]> {
        self.blocks
            .runs_mut()
            .flat_map(|run| run.chunks_exact_mut(BLOCK_BYTES))
            .skip(first.0 as usize)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let blocks = std::mem::take(&mut self.blocks);
        self.driver.shared.tell(|state, _| state.scheduler.end_lease(BlockBuffer(blocks)));
    }
}
