//! The blocks of a buffered stream that are resting on a fast device.

use std::collections::VecDeque;

use tierstream_tiers::{Blocks, Extent};

use super::budget::Window;
use super::contract::DeviceId;
use super::shelf::Shelf;

/// A run of a stream's blocks that grows at the back and is given up at the front.
#[derive(Debug)]
pub(super) struct Stage {
    pub(super) device: DeviceId,
    pub(super) window: Window,
    /// The number, in the object, of the first block.
    pub(super) first: Blocks,
    pieces: VecDeque<Extent>,
}

impl Stage {
    pub(super) fn new(device: DeviceId, first: Blocks) -> Self {
        Self { device, window: Window::default(), first, pieces: VecDeque::new() }
    }

    /// Finds a place for up to `most` further blocks.
    ///
    /// # Panics
    /// If the shelf is full.
    pub(super) fn grow(&mut self, shelf: &mut Shelf, most: Blocks) -> Extent {
        let after = self.pieces.back().map(|last| last.end());
        let piece = shelf.take(most, after);
        self.push(shelf, piece);
        piece
    }

    /// Grows by blocks that are on the device already.
    pub(super) fn borrow(&mut self, shelf: &mut Shelf, piece: Extent) {
        shelf.rack.share(piece);
        self.push(shelf, piece);
    }

    fn push(&mut self, shelf: &mut Shelf, piece: Extent) {
        match self.pieces.back_mut() {
            Some(last) if last.end() == piece.start => last.len += piece.len,
            _ => self.pieces.push_back(piece),
        }
        shelf.budget.update(&mut self.window, |window| window.held += piece.len);
    }

    /// The run that holds the stream's blocks from `first` on, cut to at most `most`.
    ///
    /// # Panics
    /// If the stage does not hold block `first`.
    pub(super) fn locate(&self, first: Blocks, most: Blocks) -> Extent {
        let mut skip = first - self.first;
        for piece in &self.pieces {
            if skip < piece.len {
                return Extent { start: piece.start + skip, len: most.min(piece.len - skip) };
            }
            skip -= piece.len;
        }
        unreachable!("only blocks that have reached the stage are fetched from it")
    }

    /// Gives up the blocks before `block`.
    pub(super) fn release_before(&mut self, shelf: &mut Shelf, block: Blocks) {
        while let Some(piece) = self.pieces.front_mut().filter(|_| self.first < block) {
            let freed = Extent { start: piece.start, len: piece.len.min(block - self.first) };
            *piece = Extent { start: freed.end(), len: piece.len - freed.len };
            self.first += freed.len;
            self.release(shelf, freed);
        }
    }

    /// Gives up the blocks from `block` on, so that the stage will grow again from there.
    pub(super) fn release_from(&mut self, shelf: &mut Shelf, block: Blocks) {
        self.first = self.first.min(block);
        let keep = block - self.first;
        while let Some(piece) = self.pieces.back_mut().filter(|_| self.window.held > keep) {
            let len = piece.len.min(self.window.held - keep);
            piece.len -= len;
            let freed = Extent { start: piece.end(), len };
            self.release(shelf, freed);
        }
    }

    fn release(&mut self, shelf: &mut Shelf, freed: Extent) {
        if self.pieces.front().is_some_and(|piece| piece.len == Blocks::ZERO) {
            self.pieces.pop_front();
        } else if self.pieces.back().is_some_and(|piece| piece.len == Blocks::ZERO) {
            self.pieces.pop_back();
        }
        shelf.rack.give_back(freed);
        shelf.budget.update(&mut self.window, |window| window.held -= freed.len);
    }
}
