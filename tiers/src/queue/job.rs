//! A request as the backends see it.
//!
//! A job owns its buffer and knows how far it has got, so io_uring can hand a half-done one to
//! the threads.

use std::io;
use std::sync::Arc;

use crate::{Blocks, Buffer, Direction, Volume};

pub(super) struct Job {
    /// Where the queue keeps the caller's tag.
    pub(super) ticket: usize,
    pub(super) device: usize,
    pub(super) volume: Arc<Volume>,
    /// `None` for a sync.
    pub(super) direction: Option<Direction>,
    /// Whether any written block from `at` on will do.
    pub(super) is_touch: bool,
    pub(super) at: Blocks,
    pub(super) buffer: Buffer,
    pub(super) moved_bytes: usize,
}

pub(super) struct Outcome {
    pub(super) ticket: usize,
    pub(super) buffer: Buffer,
    pub(super) result: io::Result<()>,
}

impl Job {
    /// The byte of the volume at which the transfer goes on.
    pub(super) fn offset(&self) -> u64 {
        self.at.bytes() + self.moved_bytes as u64
    }

    /// The memory that is still to be moved.
    pub(super) fn remaining(&mut self) -> impl Iterator<Item = &mut [u8]> {
        let mut to_skip = self.moved_bytes;
        self.buffer.runs_mut().filter_map(move |run| {
            let skipped = to_skip.min(run.len());
            to_skip -= skipped;
            Some(&mut run[skipped..]).filter(|rest| !rest.is_empty())
        })
    }

    /// Does the rest of the job on this thread.
    pub(super) fn run_blocking(mut self) -> Outcome {
        if self.is_touch {
            self.at = self.volume.written_block_from(self.at);
        }
        let (volume, offset) = (Arc::clone(&self.volume), self.offset());
        let result = match self.direction {
            Some(direction) => volume.transfer(direction, offset, self.remaining().collect()),
            None => volume.sync(),
        };
        self.finish(result)
    }

    pub(super) fn finish(self, result: io::Result<()>) -> Outcome {
        // A file that has changed is the better explanation for a read that fell short.
        let result = self.volume.confirm().and(result);
        Outcome { ticket: self.ticket, buffer: self.buffer, result }
    }
}
