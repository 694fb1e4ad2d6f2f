//! Where a new object goes: on which disk, where on it, and in what pieces it grows.
//!
//! The pool's [`Mix`] of rates gives an object its [`Preference`], and each disk's [`DiskSpace`] finds the place in
//! its [`ZoneMap`] that comes nearest to that.

mod disk_space;
mod mix;
#[cfg(test)]
mod tests;
pub mod tracks;
mod zone_map;

use std::time::Duration;

use tierstream_tiers::Blocks;

pub use self::disk_space::{DiskSpace, Preference};
pub use self::mix::{Depth, Mix};
pub use self::zone_map::ZoneMap;

/// How recordings that lie side by side grow.
struct GrowthTuning {
    /// The playing time of the pieces in which recordings lie side by side. Playing one back takes a
    /// further access for each.
    piece: Duration,
    /// A long recording grows by one part in this many of what it has, which keeps its manifest short.
    parts_of_a_long_recording: u64,
}

const TUNING: GrowthTuning =
    GrowthTuning { piece: Duration::from_secs(30), parts_of_a_long_recording: 16 };

/// How full one disk is.
#[derive(Clone, Copy, Debug)]
pub struct Fullness {
    /// The blocks that no object uses.
    pub free: Blocks,
    /// The blocks that objects may use.
    pub capacity: Blocks,
}

/// The disks with room for `needed`, emptiest first. Going by the fraction that is free keeps disks of
/// different sizes level.
pub fn by_preference(disks: &[Fullness], needed: Blocks) -> Vec<usize> {
    let emptiness =
        |&disk: &usize| disks[disk].free.0 as f64 / disks[disk].capacity.0.max(1) as f64;
    let mut order: Vec<_> = (0..disks.len()).filter(|&disk| disks[disk].free >= needed).collect();
    order.sort_by(|a, b| emptiness(b).total_cmp(&emptiness(a)));
    order
}

/// How much more to set aside for an object of unknown length that has filled `held`, with `free`
/// left on its disk.
///
/// Doubling from 1 MiB keeps the extents few. Stopping at 256 MiB, and at a part of what is left,
/// keeps room that may never be used from being denied to other writers.
///
/// Recordings that lie side by side take pieces of one playing time, so that none is left behind. They do
/// from the first, since shorter ones would cost each turn further accesses.
pub fn growth(held: Blocks, free: Blocks, preference: Preference) -> Blocks {
    let piece = preference
        .recording_pace
        .map(|pace| pace.blocks_in(TUNING.piece).max(held / TUNING.parts_of_a_long_recording));
    piece.unwrap_or(held).clamp(Blocks(256), Blocks(65_536)).min(free / 8)
}
