//! Accounts for a store of blocks that streams reserve and borrow: DRAM, or one fast device.

use tierstream_tiers::Blocks;

/// One stream's part of a store.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Window {
    reserved: Blocks,
    granted: Blocks,
    held: Blocks,
    is_pooled: bool,
}

impl Window {
    /// Whether its reservation is a part of a pool, from which all such windows take what they need in turn.
    pub(crate) fn is_pooled(self) -> bool {
        self.is_pooled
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
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Budget {
    capacity: Blocks,
    reserved: Blocks,
    /// To the windows outside the pool.
    charged: Blocks,
    held: Blocks,
    pool: Pool,
}

/// The sums of the pooled windows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Pool {
    reserved: Blocks,
    charged: Blocks,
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
        self.charged + self.pool.reserved.max(self.pool.charged)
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
        let free =
            if window.is_pooled { self.pool_room(keep_back) } else { self.uncharged(keep_back) };
        limit.min(window.charge() + free).max(window.granted)
    }

    /// How much more the pooled windows may be charged between them, leaving `keep_back` to others.
    pub(crate) fn pool_room(&self, keep_back: Blocks) -> Blocks {
        let room = self.pool.reserved.saturating_sub(self.pool.charged) + self.uncharged(keep_back);
        room.min(self.capacity.saturating_sub(self.charged + self.pool.charged))
    }

    fn uncharged(&self, keep_back: Blocks) -> Blocks {
        self.capacity.saturating_sub(self.charged() + keep_back)
    }

    pub(crate) fn set_pooled(&mut self, window: &mut Window, is_pooled: bool) {
        self.replace(window, Window { is_pooled, ..*window });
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
        self.reserved = self.reserved + new.reserved - old.reserved;
        if new.is_pooled {
            self.pool.reserved += new.reserved;
        }
        if old.is_pooled {
            self.pool.reserved -= old.reserved;
        }
        *self.charges_of(new) += new.charge();
        *self.charges_of(old) -= old.charge();
        self.held = self.held + new.held - old.held;
    }

    fn charges_of(&mut self, window: Window) -> &mut Blocks {
        if window.is_pooled { &mut self.pool.charged } else { &mut self.charged }
    }

    /// Panics unless it is the sum of `windows`, and they fit.
    pub(crate) fn check(&self, windows: impl Iterator<Item = Window>) {
        let mut sum = Self::new(self.capacity);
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
    #[should_panic(expected = "not the sum of its windows")]
    fn a_lost_window_is_noticed() {
        let mut budget = Budget::new(Blocks(100));
        budget.hold(&mut Window::default(), Blocks::ONE);
        budget.check(std::iter::empty());
    }
}
