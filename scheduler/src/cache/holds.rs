//! Titles that may not be evicted, because a reservation, a pin or a promotion counts on them.

use std::collections::{BTreeMap, BTreeSet};

use tierstream_tiers::Blocks;

use super::{Cache, Promotion, Reason, Residency};
use crate::memory::Memory;
use crate::space::{FastSpace, FastTier};
use crate::streams::Streams;
use crate::tuning::CACHE;
use crate::{Allocator, DeviceId, ObjectId, Payload, Resource, StreamSpec};

#[derive(Debug, Default)]
pub(super) struct Holds {
    /// How many count on each title.
    counts: BTreeMap<ObjectId, usize>,
    /// The pinned titles with their lengths, and the sum of those.
    pins: BTreeMap<ObjectId, Blocks>,
    pinned: Blocks,
    /// Held titles that have lost a cell.
    damaged: BTreeSet<ObjectId>,
    /// Titles that are to go with their last hold.
    removed: BTreeSet<ObjectId>,
}

impl Holds {
    pub(super) fn has(&self, object: ObjectId) -> bool {
        self.counts.contains_key(&object)
    }

    pub(super) fn has_removed(&self) -> bool {
        !self.removed.is_empty()
    }

    pub(super) fn is_removed(&self, object: ObjectId) -> bool {
        self.removed.contains(&object)
    }
}

impl Cache {
    /// Keeps a title from being evicted, unless the stages need its room.
    pub(crate) fn try_hold<M: Allocator>(
        &mut self,
        object: ObjectId,
        memory: &mut Memory<M>,
    ) -> Result<(), Resource> {
        let fits = |space: &FastSpace| {
            let len = space.cells().blocks_of(object.into());
            len == Blocks::ZERO || space.can_spare(len)
        };
        if !self.holds.has(object) && !memory.fast().iter().all(fits) {
            return Err(Resource::FastSpace);
        }
        self.hold(object, memory);
        Ok(())
    }

    /// The same for a title that is held, or was until a moment ago.
    pub(crate) fn hold<M: Allocator>(&mut self, object: ObjectId, memory: &mut Memory<M>) {
        let count = self.holds.counts.entry(object).or_default();
        *count += 1;
        if *count == 1 {
            memory.hold_cells(object, true);
        }
    }

    pub(crate) fn release<M: Allocator>(&mut self, object: ObjectId, memory: &mut Memory<M>) {
        if let Some(count) = self.holds.counts.get_mut(&object).filter(|count| **count > 1) {
            *count -= 1;
            return;
        }
        self.holds.counts.remove(&object);
        self.holds.damaged.remove(&object);
        memory.hold_cells(object, false);
    }

    pub(crate) fn pinned(&self) -> Blocks {
        self.holds.pinned
    }

    /// The most that may be pinned.
    pub(crate) fn pin_limit(&self, tier: &FastTier) -> Blocks {
        self.room_for_titles(tier, FastSpace::len) * CACHE.pinnable_quarters / 4
    }

    pub(crate) fn pin<M: Allocator>(
        &mut self,
        object: ObjectId,
        len: Blocks,
        memory: &mut Memory<M>,
    ) -> Result<(), Resource> {
        if self.holds.pins.contains_key(&object) {
            return Ok(());
        }
        if self.holds.pinned + len > self.pin_limit(memory.fast()) {
            return Err(Resource::FastSpace);
        }
        self.try_hold(object, memory)?;
        self.holds.pins.insert(object, len);
        self.holds.pinned += len;
        Ok(())
    }

    pub(crate) fn unpin<M: Allocator>(&mut self, object: ObjectId, memory: &mut Memory<M>) {
        if let Some(len) = self.holds.pins.remove(&object) {
            self.holds.pinned -= len;
            self.release(object, memory);
        }
    }

    pub(crate) fn residency<M: Allocator>(
        &self,
        object: ObjectId,
        memory: &Memory<M>,
    ) -> Residency {
        let mut longest = BTreeMap::<_, Blocks>::new();
        for (&cell, stored) in
            memory.fast().iter().flat_map(|it| it.cells().cells_of(object.into()))
        {
            let len = longest.entry(cell).or_default();
            *len = stored.len.max(*len);
        }
        Residency {
            in_dram: memory.hot().blocks_of(object),
            on_fast: longest.into_values().sum(),
            is_pinned: self.holds.pins.contains_key(&object),
        }
    }

    /// Drops the cells of an object that has been removed or replaced, once nobody counts on them.
    pub(crate) fn forget(&mut self, object: ObjectId, tier: &mut FastTier) {
        self.popularity.forget(object.into());
        self.holds.removed.insert(object);
        self.drop_removed(tier);
    }

    pub(crate) fn drop_removed(&mut self, tier: &mut FastTier) {
        let Holds { counts, removed, .. } = &mut self.holds;
        removed.retain(|object| {
            let is_held = counts.contains_key(object);
            if !is_held {
                tier.change_cells(|cells| cells.remove_title((*object).into()));
            }
            is_held
        });
    }

    /// Drops the cell in which `fast` has failed to give a stream its `block`. A held title is repaired.
    pub(crate) fn lose_cell(
        &mut self,
        spec: &StreamSpec,
        fast: DeviceId,
        block: Blocks,
        tier: &mut FastTier,
    ) {
        let (cell, _) = self.cell_of(spec.object, block);
        tier[fast].change_cells(|cells| cells.remove(cell));
        if self.holds.has(spec.object) {
            self.holds.damaged.insert(spec.object);
            let (cells, reason) = (cell.index..cell.index + 1, Reason::Repair(fast));
            self.promotions.add(Promotion { spec: spec.clone(), cells, reason });
        }
    }

    /// The damaged titles whose repair has ended, whether it has succeeded or not.
    pub(crate) fn take_damaged(&mut self) -> BTreeSet<ObjectId> {
        let damaged = std::mem::take(&mut self.holds.damaged).into_iter();
        let (repairing, ended) = damaged.partition(|&object| self.promotions.is_repairing(object));
        self.holds.damaged = repairing;
        ended
    }

    /// Panics unless each hold has an owner.
    pub(crate) fn check<P: Payload>(&self, streams: &Streams<P>) {
        let readers =
            streams.iter().filter(|(_, it)| it.is_cached()).map(|(_, it)| it.spec().object);
        let fills =
            self.promotions.fills.iter().filter(|fill| fill.is_holding).map(|fill| fill.object);
        let mut counts = BTreeMap::new();
        for object in readers.chain(fills).chain(self.holds.pins.keys().copied()) {
            *counts.entry(object).or_default() += 1;
        }
        assert_eq!(self.holds.counts, counts, "the holds are not those of their owners");
        assert_eq!(self.holds.pinned, self.holds.pins.values().copied().sum());
    }
}
