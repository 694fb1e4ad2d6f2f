//! Making the beginning of what a writer has handed in durable, while it goes on writing.
//!
//! A flush would have the writer stand still, and would take turns that its promise does not pay for. So the
//! blocks that are awaited go with its next turn or in time that is spare, whichever comes first, and another
//! stream waits for the sync.

use tierstream_config::Class;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::agenda::Entry;
use super::contract::{Allocator, DeviceId, StreamId};
use super::stream::{Flush, Leg, Stream};

impl<M: Allocator> Scheduler<M> {
    /// Has what a writer has handed in so far written soon, however little it is.
    pub fn begin_checkpoint(&mut self, id: StreamId, now: Time) {
        if let Some(stream) = self.streams.get_mut(id) {
            stream.awaited = stream.client;
            self.refresh(id, now);
        }
    }

    /// Whether some of that has yet to reach its disk, and may still do so.
    pub fn is_checkpoint_pending(&self, id: StreamId) -> bool {
        let stream = self.streams.get(id).filter(|it| it.is_open() && it.fault.is_none());
        stream.is_some_and(|stream| stream[Leg::Disk].done < stream.awaited)
    }

    /// Makes the next flush of `proxy`, which writes nothing, stand for the blocks that `writer` has on the
    /// disks. Returns how many those are, unless it has ended or failed.
    pub fn sync_on_behalf(&mut self, proxy: StreamId, writer: StreamId) -> Option<Blocks> {
        let [proxy, writer] = self.streams.get_disjoint_mut([proxy, writer])?;
        if !writer.is_open() || writer.fault.is_some() {
            return None;
        }
        proxy.holes.extend(&writer.holes);
        proxy.unsynced.extend(&writer.unsynced);
        if !proxy.unsynced.is_empty() {
            proxy.flush = Flush::Writing;
        }
        Some(writer[Leg::Disk].done)
    }

    /// The turn that a writer needs only because it has been urged.
    pub(super) fn urged_turn(
        &self,
        stream: &Stream<M::Payload>,
        leg: Leg,
        now: Time,
    ) -> Option<(DeviceId, Entry)> {
        if stream[leg].issued >= stream.awaited
            || stream[leg].committed > Blocks::ZERO
            || self.work(stream, leg) == Blocks::ZERO
        {
            return None;
        }
        let promise = stream.promise.as_ref();
        let device = promise.map_or(Some(stream.post.disk), |it| stream.device_for(leg, it))?;
        Some((device, Entry::Unpromised(self.wait(stream, Class::BestEffort, now))))
    }
}
