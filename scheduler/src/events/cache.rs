//! What a user can ask of the cache, and moving its promotions on.

use std::time::Duration;

use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use crate::cache::{Advance, Promotion};
use crate::step::Step;
use crate::streams::Stream;
use crate::{
    Allocator, CacheSnapshot, DeviceId, Event, Fault, ObjectId, Resource, Scheduler, StreamId,
    StreamSpec,
};

impl<M: Allocator> Scheduler<M> {
    /// Keeps what is cached of a title of `len`, now or later, until it is unpinned.
    pub fn pin(&mut self, object: ObjectId, len: Blocks) -> Result<(), Resource> {
        self.cache.pin(object, len, &mut self.memory)
    }

    /// Lets a title be evicted again.
    pub fn unpin(&mut self, object: ObjectId) {
        self.cache.unpin(object, &mut self.memory);
    }

    /// Ranks a title with the most popular, until that fades.
    pub fn boost(&mut self, spec: &StreamSpec) {
        self.cache.boost(spec, self.memory.fast_mut());
    }

    /// Opens a stream that copies a title to the fast tier. It is for [`poll_fetch`](Self::poll_fetch) and
    /// [`close`](Self::close) alone.
    pub fn fetch(&mut self, spec: StreamSpec, now: Time) -> StreamId {
        let promotion = self.cache.lookup(self.memory.fast(), &self.devices, now).fetch(spec);
        self.begin_promotion(promotion, now)
    }

    /// Drops what is kept of an object that has been removed or replaced, once nobody counts on it.
    pub fn forget(&mut self, object: ObjectId, now: Time) {
        self.unpin(object);
        self.cancel_promotions(object, now);
        self.memory.forget_hot(object);
        self.cache.forget(object, self.memory.fast_mut());
    }

    /// Stops copying an object that has been removed, or that lies elsewhere now.
    pub fn cancel_promotions(&mut self, object: ObjectId, now: Time) {
        for id in self.cache.cancel_promotions(object) {
            if self.streams.get(id).is_some_and(Stream::is_open) {
                self.close(id, now);
            }
        }
    }

    /// Takes over, before any stream is opened, a snapshot that is `age` old.
    ///
    /// # Panics
    /// If `fast` is no fast device.
    pub fn restore_cache(&mut self, fast: DeviceId, snapshot: &CacheSnapshot, age: Duration) {
        self.cache.restore(fast, snapshot, age, self.memory.fast_mut());
    }

    /// Does with no IO what playing a title from its start would do to the cache, so that a comparison can
    /// begin as a server that has long been running. It is for the caller to see that the devices hold the
    /// cells that are going to be read.
    pub fn warm_cache(&mut self, spec: &StreamSpec) {
        self.cache.warm(spec, self.memory.fast_mut(), &self.devices);
    }

    pub(crate) fn advance_promotions(&mut self, now: Time) {
        while let Some(running) = self.cache.take_woken_promotions() {
            self.for_each_then_refresh(running, now, |this, id| {
                match this.cache.advance(
                    id,
                    &mut this.streams,
                    &mut this.memory,
                    &this.devices,
                    now,
                ) {
                    Advance::Nothing => {}
                    Advance::Write(step, payload) => this.fill_next(step, payload),
                    Advance::Close => this.close(id, now),
                    Advance::Report => this.events.push_back(Event::Ready(id)),
                }
            });
            while let Some(next) = self.cache.next_promotion(self.memory.fast(), &self.devices, now)
            {
                self.begin_promotion(next, now);
            }
        }
    }

    pub(super) fn end_fill(
        &mut self,
        fast: DeviceId,
        step: Step,
        payload: M::Payload,
        result: Result<(), Fault>,
        now: Time,
    ) {
        if result.is_err() {
            self.devices[fast].monitor_mut().suspend(now);
        }
        let are_good = result.is_ok() && self.streams[step.stream].is_open();
        self.cache.end_fill(fast, &step, are_good, self.memory.fast_mut());
        self.fill_next(step, payload);
    }

    /// The cache's part of a tick: streams leave titles that it has lost, and come to those that it has gained.
    pub(super) fn review_cache(&mut self, now: Time) {
        self.cache.drop_removed(self.memory.fast_mut());
        let damaged = self.cache.take_damaged();
        if !damaged.is_empty() || self.devices.fast().iter().any(|fast| !fast.is_in_service(now)) {
            let lookup = self.cache.lookup(self.memory.fast(), &self.devices, now);
            let mut stranded =
                self.streams.select(|it| it.is_open() && lookup.is_stranded(it, &damaged));
            stranded.sort_by_key(|&id| (self.streams[id].clock().admitted, id));
            self.for_each_then_refresh(stranded, now, |this, id| {
                this.sessions.reroute(id, &this.streams);
                this.run_sessions(now);
            });
        }
        if self.memory.fast().iter().any(|space| space.cells().cached() > Blocks::ZERO) {
            let lookup = self.cache.lookup(self.memory.fast(), &self.devices, now);
            for (id, pace) in self.admission.next_for_cache(&self.streams, &lookup) {
                self.try_cached(id, pace, false, now);
            }
        }
        self.cache.wake_promotions();
    }

    fn begin_promotion(&mut self, promotion: Promotion, now: Time) -> StreamId {
        self.then_refresh(now, |this| {
            let reader = this.cache.reader_for(&promotion, this.memory.fast(), &this.devices, now);
            let id = this.add_stream(reader, now);
            this.cache.begin(promotion, id, &mut this.memory);
            this.streams.touch(id);
            id
        })
    }

    /// Passes a promotion's chunk on to the next device that wants it.
    fn fill_next(&mut self, step: Step, payload: M::Payload) {
        if let Some((fast, extent)) = self.cache.next_place(step.stream) {
            return self.devices.queue_fill(fast, Step { extent, ..step }, payload);
        }
        let stream = self.streams.touch(step.stream);
        stream.end_command();
        self.memory.free(stream, step.extent.len);
    }
}
