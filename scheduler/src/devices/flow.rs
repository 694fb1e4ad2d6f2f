//! How much has gone from each tier to each other.

use tierstream_tiers::{Blocks, Direction};

use super::Kind;
use crate::step::{Hop, Step};

/// Totals since the start. A chunk that only crosses DRAM between disk and stage does not count for DRAM.
#[derive(Clone, Copy, Debug, Default)]
#[expect(missing_docs, reason = "each name says from where to where")]
pub struct Flow {
    pub disk_to_dram: Blocks,
    pub disk_to_fast: Blocks,
    pub fast_to_dram: Blocks,
    pub fast_to_disk: Blocks,
    pub dram_to_fast: Blocks,
    pub dram_to_disk: Blocks,
}

impl Flow {
    /// Counts a step that a device of this `kind` has carried out.
    pub(super) fn count(&mut self, step: &Step, kind: Kind) {
        *match (step.hop, kind, step.direction) {
            (Hop::DiskToTransit { .. } | Hop::StageToTransit { .. }, ..) => return,
            (Hop::TransitToStage, ..) => &mut self.disk_to_fast,
            (Hop::TransitToDisk, ..) => &mut self.fast_to_disk,
            (_, Kind::Fast, Direction::Read) => &mut self.fast_to_dram,
            (_, Kind::Fast, Direction::Write) => &mut self.dram_to_fast,
            (_, _, Direction::Read) => &mut self.disk_to_dram,
            (_, _, Direction::Write) => &mut self.dram_to_disk,
        } += step.extent.len;
    }
}
