//! Work without a promise: where it stands in line, and giving up on a read that is past its deadline.

use tierstream_config::Class;
use tierstream_policies::time::Time;
use tierstream_policies::yields::PATIENCE;
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::agenda::Wait;
use super::contract::{Allocator, Fault, FaultKind, Payload, StreamId};
use super::stream::{Leg, Stream};

/// All that a stream had room to move when its turn came. On an array its parts lie on several disks.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Request {
    pub(super) since: Time,
    pub(super) end: Blocks,
}

impl<M: Allocator> Scheduler<M> {
    /// The place of a stream that gets in line now.
    pub(super) fn wait(&self, stream: &Stream<M::Payload>, class: Class, now: Time) -> Wait {
        let (priority, patience) = (stream.spec.urgency.priority, now + PATIENCE);
        // Nobody has anything from the parts that have been served until the rest are, so these go first.
        if self.scheduling.coordinate && stream.is_amid_request() {
            let since = stream.request.since;
            return Wait { due: since, is_pressed: true, since, class, priority };
        }
        let deadline = stream.deadline.filter(|deadline| (now..patience).contains(deadline));
        let (due, is_pressed) = (deadline.unwrap_or(patience), deadline.is_some());
        Wait { due, is_pressed, since: now, class, priority }
    }

    /// Notes that a read which has just been opened may expire.
    pub(super) fn watch_deadline(&mut self, id: StreamId) {
        let stream = &self.streams[id];
        let deadline = stream.deadline.filter(|_| stream.is_reader());
        self.expiries.extend(deadline.map(|deadline| (deadline, id)));
    }

    /// Forgets that again, once the read has been begun or has ended.
    pub(super) fn spare_if_begun(&mut self, id: StreamId) {
        let stream = &self.streams[id];
        let Some(deadline) = stream.deadline else { return };
        let (blocks, leg) = (&stream.spec.blocks, stream[Leg::Disk]);
        if !stream.is_open() || blocks.is_empty() || leg.issued + leg.committed > blocks.start {
            self.expiries.remove(&(deadline, id));
        }
    }

    pub(super) fn expire_reads(&mut self, now: Time) {
        while let Some(&(deadline, id)) = self.expiries.first()
            && deadline <= now
        {
            let stream = &mut self.streams[id];
            stream.spec.blocks.end = stream.spec.blocks.start;
            stream.fault = Some(Fault::new(stream.post.disk, FaultKind::Expired));
            self.lanes[stream.post.disk.0].counters.expired += 1;
            self.refresh(id, now);
        }
    }
}

impl<P: Payload> Stream<P> {
    /// Whether it has come to a new disk with a request that another has begun.
    pub(super) fn is_amid_request(&self) -> bool {
        let next = self[Leg::Disk].issued;
        next == self.post.blocks.start && next < self.request.end
    }
}
