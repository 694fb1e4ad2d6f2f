//! The blocks of a buffered stream that are on a fast device.

use std::collections::VecDeque;

use tierstream_tiers::{Blocks, Extent};

use super::{FastSpace, FastTier, Window};
use crate::DeviceId;

/// A run of a stream's blocks that grows at the back and is given up at the front.
#[derive(Debug)]
pub(crate) struct Stage {
    device: DeviceId,
    window: Window,
    first: Blocks,
    pieces: VecDeque<Extent>,
}

impl Stage {
    pub(crate) fn new(device: DeviceId, first: Blocks) -> Self {
        Self { device, window: Window::default(), first, pieces: VecDeque::new() }
    }

    pub(crate) fn device(&self) -> DeviceId {
        self.device
    }

    pub(crate) fn window(&self) -> Window {
        self.window
    }

    /// The number, in the object, of its first block.
    pub(crate) fn first(&self) -> Blocks {
        self.first
    }

    /// The run that holds the stream's blocks from `first` on, cut to at most `most`.
    ///
    /// # Panics
    /// If the stage does not hold block `first`.
    pub(crate) fn locate(&self, first: Blocks, most: Blocks) -> Extent {
        let mut skip = first - self.first;
        for piece in &self.pieces {
            if skip < piece.len {
                return Extent { start: piece.start + skip, len: most.min(piece.len - skip) };
            }
            skip -= piece.len;
        }
        unreachable!("only blocks that have reached the stage are fetched from it")
    }

    pub(crate) fn reserve(&mut self, tier: &mut FastTier, reserved: Blocks, granted: Blocks) {
        tier[self.device].stages.reserve(&mut self.window, reserved, granted);
    }

    pub(crate) fn grant(&mut self, tier: &mut FastTier, granted: Blocks) {
        tier[self.device].stages.grant(&mut self.window, granted);
    }

    /// Finds a place for up to `most` further blocks.
    ///
    /// # Panics
    /// If the device is full.
    pub(crate) fn grow(&mut self, tier: &mut FastTier, most: Blocks) -> Extent {
        let (space, after) = (&mut tier[self.device], self.pieces.back().map(|last| last.end()));
        let piece = space.take(most, after);
        self.push(space, piece);
        piece
    }

    /// Grows by blocks that are in a cell of the device already.
    pub(crate) fn share(&mut self, tier: &mut FastTier, piece: Extent) {
        let space = &mut tier[self.device];
        space.cells.share(piece);
        self.push(space, piece);
    }

    /// Gives up the blocks before `block`.
    pub(crate) fn release_before(&mut self, tier: &mut FastTier, block: Blocks) {
        while let Some(piece) = self.pieces.front_mut().filter(|_| self.first < block) {
            let freed = Extent { start: piece.start, len: piece.len.min(block - self.first) };
            *piece = Extent { start: freed.end(), len: piece.len - freed.len };
            self.first += freed.len;
            self.release(&mut tier[self.device], freed);
        }
    }

    /// Gives up the blocks from `block` on, so that the stage will grow again from there.
    pub(crate) fn release_from(&mut self, tier: &mut FastTier, block: Blocks) {
        self.first = self.first.min(block);
        let keep = block - self.first;
        while let Some(piece) = self.pieces.back_mut().filter(|_| self.window.held() > keep) {
            let len = piece.len.min(self.window.held() - keep);
            piece.len -= len;
            let freed = Extent { start: piece.end(), len };
            self.release(&mut tier[self.device], freed);
        }
    }

    fn push(&mut self, space: &mut FastSpace, piece: Extent) {
        match self.pieces.back_mut() {
            Some(last) if last.end() == piece.start => last.len += piece.len,
            _ => self.pieces.push_back(piece),
        }
        space.stages.hold(&mut self.window, piece.len);
    }

    fn release(&mut self, space: &mut FastSpace, freed: Extent) {
        if self.pieces.front().is_some_and(|piece| piece.len == Blocks::ZERO) {
            self.pieces.pop_front();
        } else if self.pieces.back().is_some_and(|piece| piece.len == Blocks::ZERO) {
            self.pieces.pop_back();
        }
        space.cells.give_back(freed);
        space.stages.release(&mut self.window, freed.len);
    }
}
