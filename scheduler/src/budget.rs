//! Accounts for a store of blocks that streams reserve and borrow: DRAM, or one fast device.

use tierstream_tiers::Blocks;

/// One stream's account.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Window {
    /// What the stream's terms entitle it to.
    pub(super) reserved: Blocks,
    /// What it can count on just now: never less than `reserved`.
    ///
    /// Only a writer has more. A reader's lead is data, which it holds; a writer's lead is room, which
    /// must be kept free for it.
    pub(super) granted: Blocks,
    /// What it is using.
    pub(super) held: Blocks,
}

impl Window {
    /// What no other stream may count on.
    pub(super) fn charge(self) -> Blocks {
        self.granted.max(self.held)
    }
}

/// The sums of all windows on one store.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Budget {
    pub(super) capacity: Blocks,
    pub(super) reserved: Blocks,
    /// Can be over `capacity` for a moment, while a stream that has passed its reservation on still
    /// has commands in flight.
    pub(super) charged: Blocks,
    /// Never over `capacity`.
    pub(super) held: Blocks,
}

impl Budget {
    pub(super) fn new(capacity: Blocks) -> Self {
        Self { capacity, ..Self::default() }
    }

    /// The only way in which a window changes.
    pub(super) fn update(&mut self, window: &mut Window, change: impl FnOnce(&mut Window)) {
        let before = *window;
        change(window);
        self.reserved = self.reserved + window.reserved - before.reserved;
        self.charged = self.charged + window.charge() - before.charge();
        self.held = self.held + window.held - before.held;
    }

    /// What `window` may be charged if it may grow to `limit` and must leave `keep_back` to others.
    pub(super) fn reach(&self, window: Window, limit: Blocks, keep_back: Blocks) -> Blocks {
        let unclaimed = self.capacity.saturating_sub(self.charged + keep_back);
        limit.min(window.charge() + unclaimed).max(window.granted)
    }

    /// How much more `window` can hold now, given its `reach`.
    pub(super) fn room(&self, window: Window, reach: Blocks) -> Blocks {
        reach.saturating_sub(window.held).min(self.capacity - self.held)
    }

    pub(super) fn is_overdrawn(&self) -> bool {
        self.charged > self.capacity
    }
}
