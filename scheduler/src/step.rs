//! A step: one command's worth of one stream, and the part of the stream's route that it covers.

use tierstream_policies::array::code::Weight;
use tierstream_tiers::{Blocks, Direction, Extent};

use crate::{BlockTag, DeviceId, StreamId};

/// The part of a stream's route that one device serves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Leg {
    /// Between the disk and either DRAM or the fast device.
    Disk,
    /// Between the fast device and DRAM.
    Fast,
}

impl Leg {
    pub(crate) const BOTH: [Self; 2] = [Self::Disk, Self::Fast];
}

/// A step's place among all that its device has had.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct StepNumber(pub(crate) u64);

slotmap::new_key_type! {
    /// Names one attempt at a reconstruction. The reads of an abandoned attempt find nothing by it.
    pub(crate) struct ReconstructionId;
    /// Names one decoding. The reads of an abandoned one find nothing by it.
    pub(crate) struct DecodingId;
}

/// What a step does for its stream. Transit is the DRAM that a chunk crosses between disk and stage.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Hop {
    /// Between the disk and the stream's DRAM.
    Direct,
    /// Between the stage and the stream's DRAM.
    Staged,
    /// From a cell to the stream's DRAM.
    Cached,
    /// A reader's chunk, on its way to the place `at` on the fast device `stage`.
    DiskToTransit {
        stage: DeviceId,
        at: Blocks,
    },
    TransitToStage,
    /// A writer's chunk, for which a step of the disk is `waiting`.
    StageToTransit {
        waiting: StepNumber,
    },
    TransitToDisk,
    /// From a cell, in place of a step of the disk that is `waiting`.
    CacheHit {
        waiting: StepNumber,
    },
    /// From a promotion's DRAM to a cell.
    Fill,
    /// A block that is read only to break a long seek.
    Stopover,
    /// One term of the sum that a reconstruction works out.
    Term {
        of: ReconstructionId,
        weight: Weight,
    },
    /// From the stage, for a decoding: some of what its `unit` has there from block `first` on.
    StagedTerm {
        of: DecodingId,
        unit: usize,
        first: Blocks,
    },
    /// From a decoding to the stage, over a substitute.
    Decoded,
}

impl Hop {
    /// Whether the payload is a part of the stream's own window.
    pub(crate) fn uses_window(self) -> bool {
        matches!(self, Self::Direct | Self::Staged | Self::Cached)
    }

    /// The legs of its stream that it moves on.
    pub(crate) fn legs(self) -> &'static [Leg] {
        match self {
            Self::Direct | Self::Cached => &Leg::BOTH,
            Self::Staged => &[Leg::Fast],
            _ => &[Leg::Disk],
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub(crate) stream: StreamId,
    pub(crate) hop: Hop,
    pub(crate) direction: Direction,
    /// The number, in the stream's content, of the first block.
    pub(crate) first: Blocks,
    /// The disk whose blocks these are, or the fast device that decodes them.
    pub(crate) disk: DeviceId,
    pub(crate) extent: Extent,
    pub(crate) tag: BlockTag,
}

impl Step {
    /// Whether it reads blocks where their object is stored, and not a copy in a stage or a cell.
    pub(crate) fn reads_disk(&self) -> bool {
        self.direction == Direction::Read
            && matches!(self.hop, Hop::Direct | Hop::DiskToTransit { .. } | Hop::Term { .. })
    }
}
