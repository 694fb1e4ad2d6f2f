//! The one place that brings up to date what follows from a stream's state: the memory that it can give up,
//! its device, its places in the queues, and the wait of its client.
//!
//! Code that changes a stream touches it. The touched streams are refreshed when the event ends, and before
//! admission or dispatch take a look.

use tierstream_config::Class;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use crate::array::other_copy;
use crate::dispatch::{Request, Requester};
use crate::step::Leg;
use crate::streams::Touch;
use crate::{Allocator, Event, Purpose, Scheduler, StreamId, StreamSpec};

impl<M: Allocator> Scheduler<M> {
    /// Handles one event, and then refreshes the streams that it has touched.
    pub(crate) fn then_refresh<T>(&mut self, now: Time, handle: impl FnOnce(&mut Self) -> T) -> T {
        let outcome = handle(self);
        self.refresh(now);
        outcome
    }

    /// Handles one event for each of `items`.
    pub(super) fn for_each_then_refresh<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        now: Time,
        mut handle: impl FnMut(&mut Self, T),
    ) {
        items.into_iter().for_each(|item| self.then_refresh(now, |this| handle(this, item)));
    }

    pub(super) fn refresh(&mut self, now: Time) {
        while let Some((id, touch)) = self.streams.next_touched() {
            let stream = &mut self.streams[id];
            self.memory.settle(stream, now);
            match touch {
                Touch::HandedOver => self.memory.serve_hot_later(id, stream),
                Touch::Changed if stream.may_take_in_place() || !stream.is_open() => {}
                Touch::Changed => self.memory.serve_hot(stream, now),
            }
            self.cache.stage_cached(stream, &mut self.memory);
            if stream.spec().purpose == Purpose::Promotion {
                self.cache.wake_promotions();
            }
            self.review_decoding(id, now);
            self.assign(id, now);
            self.streams[id].note_priming();
            self.requeue(id, now);
            self.streams.review_deadline(id);

            let stream = &mut self.streams[id];
            if stream.is_open() {
                stream
                    .begin_syncs()
                    .into_iter()
                    .for_each(|disk| self.devices.request_sync(disk, id));
                self.answer_client(id, now);
                continue;
            }
            if stream.finish_closing() {
                self.events.push_back(Event::Closed(id));
            }
            if stream.is_closed() && !stream.is_reserved() {
                self.remove_stream(id);
            }
        }
    }

    pub(super) fn add_stream(&mut self, spec: StreamSpec, now: Time) -> StreamId {
        self.memory.add_borrower();
        self.streams.insert(spec, now)
    }

    pub(super) fn remove_stream(&mut self, id: StreamId) {
        self.devices.forget(id);
        self.sessions.forget(id);
        self.memory.remove_borrower();
        self.streams.remove(id);
    }

    /// Chooses the stream's next device, if it has left the blocks of its present one.
    pub(super) fn assign(&mut self, id: StreamId, now: Time) {
        let Self { streams, devices, memory, .. } = &*self;
        let stream = &streams[id];
        if !stream.needs_assignment() {
            return;
        }
        let class = self.sessions.class(id, stream);
        let on_disk =
            || self.array.assignment(stream, class, (devices, streams), memory.chunk(), now);
        if let Some(next) =
            self.cache.lookup(memory.fast(), devices, now).assignment(stream, on_disk)
        {
            self.devices.assign(&mut self.streams[id], next);
        }
    }

    fn requeue(&mut self, id: StreamId, now: Time) {
        let stream = &self.streams[id];
        let (class, coordinates) = (self.sessions.class(id, stream), self.policy.coordinate);
        let requester = Requester { stream, class, memory: &self.memory, coordinates, now };
        self.devices.set_stop(id, stream, requester.stop(), now);
        let places = Leg::BOTH.map(|leg| requester.request(leg)).map(|request| match request {
            Request::Turn(place) => Some(place),
            Request::Nothing => None,
            Request::Starved => {
                self.memory.note_starved(id);
                None
            }
        });
        let speculates = self.array.speculates() && class == Class::Interactive;
        let second = speculates.then(|| other_copy(stream, &self.devices)).flatten();
        self.devices.set_places(id, stream, places, second);
        self.streams.set_unqueued(id, self.devices.is_unqueued(id, stream));
    }

    /// Counts the client's wait if it has become an underrun, and ends it if it can go on.
    pub(super) fn answer_client(&mut self, id: StreamId, now: Time) {
        let stream = &mut self.streams[id];
        if !stream.is_blocked() {
            return;
        }
        if stream.note_late_start(now) {
            self.events.push_back(Event::LateStart(id));
        }
        if stream.note_lateness(now) {
            self.events.push_back(Event::Underrun(id));
        }
        let may_write = !stream.is_reader() && !stream.clock().awaits_disks;
        let can_go_on = if stream.is_reader() {
            stream.has_data() || stream.is_at_end()
        } else {
            stream.fault().is_some() || (may_write && self.memory.dram_room(stream) > Blocks::ZERO)
        };
        if can_go_on {
            stream.set_blocked(false);
            self.events.push_back(Event::Ready(id));
        } else if may_write && stream.dram().held() == Blocks::ZERO {
            self.memory.note_starved(id);
        }
    }
}
