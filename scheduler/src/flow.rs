//! How much has gone from each tier to each other.

use tierstream_tiers::{Blocks, Direction};

use super::step::{Hop, Step};
use super::stream::Leg;

/// Totals since the start. A chunk that only crosses DRAM between disk and stage does not count for DRAM.
#[derive(Clone, Copy, Debug, Default)]
pub struct Flow {
    pub disk_to_dram: Blocks,
    pub disk_to_fast: Blocks,
    pub fast_to_dram: Blocks,
    pub fast_to_disk: Blocks,
    pub dram_to_fast: Blocks,
    pub dram_to_disk: Blocks,
}

impl Flow {
    /// Counts a step that a device of the tier that serves `leg` has carried out.
    pub(super) fn count(&mut self, step: &Step, leg: Leg) {
        *match (step.hop, leg, step.direction) {
            (Hop::DiskToTransit { .. } | Hop::StageToTransit { .. }, ..) => return,
            (Hop::TransitToStage, ..) => &mut self.disk_to_fast,
            (Hop::TransitToDisk, ..) => &mut self.fast_to_disk,
            (_, Leg::Disk, Direction::Read) => &mut self.disk_to_dram,
            (_, Leg::Disk, Direction::Write) => &mut self.dram_to_disk,
            (_, Leg::Fast, Direction::Read) => &mut self.fast_to_dram,
            (_, Leg::Fast, Direction::Write) => &mut self.dram_to_fast,
        } += step.extent.len;
    }
}
