//! Making an object's checks while its data goes by.
//!
//! A parity is the sum of units that are written one after another, so its writer keeps one unit of DRAM
//! for each. That is the price of units that can be read in one long IO.

use std::task::{Context, Poll, ready};

use tierstream_policies::array::code::Weight;
use tierstream_policies::array::geometry::{Cell, Geometry};
use tierstream_scheduler::layout::{Content, Layout};
use tierstream_tiers::Blocks;

use crate::engine::content::ContentWriter;
use crate::engine::tuning::PIECES;
use crate::error::Result;
use crate::live::Lease;
use crate::store::block::PAYLOAD_BYTES;

pub(super) struct ParityEncoder {
    checks: Vec<Check>,
    /// For each block of a unit, the sum so far of each check. Copies and rows of one unit need none.
    sums: Option<Lease>,
}

struct Check {
    writer: ContentWriter,
    /// Payloads that are finished, and wait for room.
    pending: Vec<u8>,
}

impl ParityEncoder {
    pub(super) fn new(writers: Vec<ContentWriter>, sums: Option<Lease>) -> Self {
        Self {
            checks: writers
                .into_iter()
                .map(|writer| Check { writer, pending: Vec::new() })
                .collect(),
            sums,
        }
    }

    pub(super) fn writers(&mut self) -> impl Iterator<Item = &mut ContentWriter> {
        self.checks.iter_mut().map(|check| &mut check.writer)
    }

    /// A function that is to be shown the payload of each data block of one unit, from `cell` on.
    pub(super) fn absorber(&mut self, shape: Geometry, cell: Cell) -> impl FnMut(&[u8]) {
        let (checks, first) = (&mut self.checks, cell.offset * shape.layout.tolerance() as u64);
        let sums = self.sums.as_mut().filter(|_| shape.data > 1);
        let mut sums = sums.map(|sums| sums.blocks_from(first));
        move |payload| {
            for (number, Check { pending, .. }) in checks.iter_mut().enumerate() {
                let Some(sum) = sums.as_mut().and_then(Iterator::next) else {
                    pending.extend_from_slice(payload);
                    continue;
                };
                let sum = &mut sum[..PAYLOAD_BYTES];
                match cell.slot {
                    0 => sum.copy_from_slice(payload),
                    slot => Weight::in_check(number, slot).add(sum, payload),
                }
                if cell.slot + 1 == shape.data {
                    pending.extend_from_slice(sum);
                }
            }
        }
    }

    /// Ready when all that is finished has been handed in.
    pub(super) fn poll_drain(&mut self, cx: &Context<'_>) -> Poll<Result<()>> {
        for Check { writer, pending } in &mut self.checks {
            while !pending.is_empty() {
                let written = ready!(writer.poll_copy(cx, pending))?;
                pending.drain(..written);
            }
        }
        Poll::Ready(Ok(()))
    }

    /// Hands in the rest, now that the data has ended where `layout` does.
    pub(super) async fn finish(&mut self, layout: &Layout) -> Result<()> {
        loop {
            std::future::poll_fn(|cx| self.poll_drain(cx)).await?;
            let (Some(sums), [first, ..]) = (&mut self.sums, &self.checks[..]) else {
                return Ok(());
            };
            let left = layout.len_of(Content::Check(0)) - first.writer.position();
            if left == Blocks::ZERO {
                self.sums = None;
                return Ok(());
            }
            let count = self.checks.len();
            let ready = sums.blocks_from(first.writer.address().cell.offset * count as u64);
            for (index, sum) in ready.take(left.min(PIECES.longest).0 as usize * count).enumerate()
            {
                self.checks[index % count].pending.extend_from_slice(&sum[..PAYLOAD_BYTES]);
            }
        }
    }
}
