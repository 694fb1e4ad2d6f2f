//! The DRAM pool as the scheduler's memory, and lending its buffers to readers.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use tierstream_policies::array::code::Weight;
use tierstream_policies::borrowing;
use tierstream_tiers::{BLOCK_BYTES, Blocks, Buffer, BufferPool};

use crate::scheduler::{Mark, Memory, Payload};
use crate::store::block::{self, Kind, PAYLOAD_BYTES};

impl Payload for Buffer {
    fn len(&self) -> Blocks {
        self.len()
    }

    fn contiguous(&self) -> Blocks {
        self.first_run_len()
    }

    fn split_front(&mut self, len: Blocks) -> Self {
        self.split_front(len)
    }

    fn append(&mut self, other: Self) {
        self.append(other);
    }

    fn copy_from(&mut self, source: &Self, skip: Blocks) {
        let from =
            source.runs().flat_map(|run| run.chunks_exact(BLOCK_BYTES)).skip(skip.0 as usize);
        let blocks = self.runs_mut().flat_map(|run| run.chunks_exact_mut(BLOCK_BYTES));
        blocks.zip(from).for_each(|(block, from)| block.copy_from_slice(from));
    }

    fn clear(&mut self) {
        self.runs_mut().for_each(|run| run.fill(0));
    }

    fn add(&mut self, term: &Self, weight: Weight) {
        let sums = self.runs_mut().flat_map(|run| run.chunks_exact_mut(BLOCK_BYTES));
        for (sum, term) in sums.zip(term.runs().flat_map(|run| run.chunks_exact(BLOCK_BYTES))) {
            weight.add(&mut sum[..PAYLOAD_BYTES], &term[..PAYLOAD_BYTES]);
        }
    }

    fn seal(&mut self, Mark { object, first }: Mark) {
        let blocks = self.runs_mut().flat_map(|run| run.chunks_exact_mut(BLOCK_BYTES));
        for (sum, number) in blocks.zip(first.0..) {
            block::seal(sum, object, Blocks(number), Kind::Data);
        }
    }
}

impl Memory for BufferPool {
    type Payload = Buffer;

    fn take(&mut self, len: Blocks) -> Buffer {
        BufferPool::take(self, len).expect("the scheduler keeps within its DRAM")
    }
}

/// The part of the pool that may be out with readers.
///
/// A reader may keep its `Bytes` for as long as it likes, so what it has been lent must be memory that
/// no promise counts on. When all of that is out, readers are given copies instead.
#[derive(Debug)]
pub(super) struct Lender {
    allowance: Blocks,
    out: Arc<AtomicU64>,
}

impl Lender {
    pub(super) fn new(dram: Blocks) -> Self {
        Self { allowance: borrowing::lent_to_clients(dram), out: Arc::default() }
    }

    pub(super) fn allowance(&self) -> Blocks {
        self.allowance
    }

    pub(super) fn out(&self) -> Blocks {
        Blocks(self.out.load(Ordering::Acquire))
    }

    pub(super) fn can_lend(&self, len: Blocks) -> bool {
        self.out() + len <= self.allowance
    }

    /// Takes one run of blocks off the scheduler's hands. Needs `&mut`, so that no other call can come
    /// between the check and the loan.
    pub(super) fn hand_over(&mut self, blocks: Buffer) -> Piece {
        if self.can_lend(blocks.len()) {
            self.out.fetch_add(blocks.len().0, Ordering::Relaxed);
            return Piece::Lent(Loan { blocks, packed_bytes: 0, out: self.out.clone() });
        }
        let mut copy = Vec::with_capacity(block::offset_of(blocks.len()) as usize);
        for block in blocks.runs().flat_map(|run| run.chunks_exact(BLOCK_BYTES)) {
            copy.extend_from_slice(&block[..PAYLOAD_BYTES]);
        }
        Piece::Copied(copy)
    }
}

pub(super) enum Piece {
    Lent(Loan),
    Copied(Vec<u8>),
}

impl Piece {
    /// The payloads of the blocks, back to back.
    pub(super) fn into_bytes(self) -> Bytes {
        match self {
            Self::Copied(copy) => copy.into(),
            Self::Lent(mut loan) => {
                loan.packed_bytes = loan.blocks.runs_mut().next().map_or(0, block::pack);
                Bytes::from_owner(loan)
            }
        }
    }
}

pub(super) struct Loan {
    blocks: Buffer,
    packed_bytes: usize,
    out: Arc<AtomicU64>,
}

impl AsRef<[u8]> for Loan {
    fn as_ref(&self) -> &[u8] {
        &self.blocks.runs().next().unwrap_or_default()[..self.packed_bytes]
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        // The blocks must be back in the pool before anyone can count on their being there.
        let len = std::mem::take(&mut self.blocks).len();
        self.out.fetch_sub(len.0, Ordering::Release);
    }
}
