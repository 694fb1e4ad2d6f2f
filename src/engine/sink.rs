//! Cutting a flow of bytes into sealed blocks, and finding them room on the disk.

use std::sync::Arc;
use std::task::{Context, Poll};

use tierstream_tiers::{BLOCK_BYTES, Blocks};

use crate::error::Result;
use crate::live::Channel;
use crate::store::Holding;
use crate::store::block::{self, Kind, PAYLOAD_BYTES};

/// The most that one call copies, so that it does not keep its thread from other tasks for long.
const LONGEST_PIECE: Blocks = Blocks(64);

/// Between calls it keeps only the odd bytes that do not fill a block, so a client that goes quiet holds
/// none of the engine's DRAM that cannot be written out.
pub(super) struct Sink {
    pub(super) channel: Channel,
    pub(super) holding: Arc<Holding>,
    /// What the blocks that it makes are.
    pub(super) kind: Kind,
    sealed: Blocks,
    odd_bytes: Vec<u8>,
}

impl Sink {
    pub(super) fn new(channel: Channel, holding: Arc<Holding>) -> Self {
        Self { channel, holding, kind: Kind::Data, sealed: Blocks::ZERO, odd_bytes: Vec::new() }
    }

    /// Takes some of `bytes`, and says how many.
    pub(super) fn poll_write(&mut self, cx: &Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        let whole = block::block_at((self.odd_bytes.len() + bytes.len()) as u64).min(LONGEST_PIECE);
        if whole == Blocks::ZERO {
            self.odd_bytes.extend_from_slice(bytes);
            return Poll::Ready(Ok(bytes.len()));
        }
        self.channel.extend(self.holding.grow_to(self.sealed + whole, true)?);
        self.channel.poll_put(cx, whole, |blocks| {
            let mut rest = bytes;
            for block in blocks.runs_mut().flat_map(|run| run.chunks_exact_mut(BLOCK_BYTES)) {
                let (carried, fresh) = block[..PAYLOAD_BYTES].split_at_mut(self.odd_bytes.len());
                carried.copy_from_slice(&self.odd_bytes);
                fresh.copy_from_slice(&rest[..fresh.len()]);
                rest = &rest[fresh.len()..];
                self.odd_bytes.clear();
                block::seal(block, self.holding.id, self.sealed, self.kind);
                self.sealed += Blocks::ONE;
            }
            bytes.len() - rest.len()
        })
    }

    /// Writes `bytes`, fills the last block up with zeros, and waits until all is on stable storage.
    pub(super) async fn complete(&mut self, bytes: &[u8]) -> Result<()> {
        let len = self.odd_bytes.len() + bytes.len();
        let padded = [bytes, &vec![0; len.next_multiple_of(PAYLOAD_BYTES) - len]].concat();
        let mut rest = padded.as_slice();
        while !rest.is_empty() {
            rest = &rest[std::future::poll_fn(|cx| self.poll_write(cx, rest)).await?..];
        }
        self.channel.flush().await
    }

    /// Makes the holding exactly long enough for `bytes` after the blocks so far.
    pub(super) fn end_after(&mut self, bytes: usize) -> Result<()> {
        let len = self.sealed + block::blocks_for(bytes as u64);
        self.channel.extend(self.holding.grow_to(len, false)?);
        self.holding.cut_to(len);
        Ok(())
    }
}
