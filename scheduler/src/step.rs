//! A step: one command's worth of one stream, and the part of its way that this covers.

use tierstream_policies::array::code::Weight;
use tierstream_tiers::{Blocks, Direction, Extent};

use super::contract::{BlockTag, DeviceId, StreamId};
use super::gathering::GatherId;

/// What a step does for its stream. Transit is the DRAM that a chunk crosses between disk and stage.
#[derive(Clone, Copy, Debug)]
pub(super) enum Hop {
    /// Between the disk and the stream's DRAM.
    Direct,
    /// Between the stage and the stream's DRAM.
    Near,
    /// A reader's chunk, on its way to the place `at` on the fast device `stage`.
    DiskToTransit {
        stage: DeviceId,
        at: Blocks,
    },
    TransitToStage,
    /// A writer's chunk, for which the disk's step number `step` is waiting.
    StageToTransit {
        step: u64,
    },
    TransitToDisk,
    /// From a cell to the stream's DRAM.
    Cached,
    /// From a cell, in place of the disk's step number `step`.
    Shortcut {
        step: u64,
    },
    /// From a promotion's DRAM to a cell.
    Fill,
    /// A block that is read only to break a long seek.
    Stopover,
    /// A term of a gather.
    Errand {
        gather: GatherId,
        weight: Weight,
    },
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    pub(super) stream: StreamId,
    pub(super) hop: Hop,
    pub(super) direction: Direction,
    /// The number, on the stream's track, of the first block.
    pub(super) first: Blocks,
    /// The disk whose blocks these are.
    pub(super) disk: DeviceId,
    pub(super) extent: Extent,
    pub(super) tag: BlockTag,
}

impl Step {
    /// Whether it reads blocks where their object is stored, and not a copy in a stage or a cell.
    pub(super) fn reads_disk(&self) -> bool {
        self.direction == Direction::Read
            && matches!(self.hop, Hop::Direct | Hop::DiskToTransit { .. } | Hop::Errand { .. })
    }
}
