//! Cutting a flow of bytes into an object's blocks and checks, and finding them room on the disks.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tierstream_config::Rate;
use tierstream_config::settings::ArrayLayout;
use tierstream_policies::placement::Preference;
use tierstream_policies::yields::Urgency;
use tierstream_scheduler::layout::Content;
use tierstream_scheduler::{Holes, Service, StreamId, StreamSpec};
use tierstream_tiers::{Blocks, Direction};

use super::Engine;
use super::encoder::Encoder;
use super::pen::Pen;
use super::placing::Plan;
use crate::error::Result;
use crate::live::Lease;
use crate::store::block::{self, Kind, PAYLOAD_BYTES};
use crate::store::{Holding, Name};

/// An object that is about to be written.
#[derive(Clone, Copy)]
pub(super) struct Intent<'a> {
    pub(super) name: &'a Name,
    pub(super) len: Option<Blocks>,
    pub(super) service: Service,
    pub(super) urgency: Urgency,
    /// The placement that it has now, if it is only being moved.
    pub(super) succeeds: Option<&'a Arc<Holding>>,
    /// The rate to place it by, if that is not its writer's or its rule's.
    pub(super) played_at: Option<Rate>,
}

/// Between calls it keeps only the odd bytes that do not fill a block, so a client that goes quiet holds
/// none of the engine's DRAM that cannot be written out, other than the sums of its parities.
pub(super) struct Sink {
    engine: Engine,
    pub(super) holding: Arc<Holding>,
    pub(super) plan: Plan,
    pub(super) is_paced: bool,
    aim: Preference,
    pen: Pen,
    encoder: Encoder,
    odd_bytes: Vec<u8>,
}

impl Sink {
    /// Opens a sink on the disks, as the pool's layout has it.
    pub(super) fn open(engine: &Engine, intent: Intent<'_>) -> Result<Self> {
        if engine.0.settings.disks.layout != ArrayLayout::Spread {
            let (plan, sums) = Plan::striped(engine, intent.len, intent.service);
            return Self::open_as(engine, intent, plan, sums);
        }
        // One more block is enough for all but the manifest of a very scattered object.
        let homes = engine.homes_for(intent.len.unwrap_or_default() + Blocks::ONE)?;
        let mut sinks = homes.into_iter().map(|disk| {
            engine.0.driver.check_writable(disk)?;
            Self::open_as(engine, intent, Plan::on(disk), None)
        });
        let first = sinks.next().expect("there is a home, or an error");
        first.or_else(|error| sinks.find_map(Result::ok).ok_or(error))
    }

    pub(super) fn open_as(
        engine: &Engine,
        intent: Intent<'_>,
        plan: Plan,
        sums: Option<Lease>,
    ) -> Result<Self> {
        let Intent { name, len, service, urgency, succeeds, played_at } = intent;
        let begin = || engine.0.store.space.begin(played_at.or(engine.rate_for(name, service)));
        let holding = succeeds.map_or_else(begin, |old| old.successor(Arc::default()));
        let aim = engine.aim_for(&holding, service);
        plan.grow(engine, &holding, aim, len.unwrap_or(Blocks::ONE), len.is_some())?;
        if len.is_some() && !plan.is_landing {
            plan.place_manifest(engine, &holding, Blocks::ONE)?;
        }
        let open = |content| {
            let mut spec =
                StreamSpec::new(Direction::Write, holding.id, holding.layout(), content, service);
            spec.urgency = urgency;
            if len.is_none() {
                spec.blocks.end = Blocks::ZERO;
            }
            Pen::open(engine, spec, Some(Kind::Data), name, &holding)
        };
        let checks = (0..plan.layout.tolerance()).map(Content::Check).map(open);
        let encoder = Encoder::new(checks.collect::<Result<_>>()?, sums);
        let pen = open(Content::Data)?;
        let is_paced = matches!(service, Service::Paced(_));
        Ok(Self {
            engine: engine.clone(),
            holding,
            plan,
            is_paced,
            aim,
            pen,
            encoder,
            odd_bytes: Vec::new(),
        })
    }

    /// That of the data, then those of the checks.
    pub(super) fn streams(&mut self) -> Vec<StreamId> {
        [self.pen.stream()].into_iter().chain(self.encoder.pens().map(|pen| pen.stream())).collect()
    }

    /// Drops the odd bytes if they would need more space, and says how many it has dropped.
    pub(super) fn shed_what_has_no_room(&mut self) -> u64 {
        let is_full = self.pen.next == self.pen.layout().len();
        if is_full { std::mem::take(&mut self.odd_bytes).len() as u64 } else { 0 }
    }

    /// Takes some of `bytes`, and says how many.
    pub(super) fn poll_write(&mut self, cx: &Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        let whole = block::block_at((self.odd_bytes.len() + bytes.len()) as u64);
        if whole == Blocks::ZERO {
            self.odd_bytes.extend_from_slice(bytes);
            return Poll::Ready(Ok(bytes.len()));
        }
        ready!(self.encoder.poll_drain(cx))?;
        if self.pen.next == self.pen.layout().len() {
            let len = self.pen.next + Blocks::ONE;
            self.plan.grow(&self.engine, &self.holding, self.aim, len, false)?;
            let layout = self.holding.layout();
            self.encoder.pens().chain([&mut self.pen]).for_each(|pen| pen.extend(&layout));
        }

        let spot = self.pen.address();
        let mut absorb =
            self.encoder.absorber(self.pen.layout().segments()[spot.segment].shape, spot.cell);
        let mut rest = bytes;
        ready!(self.pen.poll_put(cx, whole, |payload| {
            let (carried, fresh) = payload.split_at_mut(self.odd_bytes.len());
            carried.copy_from_slice(&self.odd_bytes);
            fresh.copy_from_slice(&rest[..fresh.len()]);
            rest = &rest[fresh.len()..];
            self.odd_bytes.clear();
            absorb(payload);
        }))?;
        drop(absorb);
        // What has no room yet waits for the next call.
        let _pending = self.encoder.poll_drain(cx)?;
        Poll::Ready(Ok(bytes.len() - rest.len()))
    }

    pub(super) async fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            bytes = &bytes[poll_fn(|cx| self.poll_write(cx, bytes)).await?..];
        }
        Ok(())
    }

    /// Fills the last block up with zeros, and waits until all is on stable storage.
    pub(super) async fn complete(mut self) -> Result<(Arc<Holding>, Plan)> {
        let odd = self.odd_bytes.len();
        self.write(&vec![0; odd.next_multiple_of(PAYLOAD_BYTES) - odd]).await?;
        self.holding.cut_to(self.pen.next);
        self.encoder.finish(&self.holding.layout()).await?;

        let pens: Vec<&Pen> = self.encoder.pens().map(|pen| &*pen).chain([&self.pen]).collect();
        let mut holes = Holes::new();
        for flushed in Pen::flush_all(&pens).await {
            holes.extend(flushed?);
        }
        self.holding
            .note_holes(&holes)
            .map_err(|disk| self.engine.0.driver.out_of_service(disk))?;
        Ok((self.holding, self.plan))
    }
}
