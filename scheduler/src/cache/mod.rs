//! The cache: titles on the fast tier, and the hottest blocks in spare DRAM. `docs/design/cache.md` gives the
//! reasoning.
//!
//! | File | Job |
//! |---|---|
//! | `voting` | counting what is played |
//! | `promotion`, `filling` | choosing cells to copy up from the disks; copying them |
//! | `standing` | the room that a good cache keeps from new buffers |
//! | `steering` | pins and prefetching |
//! | `sharing` | stages that become cells, and cells that serve as stages |
//! | `route` | promises that are kept from the fast tier alone |
//! | `shortcut` | cached blocks for a stream whose promise is with the disks |
//! | `hot` | the blocks in DRAM |
//! | `snapshot` | what outlasts the process |
//! | `rehearsal` | a warm start for `compare` |
//!
//! No cell is ever trusted: every block names its object and its number, and a read that finds anything
//! else goes to the disks.

mod filling;
mod hot;
mod promotion;
mod rehearsal;
mod route;
mod sharing;
mod shortcut;
mod snapshot;
mod standing;
mod steering;
mod voting;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use tierstream_config::settings::{CacheLayout, Settings};
use tierstream_policies::cache::cell_store::CellStore;
use tierstream_policies::cache::popularity::Popularity;
use tierstream_policies::cache::{Cell, Title, cell_len};
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Extent};

pub use self::filling::FetchError;
pub(super) use self::hot::Hot;
use self::promotion::Promotions;
pub(super) use self::route::Span;
pub use self::snapshot::{CacheSnapshot, CellSnapshot};
use super::Scheduler;
use super::contract::{Allocator, DeviceId, ObjectId, Purpose, StreamId, StreamSpec};
use crate::Resource;

/// The most cells of all fast devices together, which bounds the memory for them to about 16 MB.
pub const MOST_CELLS: usize = 1 << 16;

#[derive(Debug)]
pub(super) struct Cache {
    layout: CacheLayout,
    pub(super) cell: Blocks,
    popularity: Popularity,
    /// The titles that may not be evicted, and how many promises, pins and promotions count on each.
    holds: BTreeMap<ObjectId, usize>,
    /// The pinned titles with their lengths, and the sum of those.
    pins: BTreeMap<ObjectId, Blocks>,
    pinned: Blocks,
    /// Held titles that have lost a cell, and those that are to go with their last hold.
    damaged: BTreeSet<ObjectId>,
    removed: BTreeSet<ObjectId>,
    promotions: Promotions,
    /// Where the search for streams that could leave the disks goes on.
    cursor: usize,
    pub(super) counters: CacheCounters,
}

/// Totals since the start.
#[derive(Clone, Copy, Debug, Default)]
pub struct CacheCounters {
    /// What has been fetched for clients, by where it was found.
    pub from_dram: Blocks,
    pub from_fast: Blocks,
    pub from_disks: Blocks,
    /// What has been written for the cache's sake.
    pub promoted: Blocks,
}

/// How much of one object is above the disks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Residency {
    pub in_dram: Blocks,
    pub on_fast: Blocks,
    pub is_pinned: bool,
}

impl From<ObjectId> for Title {
    fn from(object: ObjectId) -> Self {
        Self(object.0)
    }
}

impl Cache {
    pub(super) fn new(settings: &Settings, rooms: &[Blocks]) -> Self {
        let layout = if rooms.is_empty() { CacheLayout::Off } else { settings.fast.cache };
        let all: Blocks = rooms.iter().copied().sum();
        let copies = if layout == CacheLayout::Replicated { rooms.len() as u64 } else { 1 };
        Self {
            layout,
            cell: cell_len(all),
            popularity: Popularity::new(all / copies),
            holds: BTreeMap::new(),
            pins: BTreeMap::new(),
            pinned: Blocks::ZERO,
            damaged: BTreeSet::new(),
            removed: BTreeSet::new(),
            promotions: Promotions::default(),
            cursor: 0,
            counters: CacheCounters::default(),
        }
    }

    pub(super) fn is_on(&self) -> bool {
        self.layout != CacheLayout::Off
    }

    /// The cell that has `block`, and how far into it that is.
    fn cell_of(&self, object: ObjectId, block: Blocks) -> (Cell, Blocks) {
        let cell = Cell::holding(object.into(), block, self.cell);
        (cell, block - self.start_of(cell))
    }

    fn start_of(&self, cell: Cell) -> Blocks {
        self.cell * cell.index
    }

    fn cells_in(&self, spec: &StreamSpec) -> Range<u64> {
        0..spec.layout.len().0.div_ceil(self.cell.0)
    }

    /// The length of `cell` when it is whole.
    fn len_of(&self, cell: Cell, spec: &StreamSpec) -> Blocks {
        spec.layout.len().saturating_sub(self.start_of(cell)).min(self.cell)
    }
}

impl<M: Allocator> Scheduler<M> {
    /// Whether the fast tier may stand in for the disks of `spec`.
    pub(super) fn is_cacheable(&self, spec: &StreamSpec) -> bool {
        let needs_disks = matches!(spec.purpose, Purpose::Maintenance | Purpose::Scrub);
        self.cache.is_on() && !needs_disks && !self.has_landed(spec)
    }

    /// The end of the cell that has `block`.
    pub(super) fn cell_end(&self, block: Blocks) -> Blocks {
        self.cache.cell * (block.0 / self.cache.cell.0 + 1)
    }

    fn has_landed(&self, spec: &StreamSpec) -> bool {
        self.fast.contains(&spec.first_disk().0)
    }

    fn fast_devices(&self) -> impl Iterator<Item = DeviceId> + use<M> {
        self.fast.clone().map(DeviceId)
    }

    /// The fast devices in service that have `block`, each with the run from there on.
    pub(super) fn copies(
        &self,
        object: ObjectId,
        block: Blocks,
        now: Time,
    ) -> impl Iterator<Item = (DeviceId, Extent)> + '_ {
        let devices =
            self.fast_devices().filter(move |fast| self.lanes[fast.0].shunned_until <= now);
        devices.filter_map(move |fast| Some((fast, self.locate(fast, object, block)?)))
    }

    /// The copy of `block` that can be had soonest.
    pub(super) fn nearest_copy(
        &self,
        object: ObjectId,
        block: Blocks,
        now: Time,
    ) -> Option<(DeviceId, Extent)> {
        let wait = |(fast, _): &(DeviceId, _)| self.lanes[fast.0].pressure(now);
        self.copies(object, block, now).min_by_key(wait)
    }

    pub(super) fn locate(&self, fast: DeviceId, object: ObjectId, block: Blocks) -> Option<Extent> {
        let (cell, skip) = self.cache.cell_of(object, block);
        self.lanes[fast.0].shelf.rack.locate(cell, skip)
    }

    /// Keeps a title from being evicted, unless the stages need its room.
    pub(super) fn try_hold(&mut self, object: ObjectId) -> Result<(), Resource> {
        let fits = |fast: DeviceId| {
            let shelf = &self.lanes[fast.0].shelf;
            let len = shelf.rack.blocks_of(object.into());
            len == Blocks::ZERO || shelf.can_spare(len)
        };
        if !self.cache.holds.contains_key(&object) && !self.fast_devices().all(fits) {
            return Err(Resource::FastSpace);
        }
        self.hold(object);
        Ok(())
    }

    /// The same for a title that is held, or was until a moment ago.
    pub(super) fn hold(&mut self, object: ObjectId) {
        let holds = self.cache.holds.entry(object).or_default();
        *holds += 1;
        if *holds == 1 {
            self.change_racks(|rack| rack.set_held(object.into(), true));
        }
    }

    pub(super) fn let_go(&mut self, object: ObjectId) {
        if let Some(holds) = self.cache.holds.get_mut(&object).filter(|holds| **holds > 1) {
            *holds -= 1;
            return;
        }
        self.cache.holds.remove(&object);
        self.cache.damaged.remove(&object);
        self.change_racks(|rack| rack.set_held(object.into(), false));
        self.memory_was_freed = true;
    }

    /// Drops what is kept of an object that has been removed or replaced, once nobody counts on it.
    pub fn forget(&mut self, object: ObjectId, now: Time) {
        self.unpin(object);
        self.cancel_promotions(object, now);
        self.hot.forget(object);
        self.cache.popularity.forget(object.into());
        self.cache.removed.insert(object);
        self.sweep_removed();
    }

    fn sweep_removed(&mut self) {
        let is_free = |object: &&ObjectId| !self.cache.holds.contains_key(object);
        for object in self.cache.removed.iter().filter(is_free).copied().collect::<Vec<_>>() {
            self.cache.removed.remove(&object);
            self.change_racks(|rack| rack.remove_title(object.into()));
        }
    }

    /// Counts `len` of a reader's blocks by tier, once it is settled which gives them.
    pub(super) fn count_source(&mut self, id: StreamId, len: Blocks, is_hit: bool) {
        if self.streams[id].spec.purpose == Purpose::Client {
            let CacheCounters { from_fast, from_disks, .. } = &mut self.cache.counters;
            *if is_hit { from_fast } else { from_disks } += len;
        }
    }

    /// The cache's part of the timer.
    pub(super) fn tend_cache(&mut self, now: Time) {
        self.sweep_removed();
        self.reroute_damaged(now);
        self.move_to_cache(now);
        self.cache.promotions.is_stirred |= self.cache.promotions.is_busy();
    }

    pub(super) fn cache_needs_tending(&self) -> bool {
        self.cache.promotions.is_busy() || !self.cache.removed.is_empty()
    }

    pub fn residency(&self, object: ObjectId) -> Residency {
        let mut longest = BTreeMap::<_, Blocks>::new();
        for fast in self.fast_devices() {
            for (&cell, stored) in self.lanes[fast.0].shelf.rack.cells_of(object.into()) {
                let len = longest.entry(cell).or_default();
                *len = stored.len.max(*len);
            }
        }
        Residency {
            in_dram: self.hot.blocks_of(object),
            on_fast: longest.into_values().sum(),
            is_pinned: self.cache.pins.contains_key(&object),
        }
    }

    fn change_racks(&mut self, mut change: impl FnMut(&mut CellStore)) {
        self.lanes[self.fast.clone()].iter_mut().for_each(|lane| lane.shelf.change(&mut change));
    }
}
