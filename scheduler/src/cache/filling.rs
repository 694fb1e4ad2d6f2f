//! Carrying a promotion out.
//!
//! It is a reader without a rate whose client is the cache itself. Each chunk that it reads is written to the
//! fast devices that want it, one after the other, when they have time to spare.

use std::ops::ControlFlow;
use std::task::Poll;

use tierstream_policies::cache::Cell;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Extent};

use super::{Cache, Promotion, Reason, cell};
use crate::devices::Devices;
use crate::memory::Memory;
use crate::space::FastTier;
use crate::step::{Hop, Step};
use crate::streams::{Stream, Streams};
use crate::{
    Allocator, BlockTag, DeviceId, Fault, ObjectId, Payload, Purpose, Resource, Service, StreamId,
    StreamSpec,
};

/// Why a title has not been copied whole.
#[derive(Clone, Debug)]
pub enum FetchError {
    /// The fast tier has run out of this.
    Short(Resource),
    /// The title could not be read.
    Failed(Fault),
}

/// A promotion that has begun.
#[derive(Debug)]
pub(super) struct Fill {
    pub(super) stream: StreamId,
    pub(super) object: ObjectId,
    pub(super) reason: Reason,
    pub(super) is_holding: bool,
    /// The places that the chunk in hand has still to be written to. The last is being written.
    places: Vec<(DeviceId, Extent)>,
    outcome: Option<Result<(), FetchError>>,
}

/// The next blocks of a promotion, and the devices that lack them.
struct Chunk {
    len: Blocks,
    targets: Vec<DeviceId>,
}

/// What a promotion needs next.
pub(crate) enum Advance<P> {
    Nothing,
    /// This chunk is to be written to each of its [places](Cache::next_place).
    Write(Step, P),
    /// It has ended, and its stream is to be closed.
    Close,
    /// A fetch has ended, and its user is to be told.
    Report,
}

impl Cache {
    /// The reader that carries `promotion` out.
    pub(crate) fn reader_for<P: Payload>(
        &self,
        Promotion { spec, cells, reason }: &Promotion,
        tier: &FastTier,
        devices: &Devices<P>,
        now: Time,
    ) -> StreamSpec {
        let (first, len) = (cell(spec, cells.start), spec.layout.len());
        let targets =
            self.lookup(tier, devices, now).targets(spec, first, *reason).unwrap_or_default();
        let stored = targets.iter().map(|&fast| tier[fast].cells().len_of(first)).min();
        let start = self.start_of(first) + stored.unwrap_or_default();
        StreamSpec {
            blocks: start.min(len)..(self.cell_len * cells.end).min(len),
            service: Service::Unpaced(reason.class()),
            purpose: Purpose::Promotion,
            viewer: None,
            ..spec.clone()
        }
    }

    /// Notes that `stream` is that reader.
    pub(crate) fn begin<M: Allocator>(
        &mut self,
        promotion: Promotion,
        stream: StreamId,
        memory: &mut Memory<M>,
    ) {
        let (object, reason) = (promotion.spec.object, promotion.reason);
        // What is copied regardless of its count must not make way for the rest of itself.
        let is_holding = reason != Reason::Popular && self.try_hold(object, memory).is_ok();
        let (places, outcome) = Default::default();
        self.promotions.fills.push(Fill { stream, object, reason, is_holding, places, outcome });
    }

    /// Takes the next chunk from the promotion's stream, or notices its end.
    pub(crate) fn advance<M: Allocator>(
        &mut self,
        id: StreamId,
        streams: &mut Streams<M::Payload>,
        memory: &mut Memory<M>,
        devices: &Devices<M::Payload>,
        now: Time,
    ) -> Advance<M::Payload> {
        let index = self.fill_index(id);
        let Fill { object, reason, is_holding, ref places, ref outcome, .. } =
            self.promotions.fills[index];
        if !places.is_empty() {
            return Advance::Nothing;
        }
        if !streams.get(id).is_some_and(Stream::is_open) {
            self.promotions.fills.remove(index);
            if is_holding {
                self.release(object, memory);
            }
            return Advance::Nothing;
        }
        if outcome.is_some() {
            return Advance::Nothing;
        }
        let stream = &mut streams[id];
        match self.next_chunk(stream, reason, memory, devices, now) {
            ControlFlow::Continue(None) => Advance::Nothing,
            ControlFlow::Continue(Some(Chunk { mut len, targets })) => {
                let (first, disk) = (stream.position(), stream.assignment().device);
                let cell = self.cell_of(object, first).0;
                self.promotions.fills[index].places =
                    self.take_places(cell, &mut len, &targets, reason, memory.fast_mut());
                stream.begin_command();
                let (hop, direction) = (Hop::Fill, Direction::Write);
                let (extent, tag) =
                    (Extent { start: Blocks::ZERO, len }, BlockTag { object, first });
                let step = Step { stream: id, hop, direction, first, disk, extent, tag };
                Advance::Write(step, stream.hand_over(len))
            }
            ControlFlow::Break(outcome) => {
                self.promotions.fills[index].outcome = Some(outcome);
                if reason == Reason::Asked { Advance::Report } else { Advance::Close }
            }
        }
    }

    /// Where the promotion's chunk in hand is to be written next.
    pub(crate) fn next_place(&self, id: StreamId) -> Option<(DeviceId, Extent)> {
        self.promotions.fills[self.fill_index(id)].places.last().copied()
    }

    /// Notes that a write to `fast` has ended. Its blocks join their cell if they `are_good`.
    pub(crate) fn end_fill(
        &mut self,
        fast: DeviceId,
        step: &Step,
        are_good: bool,
        tier: &mut FastTier,
    ) {
        let index = self.fill_index(step.stream);
        self.promotions.fills[index].places.pop();
        if are_good {
            tier[fast].end_filling(step.extent.len);
            self.counters.promoted += step.extent.len;
            self.store(tier, fast, step.tag.object, step.first, step.extent);
        } else {
            tier[fast].cancel_filling(step.extent);
        }
    }

    pub(crate) fn poll_fetch(&self, id: StreamId) -> Poll<Result<(), FetchError>> {
        let fill = self.promotions.fills.iter().find(|fill| fill.stream == id);
        fill.and_then(|fill| fill.outcome.clone()).map_or(Poll::Pending, Poll::Ready)
    }

    /// Makes as much of `cell` as there is room for appear on `fast`, with no IO.
    pub(super) fn fill_at_once(
        &self,
        spec: &StreamSpec,
        cell: Cell,
        fast: DeviceId,
        tier: &mut FastTier,
    ) {
        while let stored = tier[fast].cells().len_of(cell)
            && let mut len @ Blocks(1..) = self.whole_len(cell, spec) - stored
            && let Some((_, extent)) =
                self.take_places(cell, &mut len, &[fast], Reason::Popular, tier).pop()
        {
            tier[fast].end_filling(len);
            if !self.store(tier, fast, spec.object, self.start_of(cell) + stored, extent) {
                return;
            }
        }
    }

    fn fill_index(&self, id: StreamId) -> usize {
        let index = self.promotions.fills.iter().position(|fill| fill.stream == id);
        index.expect("a fill outlasts the writes of its stream")
    }

    /// The chunk that can be written now, if one can, or how the promotion has ended.
    fn next_chunk<M: Allocator>(
        &self,
        stream: &Stream<M::Payload>,
        reason: Reason,
        memory: &Memory<M>,
        devices: &Devices<M::Payload>,
        now: Time,
    ) -> ControlFlow<Result<(), FetchError>, Option<Chunk>> {
        if stream.is_at_end() {
            return ControlFlow::Break(
                stream.fault().cloned().map(FetchError::Failed).map_or(Ok(()), Err),
            );
        }
        let (spec, tier) = (stream.spec(), memory.fast());
        let (cell, skip) = self.cell_of(spec.object, stream.position());
        let len = stream.in_hand().min(memory.chunk()).min(self.cell_len - skip);
        if len == Blocks::ZERO {
            return ControlFlow::Continue(None);
        }
        let mut targets = match self.lookup(tier, devices, now).targets(spec, cell, reason) {
            Ok(targets) => targets,
            Err(shortage) => return ControlFlow::Break(Err(FetchError::Short(shortage))),
        };
        // A device that has more of the cell joins in when the chunks have come to the end of that.
        let stored = |&fast: &DeviceId| tier[fast].cells().len_of(cell);
        let ahead = targets.iter().map(stored).filter(|&stored| stored > skip).min();
        let len = ahead.map_or(len, |ahead| len.min(ahead - skip));
        targets.retain(|fast| stored(fast) == skip);
        let have_room = targets.iter().all(|&fast| tier[fast].can_spare(len));
        ControlFlow::Continue(have_room.then_some(Chunk { len, targets }))
    }

    /// Takes room for the next blocks of `cell` on each of `targets`, and cuts `len` to what all have in one run.
    fn take_places(
        &self,
        cell: Cell,
        len: &mut Blocks,
        targets: &[DeviceId],
        reason: Reason,
        tier: &mut FastTier,
    ) -> Vec<(DeviceId, Extent)> {
        let (plays, mut places) = (self.popularity.of(cell), Vec::new());
        for &fast in targets {
            let space = &mut tier[fast];
            let room = space.room_for_cells();
            if reason != Reason::Popular
                || space.change_cells(|cells| cells.make_room(plays, *len, room))
            {
                let last = space.cells().len_of(cell).saturating_sub(Blocks::ONE);
                let after = space.cells().locate(cell, last).map(|run| run.end());
                let extent = space.begin_filling(*len, after);
                *len = extent.len;
                places.push((fast, extent));
            }
        }
        for (fast, extent) in places.iter_mut().filter(|(_, extent)| extent.len > *len) {
            tier[*fast]
                .cancel_filling(Extent { start: extent.start + *len, len: extent.len - *len });
            extent.len = *len;
        }
        places
    }
}
