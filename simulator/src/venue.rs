//! Where an actor plays: the calls that a client can make, and their answers in virtual time.

use std::ops::Range;
use std::task::Poll;

use tierstream_policies::time::Time;
use tierstream_scheduler::Resource;
use tierstream_scheduler::{Payload, Scheduler, StreamId, StreamSpec};
use tierstream_tiers::{Blocks, Direction};

use super::World;

/// A device failed the stream.
pub struct Failed;

/// An engine as one client sees it, at one moment. After a call that is pending, the client is
/// prompted when it is worth making again.
pub trait Venue {
    type Stream;

    fn open(&mut self, spec: &StreamSpec) -> Result<Self::Stream, Resource>;

    fn seek(&mut self, stream: &mut Self::Stream, blocks: Range<Blocks>);

    /// Reads or writes at most `most` blocks, from `first` on, and says how many.
    fn transfer(
        &mut self,
        stream: &Self::Stream,
        spec: &StreamSpec,
        first: Blocks,
        most: Blocks,
    ) -> Poll<Result<Blocks, Failed>>;

    fn flush(&mut self, stream: &Self::Stream) -> Poll<Result<(), Failed>>;

    fn close(&mut self, stream: Self::Stream);
}

pub(super) struct Virtual<'a, W: World> {
    pub(super) scheduler: &'a mut Scheduler<W::Allocator>,
    pub(super) world: &'a mut W,
    pub(super) now: Time,
}

impl<W: World> Venue for Virtual<'_, W> {
    type Stream = StreamId;

    fn open(&mut self, spec: &StreamSpec) -> Result<StreamId, Resource> {
        self.scheduler.open(spec.clone(), self.now)
    }

    fn seek(&mut self, id: &mut StreamId, blocks: Range<Blocks>) {
        *id = self.scheduler.seek(*id, blocks, self.now);
    }

    fn transfer(
        &mut self,
        &id: &StreamId,
        spec: &StreamSpec,
        first: Blocks,
        most: Blocks,
    ) -> Poll<Result<Blocks, Failed>> {
        let moved = match spec.direction {
            Direction::Read => self.scheduler.take(id, most, self.now).map_ok(|blocks| {
                let blocks = blocks.expect("an actor asks for nothing beyond its end");
                let len = blocks.len();
                self.world.consume(blocks, spec.object, first);
                len
            }),
            Direction::Write => self.scheduler.claim(id, most, self.now).map_ok(|mut blocks| {
                let len = blocks.len();
                self.world.produce(&mut blocks, spec, first);
                self.scheduler.push(id, blocks, self.now);
                len
            }),
        };
        moved.map_err(|_| Failed)
    }

    fn flush(&mut self, &id: &StreamId) -> Poll<Result<(), Failed>> {
        let flushed = self.scheduler.flush(id, self.now);
        flushed.map_ok(|holes| self.world.acknowledge(holes)).map_err(|_| Failed)
    }

    fn close(&mut self, id: StreamId) {
        self.scheduler.close(id, self.now);
    }
}
