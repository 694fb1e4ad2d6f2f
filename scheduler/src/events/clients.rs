//! What a stream's client can do: open it, take or hand in blocks, and close it.

use std::ops::Range;
use std::sync::Arc;
use std::task::Poll;

use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use crate::layout::Layout;
use crate::streams::{Stream, Touch};
use crate::{Allocator, Event, Fault, Holes, HotSlice, Resource, Scheduler, StreamId, StreamSpec};

impl<M: Allocator> Scheduler<M> {
    /// Opens a stream, unless it wants a pace that cannot be reserved.
    pub fn open(&mut self, spec: StreamSpec, now: Time) -> Result<StreamId, Resource> {
        self.then_refresh(now, |this| {
            let before =
                spec.follows.and_then(|before| this.streams.get(before)).map(Stream::moved_in_all);
            let id = this.add_stream(spec, now);
            this.streams[id].continue_after(before.unwrap_or_default());
            this.assign(id, now);
            this.sessions.open(id, &this.streams, now);
            this.run_sessions(now);
            if let Some((shortage, pace)) =
                this.sessions.refusal(id).zip(this.streams[id].wanted_pace())
            {
                let cause = this.planner(now).cause_of(shortage, id, pace);
                this.remove_stream(id);
                return Err(cause);
            }
            this.streams.watch_deadline(id);
            this.streams.touch(id);
            Ok(id)
        })
    }

    /// Closes a reader and opens another on `blocks` of the same object, which has its reservation.
    pub fn seek(&mut self, old: StreamId, blocks: Range<Blocks>, now: Time) -> StreamId {
        let mut spec = StreamSpec { blocks, ..self.streams[old].spec().clone() };
        spec.urgency.deadline = None;
        let new = self.add_stream(spec, now);
        self.then_refresh(now, |this| {
            this.assign(new, now);
            this.sessions.seek(old, new, &this.streams, now);
            this.run_sessions(now);
            this.streams.touch(new);
        });
        self.close(old, now);
        new
    }

    /// Takes a reader's next blocks: at most `most`, and together in memory. `None` is the end.
    ///
    /// They stop counting as the scheduler's DRAM, so the driver must have room of its own for them.
    pub fn take(
        &mut self,
        id: StreamId,
        most: Blocks,
        now: Time,
    ) -> Poll<Result<Option<M::Payload>, Fault>> {
        self.then_refresh(now, |this| {
            this.hear_from(id, now);
            let stream = &mut this.streams[id];
            this.memory.serve_hot(stream, now);
            if stream.is_at_end() {
                return Poll::Ready(stream.fault().cloned().map_or(Ok(None), Err));
            }
            let len = stream.contiguous().min(most);
            if len == Blocks::ZERO || !stream.has_data() {
                return this.block(id);
            }
            let stream = this.streams.touch_as(id, Touch::HandedOver);
            let blocks = stream.hand_over(len);
            this.memory.free(stream, len);
            this.events.extend(stream.advance_clock(len, now).map(Event::Started));
            this.cache.count_plays(stream, this.memory.fast_mut(), &this.devices, now);
            Poll::Ready(Ok(Some(blocks)))
        })
    }

    /// Does as [`take`](Self::take) does with no copy, if a reader's next blocks are in a hot run of at most
    /// `room`.
    ///
    /// The run may leave the cache at any time, so the driver must have room of its own for all of it.
    pub fn take_hot(
        &mut self,
        id: StreamId,
        most: Blocks,
        room: Blocks,
        now: Time,
    ) -> Option<HotSlice<M::Payload>> {
        self.then_refresh(now, |this| {
            this.hear_from(id, now);
            let slice = this.memory.take_hot(&mut this.streams[id], most, room, now)?;
            let stream = this.streams.touch_as(id, Touch::HandedOver);
            this.cache.count_plays(stream, this.memory.fast_mut(), &this.devices, now);
            Some(slice)
        })
    }

    /// Gives a writer room for at most `most` blocks, which it must fill and [`push`](Self::push) before
    /// it does anything else.
    pub fn claim(
        &mut self,
        id: StreamId,
        most: Blocks,
        now: Time,
    ) -> Poll<Result<M::Payload, Fault>> {
        self.then_refresh(now, |this| {
            this.hear_from(id, now);
            let stream = &mut this.streams[id];
            if let Some(fault) = stream.fault() {
                return Poll::Ready(Err(fault.clone()));
            }
            let len = this.memory.dram_room(stream).min(most);
            if len == Blocks::ZERO || stream.clock().awaits_disks {
                return this.block(id);
            }
            this.events.extend(stream.advance_clock(len, now).map(Event::Started));
            Poll::Ready(Ok(this.memory.allocate(stream, len)))
        })
    }

    /// Hands in a writer's next blocks. Its layout must have room for them.
    pub fn push(&mut self, id: StreamId, blocks: M::Payload, now: Time) {
        self.then_refresh(now, |this| this.streams.touch(id).accept(blocks));
    }

    /// Gives a writer a longer layout.
    pub fn extend(&mut self, id: StreamId, layout: Arc<Layout>) {
        self.streams[id].extend(layout);
    }

    /// Ready when all that a writer has handed in is on stable storage, but for the holes.
    pub fn flush(&mut self, id: StreamId, now: Time) -> Poll<Result<Holes, Fault>> {
        let outcome = self.streams[id].poll_flush();
        if outcome.is_pending() {
            self.then_refresh(now, |this| _ = this.streams.touch(id));
        }
        outcome
    }

    /// Has what a writer has handed in so far written soon, however little it is.
    pub fn begin_checkpoint(&mut self, id: StreamId, now: Time) {
        if self.streams.get(id).is_some() {
            self.then_refresh(now, |this| this.streams.touch(id).begin_checkpoint());
        }
    }

    /// Whether some of that has yet to reach its disk, and may still do so.
    pub fn is_checkpoint_pending(&self, id: StreamId) -> bool {
        self.streams.get(id).is_some_and(Stream::is_checkpoint_pending)
    }

    /// Makes the next flush of `proxy`, which writes nothing, stand for the blocks that `writer` has on the
    /// disks. Returns how many those are, unless it has ended or failed.
    pub fn sync_on_behalf(&mut self, proxy: StreamId, writer: StreamId) -> Option<Blocks> {
        self.streams.sync_on_behalf(proxy, writer)
    }

    /// Ends a stream. What a writer has not flushed may never be written.
    pub fn close(&mut self, id: StreamId, now: Time) {
        self.then_refresh(now, |this| {
            let stream = &mut this.streams[id];
            let dropped = stream.begin_closing();
            this.memory.free(stream, dropped);
            this.sessions.close(id, &this.streams, now);
            this.run_sessions(now);
            this.streams.touch_if_there(id);
        });
    }

    /// Lends the driver DRAM for work of its own. It counts as reserved until [`end_lease`](Self::end_lease).
    pub fn lease(&mut self, len: Blocks, now: Time) -> Option<M::Payload> {
        if len > self.memory.unreserved() {
            return None;
        }
        self.memory.request_lease(len);
        if self.memory.dram().is_overdrawn() {
            self.call_in_loans(now);
        }
        self.memory.settle_lease(len)
    }

    /// Takes back what has been [leased](Self::lease).
    pub fn end_lease(&mut self, payload: M::Payload) {
        self.memory.end_lease(payload);
    }

    fn hear_from(&mut self, id: StreamId, now: Time) {
        if self.streams[id].hear(now) {
            self.sessions.resume(id, &self.streams);
            self.run_sessions(now);
        }
        self.review_probe(id, now);
    }

    fn block<T>(&mut self, id: StreamId) -> Poll<T> {
        self.streams.touch(id).set_blocked(true);
        Poll::Pending
    }
}
