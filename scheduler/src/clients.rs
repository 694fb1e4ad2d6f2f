//! What a stream's client can do: open it, take or hand in blocks, and close it.

use std::ops::Range;
use std::sync::Arc;
use std::task::Poll;

use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::contract::{Allocator, Event, Fault, Payload, StreamId, StreamSpec};
use super::stream::{Leg, Phase, Stream};
use crate::Resource;
use crate::layout::{Content, Layout};

impl<M: Allocator> Scheduler<M> {
    /// Opens a stream, unless it wants a pace that cannot be promised.
    pub fn open(&mut self, spec: StreamSpec, now: Time) -> Result<StreamId, Resource> {
        let id = self.streams.insert(Stream::new(spec, now));
        self.repost(id, now);
        if let Err(shortage) = self.find_place(id, now) {
            // Making room for others may have put it in line for a turn.
            self.set_entry(id, Leg::Disk, None);
            self.streams.remove(id);
            return Err(shortage);
        }
        self.watch_deadline(id);
        self.refresh(id, now);
        Ok(id)
    }

    /// Closes a reader and opens another on `blocks` of the same object, which has its reservation.
    pub fn seek(&mut self, old: StreamId, blocks: Range<Blocks>, now: Time) -> StreamId {
        let mut spec = StreamSpec { blocks, ..self.streams[old].spec.clone() };
        spec.urgency.deadline = None;
        let new = self.streams.insert(Stream::new(spec, now));
        self.repost(new, now);
        if self.streams[old].promise.is_some() {
            self.inherit(new, old, now);
        } else {
            self.streams[new].probation = self.streams[old].probation.map(|_| now);
            self.reclaim_place(new, now);
        }
        self.refresh(new, now);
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
        self.hear_from(id, now);
        self.serve_hot(id, now);
        let stream = &mut self.streams[id];
        if stream.client >= stream.spec.blocks.end {
            return Poll::Ready(stream.fault.clone().map_or(Ok(None), Err));
        }
        let len = stream.data.contiguous().min(most);
        if len == Blocks::ZERO || !stream.is_released() {
            return self.block(id, now);
        }
        let taken = stream.data.split_front(len);
        stream.client += len;
        self.free_dram(id, len);
        self.advance_clock(id, len, now);
        self.count_votes(id, now);
        // The memory that they have left is not to be had until the driver has seen to them.
        self.settle(id, now);
        self.reconsider(id, now);
        let stream = &self.streams[id];
        if stream.promise.is_some() && self.is_next_hot(stream) {
            self.hot.thirsty.push(id);
        }
        Poll::Ready(Ok(Some(taken)))
    }

    /// Gives a writer room for at most `most` blocks, which it must fill and [`push`](Self::push) before
    /// it does anything else.
    pub fn claim(
        &mut self,
        id: StreamId,
        most: Blocks,
        now: Time,
    ) -> Poll<Result<M::Payload, Fault>> {
        self.hear_from(id, now);
        if let Some(fault) = &self.streams[id].fault {
            return Poll::Ready(Err(fault.clone()));
        }
        let len = self.dram_room(&self.streams[id]).min(most);
        if len == Blocks::ZERO || self.streams[id].clock.awaits_disks {
            return self.block(id, now);
        }
        self.advance_clock(id, len, now);
        Poll::Ready(Ok(self.take_dram(id, len)))
    }

    /// Hands in a writer's next blocks. Its layout must have room for them.
    pub fn push(&mut self, id: StreamId, blocks: M::Payload, now: Time) {
        let stream = &mut self.streams[id];
        stream.client += blocks.len();
        stream.data.append(blocks);
        self.refresh(id, now);
    }

    /// Gives a writer a longer layout.
    pub fn extend(&mut self, id: StreamId, layout: Arc<Layout>) {
        self.streams[id].spec.layout = layout;
    }

    /// Ends a stream. What a writer has not flushed may never be written.
    pub fn close(&mut self, id: StreamId, now: Time) {
        let stream = &mut self.streams[id];
        stream.phase = Phase::Closing;
        stream.blocked = false;
        let dropped = std::mem::take(&mut stream.data).len();
        self.free_dram(id, dropped);
        self.leave_place(id, now);
        self.refresh(id, now);
    }

    pub(super) fn close_if_open(&mut self, id: StreamId, now: Time) {
        if self.streams.get(id).is_some_and(Stream::is_open) {
            self.close(id, now);
        }
    }

    pub(super) fn hear_from(&mut self, id: StreamId, now: Time) {
        let stream = &mut self.streams[id];
        if stream.promise.is_none() {
            stream.clock.due = now;
        }
        if stream.phase == Phase::Dormant {
            stream.phase = Phase::Active;
            self.reclaim_place(id, now);
        }
        self.review_probation(id, now);
    }

    fn block<T>(&mut self, id: StreamId, now: Time) -> Poll<T> {
        self.streams[id].blocked = true;
        self.refresh(id, now);
        Poll::Pending
    }

    /// A client that comes late is not owed what it missed, so the clock never stands before `now`.
    fn advance_clock(&mut self, id: StreamId, moved: Blocks, now: Time) {
        let Stream { clock, promise, blocked, spec, .. } = &mut self.streams[id];
        let is_start = spec.content == Content::Data && spec.follows.is_none();
        *blocked = false;
        let Some(promise) = promise else { return };
        let due = clock.due.max(now) + promise.pace.time_for(moved);
        clock.due = due.min(now + promise.longest_advance());
        clock.late = false;
        if !std::mem::replace(&mut clock.running, true) && is_start {
            self.events.push_back(Event::Started(now.since(clock.admitted)));
        }
    }
}
