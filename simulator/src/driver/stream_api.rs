//! The calls that a client can make, and their implementation in virtual time.

use std::ops::Range;
use std::task::Poll;

use tierstream_policies::time::Time;
use tierstream_scheduler::{Payload, Resource, Scheduler, StreamId, StreamSpec};
use tierstream_tiers::{Blocks, Direction};

use super::Environment;

/// A device failed the stream.
pub struct StreamFailed;

/// An engine as one client sees it. After a call has returned `Pending`, the driver polls the client
/// again when the stream is ready.
pub trait StreamApi {
    /// The handle of an open stream.
    type Stream;

    /// Opens a stream, or says which resource has run out.
    fn open(&mut self, spec: &StreamSpec) -> Result<Self::Stream, Resource>;

    /// Moves a reader to `blocks`. The handle may change.
    fn seek(&mut self, stream: &mut Self::Stream, blocks: Range<Blocks>);

    /// Reads or writes at most `most` blocks, from `first` on, and says how many.
    fn transfer(
        &mut self,
        stream: &Self::Stream,
        spec: &StreamSpec,
        first: Blocks,
        most: Blocks,
    ) -> Poll<Result<Blocks, StreamFailed>>;

    /// Ready once all that a writer has written is stored.
    fn flush(&mut self, stream: &Self::Stream) -> Poll<Result<(), StreamFailed>>;

    /// Ends the stream, and releases its reservation.
    fn close(&mut self, stream: Self::Stream);
}

/// The scheduler itself, at one moment of a simulation.
pub(super) struct VirtualApi<'a, E: Environment> {
    scheduler: &'a mut Scheduler<E::Allocator>,
    environment: &'a mut E,
    now: Time,
}

impl<'a, E: Environment> VirtualApi<'a, E> {
    pub(super) fn new(
        scheduler: &'a mut Scheduler<E::Allocator>,
        environment: &'a mut E,
        now: Time,
    ) -> Self {
        Self { scheduler, environment, now }
    }
}

impl<E: Environment> StreamApi for VirtualApi<'_, E> {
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
    ) -> Poll<Result<Blocks, StreamFailed>> {
        let moved = match spec.direction {
            Direction::Read => self.scheduler.take(id, most, self.now).map_ok(|blocks| {
                let blocks = blocks.expect("a client asks for nothing beyond its end");
                let len = blocks.len();
                self.environment.consume(blocks, spec.object, first);
                len
            }),
            Direction::Write => self.scheduler.claim(id, most, self.now).map_ok(|mut blocks| {
                let len = blocks.len();
                self.environment.produce(&mut blocks, spec, first);
                self.scheduler.push(id, blocks, self.now);
                len
            }),
        };
        moved.map_err(|_| StreamFailed)
    }

    fn flush(&mut self, &id: &StreamId) -> Poll<Result<(), StreamFailed>> {
        let flushed = self.scheduler.flush(id, self.now);
        flushed.map_ok(|holes| self.environment.acknowledge(holes)).map_err(|_| StreamFailed)
    }

    fn close(&mut self, id: StreamId) {
        self.scheduler.close(id, self.now);
    }
}
