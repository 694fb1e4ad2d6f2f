//! What the fast tier keeps, where, and at what cost in wear.
//!
//! Titles are cached by the cell, since most viewers watch only the start.

pub mod cell_store;
pub mod popularity;
mod rank;
mod space;
pub mod wear;

use tierstream_tiers::Blocks;

/// The length of a cell.
struct CellTuning {
    /// 4 MiB, which is long enough for a disk to read well.
    usual_len: Blocks,
    /// A small cache has shorter cells, so that it holds this many.
    fewest_cells: u64,
    /// A large cache has longer cells, so that it holds no more than this.
    most_cells: u64,
}

const TUNING: CellTuning =
    CellTuning { usual_len: Blocks(1024), fewest_cells: 64, most_cells: 1 << 15 };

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
    let len = TUNING.usual_len.clamp(room / TUNING.most_cells, room / TUNING.fewest_cells);
    Blocks(len.0.next_power_of_two())
}
