//! What the fast tier keeps, where, and at what cost in wear.
//!
//! Titles are cached by the cell, since most viewers watch only the start.

pub mod cell_store;
pub mod popularity;
mod rank;
mod space;
pub mod wear;

use tierstream_tiers::Blocks;

/// 4 MiB, which is long enough for a disk to read well.
const USUAL_CELL: Blocks = Blocks(1024);

/// A small cache has shorter cells, and a large one longer, so that it holds a number between these.
const FEWEST_CELLS: u64 = 64;
const MOST_WHOLE_CELLS: u64 = 1 << 15;

/// Names one version of one object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Title(pub u64);

/// One of the equal parts into which a title is cut. Its last may be shorter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cell {
    /// Whose part it is.
    pub title: Title,
    /// How many come before it.
    pub index: u64,
}

impl Cell {
    /// The cell of `len` that has this block of `title`.
    pub fn holding(title: Title, block: Blocks, len: Blocks) -> Self {
        Self { title, index: block.0 / len.0 }
    }

    /// Which of `devices` has it when titles are striped. Titles begin on different devices.
    pub fn home(self, devices: usize) -> usize {
        let scattered = self.title.0.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 52;
        ((scattered + self.index) % devices as u64) as usize
    }
}

/// The length of the cells in a cache of this much `room`.
pub fn cell_len(room: Blocks) -> Blocks {
    let len = USUAL_CELL.clamp(room / MOST_WHOLE_CELLS, room / FEWEST_CELLS);
    Blocks(len.0.next_power_of_two())
}
