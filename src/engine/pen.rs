//! Writing one track of a layout: sealing its blocks, and handing them to the scheduler.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};

use tierstream_scheduler::layout::{Address, Layout};
use tierstream_scheduler::{Holes, StreamId, StreamSpec};
use tierstream_tiers::{BLOCK_BYTES, Blocks};

use super::Engine;
use crate::error::Result;
use crate::live::Channel;
use crate::store::block::{self, Kind, PAYLOAD_BYTES};
use crate::store::{Holding, Name};

/// The most that one call copies, so that it does not keep its thread from other tasks for long.
const LONGEST_PIECE: Blocks = Blocks(64);

pub(super) struct Pen {
    channel: Channel,
    spec: StreamSpec,
    /// What its blocks are. Without a kind they are left unsealed, which erases what was there.
    kind: Option<Kind>,
    /// The number of the next block.
    pub(super) next: Blocks,
}

impl Pen {
    pub(super) fn open(
        engine: &Engine,
        spec: StreamSpec,
        kind: Option<Kind>,
        name: &Name,
        holding: &Arc<Holding>,
    ) -> Result<Self> {
        let channel = Channel::open(&engine.0.driver, spec.clone(), name.clone(), holding.clone())?;
        Ok(Self { channel, next: spec.blocks.start, spec, kind })
    }

    pub(super) fn stream(&self) -> StreamId {
        self.channel.id()
    }

    pub(super) fn layout(&self) -> &Layout {
        &self.spec.layout
    }

    pub(super) fn extend(&mut self, layout: &Arc<Layout>) {
        self.spec.layout = layout.clone();
        self.channel.extend(layout.clone());
    }

    /// Where the next block goes.
    pub(super) fn address(&self) -> Address {
        self.layout()
            .address(self.spec.content, self.next)
            .expect("room is found before it is written")
    }

    /// Has `fill` fill the payloads of the next blocks, which are at most `most` and all in one unit.
    pub(super) fn poll_put(
        &mut self,
        cx: &Context<'_>,
        most: Blocks,
        mut fill: impl FnMut(&mut [u8]),
    ) -> Poll<Result<Blocks>> {
        let piece = self.layout().piece(self.spec.object, self.address());
        self.channel.poll_put(cx, most.min(piece.extent.len).min(LONGEST_PIECE), |buffer| {
            let blocks = buffer.runs_mut().flat_map(|run| run.chunks_exact_mut(BLOCK_BYTES));
            for (block, number) in blocks.zip(piece.tag.first.0..) {
                fill(&mut block[..PAYLOAD_BYTES]);
                match self.kind {
                    Some(kind) => block::seal(block, piece.tag.object, Blocks(number), kind),
                    None => block[PAYLOAD_BYTES..].fill(0),
                }
            }
            self.next += buffer.len();
            buffer.len()
        })
    }

    /// Writes some of `payloads`, which are those of whole blocks, and says how many bytes.
    pub(super) fn poll_copy(&mut self, cx: &Context<'_>, payloads: &[u8]) -> Poll<Result<usize>> {
        let mut each = payloads.chunks_exact(PAYLOAD_BYTES);
        let fill = |payload: &mut [u8]| payload.copy_from_slice(each.next().unwrap_or_default());
        let written = self.poll_put(cx, block::block_at(payloads.len() as u64), fill);
        written.map_ok(|len| block::offset_of(len) as usize)
    }

    pub(super) async fn copy(&mut self, mut payloads: &[u8]) -> Result<()> {
        while !payloads.is_empty() {
            payloads = &payloads[poll_fn(|cx| self.poll_copy(cx, payloads)).await?..];
        }
        Ok(())
    }

    pub(super) async fn flush(&self) -> Result<Holes> {
        poll_fn(|cx| self.channel.poll_flush(cx)).await
    }

    /// Waits until all that `pens` have written is on stable storage, which their disks see to at once.
    pub(super) async fn flush_all(pens: &[&Self]) -> Vec<Result<Holes>> {
        let mut outcomes: Vec<_> = pens.iter().map(|_| None).collect();
        poll_fn(|cx| {
            for (pen, outcome) in pens.iter().zip(&mut outcomes).filter(|(_, it)| it.is_none()) {
                if let Poll::Ready(flushed) = pen.channel.poll_flush(cx) {
                    *outcome = Some(flushed);
                }
            }
            if outcomes.iter().all(Option::is_some) { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
        outcomes.into_iter().flatten().collect()
    }
}
