//! What a user can ask of the cache: to fetch a title, and to keep it.

use std::task::Poll;

use tierstream_config::settings::CacheLayout;
use tierstream_policies::cache::Cell;
use tierstream_policies::cache::popularity::Plays;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::filling::FetchError;
use super::promotion::Urge;
use crate::Resource;
use crate::shelf::Shelf;
use crate::{Allocator, ObjectId, Scheduler, StreamId, StreamSpec};

impl<M: Allocator> Scheduler<M> {
    /// The most that may be pinned: three quarters of what the cache can hold. The rest is for buffers.
    pub fn pin_limit(&self) -> Blocks {
        self.across_devices(Shelf::len) * 3 / 4
    }

    /// What the cache can keep of popular titles, as things stand.
    pub fn cache_room(&self) -> Blocks {
        self.across_devices(Shelf::keep)
    }

    /// How much of titles fits, given the `room` on each device.
    pub(super) fn across_devices(&self, room: fn(&Shelf) -> Blocks) -> Blocks {
        let rooms = self.lanes[self.fast.clone()].iter().map(|lane| room(&lane.shelf));
        match self.cache.layout {
            CacheLayout::Striped => rooms.sum(),
            CacheLayout::Replicated => rooms.min().unwrap_or_default(),
            CacheLayout::Off => Blocks::ZERO,
        }
    }

    pub fn pinned(&self) -> Blocks {
        self.cache.pinned
    }

    /// Keeps what is cached of a title of `len`, now or later, until it is unpinned.
    pub fn pin(&mut self, object: ObjectId, len: Blocks) -> Result<(), Resource> {
        if self.cache.pins.contains_key(&object) {
            return Ok(());
        }
        if self.cache.pinned + len > self.pin_limit() {
            return Err(Resource::FastSpace);
        }
        self.try_hold(object)?;
        self.cache.pins.insert(object, len);
        self.cache.pinned += len;
        Ok(())
    }

    pub fn unpin(&mut self, object: ObjectId) {
        if let Some(len) = self.cache.pins.remove(&object) {
            self.cache.pinned -= len;
            self.let_go(object);
        }
    }

    /// Ranks a title with the most popular, until that fades.
    pub fn boost(&mut self, spec: &StreamSpec) {
        for cell in self.cache.cells_in(spec).map(|index| Cell { title: spec.object.into(), index })
        {
            let plays = self.cache.popularity.raise(cell, Plays::MOST);
            self.change_racks(|rack| rack.touch(cell, plays));
        }
    }

    /// Opens a stream that copies a title to the fast tier. It is for [`poll_fetch`](Self::poll_fetch) and
    /// [`close`](Self::close) alone.
    pub fn fetch(&mut self, spec: StreamSpec, now: Time) -> StreamId {
        let mut cells = self.cache.cells_in(&spec).filter(|&index| {
            let cell = Cell { title: spec.object.into(), index };
            let is_cached =
                || self.targets(&spec, cell, Urge::Asked, now).is_ok_and(|it| it.is_empty());
            self.cache.is_on() && !self.has_landed(&spec) && !is_cached()
        });
        let first = cells.next();
        let cells = first.map_or(0..0, |first| first..cells.next_back().unwrap_or(first) + 1);
        self.begin_job(spec, cells, Urge::Asked, now)
    }

    pub fn poll_fetch(&self, id: StreamId) -> Poll<Result<(), FetchError>> {
        let job = self.cache.promotions.jobs.iter().find(|job| job.stream == id);
        job.and_then(|job| job.outcome.clone()).map_or(Poll::Pending, Poll::Ready)
    }
}
