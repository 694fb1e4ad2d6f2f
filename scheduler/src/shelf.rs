//! The room on one fast device, as stages and the cache share it.
//!
//! The stages' budget is all that the cache could be made to give up, so a buffer always has precedence
//! over a cell that nobody counts on.

use tierstream_config::settings::{Buffering, Fast};
use tierstream_policies::cache::cell_store::{CellStore, LOOSE_PART};
use tierstream_policies::cache::wear::Wear;
use tierstream_tiers::{Blocks, Extent};

use super::budget::Budget;

/// Warm cells leave this part of a device, and the stages' reservations, to loans and to passing cells.
const PASSING_PART: u64 = 8;

#[derive(Debug, Default)]
pub(super) struct Shelf {
    len: Blocks,
    /// What warm cells leave alone, besides the stages' reservations.
    spare: Blocks,
    /// Its cells are changed only through [`change`](Self::change).
    pub(super) rack: CellStore,
    pub(super) budget: Budget,
    /// What promotions are writing to.
    filling: Blocks,
    pub(super) wear: Wear,
}

impl Shelf {
    pub(super) fn new(room: Extent, settings: &Fast, most_cells: usize) -> Self {
        let rack = CellStore::new(room, settings.promotion, most_cells);
        // Without stages nothing passes through. A rack still needs some room to keep its runs long.
        let part = if settings.buffer == Buffering::Never { LOOSE_PART } else { PASSING_PART };
        let budget = Budget::new(room.len);
        Self { len: room.len, spare: room.len / part, rack, budget, ..Self::default() }
    }

    pub(super) fn len(&self) -> Blocks {
        self.len
    }

    pub(super) fn change<T>(&mut self, change: impl FnOnce(&mut CellStore) -> T) -> T {
        let outcome = change(&mut self.rack);
        self.budget.capacity = self.len - self.rack.held() - self.filling;
        outcome
    }

    /// The most that warm and held cells should take up.
    pub(super) fn keep(&self) -> Blocks {
        self.len.saturating_sub(self.spare + self.budget.reserved)
    }

    /// What the stages may come to reserve, while the cache has a claim to the part `claimed`.
    pub(super) fn room_for_stages(&self, claimed: f64) -> Blocks {
        let cache = Blocks((self.len.0 as f64 * claimed) as u64);
        let kept = if cache == Blocks::ZERO { cache } else { cache + self.spare };
        self.len.saturating_sub(kept).min(self.budget.capacity).max(self.budget.reserved)
    }

    /// What the stages may borrow between them. It costs the cache no warm cell that it should keep.
    pub(super) fn lendable(&self) -> Blocks {
        self.len.saturating_sub(self.budget.reserved + self.rack.kept().min(self.keep())) / 2
    }

    /// Whether the stages can do without `len`.
    pub(super) fn can_spare(&self, len: Blocks) -> bool {
        self.budget.charged + len <= self.budget.capacity
    }

    /// Takes up to `most` blocks in one run, for choice the one that starts at `after`.
    ///
    /// # Panics
    /// If the budget has no room.
    pub(super) fn take(&mut self, most: Blocks, after: Option<Blocks>) -> Extent {
        let keep = self.keep();
        self.rack.take(most, after, keep).expect("the budget showed room")
    }

    /// The same for a promotion, which must have asked [`can_spare`](Self::can_spare).
    pub(super) fn begin_filling(&mut self, most: Blocks, after: Option<Blocks>) -> Extent {
        let extent = self.take(most, after);
        self.filling += extent.len;
        self.change(|_| extent)
    }

    /// Must be followed by handing these blocks to a cell, or giving them back.
    pub(super) fn end_filling(&mut self, len: Blocks) -> &mut Self {
        self.filling -= len;
        self.change(|_| ());
        self
    }
}
