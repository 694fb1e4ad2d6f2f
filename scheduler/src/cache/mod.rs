//! The cache of titles on the fast tier, in cells. It answers whether a title is cached, and whether it
//! should be. `docs/design/cache.md` gives the reasoning.
//!
//! | File | Fill |
//! |---|---|
//! | `lookup` | where a block or a whole title can be had |
//! | `plays` | counting what is played |
//! | `placement` | which cells to copy up from the disks, and to which device |
//! | `promotions`, `filling` | the queue of titles to copy; copying one |
//! | `stages` | stages that become cells, and cells that serve as stages |
//! | `share` | the room that a good cache keeps from new stages |
//! | `holds` | titles that may not be evicted, pinned ones among them |
//! | `snapshot` | what outlasts the process |
//!
//! No cell is ever trusted: every block names its object and its number, and a read that finds anything
//! else goes to the disks.

mod filling;
mod holds;
mod lookup;
mod placement;
mod plays;
mod promotions;
mod share;
mod snapshot;
mod stages;

use std::ops::Range;

use tierstream_config::settings::{CacheLayout, Settings};
use tierstream_policies::cache::popularity::Popularity;
use tierstream_policies::cache::{Cell, Title, cell_len};
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Extent};

pub(crate) use self::filling::Advance;
pub use self::filling::FetchError;
use self::holds::Holds;
pub(crate) use self::lookup::{Lookup, Site};
use self::promotions::Promotions;
pub(crate) use self::promotions::{Promotion, Reason};
pub use self::snapshot::{CacheSnapshot, CellSnapshot};
use crate::devices::Devices;
use crate::space::{FastSpace, FastTier};
use crate::step::Step;
use crate::{DeviceId, ObjectId, Purpose, StreamSpec};

/// The most cells of all fast devices together, which bounds the memory for them to about 16 MB.
pub const MOST_CELLS: usize = 1 << 16;

#[derive(Debug)]
pub(crate) struct Cache {
    layout: CacheLayout,
    cell_len: Blocks,
    /// The ids of the fast devices.
    fast: Range<usize>,
    popularity: Popularity,
    holds: Holds,
    promotions: Promotions,
    counters: CacheCounters,
}

/// Totals since the start.
#[derive(Clone, Copy, Debug, Default)]
pub struct CacheCounters {
    /// What clients have had from the hot blocks.
    pub from_dram: Blocks,
    /// What has been fetched for clients from the fast tier.
    pub from_fast: Blocks,
    /// What has been fetched for them from the disks.
    pub from_disks: Blocks,
    /// What has been written for the cache's sake.
    pub promoted: Blocks,
}

/// How much of one object is above the disks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Residency {
    /// Among the hot blocks.
    pub in_dram: Blocks,
    /// In cells, each counted once.
    pub on_fast: Blocks,
    /// Whether those are kept from being evicted.
    pub is_pinned: bool,
}

impl From<ObjectId> for Title {
    fn from(object: ObjectId) -> Self {
        Self(object.0)
    }
}

impl Cache {
    pub(crate) fn new(settings: &Settings, tier: &FastTier) -> Self {
        let (count, first) = (tier.ids().count(), tier.ids().next().map_or(0, |first| first.0));
        let layout = if count == 0 { CacheLayout::Off } else { settings.fast.cache };
        let room: Blocks = tier.iter().map(FastSpace::len).sum();
        let copies = if layout == CacheLayout::Replicated { count as u64 } else { 1 };
        Self {
            layout,
            cell_len: cell_len(room),
            fast: first..first + count,
            popularity: Popularity::new(room / copies),
            holds: Holds::default(),
            promotions: Promotions::default(),
            counters: CacheCounters::default(),
        }
    }

    pub(crate) fn lookup<'a, P>(
        &'a self,
        tier: &'a FastTier,
        devices: &'a Devices<P>,
        now: Time,
    ) -> Lookup<'a, P> {
        Lookup { cache: self, tier, devices, now }
    }

    pub(crate) fn cell_len(&self) -> Blocks {
        self.cell_len
    }

    /// All but what the hot blocks have served.
    pub(crate) fn counters(&self) -> CacheCounters {
        self.counters
    }

    /// Whether the fast tier may stand in for the disks of `spec`.
    pub(crate) fn is_cacheable(&self, spec: &StreamSpec) -> bool {
        self.could_hold(spec) && !matches!(spec.purpose, Purpose::Maintenance | Purpose::Scrub)
    }

    /// The run in which `fast` has `block` and what follows it.
    pub(crate) fn locate(
        &self,
        tier: &FastTier,
        fast: DeviceId,
        object: ObjectId,
        block: Blocks,
    ) -> Option<Extent> {
        let (cell, skip) = self.cell_of(object, block);
        tier.get(fast)?.cells().locate(cell, skip)
    }

    /// Whether the blocks that `step` is to read from a cell of `fast` still lie where they did.
    pub(crate) fn still_has(&self, tier: &FastTier, fast: DeviceId, step: &Step) -> bool {
        let run = self.locate(tier, fast, step.tag.object, step.first);
        run.is_some_and(|run| run.start == step.extent.start && run.len >= step.extent.len)
    }

    /// Counts `len` of a reader's blocks by tier, once it is settled which gives them.
    pub(crate) fn count_source(&mut self, spec: &StreamSpec, len: Blocks, is_hit: bool) {
        if spec.purpose == Purpose::Client {
            let CacheCounters { from_fast, from_disks, .. } = &mut self.counters;
            *if is_hit { from_fast } else { from_disks } += len;
        }
    }

    /// Whether it has work for the timer.
    pub(crate) fn needs_ticks(&self) -> bool {
        self.promotions.is_busy() || self.holds.has_removed()
    }

    fn is_on(&self) -> bool {
        self.layout != CacheLayout::Off
    }

    /// An object that is stored on a fast device needs no copy there.
    fn could_hold(&self, spec: &StreamSpec) -> bool {
        self.is_on() && !self.fast.contains(&spec.first_disk().0)
    }

    /// The cell that has `block`, and how far into it that is.
    fn cell_of(&self, object: ObjectId, block: Blocks) -> (Cell, Blocks) {
        let cell = Cell::holding(object.into(), block, self.cell_len);
        (cell, block - self.start_of(cell))
    }

    fn start_of(&self, cell: Cell) -> Blocks {
        self.cell_len * cell.index
    }

    fn cells_in(&self, spec: &StreamSpec) -> Range<u64> {
        0..spec.layout.len().0.div_ceil(self.cell_len.0)
    }

    /// The length of `cell` when it is whole.
    fn whole_len(&self, cell: Cell, spec: &StreamSpec) -> Blocks {
        spec.layout.len().saturating_sub(self.start_of(cell)).min(self.cell_len)
    }

    /// Hands `extent`, which has the blocks from `first` on, to the cache. If that has no use for them, it
    /// is given back. Returns whether it has been taken.
    fn store(
        &self,
        tier: &mut FastTier,
        fast: DeviceId,
        object: ObjectId,
        first: Blocks,
        extent: Extent,
    ) -> bool {
        let (cell, skip) = self.cell_of(object, first);
        let is_surplus = self.layout == CacheLayout::Striped
            && skip == Blocks::ZERO
            && tier.iter().any(|space| space.cells().len_of(cell) > Blocks::ZERO);
        let (plays, space) = (self.popularity.of(cell), &mut tier[fast]);
        let is_taken = !is_surplus
            && space.cells().len_of(cell) == skip
            && (!self.holds.has(object) || space.can_spare(extent.len));
        space.change_cells(|cells| {
            if is_taken { cells.append(cell, extent, plays) } else { cells.give_back(extent) }
        });
        is_taken
    }
}

/// The cell of a title with this number.
fn cell(spec: &StreamSpec, index: u64) -> Cell {
    Cell { title: spec.object.into(), index }
}
