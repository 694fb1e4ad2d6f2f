//! The streams: each one's position, window and lead. They answer who wants a turn, and by when.
//!
//! | File | Job |
//! |---|---|
//! | `stream` | one stream's state and life |
//! | `client` | its client's end: the position, and the clock by which blocks are owed |
//! | `transfer` | its devices' end: turns, steps, arrivals and faults |
//! | `lead` | how far it is ahead of its client, and the turn that it needs next |
//! | `substitutes` | the checks that are on a reader's stage in place of lost data |
//! | `durability` | flushes and checkpoints of a writer |
//!
//! What follows from a stream's state, such as its place in a device's queue, is brought up to date in one
//! place: [`touch`](Streams::touch) a stream when you change it, and `events::refresh` does the rest.

mod client;
mod durability;
mod lead;
mod stream;
mod substitutes;
mod transfer;

use std::collections::{BTreeSet, VecDeque};
use std::ops::{Index, IndexMut};

use slotmap::SlotMap;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

pub(crate) use self::lead::{Need, Startup};
pub(crate) use self::stream::{Assignment, Source, Stream};
pub(crate) use self::transfer::{Arrival, Target};
use crate::{Payload, StreamId, StreamSpec};

/// Why a stream is to be refreshed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Touch {
    Changed,
    /// Its client has just been given blocks. Their memory is not to be had until the driver has seen to
    /// them, so the refresh must allocate none.
    HandedOver,
}

#[derive(Debug)]
struct Slot<P> {
    stream: Stream<P>,
    /// How often it stands in `touched`.
    touches: u32,
}

#[derive(Debug)]
pub(crate) struct Streams<P> {
    startup: Startup,
    slots: SlotMap<StreamId, Slot<P>>,
    touched: VecDeque<(StreamId, Touch)>,
    /// The streams that are short of lead, but have no room or no data for a turn.
    unqueued: BTreeSet<StreamId>,
    /// The reads that have a deadline and have not been begun.
    deadlines: BTreeSet<(Time, StreamId)>,
}

impl<P: Payload> Streams<P> {
    pub(crate) fn new(startup: Startup) -> Self {
        Self {
            startup,
            slots: SlotMap::with_key(),
            touched: VecDeque::new(),
            unqueued: BTreeSet::new(),
            deadlines: BTreeSet::new(),
        }
    }

    pub(crate) fn insert(&mut self, spec: StreamSpec, now: Time) -> StreamId {
        self.slots.insert(Slot { stream: Stream::new(spec, self.startup, now), touches: 0 })
    }

    pub(crate) fn remove(&mut self, id: StreamId) {
        self.slots.remove(id);
        self.unqueued.remove(&id);
    }

    pub(crate) fn len(&self) -> usize {
        self.slots.len()
    }

    pub(crate) fn get(&self, id: StreamId) -> Option<&Stream<P>> {
        Some(&self.slots.get(id)?.stream)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (StreamId, &Stream<P>)> {
        self.slots.iter().map(|(id, slot)| (id, &slot.stream))
    }

    /// The streams that `picks` is true of, for a caller that is going to change them.
    pub(crate) fn select(&self, picks: impl Fn(&Stream<P>) -> bool) -> Vec<StreamId> {
        self.iter().filter(|(_, stream)| picks(stream)).map(|(id, _)| id).collect()
    }

    /// Notes that a stream is to be refreshed, and lends it out to be changed.
    pub(crate) fn touch(&mut self, id: StreamId) -> &mut Stream<P> {
        self.touch_as(id, Touch::Changed)
    }

    pub(crate) fn touch_as(&mut self, id: StreamId, touch: Touch) -> &mut Stream<P> {
        self.touched.push_back((id, touch));
        let slot = &mut self.slots[id];
        slot.touches += 1;
        &mut slot.stream
    }

    /// Touches a stream that may have closed and gone.
    pub(crate) fn touch_if_there(&mut self, id: StreamId) {
        if self.slots.contains_key(id) {
            self.touch(id);
        }
    }

    /// The next stream to refresh. Each comes once, in the order of their latest touches.
    pub(crate) fn next_touched(&mut self) -> Option<(StreamId, Touch)> {
        while let Some((id, touch)) = self.touched.pop_front() {
            let Some(slot) = self.slots.get_mut(id) else { continue };
            slot.touches -= 1;
            if slot.touches == 0 {
                return Some((id, touch));
            }
        }
        None
    }

    pub(crate) fn is_refreshed(&self) -> bool {
        self.touched.is_empty()
    }

    /// The streams that are short of lead, and yet in no device's round.
    pub(crate) fn unqueued(&self) -> &BTreeSet<StreamId> {
        &self.unqueued
    }

    pub(crate) fn set_unqueued(&mut self, id: StreamId, is_unqueued: bool) {
        if is_unqueued {
            self.unqueued.insert(id);
        } else {
            self.unqueued.remove(&id);
        }
    }

    /// Has a read that has just been opened expire, if it has a deadline and is not begun by then.
    pub(crate) fn watch_deadline(&mut self, id: StreamId) {
        let stream = &self[id];
        let deadline = stream.deadline().filter(|_| stream.is_reader());
        self.deadlines.extend(deadline.map(|deadline| (deadline, id)));
    }

    /// Forgets the deadline of a read that has been begun or has ended.
    pub(crate) fn review_deadline(&mut self, id: StreamId) {
        if let Some(deadline) = self[id].deadline().filter(|_| !self[id].is_yet_to_begin()) {
            self.deadlines.remove(&(deadline, id));
        }
    }

    pub(crate) fn next_deadline(&self) -> Option<Time> {
        Some(self.deadlines.first()?.0)
    }

    /// The reads whose deadlines have passed.
    pub(crate) fn expired(&self, now: Time) -> Vec<StreamId> {
        let expired = self.deadlines.iter().take_while(|&&(deadline, _)| deadline <= now);
        expired.map(|&(_, id)| id).collect()
    }

    /// Makes the next flush of `proxy`, which writes nothing, stand for the blocks that `writer` has on the
    /// disks. Returns how many those are, unless the writer has ended or failed.
    pub(crate) fn sync_on_behalf(&mut self, proxy: StreamId, writer: StreamId) -> Option<Blocks> {
        let [proxy, writer] = self.slots.get_disjoint_mut([proxy, writer])?;
        proxy.stream.stand_in_for(&writer.stream)
    }
}

impl<P> Index<StreamId> for Streams<P> {
    type Output = Stream<P>;

    fn index(&self, id: StreamId) -> &Stream<P> {
        &self.slots[id].stream
    }
}

/// For a change from which nothing follows, or that is one of several before a [`touch`](Streams::touch).
impl<P> IndexMut<StreamId> for Streams<P> {
    fn index_mut(&mut self, id: StreamId) -> &mut Stream<P> {
        &mut self.slots[id].stream
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{at, film, streams};

    #[test]
    fn a_touched_stream_is_refreshed_once_and_after_those_touched_before_it_last_was() {
        let mut streams = streams();
        let [a, b, gone] = [(); 3].map(|()| streams.insert(film(), at(0.0)));
        for id in [a, gone, b] {
            streams.touch(id);
        }
        streams.touch_as(a, Touch::HandedOver);
        streams.remove(gone);
        let order: Vec<_> = std::iter::from_fn(|| streams.next_touched()).collect();
        assert_eq!(order, [(b, Touch::Changed), (a, Touch::HandedOver)]);
    }

    #[test]
    fn a_read_expires_only_until_it_is_begun() {
        let (mut streams, mut spec) = (streams(), film());
        spec.urgency.deadline = Some(at(1.0).0);
        let [idle, begun] = [(); 2].map(|()| streams.insert(spec.clone(), at(0.0)));
        streams[begun].pass_cached(&crate::step::Leg::BOTH, Blocks::ONE, Blocks::ONE);
        for id in [idle, begun] {
            streams.watch_deadline(id);
            streams.review_deadline(id);
        }
        assert_eq!((streams.expired(at(0.9)), streams.expired(at(1.0))), (vec![], vec![idle]));
    }
}
