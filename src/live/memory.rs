//! The DRAM pool as the scheduler's memory, and lending its buffers to readers.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use tierstream_policies::array::code::Weight;
use tierstream_policies::borrowing;
use tierstream_scheduler::{Allocator, BlockTag, HotSlice, Payload};
use tierstream_tiers::{BLOCK_BYTES, Blocks, Buffer, BufferPool};

use crate::store::block::{self, Kind, PAYLOAD_BYTES};

/// The scheduler's payload: whole blocks in the format of the disks.
#[derive(Default)]
pub(super) struct BlockBuffer(pub(super) Buffer);

pub(super) struct BlockPool(pub(super) BufferPool);

impl Payload for BlockBuffer {
    fn len(&self) -> Blocks {
        self.0.len()
    }

    fn contiguous(&self) -> Blocks {
        self.0.first_run_len()
    }

    fn split_front(&mut self, len: Blocks) -> Self {
        Self(self.0.split_front(len))
    }

    fn append(&mut self, other: Self) {
        self.0.append(other.0);
    }

    fn pack_from(&mut self, source: &Self, skip: Blocks) {
        let from =
            source.0.runs().flat_map(|run| run.chunks_exact(BLOCK_BYTES)).skip(skip.0 as usize);
        let from = from.take(self.len().0 as usize);
        let payloads = self.0.runs_mut().flat_map(|run| run.chunks_exact_mut(PAYLOAD_BYTES));
        payloads.zip(from).for_each(|(to, from)| to.copy_from_slice(&from[..PAYLOAD_BYTES]));
    }

    /// The trailers are left out, since nothing looks at them on the way to a client.
    fn unpack_from(&mut self, packed: &Self, skip: Blocks) {
        let from = payloads_of(&packed.0, skip..packed.len()).chunks_exact(PAYLOAD_BYTES);
        let blocks = self.0.runs_mut().flat_map(|run| run.chunks_exact_mut(BLOCK_BYTES));
        blocks.zip(from).for_each(|(to, from)| to[..PAYLOAD_BYTES].copy_from_slice(from));
    }

    fn clear(&mut self) {
        self.0.runs_mut().for_each(|run| run.fill(0));
    }

    fn add(&mut self, term: &Self, weight: Weight) {
        let sums = self.0.runs_mut().flat_map(|run| run.chunks_exact_mut(BLOCK_BYTES));
        for (sum, term) in sums.zip(term.0.runs().flat_map(|run| run.chunks_exact(BLOCK_BYTES))) {
            weight.add(&mut sum[..PAYLOAD_BYTES], &term[..PAYLOAD_BYTES]);
        }
    }

    fn seal(&mut self, BlockTag { object, first }: BlockTag) {
        let blocks = self.0.runs_mut().flat_map(|run| run.chunks_exact_mut(BLOCK_BYTES));
        for (sum, number) in blocks.zip(first.0..) {
            block::seal(sum, object, Blocks(number), Kind::Data);
        }
    }
}

/// The payloads of these `blocks` of a run that has been packed.
fn payloads_of(packed: &Buffer, blocks: Range<Blocks>) -> &[u8] {
    let [start, end] = [blocks.start, blocks.end].map(|it| block::offset_of(it) as usize);
    &packed.runs().next().unwrap_or_default()[start..end]
}

impl Allocator for BlockPool {
    type Payload = BlockBuffer;

    fn take(&mut self, len: Blocks) -> BlockBuffer {
        BlockBuffer(self.0.take(len).expect("the scheduler keeps within its DRAM"))
    }
}

/// The part of the pool that may be out with readers.
///
/// A reader may keep its `Bytes` for as long as it likes, so what it has been lent must be memory that
/// no reservation counts on. When all of that is out, readers are given copies instead.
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

    /// How much more may go out.
    pub(super) fn room(&self) -> Blocks {
        self.allowance.saturating_sub(self.out())
    }

    /// Takes one run of blocks off the scheduler's hands. Needs `&mut`, so that no other call can come
    /// between the check and the loan.
    pub(super) fn hand_over(&mut self, blocks: Buffer) -> Piece {
        if blocks.len() <= self.room() {
            return Piece::Lent(self.lend(blocks.len()), blocks);
        }
        let mut copy = Vec::with_capacity(block::offset_of(blocks.len()) as usize);
        for block in blocks.runs().flat_map(|run| run.chunks_exact(BLOCK_BYTES)) {
            copy.extend_from_slice(&block[..PAYLOAD_BYTES]);
        }
        Piece::Copied(copy.into())
    }

    /// All of the run counts as out, since the cache may let go of it while the reader has a part.
    pub(super) fn share(&mut self, slice: HotSlice<BlockBuffer>) -> Piece {
        Piece::Shared(Loan { _count: self.lend(slice.run.len()), slice })
    }

    fn lend(&mut self, len: Blocks) -> LoanCount {
        self.out.fetch_add(len.0, Ordering::Relaxed);
        LoanCount { len, out: self.out.clone() }
    }
}

/// Blocks on their way to a reader.
pub(super) enum Piece {
    /// It has yet to be packed, which needs no lock.
    Lent(LoanCount, Buffer),
    Shared(Loan),
    Copied(Bytes),
}

impl Piece {
    /// The payloads of the blocks, back to back.
    pub(super) fn into_bytes(self) -> Bytes {
        match self {
            Self::Copied(bytes) => bytes,
            Self::Shared(loan) => Bytes::from_owner(loan),
            Self::Lent(_count, mut run) => {
                run.runs_mut().for_each(block::pack);
                let slice =
                    HotSlice { blocks: Blocks::ZERO..run.len(), run: Arc::new(BlockBuffer(run)) };
                Bytes::from_owner(Loan { slice, _count })
            }
        }
    }
}

pub(super) struct Loan {
    slice: HotSlice<BlockBuffer>,
    /// Comes last: the blocks must be back in the pool before anyone can count on their being there.
    _count: LoanCount,
}

impl AsRef<[u8]> for Loan {
    fn as_ref(&self) -> &[u8] {
        payloads_of(&self.slice.run.0, self.slice.blocks.clone())
    }
}

/// Counts blocks as out until it is dropped.
pub(super) struct LoanCount {
    len: Blocks,
    out: Arc<AtomicU64>,
}

impl Drop for LoanCount {
    fn drop(&mut self) {
        self.out.fetch_sub(self.len.0, Ordering::Release);
    }
}
