//! The books of DRAM and of the fast tier: what there is, and what each stream has of it.
//!
//! A stream carries its own [`Account`], but a window changes only through the [`Budget`] that sums it, and
//! `memory` owns the budgets.

mod budget;
mod fast;
mod stage;

use tierstream_tiers::Blocks;

pub(crate) use self::budget::{Budget, Window};
pub(crate) use self::fast::{FastSpace, FastTier};
pub(crate) use self::stage::Stage;

/// What one stream has of DRAM and of the fast tier.
#[derive(Debug, Default)]
pub(crate) struct Account {
    pub(crate) dram: Window,
    pub(crate) stage: Option<Stage>,
    /// The DRAM that a buffered reader is filling in order to return to the direct route.
    pub(crate) dram_for_return: Blocks,
}

/// An amount of DRAM and one of stage.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Room {
    pub(crate) dram: Blocks,
    pub(crate) stage: Blocks,
}
