//! The room on the fast devices, as stages and the cache share it.
//!
//! The stages' budget is all that the cache could be made to give up, so a buffer always has precedence
//! over a cell that nobody counts on.

use std::ops::{Index, IndexMut};

use tierstream_config::settings::{Buffering, Fast};
use tierstream_policies::cache::cell_store::{CellStore, FRAGMENTATION_SLACK_PARTS};
use tierstream_policies::cache::wear::Wear;
use tierstream_tiers::{Blocks, Extent};

use super::Budget;
use crate::tuning::MEMORY;
use crate::{DeviceId, FastDevice, Hardware, MOST_CELLS};

/// The room on each fast device.
#[derive(Debug)]
pub(crate) struct FastTier {
    first: DeviceId,
    spaces: Vec<FastSpace>,
}

impl FastTier {
    pub(crate) fn new(hardware: &Hardware, settings: &Fast) -> Self {
        let space = |device| FastSpace::new(device, settings, MOST_CELLS / hardware.fast.len());
        let first = DeviceId(hardware.disks.len());
        Self { first, spaces: hardware.fast.iter().map(space).collect() }
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = DeviceId> + Clone + use<> {
        (self.first.0..self.first.0 + self.spaces.len()).map(DeviceId)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &FastSpace> {
        self.spaces.iter()
    }

    /// `None` for a device of another tier.
    pub(crate) fn get(&self, device: DeviceId) -> Option<&FastSpace> {
        self.spaces.get(device.0.checked_sub(self.first.0)?)
    }

    /// Counts a reservation on the fast ones of its `new` devices in place of its `old` ones.
    pub(crate) fn move_reservation(
        &mut self,
        old: impl Iterator<Item = DeviceId>,
        new: impl Iterator<Item = DeviceId>,
    ) {
        let ids = self.first.0..self.first.0 + self.spaces.len();
        let is_fast = |device: &DeviceId| ids.contains(&device.0);
        old.filter(is_fast).for_each(|device| self[device].reservations -= 1);
        new.filter(is_fast).for_each(|device| self[device].reservations += 1);
    }

    pub(crate) fn change_cells(&mut self, mut change: impl FnMut(&mut CellStore)) {
        self.spaces.iter_mut().for_each(|space| space.change_cells(&mut change));
    }
}

impl Index<DeviceId> for FastTier {
    type Output = FastSpace;

    fn index(&self, device: DeviceId) -> &FastSpace {
        &self.spaces[device.0 - self.first.0]
    }
}

impl IndexMut<DeviceId> for FastTier {
    fn index_mut(&mut self, device: DeviceId) -> &mut FastSpace {
        &mut self.spaces[device.0 - self.first.0]
    }
}

/// The room on one fast device.
#[derive(Debug)]
pub(crate) struct FastSpace {
    len: Blocks,
    /// What popular cells leave alone, besides the stages' reservations.
    spare: Blocks,
    pub(super) cells: CellStore,
    pub(super) stages: Budget,
    /// What promotions are writing to.
    filling: Blocks,
    /// How many reservations count on the device, for a stage or for cells.
    reservations: usize,
    wear: Wear,
}

impl FastSpace {
    fn new(
        &FastDevice { room, daily_writes, .. }: &FastDevice,
        fast: &Fast,
        most_cells: usize,
    ) -> Self {
        // Without stages nothing passes through, but the cells still need some room to keep their runs long.
        let part = if fast.buffer == Buffering::Never {
            FRAGMENTATION_SLACK_PARTS
        } else {
            MEMORY.passing_part
        };
        let mut wear = Wear::default();
        wear.daily = daily_writes;
        Self {
            len: room.len,
            spare: room.len / part,
            cells: CellStore::new(room, fast.promotion, most_cells),
            stages: Budget::new(room.len),
            filling: Blocks::ZERO,
            reservations: 0,
            wear,
        }
    }

    pub(crate) fn len(&self) -> Blocks {
        self.len
    }

    pub(crate) fn cells(&self) -> &CellStore {
        &self.cells
    }

    pub(crate) fn change_cells<T>(&mut self, change: impl FnOnce(&mut CellStore) -> T) -> T {
        let outcome = change(&mut self.cells);
        self.fit_stages();
        outcome
    }

    /// The budget of the stages.
    pub(crate) fn stages(&self) -> &Budget {
        &self.stages
    }

    pub(crate) fn reservations(&self) -> usize {
        self.reservations
    }

    pub(crate) fn wear(&self) -> &Wear {
        &self.wear
    }

    pub(crate) fn wear_mut(&mut self) -> &mut Wear {
        &mut self.wear
    }

    /// The most that popular and held cells should take up.
    pub(crate) fn room_for_cells(&self) -> Blocks {
        self.len.saturating_sub(self.spare + self.stages.reserved())
    }

    /// What the stages may come to reserve, while the cache keeps the fraction `cache_share`.
    pub(crate) fn room_for_stages(&self, cache_share: f64) -> Blocks {
        let cache = Blocks((self.len.0 as f64 * cache_share) as u64);
        let kept = if cache == Blocks::ZERO { cache } else { cache + self.spare };
        self.len.saturating_sub(kept).min(self.stages.capacity()).max(self.stages.reserved())
    }

    /// What the stages may borrow between them. It costs the cache no cell that it should keep.
    pub(crate) fn lendable(&self) -> Blocks {
        let kept = self.cells.kept().min(self.room_for_cells());
        self.len.saturating_sub(self.stages.reserved() + kept) / 2
    }

    /// Whether the stages can do without `len`.
    pub(crate) fn can_spare(&self, len: Blocks) -> bool {
        self.stages.charged() + len <= self.stages.capacity()
    }

    /// Takes up to `most` blocks in one run, for choice the one that starts at `after`.
    ///
    /// # Panics
    /// If the stages' budget has no room.
    pub(super) fn take(&mut self, most: Blocks, after: Option<Blocks>) -> Extent {
        let keep = self.room_for_cells();
        self.cells.take(most, after, keep).expect("the budget showed room")
    }

    /// The same for a promotion, which must have asked [`can_spare`](Self::can_spare).
    pub(crate) fn begin_filling(&mut self, most: Blocks, after: Option<Blocks>) -> Extent {
        let extent = self.take(most, after);
        self.filling += extent.len;
        self.fit_stages();
        extent
    }

    /// Must be followed by handing these blocks to a cell.
    pub(crate) fn end_filling(&mut self, len: Blocks) {
        self.filling -= len;
        self.fit_stages();
    }

    pub(crate) fn cancel_filling(&mut self, extent: Extent) {
        self.filling -= extent.len;
        self.change_cells(|cells| cells.give_back(extent));
    }

    fn fit_stages(&mut self) {
        self.stages.set_capacity(self.len - self.cells.held() - self.filling);
    }
}
