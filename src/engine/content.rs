//! Reading and writing one kind of content of a layout: its data, one of its checks or one of its columns.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use tierstream_scheduler::layout::{Address, Layout};
use tierstream_scheduler::{Holes, Service, StreamId, StreamSpec};
use tierstream_tiers::{BLOCK_BYTES, Blocks};

use super::tuning::PIECES;
use crate::error::Result;
use crate::live::{Channel, Driver};
use crate::store::block::{self, Kind, PAYLOAD_BYTES};
use crate::store::{Allocation, Name, Object};

/// Seals the blocks of one `Content`, and hands them to the scheduler.
pub(crate) struct ContentWriter {
    channel: Channel,
    spec: StreamSpec,
    /// What its blocks are. Without a kind they are left unsealed, which erases what was there.
    kind: Option<Kind>,
    next: Blocks,
}

impl ContentWriter {
    pub(crate) fn open(
        driver: &Arc<Driver>,
        spec: StreamSpec,
        kind: Option<Kind>,
        name: &Name,
        allocation: &Arc<Allocation>,
    ) -> Result<Self> {
        let channel = Channel::open(driver, spec.clone(), name.clone(), allocation.clone())?;
        Ok(Self { channel, next: spec.blocks.start, spec, kind })
    }

    pub(crate) fn stream(&self) -> StreamId {
        self.channel.id()
    }

    pub(crate) fn layout(&self) -> &Layout {
        &self.spec.layout
    }

    /// The number of the next block.
    pub(crate) fn position(&self) -> Blocks {
        self.next
    }

    /// Whether the layout has no room for another block.
    pub(crate) fn is_full(&self) -> bool {
        self.next == self.layout().len()
    }

    pub(crate) fn extend(&mut self, layout: &Arc<Layout>) {
        self.spec.layout = layout.clone();
        self.channel.extend(layout.clone());
    }

    /// Where the next block goes.
    pub(crate) fn address(&self) -> Address {
        self.layout()
            .address(self.spec.content, self.next)
            .expect("room is found before it is written")
    }

    /// Has `fill` fill the payloads of the next blocks, which are at most `most` and all in one unit.
    pub(crate) fn poll_put(
        &mut self,
        cx: &Context<'_>,
        most: Blocks,
        mut fill: impl FnMut(&mut [u8]),
    ) -> Poll<Result<Blocks>> {
        let piece = self.layout().piece(self.spec.object, self.address());
        self.channel.poll_put(cx, most.min(piece.extent.len).min(PIECES.longest), |buffer| {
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
    pub(crate) fn poll_copy(&mut self, cx: &Context<'_>, payloads: &[u8]) -> Poll<Result<usize>> {
        let mut each = payloads.chunks_exact(PAYLOAD_BYTES);
        let fill = |payload: &mut [u8]| payload.copy_from_slice(each.next().unwrap_or_default());
        let written = self.poll_put(cx, block::block_at(payloads.len() as u64), fill);
        written.map_ok(|len| block::offset_of(len) as usize)
    }

    pub(crate) async fn copy(&mut self, mut payloads: &[u8]) -> Result<()> {
        while !payloads.is_empty() {
            payloads = &payloads[poll_fn(|cx| self.poll_copy(cx, payloads)).await?..];
        }
        Ok(())
    }

    pub(crate) async fn flush(&self) -> Result<Holes> {
        poll_fn(|cx| self.channel.poll_flush(cx)).await
    }

    /// Waits until all that `writers` have written is on stable storage, syncing their disks in parallel.
    pub(crate) async fn flush_all(writers: &[&Self]) -> Vec<Result<Holes>> {
        let mut outcomes: Vec<_> = writers.iter().map(|_| None).collect();
        poll_fn(|cx| {
            for (writer, outcome) in
                writers.iter().zip(&mut outcomes).filter(|(_, it)| it.is_none())
            {
                if let Poll::Ready(flushed) = writer.channel.poll_flush(cx) {
                    *outcome = Some(flushed);
                }
            }
            if outcomes.iter().all(Option::is_some) { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
        outcomes.into_iter().flatten().collect()
    }
}

/// Yields the payloads of the blocks of one `Content`. Each is checked, and reconstructed from other disks if need be.
pub(crate) struct ContentReader(Channel);

impl ContentReader {
    pub(crate) fn open(driver: &Arc<Driver>, object: &Object, spec: StreamSpec) -> Result<Self> {
        Channel::open(driver, spec, object.name.clone(), object.allocation.clone()).map(Self)
    }

    pub(crate) async fn next(&self) -> Result<Option<Bytes>> {
        poll_fn(|cx| self.0.poll_take(cx, PIECES.longest)).await
    }

    /// Reads to the end, only to have the blocks checked.
    pub(crate) async fn read_through(self) -> Result<()> {
        while self.next().await?.is_some() {}
        Ok(())
    }
}

/// All of `object`, from wherever it is to be had.
pub(crate) fn playing(object: &Object, service: Service) -> StreamSpec {
    let spec = StreamSpec::to_play(object.allocation.id, object.allocation.layout(), service);
    StreamSpec { guard: Some(object.allocation.clone()), ..spec }
}
