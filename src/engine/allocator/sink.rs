//! Cutting a flow of bytes into an object's data and parity blocks, and growing its placement as they come.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tierstream_config::{Class, Rate};
use tierstream_policies::placement::Preference;
use tierstream_policies::yields::Urgency;
use tierstream_scheduler::layout::Content;
use tierstream_scheduler::{Holes, Service, StreamId, StreamSpec};
use tierstream_tiers::{Blocks, Direction};

use super::parity::ParityEncoder;
use super::{Allocator, Plan};
use crate::engine::content::ContentWriter;
use crate::error::Result;
use crate::live::Lease;
use crate::store::block::{self, Kind, PAYLOAD_BYTES};
use crate::store::{Allocation, Name};

/// An object that is about to be written.
#[derive(Clone, Copy)]
pub(crate) struct SinkSpec<'a> {
    pub(crate) name: &'a Name,
    pub(crate) len: Option<Blocks>,
    pub(crate) service: Service,
    pub(crate) urgency: Urgency,
    /// The placement that it has now, if it is only being moved.
    pub(crate) succeeds: Option<&'a Arc<Allocation>>,
    /// The rate to place it by, if that is not its writer's or its rule's.
    pub(crate) played_at: Option<Rate>,
}

impl<'a> SinkSpec<'a> {
    /// A new object that is written in `class`, without a reservation.
    pub(crate) fn unpaced(name: &'a Name, len: Option<Blocks>, class: Class) -> Self {
        let (service, urgency) = (Service::Unpaced(class), Urgency::default());
        Self { name, len, service, urgency, succeeds: None, played_at: None }
    }
}

/// Between calls it keeps only the bytes that do not fill a block, so a client that goes quiet holds none
/// of the engine's DRAM that cannot be written out, other than the sums of its parities.
pub(crate) struct Sink {
    allocation: Arc<Allocation>,
    plan: Plan,
    is_paced: bool,
    preference: Preference,
    data: ContentWriter,
    parity: ParityEncoder,
    partial_block: Vec<u8>,
    allocator: Arc<Allocator>,
}

impl Sink {
    pub(super) fn open(
        allocator: &Arc<Allocator>,
        spec @ SinkSpec { name, len, service, urgency, .. }: SinkSpec<'_>,
        plan: Plan,
        sums: Option<Lease>,
    ) -> Result<Self> {
        let allocation = allocator.new_allocation(spec);
        let preference = allocator.preference(&allocation, service);
        allocator.grow(
            &plan,
            &allocation,
            preference,
            len.unwrap_or(Blocks::ONE),
            len.is_some(),
        )?;
        if len.is_some() && plan.has_manifest {
            allocator.place_manifest(&plan, &allocation, Blocks::ONE)?;
        }
        let open = |content| {
            let mut spec = StreamSpec::new(
                Direction::Write,
                allocation.id,
                allocation.layout(),
                content,
                service,
            );
            spec.urgency = urgency;
            if len.is_none() {
                spec.blocks.end = Blocks::ZERO;
            }
            ContentWriter::open(&allocator.driver, spec, Some(Kind::Data), name, &allocation)
        };
        let checks = (0..plan.layout.tolerance()).map(Content::Check).map(open);
        let parity = ParityEncoder::new(checks.collect::<Result<_>>()?, sums);
        let data = open(Content::Data)?;
        Ok(Self {
            allocation,
            plan,
            is_paced: matches!(service, Service::Paced(_)),
            preference,
            data,
            parity,
            partial_block: Vec::new(),
            allocator: allocator.clone(),
        })
    }

    pub(crate) fn allocation(&self) -> &Arc<Allocation> {
        &self.allocation
    }

    pub(crate) fn plan(&self) -> &Plan {
        &self.plan
    }

    pub(crate) fn is_paced(&self) -> bool {
        self.is_paced
    }

    /// The data's stream, then those of the checks.
    pub(crate) fn streams(&mut self) -> Vec<StreamId> {
        [self.data.stream()]
            .into_iter()
            .chain(self.parity.writers().map(|it| it.stream()))
            .collect()
    }

    /// Drops the partial block if it would need more space, and returns how many bytes that was.
    pub(crate) fn drop_unplaced_bytes(&mut self) -> u64 {
        if self.data.is_full() { std::mem::take(&mut self.partial_block).len() as u64 } else { 0 }
    }

    /// Takes some of `bytes`, and says how many.
    pub(crate) fn poll_write(&mut self, cx: &Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        let whole = block::block_at((self.partial_block.len() + bytes.len()) as u64);
        if whole == Blocks::ZERO {
            self.partial_block.extend_from_slice(bytes);
            return Poll::Ready(Ok(bytes.len()));
        }
        ready!(self.parity.poll_drain(cx))?;
        if self.data.is_full() {
            let len = self.data.position() + Blocks::ONE;
            self.allocator.grow(&self.plan, &self.allocation, self.preference, len, false)?;
            let layout = self.allocation.layout();
            self.parity.writers().chain([&mut self.data]).for_each(|writer| writer.extend(&layout));
        }

        let address = self.data.address();
        let mut absorb = self
            .parity
            .absorber(self.data.layout().segments()[address.segment].shape, address.cell);
        let mut rest = bytes;
        ready!(self.data.poll_put(cx, whole, |payload| {
            let (carried, fresh) = payload.split_at_mut(self.partial_block.len());
            carried.copy_from_slice(&self.partial_block);
            fresh.copy_from_slice(&rest[..fresh.len()]);
            rest = &rest[fresh.len()..];
            self.partial_block.clear();
            absorb(payload);
        }))?;
        drop(absorb);
        // What has no room yet waits for the next call.
        let _pending = self.parity.poll_drain(cx)?;
        Poll::Ready(Ok(bytes.len() - rest.len()))
    }

    pub(crate) async fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            bytes = &bytes[poll_fn(|cx| self.poll_write(cx, bytes)).await?..];
        }
        Ok(())
    }

    /// Fills the last block up with zeros, and waits until all is on stable storage.
    pub(crate) async fn complete(mut self) -> Result<(Arc<Allocation>, Plan)> {
        let partial = self.partial_block.len();
        self.write(&vec![0; partial.next_multiple_of(PAYLOAD_BYTES) - partial]).await?;
        self.allocation.cut_to(self.data.position());
        self.parity.finish(&self.allocation.layout()).await?;

        let writers = Vec::from_iter(self.parity.writers().map(|it| &*it).chain([&self.data]));
        let mut holes = Holes::new();
        for flushed in ContentWriter::flush_all(&writers).await {
            holes.extend(flushed?);
        }
        self.allocation
            .note_holes(&holes)
            .map_err(|disk| self.allocator.driver.out_of_service(disk))?;
        Ok((self.allocation, self.plan))
    }
}
