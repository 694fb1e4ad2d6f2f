//! Stages that become cells, and cells that serve as stages. Neither takes any IO.

use std::ops::Range;

use tierstream_config::settings::CacheLayout;
use tierstream_tiers::{Blocks, Extent};

use crate::stream::{Arrival, Leg};
use crate::{Allocator, DeviceId, ObjectId, Scheduler, StreamId};

impl<M: Allocator> Scheduler<M> {
    /// Lets the cache have these `blocks`, which have just reached a reader's stage.
    pub(crate) fn adopt(&mut self, id: StreamId, mut blocks: Range<Blocks>) {
        if !self.is_cacheable(&self.streams[id].spec) {
            return;
        }
        let object = self.streams[id].spec.object;
        while let Some(stage) =
            self.streams[id].stage.as_ref().filter(|it| it.first.max(blocks.start) < blocks.end)
        {
            let first = stage.first.max(blocks.start);
            let (cell, skip) = self.cache.cell_of(object, first);
            let run = stage.locate(first, (blocks.end - first).min(self.cache.cell - skip));
            blocks.start = first + run.len;
            let fast = stage.device;
            let shelf = &mut self.lanes[fast.0].shelf;
            // A cell grows only at its end.
            let known = shelf.rack.len_of(cell).saturating_sub(skip);
            if shelf.rack.len_of(cell) >= skip && known < run.len {
                let new = Extent { start: run.start + known, len: run.len - known };
                shelf.change(|rack| rack.share(new));
                self.shelve(fast, object, first + known, new);
            }
        }
    }

    /// Hands `extent`, which has the blocks from `first` on, to the cache. If that has no use for them, it
    /// is given back.
    pub(super) fn shelve(
        &mut self,
        fast: DeviceId,
        object: ObjectId,
        first: Blocks,
        extent: Extent,
    ) -> bool {
        let (cell, skip) = self.cache.cell_of(object, first);
        let has_some = |other: DeviceId| self.lanes[other.0].shelf.rack.len_of(cell) > Blocks::ZERO;
        let is_surplus = self.cache.layout == CacheLayout::Striped
            && skip == Blocks::ZERO
            && self.fast_devices().any(has_some);
        let (plays, shelf) = (self.cache.popularity.of(cell), &mut self.lanes[fast.0].shelf);
        let is_taken = !is_surplus
            && shelf.rack.len_of(cell) == skip
            && (!self.cache.holds.contains_key(&object) || shelf.can_spare(extent.len));
        shelf.change(|rack| {
            if is_taken { rack.append(cell, extent, plays) } else { rack.give_back(extent) }
        });
        is_taken
    }

    /// Moves a buffered reader's disk leg over the blocks that its fast device has already.
    pub(crate) fn borrow_cells(&mut self, id: StreamId) {
        loop {
            let stream = &self.streams[id];
            let Some(stage) = stream.stage.as_ref().filter(|_| self.is_cacheable(&stream.spec))
            else {
                return;
            };
            let (fast, first) = (stage.device, stream[Leg::Disk].issued);
            let Some(run) = self.locate(fast, stream.spec.object, first) else { return };
            let len = run.len.min(self.work(stream, Leg::Disk));
            if len == Blocks::ZERO || !stream.is_buffered() {
                return;
            }
            let stream = &mut self.streams[id];
            if let Some(stage) = &mut stream.stage {
                stage.borrow(&mut self.lanes[fast.0].shelf, Extent { len, ..run });
            }
            stream.clock.has_hit = true;
            let leg = &mut stream[Leg::Disk];
            (leg.issued, leg.committed) = (first + len, leg.committed.saturating_sub(len));
            stream.receive(first, Arrival { len, legs: &[Leg::Disk], data: Default::default() });
            self.cache.counters.from_fast += len;
        }
    }

    /// Whether `fast` has the next blocks that a stream will want of its disk.
    pub(crate) fn has_head_start(&self, id: StreamId, fast: DeviceId) -> bool {
        let stream = &self.streams[id];
        self.locate(fast, stream.spec.object, stream[Leg::Disk].issued).is_some()
    }

    /// Drops the cell in which `fast` has failed to give the stream its block `first`.
    pub(crate) fn lose_cell(&mut self, id: StreamId, fast: DeviceId, first: Blocks) {
        let spec = self.streams[id].spec.clone();
        let (cell, _) = self.cache.cell_of(spec.object, first);
        self.lanes[fast.0].shelf.change(|rack| rack.remove(cell));
        if self.cache.holds.contains_key(&spec.object) {
            self.cache.damaged.insert(spec.object);
            self.mend(spec, cell, fast);
        }
    }
}
