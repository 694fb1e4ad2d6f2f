//! Stages that become cells, and cells that serve as stages. Neither takes any IO.

use std::ops::Range;

use tierstream_tiers::{Blocks, Extent};

use super::Cache;
use crate::memory::Memory;
use crate::space::FastTier;
use crate::step::Leg;
use crate::streams::Stream;
use crate::{Allocator, Payload};

impl Cache {
    /// Makes cells of these `blocks`, which have just reached a reader's stage.
    pub(crate) fn keep_staged<P: Payload>(
        &self,
        stream: &Stream<P>,
        blocks: Range<Blocks>,
        tier: &mut FastTier,
    ) {
        let Some(stage) = stream.stage().filter(|_| self.is_cacheable(stream.spec())) else {
            return;
        };
        let (object, fast) = (stream.spec().object, stage.device());
        let mut first = stage.first().max(blocks.start);
        while first < blocks.end {
            let (cell, skip) = self.cell_of(object, first);
            let run = stage.locate(first, (blocks.end - first).min(self.cell_len - skip));
            // A cell grows only at its end.
            let stored = tier[fast].cells().len_of(cell);
            if (skip..skip + run.len).contains(&stored) {
                let known = stored - skip;
                let new = Extent { start: run.start + known, len: run.len - known };
                tier[fast].change_cells(|cells| cells.share(new));
                self.store(tier, fast, object, first + known, new);
            }
            first += run.len;
        }
    }

    /// Moves a buffered reader's disk leg over the blocks that its fast device has already.
    pub(crate) fn stage_cached<M: Allocator>(
        &mut self,
        stream: &mut Stream<M::Payload>,
        memory: &mut Memory<M>,
    ) {
        if !stream.is_buffered() || !self.is_cacheable(stream.spec()) {
            return;
        }
        while let Some(fast) = stream.stage().map(|stage| stage.device())
            && let Some(run) =
                self.locate(memory.fast(), fast, stream.spec().object, stream[Leg::Disk].issued)
            && let len @ Blocks(1..) = run.len.min(memory.movable(stream, Leg::Disk))
            && let Some(stage) = &mut stream.account_mut().stage
        {
            stage.share(memory.fast_mut(), Extent { len, ..run });
            stream.pass_cached(&[Leg::Disk], len, M::Payload::default());
            self.counters.from_fast += len;
        }
    }
}
