//! Where each block of a segment lies.
//!
//! A *segment* is a stretch of an object on a fixed set of *columns*, each of which is one run of blocks
//! on a disk. It is cut into *rows*. A row has a *unit* in each column: some hold data and the rest check
//! them. Only an object's last row may be short, and its checks are as long as its first unit.
//!
//! ```text
//!            parity          mirror
//! row 0    D0  D1  P       D0  D1  D0  D1
//! row 1    D3  P   D2      D2  D3  D2  D3
//! row 2    P   D4  D5      D4      D4
//! ```
//!
//! Data goes round the columns in order, so a stream visits each disk equally often.

use tierstream_config::settings::ArrayLayout;
use tierstream_tiers::Blocks;

/// The shape of one segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    /// How data is checked.
    pub layout: ArrayLayout,
    /// The data units in a row.
    pub data: usize,
    /// The length of a unit.
    pub unit: Blocks,
    /// The length of all the data.
    pub len: Blocks,
}

/// One block of a segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell {
    /// Its row.
    pub row: u64,
    /// Its unit's place in the row, where the data comes first and then the checks.
    pub slot: usize,
    /// Its place in the unit.
    pub offset: Blocks,
}

impl Geometry {
    /// A plain run of blocks.
    pub fn run(len: Blocks) -> Self {
        Self { layout: ArrayLayout::Spread, data: 1, unit: len, len }
    }

    /// How many columns there are.
    pub fn width(self) -> usize {
        if self.is_mirror() { self.data * 2 } else { self.data + self.layout.tolerance() }
    }

    /// Whether its checks are copies of its data units, and not sums over them.
    pub fn is_mirror(self) -> bool {
        self.layout == ArrayLayout::Mirror
    }

    /// The data in a whole row.
    pub fn row_len(self) -> Blocks {
        self.unit * self.data as u64
    }

    /// The cell of data block number `block`.
    pub fn data_cell(self, block: Blocks) -> Cell {
        let (unit, data) = (block.0 / self.unit.0, self.data as u64);
        Cell { row: unit / data, slot: (unit % data) as usize, offset: block - self.unit * unit }
    }

    /// The number of the data block that is in `cell`, or that is copied there. A sum has none.
    pub fn data_block(self, cell: Cell) -> Option<Blocks> {
        let slot = (cell.slot < self.data || self.is_mirror()).then_some(cell.slot % self.data)?;
        Some(self.row_len() * cell.row + self.unit * slot as u64 + cell.offset)
    }

    /// How many blocks each of the checks has over all rows.
    pub fn check_len(self) -> Blocks {
        let last = self.last_row();
        if self.is_mirror() { self.len } else { self.unit * last + self.unit_len(last, self.data) }
    }

    /// The cell of block number `block` of a check.
    pub fn check_cell(self, check: usize, block: Blocks) -> Cell {
        if self.is_mirror() {
            let cell = self.data_cell(block);
            return Cell { slot: cell.slot + self.data, ..cell };
        }
        let row = block.0 / self.unit.0;
        Cell { row, slot: self.data + check, offset: block - self.unit * row }
    }

    /// How many blocks `column` has.
    pub fn column_len(self, column: usize) -> Blocks {
        let last = self.column_cell(column, self.unit * self.last_row());
        self.unit * last.row + self.unit_len(last.row, last.slot)
    }

    /// The cell of block number `block` of `column`.
    pub fn column_cell(self, column: usize, block: Blocks) -> Cell {
        let row = block.0 / self.unit.0;
        let slot = (column + self.width() - self.rotation(row)) % self.width();
        Cell { row, slot, offset: block - self.unit * row }
    }

    /// The column that has `cell`, and the number of the block in it.
    pub fn place(self, cell: Cell) -> (usize, Blocks) {
        ((cell.slot + self.rotation(cell.row)) % self.width(), self.unit * cell.row + cell.offset)
    }

    /// How many blocks there are from `cell` to the end of its unit.
    pub fn rest_of_unit(self, cell: Cell) -> Blocks {
        self.unit_len(cell.row, cell.slot).saturating_sub(cell.offset)
    }

    fn unit_len(self, row: u64, slot: usize) -> Blocks {
        let first = self.data_block(Cell { row, slot, offset: Blocks::ZERO });
        self.len.saturating_sub(first.unwrap_or(self.row_len() * row)).min(self.unit)
    }

    fn last_row(self) -> u64 {
        self.len.0.saturating_sub(1) / self.row_len().0
    }

    fn rotation(self, row: u64) -> usize {
        if self.is_mirror() { 0 } else { (row * self.data as u64 % self.width() as u64) as usize }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn data_and_checks_fill_the_columns_exactly_once() {
        use ArrayLayout::{DoubleParity, Mirror, Parity, Stripe};
        let shapes = [Stripe, Mirror, Parity, DoubleParity].into_iter().flat_map(|layout| {
            let shape = move |data, len| Geometry { layout, data, unit: Blocks(3), len };
            (1..5).flat_map(move |data| (1..40).map(move |len| shape(data, Blocks(len))))
        });
        for shape in shapes {
            let data = (0..shape.len.0).map(|block| shape.data_cell(Blocks(block)));
            let checks = (0..shape.layout.tolerance()).flat_map(|check| {
                (0..shape.check_len().0).map(move |block| shape.check_cell(check, Blocks(block)))
            });
            let mut places = BTreeSet::new();
            for cell in data.chain(checks) {
                let (column, block) = shape.place(cell);
                assert_eq!(shape.column_cell(column, block), cell, "{shape:?}");
                assert!(block + shape.rest_of_unit(cell) <= shape.column_len(column), "{shape:?}");
                assert!(places.insert((column, block)), "{shape:?}");
            }
            let room: Blocks = (0..shape.width()).map(|column| shape.column_len(column)).sum();
            assert_eq!(places.len() as u64, room.0, "{shape:?}");
        }
    }

    #[test]
    fn data_goes_round_the_columns() {
        let shape =
            Geometry { layout: ArrayLayout::Parity, data: 2, unit: Blocks(4), len: Blocks(24) };
        let column = |unit: u64| shape.place(shape.data_cell(Blocks(unit * 4))).0;
        assert_eq!([0, 1, 2, 3, 4, 5].map(column), [0, 1, 2, 0, 1, 2]);
    }
}
