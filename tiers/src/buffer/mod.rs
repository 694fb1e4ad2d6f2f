//! The DRAM pool, and the aligned buffers lent from it.
//!
//! A buffer is a list of runs of blocks, not one slice. That is what lets admission count DRAM as
//! a single number: blocks that are free can always be had, wherever they lie.
//!
//! The unsafe code rests on one invariant: each block is either free or in exactly one run of one
//! buffer.

#![allow(unsafe_code)]

mod free_map;
mod heap;
mod mapping;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::{fmt, io, mem, ptr};

use self::free_map::FreeMap;
pub use self::heap::{share_one_heap, trim_heap};
use self::mapping::Mapping;
use crate::{BLOCK_BYTES, Blocks, lock};

/// For so many blocks in use, one more is opened, so that most buffers can be one run. The same part of the whole
/// pool is opened only for use: streams cannot reserve it, and so a server that has only them never touches it.
const SLACK_PARTS: usize = 8;

/// The system provides 2 MiB at a time.
const HUGE_PAGE_BLOCKS: usize = 512;

/// A fixed amount of memory for IO. Clones share it.
#[derive(Clone)]
pub struct BufferPool(Arc<Shared>);

struct Shared {
    mapping: Mapping,
    capacity: usize,
    free_map: Mutex<FreeMap>,
}

impl BufferPool {
    /// Reserves `capacity` blocks. They take up DRAM only once they have been used.
    pub fn new(capacity: Blocks) -> io::Result<Self> {
        let len_bytes = usize::try_from(capacity.bytes()).unwrap_or(usize::MAX);
        let mapping = Mapping::new(len_bytes).map_err(|error| {
            let message = format!("cannot reserve {} for buffers: {error}", capacity.size());
            io::Error::new(error.kind(), message)
        })?;
        let capacity = len_bytes / BLOCK_BYTES;
        Ok(Self(Arc::new(Shared {
            mapping,
            capacity,
            free_map: Mutex::new(FreeMap::new(capacity)),
        })))
    }

    /// Lends `len` blocks, or `None` if fewer are free. They hold whatever was last put in them.
    ///
    /// It comes from the bottom of the pool, in as few runs as possible. The rest stays untouched, and so
    /// takes up no DRAM, until nearly all of that part is in use.
    pub fn take(&self, len: Blocks) -> Option<Buffer> {
        let len = usize::try_from(len.0).ok()?;
        let mut free_map = lock(&self.0.free_map);
        let in_use = free_map.opened() - free_map.free() + len;
        if in_use > self.0.capacity {
            return None;
        }
        let for_slack = self.0.capacity - self.0.capacity / SLACK_PARTS;
        let roomy = (in_use + in_use / SLACK_PARTS).min(for_slack).max(in_use);
        let roomy = roomy.next_multiple_of(HUGE_PAGE_BLOCKS);
        free_map.open_to(roomy.min(self.0.capacity));
        let mut runs = VecDeque::new();
        let mut missing = len;
        while missing > 0 {
            let run = free_map.take_run(missing);
            missing -= run.len();
            runs.push_back(run);
        }
        let pool = Some(self.clone());
        Some(Buffer { pool, runs, len })
    }

    /// The blocks not lent out.
    pub fn free(&self) -> Blocks {
        let free_map = lock(&self.0.free_map);
        Blocks((self.0.capacity - free_map.opened() + free_map.free()) as u64)
    }

    /// The blocks in all.
    pub fn capacity(&self) -> Blocks {
        Blocks(self.0.capacity as u64)
    }

    /// The whole pool's memory, for registering it with the kernel.
    pub(crate) fn memory(&self) -> *mut [u8] {
        self.memory_of(&(0..self.0.capacity))
    }

    fn memory_of(&self, run: &Range<usize>) -> *mut [u8] {
        let start = self.0.mapping.base().wrapping_add(run.start * BLOCK_BYTES);
        ptr::slice_from_raw_parts_mut(start, run.len() * BLOCK_BYTES)
    }
}

impl fmt::Debug for BufferPool {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (free, capacity) = (self.free().0, self.capacity().0);
        write!(formatter, "BufferPool({free} of {capacity} blocks free)")
    }
}

/// Blocks on loan from a [`BufferPool`]. Dropping the buffer, on any thread, gives them back.
#[derive(Default)]
pub struct Buffer {
    /// Absent only while there are no runs.
    pool: Option<BufferPool>,
    /// Block numbers within the pool. No run is empty.
    runs: VecDeque<Range<usize>>,
    len: usize,
}

impl Buffer {
    /// The blocks in all runs together.
    pub fn len(&self) -> Blocks {
        Blocks(self.len as u64)
    }

    /// Whether there are no blocks.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// How many blocks at the front lie side by side in memory.
    pub fn first_run_len(&self) -> Blocks {
        Blocks(self.runs.front().map_or(0, Range::len) as u64)
    }

    /// Moves the first `len` blocks to a buffer of their own, without copying.
    ///
    /// # Panics
    ///
    /// If the buffer is shorter than `len`.
    pub fn split_front(&mut self, len: Blocks) -> Buffer {
        assert!(len <= self.len(), "cannot split {len:?} off {self:?}");
        let mut front =
            Buffer { pool: self.pool.clone(), runs: VecDeque::new(), len: len.0 as usize };
        self.len -= front.len;
        let mut missing = front.len;
        while missing > 0 {
            let run = &mut self.runs[0];
            let cut = run.end.min(run.start + missing);
            missing -= cut - run.start;
            front.runs.push_back(run.start..cut);
            run.start = cut;
            if cut == run.end {
                self.runs.pop_front();
            }
        }
        front
    }

    /// Moves the blocks of `other` to the end, without copying.
    ///
    /// # Panics
    ///
    /// If the two hold blocks of different pools.
    pub fn append(&mut self, mut other: Buffer) {
        if self.is_empty() {
            *self = other;
            return;
        }
        let pool_of = |buffer: &Buffer| buffer.pool.as_ref().map(|pool| Arc::as_ptr(&pool.0));
        assert!(
            other.is_empty() || pool_of(self) == pool_of(&other),
            "cannot join buffers of different pools"
        );
        self.len += other.len;
        for run in mem::take(&mut other.runs) {
            match self.runs.back_mut() {
                Some(last) if last.end == run.start => last.end = run.end,
                _ => self.runs.push_back(run),
            }
        }
    }

    /// The contents, a run at a time.
    pub fn runs(&self) -> impl Iterator<Item = &[u8]> {
        // SAFETY: the run lies in a mapping that this buffer keeps alive, mapped memory is always
        // initialised, and writing to these blocks takes `&mut self`.
        self.memory().map(|run| unsafe { &*run })
    }

    /// The contents, a run at a time, for writing.
    pub fn runs_mut(&mut self) -> impl Iterator<Item = &mut [u8]> {
        // SAFETY: as in `runs`; no two runs share a block, and `self` is borrowed exclusively.
        self.memory().map(|run| unsafe { &mut *run })
    }

    fn memory(&self) -> impl Iterator<Item = *mut [u8]> {
        let runs_in = |pool| self.runs.iter().map(move |run| BufferPool::memory_of(pool, run));
        self.pool.iter().flat_map(runs_in)
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if let Some(pool) = &self.pool
            && !self.runs.is_empty()
        {
            let mut free_map = lock(&pool.0.free_map);
            self.runs.drain(..).for_each(|run| free_map.give_back(run));
        }
    }
}

impl fmt::Debug for Buffer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (len, runs) = (self.len, self.runs.len());
        write!(formatter, "Buffer({len} blocks in {runs} runs)")
    }
}
