//! One fast device's space, and the cells in it.
//!
//! Stages and cells share the space and may share blocks, so that buffered data becomes cache, and cache
//! a stream's buffer, with no IO. Cells stay until their room is wanted.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use tierstream_config::settings::Promotion;
use tierstream_tiers::{Blocks, Extent};

use super::popularity::{Plays, Popularity};
use super::rank::{self, Rank};
use super::space::SharedSpace;
use super::{Cell, Title};

/// While the free space is in short runs, cells are evicted until this part of the device is free.
pub const FRAGMENTATION_SLACK_PARTS: u64 = 32;

/// The blocks at the front of one cell.
#[derive(Debug, Default)]
pub struct StoredCell {
    /// Where they lie, in order.
    pub extents: Vec<Extent>,
    /// How many they are.
    pub len: Blocks,
    /// How often the cell has been played.
    pub plays: Plays,
    used: u64,
}

/// The cells on one device.
#[derive(Debug, Default)]
pub struct CellStore {
    policy: Promotion,
    len: Blocks,
    most_cells: usize,
    space: SharedSpace,
    cells: BTreeMap<Cell, StoredCell>,
    titles: BTreeMap<Title, Blocks>,
    /// The titles that may not be evicted. Their cells are not in `order`.
    held_titles: BTreeSet<Title>,
    order: BTreeSet<(Rank, Cell)>,
    clock: u64,
    /// The blocks in all cells, in the warm ones of `order`, and in those of held titles.
    cached: Blocks,
    warm: Blocks,
    held: Blocks,
    evicted: Blocks,
}

impl CellStore {
    /// An empty cell store over `extent`, which keeps track of `most_cells` or a few more.
    pub fn new(extent: Extent, policy: Promotion, most_cells: usize) -> Self {
        let space = SharedSpace::new(extent);
        Self { policy, len: extent.len, most_cells, space, ..Self::default() }
    }

    /// The blocks in all cells.
    pub fn cached(&self) -> Blocks {
        self.cached
    }

    /// The blocks that cannot be evicted.
    pub fn held(&self) -> Blocks {
        self.held
    }

    /// The blocks in warm cells and in held titles. The rest were only buffered, and go first.
    pub fn kept(&self) -> Blocks {
        self.warm + self.held
    }

    /// The blocks that have been evicted so far.
    pub fn evicted(&self) -> Blocks {
        self.evicted
    }

    /// The blocks that belong to a cell or a stage.
    pub fn used(&self) -> Blocks {
        self.len - self.space.free.total()
    }

    /// How much of `title` is here.
    pub fn blocks_of(&self, title: Title) -> Blocks {
        self.titles.get(&title).copied().unwrap_or_default()
    }

    /// How much of `cell` is here.
    pub fn len_of(&self, cell: Cell) -> Blocks {
        self.cells.get(&cell).map_or(Blocks::ZERO, |stored| stored.len)
    }

    /// Every cell, in order.
    pub fn cells(&self) -> impl Iterator<Item = (&Cell, &StoredCell)> {
        self.cells.iter()
    }

    /// The cells of `title`, in order.
    pub fn cells_of(&self, title: Title) -> impl Iterator<Item = (&Cell, &StoredCell)> {
        self.cells.range(all_of(title))
    }

    /// The run that holds `cell` from `skip` blocks into it.
    pub fn locate(&self, cell: Cell, mut skip: Blocks) -> Option<Extent> {
        for extent in &self.cells.get(&cell)?.extents {
            if skip < extent.len {
                return Some(Extent { start: extent.start + skip, len: extent.len - skip });
            }
            skip -= extent.len;
        }
        None
    }

    /// Takes up to `most` blocks in one run, if possible the run that starts at `after`. Transient
    /// cells are evicted first, unless the warm and held ones exceed `keep`.
    pub fn take(&mut self, most: Blocks, after: Option<Blocks>, keep: Blocks) -> Option<Extent> {
        while self.space.free.longest() < most
            && self.space.free.total() < most + self.len / FRAGMENTATION_SLACK_PARTS
            && self.evict(keep)
        {}
        self.space.free.take(most, after)
    }

    /// Takes exactly `extent`, and says whether all of it was free.
    #[must_use]
    pub fn take_exactly(&mut self, extent: Extent) -> bool {
        self.space.free.take_exactly(extent)
    }

    /// Takes blocks that a cell or a stage has already.
    pub fn share(&mut self, extent: Extent) {
        self.space.share(extent);
    }

    /// Gives back what was taken.
    pub fn give_back(&mut self, extent: Extent) {
        self.space.give_back(extent);
    }

    /// Makes room for `len` further blocks of a cell with these `plays` among `keep` warm ones, and says
    /// whether it deserves that.
    pub fn make_room(&mut self, plays: Plays, len: Blocks, keep: Blocks) -> bool {
        while self.kept() + len > keep {
            if !(self.would_keep(plays, len, keep) && self.evict(Blocks::ZERO)) {
                return false;
            }
        }
        self.would_keep(plays, len, keep)
    }

    /// Whether [`make_room`](Self::make_room) is worth a try.
    pub fn would_keep(&self, plays: Plays, len: Blocks, keep: Blocks) -> bool {
        let is_all_warm = || self.order.first().is_none_or(|(rank, _)| rank.is_warm());
        if self.kept() + len <= keep && !(self.is_at_cell_limit() && is_all_warm()) {
            return rank::deserves(self.policy, plays, None);
        }
        self.coldest_warm().is_some_and(|&(rank, _)| rank::deserves(self.policy, plays, Some(rank)))
    }

    /// Hands `extent`, which was taken, to `cell` as its next blocks.
    pub fn append(&mut self, cell: Cell, extent: Extent, plays: Plays) {
        if self.is_at_cell_limit() && !self.cells.contains_key(&cell) {
            self.evict(self.len);
        }
        self.clock += 1;
        let mut stored = self.unindex(cell).unwrap_or_default();
        match stored.extents.last_mut() {
            Some(last) if last.end() == extent.start => last.len += extent.len,
            _ => stored.extents.push(extent),
        }
        self.index(
            cell,
            StoredCell { len: stored.len + extent.len, plays, used: self.clock, ..stored },
        );
    }

    /// Notes that `cell` has been played, and has these `plays` now.
    pub fn touch(&mut self, cell: Cell, plays: Plays) {
        if let Some(stored) = self.unindex(cell) {
            self.clock += 1;
            self.index(cell, StoredCell { plays, used: self.clock, ..stored });
        }
    }

    /// Ranks every cell anew.
    pub fn recount(&mut self, popularity: &Popularity) {
        for cell in self.cells.keys().copied().collect::<Vec<_>>() {
            if let Some(stored) = self.unindex(cell) {
                self.index(cell, StoredCell { plays: popularity.of(cell), ..stored });
            }
        }
    }

    /// Keeps the cells of `title`, present and future, from being evicted, or stops doing so.
    pub fn set_held(&mut self, title: Title, is_held: bool) {
        let cells = self.unindex_title(title);
        if is_held {
            self.held_titles.insert(title);
        } else {
            self.held_titles.remove(&title);
        }
        cells.into_iter().for_each(|(cell, stored)| self.index(cell, stored));
    }

    /// Drops a cell, held or not.
    pub fn remove(&mut self, cell: Cell) {
        let extents = self.unindex(cell).into_iter().flat_map(|stored| stored.extents);
        extents.for_each(|extent| self.space.give_back(extent));
    }

    /// Drops all cells of `title`.
    pub fn remove_title(&mut self, title: Title) {
        let extents = self.unindex_title(title).into_iter().flat_map(|(_, stored)| stored.extents);
        extents.for_each(|extent| self.space.give_back(extent));
    }

    fn is_at_cell_limit(&self) -> bool {
        self.cells.len() >= self.most_cells
    }

    fn coldest_warm(&self) -> Option<&(Rank, Cell)> {
        self.order.range((Rank::LOWEST_WARM, *all_of(Title(0)).start())..).next()
    }

    fn evict(&mut self, keep: Blocks) -> bool {
        let victim = self.coldest_warm().filter(|_| self.kept() > keep).or(self.order.first());
        let Some(&(_, cell)) = victim else { return false };
        self.evicted += self.len_of(cell);
        self.remove(cell);
        true
    }

    fn index(&mut self, cell: Cell, stored: StoredCell) {
        let rank = Rank::new(self.policy, cell, stored.plays, stored.used);
        if self.held_titles.contains(&cell.title) {
            self.held += stored.len;
        } else {
            self.order.insert((rank, cell));
            self.warm += stored.len * u64::from(rank.is_warm());
        }
        self.cached += stored.len;
        *self.titles.entry(cell.title).or_default() += stored.len;
        self.cells.insert(cell, stored);
    }

    fn unindex(&mut self, cell: Cell) -> Option<StoredCell> {
        let stored = self.cells.remove(&cell)?;
        let rank = Rank::new(self.policy, cell, stored.plays, stored.used);
        if self.order.remove(&(rank, cell)) {
            self.warm -= stored.len * u64::from(rank.is_warm());
        } else {
            self.held -= stored.len;
        }
        self.cached -= stored.len;
        match self.blocks_of(cell.title) - stored.len {
            Blocks::ZERO => self.titles.remove(&cell.title),
            left => self.titles.insert(cell.title, left),
        };
        Some(stored)
    }

    fn unindex_title(&mut self, title: Title) -> Vec<(Cell, StoredCell)> {
        let cells: Vec<_> = self.cells_of(title).map(|(&cell, _)| cell).collect();
        cells.into_iter().filter_map(|cell| Some((cell, self.unindex(cell)?))).collect()
    }
}

fn all_of(title: Title) -> RangeInclusive<Cell> {
    Cell { title, index: 0 }..=Cell { title, index: u64::MAX }
}
