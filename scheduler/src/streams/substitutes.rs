//! The checks that lie on a reader's stage in place of data that could not be read.
//!
//! A reader with a row of lead takes a check unit from a sound disk where a data unit is lost, and reads on.
//! Its disk leg passes such a *substitute* like any other blocks. Its fast leg stops before it until
//! `array::decoding` has put the data there, and the stage keeps the whole row until then.

use std::collections::BTreeMap;
use std::ops::Range;

use tierstream_policies::array::geometry::Cell;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::{Source, Stream};
use crate::layout::{Address, Piece};
use crate::step::Leg;
use crate::{DeviceId, Payload};

/// Blocks of one unit, which hold a check's blocks of the same row and offsets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Substitute {
    pub(crate) end: Blocks,
    pub(crate) check: usize,
    pub(crate) is_being_decoded: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Substitutes {
    /// By their first blocks.
    runs: BTreeMap<Blocks, Substitute>,
    /// The rows before this block take none, since one of them could not be decoded.
    barred_before: Blocks,
}

impl Substitutes {
    pub(crate) fn first(&self) -> Option<Blocks> {
        self.runs.keys().next().copied()
    }

    /// The first block that no decoding has taken up.
    pub(crate) fn next_to_decode(&self) -> Option<Blocks> {
        self.runs.iter().find(|(_, run)| !run.is_being_decoded).map(|(&first, _)| first)
    }

    /// The check that is at `block`, if one is, and the block at which that may change.
    pub(crate) fn at(&self, block: Blocks) -> (Option<usize>, Blocks) {
        match self.runs.range(..=block).next_back().filter(|(_, run)| block < run.end) {
            Some((_, run)) => (Some(run.check), run.end),
            None => (None, self.runs.range(block..).next().map_or(Blocks(u64::MAX), |it| *it.0)),
        }
    }

    /// Whether `check` may stand in for `unit` of `row`. Each lost unit needs a check of its own.
    pub(crate) fn allows(&self, check: usize, unit: Range<Blocks>, row: Range<Blocks>) -> bool {
        row.start >= self.barred_before
            && self.runs.range(row).all(|(first, run)| run.check != check || unit.contains(first))
    }

    /// Notes `blocks`, which come after all the others, in the unit that begins at `unit_start`.
    fn push(&mut self, blocks: Range<Blocks>, unit_start: Blocks, check: usize) {
        let run = Substitute { end: blocks.end, check, is_being_decoded: false };
        match self.runs.range_mut(unit_start..).next_back() {
            Some((_, last)) if *last == (Substitute { end: blocks.start, ..run }) => *last = run,
            _ => _ = self.runs.insert(blocks.start, run),
        }
    }

    /// Notes that a decoding has taken up `blocks`, which lie in one run.
    pub(crate) fn begin_decoding(&mut self, blocks: Range<Blocks>) {
        let run = self.take(blocks.clone());
        self.runs.insert(blocks.start, Substitute { is_being_decoded: true, ..run });
    }

    /// Notes that `blocks` of a decoding hold their data now.
    pub(crate) fn end_decoding(&mut self, blocks: Range<Blocks>) {
        self.take(blocks);
    }

    /// Forgets those from `block` on.
    pub(super) fn cut_at(&mut self, block: Blocks) {
        self.split_at(block);
        self.runs.split_off(&block);
    }

    fn take(&mut self, blocks: Range<Blocks>) -> Substitute {
        [blocks.start, blocks.end].into_iter().for_each(|block| self.split_at(block));
        let run = self.runs.remove(&blocks.start).filter(|run| run.end == blocks.end);
        run.expect("the blocks of a decoding lie in one substitute")
    }

    fn split_at(&mut self, block: Blocks) {
        if let Some((_, run)) = self.runs.range_mut(..block).next_back()
            && block < run.end
        {
            let rest = std::mem::replace(run, Substitute { end: block, ..*run });
            self.runs.insert(block, rest);
        }
    }
}

impl<P: Payload> Stream<P> {
    pub(crate) fn substitutes(&self) -> &Substitutes {
        &self.transfer.substitutes
    }

    pub(crate) fn substitutes_mut(&mut self) -> &mut Substitutes {
        &mut self.transfer.substitutes
    }

    /// The lead that it keeps so that it can take substitutes. Zero if it takes none.
    pub(crate) fn row_lead(&self) -> Blocks {
        self.reservation().map_or(Blocks::ZERO, |it| it.row_lead)
    }

    /// The blocks of a buffered reader before this have reached its stage, and are data.
    pub(crate) fn staged_end(&self) -> Blocks {
        let done = self[Leg::Disk].done;
        self.substitutes().first().map_or(done, |first| first.min(done))
    }

    /// A reader needs nothing before this block: its client has had it, and no decoding will read it.
    pub(crate) fn first_needed(&self) -> Blocks {
        let next = self[Leg::Disk].issued;
        let may_substitute = self.row_lead() > Blocks::ZERO && next < self.spec.blocks.end;
        let open = self.substitutes().first().or(may_substitute.then_some(next));
        open.map_or(self.position(), |block| self.row_of(block).start.min(self.position()))
    }

    /// The data blocks of the row that has `block`.
    pub(crate) fn row_of(&self, block: Blocks) -> Range<Blocks> {
        let Address { segment, cell } = self.spec.address(block);
        let shape = self.spec.layout.segments()[segment].shape;
        let start = block - shape.unit * cell.slot as u64 - cell.offset;
        start..start + shape.row_len().min(shape.len - shape.row_len() * cell.row)
    }

    /// The blocks of `check` that can stand in for the data from `address` to the end of its unit.
    pub(crate) fn check_piece(&self, address: Address, check: usize) -> Piece {
        let shape = self.spec.layout.segments()[address.segment].shape;
        let cell = Cell { slot: shape.data + check, ..address.cell };
        let mut piece = self.spec.piece(Address { cell, ..address });
        piece.extent.len = shape.rest_of_unit(address.cell);
        piece
    }

    /// What `disk`, to which it is assigned, moves for its blocks from `address` on.
    pub(crate) fn piece_on(&self, disk: DeviceId, address: Address) -> Piece {
        match self.assignment.source {
            Source::Substitute(check) => self.check_piece(address, check),
            _ => self.spec.piece_on(disk, address),
        }
    }

    /// Notes what the disk leg's next `len` blocks will be, as a step for them begins.
    pub(super) fn note_source(&mut self, len: Blocks) {
        if let Source::Substitute(check) = self.assignment.source {
            let first = self[Leg::Disk].issued;
            let unit_start = first - self.spec.address(first).cell.offset;
            self.substitutes_mut().push(first..first + len, unit_start, check);
        }
    }

    /// Whether a substitute could not be decoded without `block`. A reader of checks has neither substitutes nor rows.
    pub(crate) fn has_substitute_beside(&self, block: Blocks) -> bool {
        let runs = &self.substitutes().runs;
        !runs.is_empty() && runs.range(self.row_of(block)).next().is_some()
    }

    /// Has the row of `block` take no more substitutes, so that its lost units are reconstructed from the disks.
    pub(crate) fn bar_substitutes(&mut self, block: Blocks) {
        let end = self.row_of(block).end;
        let barred = &mut self.substitutes_mut().barred_before;
        *barred = end.max(*barred);
    }

    /// Goes back for the row of `block`, which is unreadable, so that the client gets all that comes before it.
    pub(crate) fn read_again_without_substitutes(&mut self, block: Blocks, now: Time) {
        self.bar_substitutes(block);
        self.rewind();
        self.progress_mut(Leg::Disk).is_primed = false;
        self.allow_restart(now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn blocks(range: Range<u64>) -> Range<Blocks> {
        Blocks(range.start)..Blocks(range.end)
    }

    /// In a row of three units of 10 blocks, the first two are lost from block 4 on.
    fn two_lost() -> Substitutes {
        let mut all = Substitutes::default();
        for (run, unit, check) in [(4..6, 0, 0), (6..10, 0, 0), (10..20, 10, 1)] {
            all.push(blocks(run), Blocks(unit), check);
        }
        all
    }

    #[test]
    fn a_check_stands_in_for_one_unit_of_a_row() {
        let all = two_lost();
        let allowed = |unit: u64, row: u64| {
            [0, 1].map(|check| all.allows(check, blocks(unit..unit + 10), blocks(row..row + 30)))
        };
        assert_eq!(allowed(10, 0), [false, true]);
        assert_eq!(allowed(20, 0), [false, false]);
        assert_eq!(allowed(30, 30), [true, true]);
    }

    #[test]
    fn blocks_count_as_data_only_once_they_are_written() {
        let mut all = two_lost();
        assert_eq!(all.at(Blocks(0)), (None, Blocks(4)));
        assert_eq!(all.at(Blocks(5)), (Some(0), Blocks(10)));

        [4..10, 14..20].into_iter().for_each(|run| all.begin_decoding(blocks(run)));
        all.end_decoding(blocks(7..10));
        assert_eq!((all.first(), all.next_to_decode()), (Some(Blocks(4)), Some(Blocks(10))));
        all.end_decoding(blocks(4..7));
        all.cut_at(Blocks(12));
        assert_eq!((all.first(), all.at(Blocks(10))), (Some(Blocks(10)), (Some(1), Blocks(12))));
        assert_eq!(all.at(Blocks(12)).0, None);
    }
}
