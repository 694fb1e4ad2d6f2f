//! Accounts for a store of blocks that streams reserve and borrow: DRAM, or one fast device.

use std::ops::{Add, Sub};

use tierstream_tiers::Blocks;

use crate::DeviceId;

/// One stream's part of a store.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Window {
    reserved: Blocks,
    granted: Blocks,
    held: Blocks,
    /// The disk whose direct readers it shares its reservation with.
    pool: Option<DeviceId>,
}

impl Window {
    /// Whether its reservation is a part of a pool, from which all such windows take what they need in turn.
    pub(crate) fn is_pooled(self) -> bool {
        self.pool.is_some()
    }

    /// What the stream's reservation entitles it to.
    pub(crate) fn reserved(self) -> Blocks {
        self.reserved
    }

    /// What it can count on just now: what is reserved, or in the pool the room for the turn in hand.
    ///
    /// Only a writer has more. A reader's lead is data, which it holds; a writer's lead is room, which
    /// must be kept free for it.
    pub(crate) fn granted(self) -> Blocks {
        self.granted
    }

    /// What it is using.
    pub(crate) fn held(self) -> Blocks {
        self.held
    }

    /// What no other stream may count on.
    pub(crate) fn charge(self) -> Blocks {
        self.granted.max(self.held)
    }
}

/// The sums of all windows on one store.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Budget {
    capacity: Blocks,
    reserved: Blocks,
    /// To the windows outside the pools, and to each pool as a whole.
    charged: Blocks,
    /// The part of that which pools have reserved and are not using.
    idle: Blocks,
    held: Blocks,
    /// By disk. What a turn has been granted cannot be taken back until it ends, so two disks cannot share one.
    pools: Vec<Pool>,
}

/// The sums of one disk's pooled windows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Pool {
    reserved: Blocks,
    charged: Blocks,
}

impl Pool {
    fn idle(self) -> Blocks {
        self.reserved.saturating_sub(self.charged)
    }
}

impl Budget {
    pub(crate) fn new(capacity: Blocks) -> Self {
        Self { capacity, ..Self::default() }
    }

    pub(crate) fn capacity(&self) -> Blocks {
        self.capacity
    }

    pub(super) fn set_capacity(&mut self, capacity: Blocks) {
        self.capacity = capacity;
    }

    pub(crate) fn reserved(&self) -> Blocks {
        self.reserved
    }

    /// Can be over the capacity for a moment, while a stream that has passed its reservation on still has
    /// commands in flight.
    pub(crate) fn charged(&self) -> Blocks {
        self.charged
    }

    /// Never over the capacity.
    pub(crate) fn held(&self) -> Blocks {
        self.held
    }

    pub(crate) fn is_overdrawn(&self) -> bool {
        self.charged() > self.capacity
    }

    /// What `window` may be charged if it may grow to `limit` and must leave `keep_back` to others.
    pub(crate) fn reach(&self, window: Window, limit: Blocks, keep_back: Blocks) -> Blocks {
        limit.min(window.charge() + self.free_for(window, keep_back)).max(window.granted)
    }

    /// How much more `window` and the others of its pool may be charged between them, leaving `keep_back` to the rest.
    pub(crate) fn free_for(&self, window: Window, keep_back: Blocks) -> Blocks {
        let idle = window.pool.map_or(Blocks::ZERO, |disk| self.pools[disk.0].idle());
        let uncharged = self.capacity.saturating_sub(self.charged + keep_back);
        (idle + uncharged).min(self.capacity.saturating_sub(self.charged - self.idle))
    }

    pub(crate) fn set_pool(&mut self, window: &mut Window, pool: Option<DeviceId>) {
        self.pools.resize(self.pools.len().max(pool.map_or(0, |disk| disk.0 + 1)), Pool::default());
        self.replace(window, Window { pool, ..*window });
    }

    /// How much more `window` can hold now, given its `reach`.
    pub(crate) fn room(&self, window: Window, reach: Blocks) -> Blocks {
        reach.saturating_sub(window.held).min(self.capacity - self.held)
    }

    pub(crate) fn reserve(&mut self, window: &mut Window, reserved: Blocks, granted: Blocks) {
        self.replace(window, Window { reserved, granted, ..*window });
    }

    pub(crate) fn grant(&mut self, window: &mut Window, granted: Blocks) {
        self.replace(window, Window { granted, ..*window });
    }

    pub(crate) fn hold(&mut self, window: &mut Window, len: Blocks) {
        self.replace(window, Window { held: window.held + len, ..*window });
    }

    pub(crate) fn release(&mut self, window: &mut Window, len: Blocks) {
        self.replace(window, Window { held: window.held - len, ..*window });
    }

    /// Makes `len` what the window has reserved, is granted and holds.
    pub(crate) fn fix(&mut self, window: &mut Window, len: Blocks) {
        self.replace(window, Window { reserved: len, granted: len, held: len, ..*window });
    }

    fn replace(&mut self, window: &mut Window, new: Window) {
        let old = std::mem::replace(window, new);
        self.count(new, Blocks::add);
        self.count(old, Blocks::sub);
    }

    /// Adds a window to the sums or takes it off, as `change` does.
    fn count(&mut self, window: Window, change: impl Fn(Blocks, Blocks) -> Blocks) {
        self.reserved = change(self.reserved, window.reserved);
        self.held = change(self.held, window.held);
        self.charged = change(self.charged, window.charge());
        if let Some(pool) = window.pool.map(|disk| &mut self.pools[disk.0]) {
            let idle_before = pool.idle();
            pool.reserved = change(pool.reserved, window.reserved);
            pool.charged = change(pool.charged, window.charge());
            self.charged = self.charged + pool.idle() - idle_before;
            self.idle = self.idle + pool.idle() - idle_before;
        }
    }

    /// Panics unless it is the sum of `windows`, and they fit.
    pub(crate) fn check(&self, windows: impl Iterator<Item = Window>) {
        let mut sum =
            Self { pools: vec![Pool::default(); self.pools.len()], ..Self::new(self.capacity) };
        windows.for_each(|window| sum.replace(&mut Window::default(), window));
        assert_eq!(*self, sum, "a budget is not the sum of its windows");
        assert!(self.held <= self.capacity, "more is held than there is: {self:?}");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_borrows_only_what_no_other_is_granted() {
        let mut budget = Budget::new(Blocks(100));
        let (mut writer, mut reader) = Default::default();
        budget.reserve(&mut writer, Blocks(30), Blocks(50));
        budget.reserve(&mut reader, Blocks(20), Blocks(20));
        let room = |budget: &Budget, reader| {
            budget.room(reader, budget.reach(reader, Blocks(1000), Blocks(10)))
        };
        assert_eq!(room(&budget, reader), Blocks(40));
        budget.hold(&mut reader, Blocks(40));
        assert_eq!(room(&budget, reader), Blocks::ZERO);
        budget.grant(&mut writer, Blocks(30));
        assert_eq!(room(&budget, reader), Blocks(20));
        budget.check([writer, reader].into_iter());
    }

    #[test]
    fn the_readers_of_one_disk_share_their_reservations_with_no_other_disk() {
        let mut budget = Budget::new(Blocks(100));
        let mut windows = [Window::default(); 3];
        for (window, disk) in windows.iter_mut().zip([0, 0, 1]) {
            budget.set_pool(window, Some(DeviceId(disk)));
            budget.reserve(window, Blocks(30), Blocks::ZERO);
        }
        budget.hold(&mut windows[0], Blocks(65));
        assert_eq!(windows.map(|window| budget.free_for(window, Blocks::ZERO).0), [5, 5, 35]);
        budget.check(windows.into_iter());
    }

    #[test]
    #[should_panic(expected = "not the sum of its windows")]
    fn a_lost_window_is_noticed() {
        let mut budget = Budget::new(Blocks(100));
        budget.hold(&mut Window::default(), Blocks::ONE);
        budget.check(std::iter::empty());
    }
}
