//! The streams that a disk serves in the order of their places, and how far it has come with them.

use slotmap::SecondaryMap;
use tierstream_policies::sweep::Stop;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use crate::StreamId;
use crate::tuning::DEVICES;

/// What a stream asks of its disk's sweep.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct StopRequest {
    pub(crate) stop: Stop,
    /// Whether it has room, or data, for a turn that is worth an access.
    pub(crate) wants_turn: bool,
    /// Whether its client can do nothing until it has that turn.
    pub(crate) is_urgent: bool,
    /// A stream that starts over has not passed admission for its new stop. So until this time the stop counts
    /// only once the sweep has had the slack for it, by when the time of the old one has been saved up.
    pub(crate) counts_from: Time,
}

/// A stop's place in the order. It stays the same while the stream plays on.
pub(crate) type Slot = (Blocks, StreamId);

#[derive(Debug, Default)]
pub(crate) struct Sweep {
    /// In the order of their slots.
    stops: Vec<(Slot, StopRequest)>,
    places: SecondaryMap<StreamId, Blocks>,
    /// The slot of the latest turn that was given in order.
    head: Slot,
}

impl Sweep {
    pub(crate) fn is_empty(&self) -> bool {
        self.stops.is_empty()
    }

    /// Its stops, from the one that the head comes to next.
    pub(crate) fn stops(&self) -> impl Iterator<Item = (StreamId, &StopRequest)> + Clone {
        let (passed, ahead) = self.stops.split_at(self.passed());
        ahead.iter().chain(passed).map(|((_, id), request)| (*id, request))
    }

    /// The one at `index` among those.
    pub(crate) fn stop(&self, index: usize) -> (StreamId, &StopRequest) {
        let ((_, id), request) = &self.stops[(self.passed() + index) % self.stops.len()];
        (*id, request)
    }

    /// Where a stream's stop lies.
    pub(crate) fn place_of(&self, id: StreamId) -> Option<Blocks> {
        self.places.get(id).copied()
    }

    /// What sorts slots into the order of [`stops`](Self::stops).
    pub(crate) fn rank(&self, slot: Slot) -> (bool, Slot) {
        (slot <= self.head, slot)
    }

    /// Brings a stream's stop up to date, or gives it one at `place`. Returns whether the disk has to take a
    /// new look.
    pub(super) fn set(&mut self, id: StreamId, new: StopRequest, place: Blocks, now: Time) -> bool {
        let Some(index) = self.index_of(id) else {
            self.insert((place, id), new);
            return true;
        };
        let old = std::mem::replace(&mut self.stops[index].1, new);
        (new.wants_turn && !old.wants_turn)
            || (new.is_urgent && !old.is_urgent)
            || new.stop.is_tighter_than(&old.stop, DEVICES.deadline_tolerance, now)
    }

    pub(super) fn remove(&mut self, id: StreamId) -> Option<StopRequest> {
        let (_, request) = self.stops.remove(self.index_of(id)?);
        self.places.remove(id);
        Some(request)
    }

    /// Notes that the stream has its turn in order, and moves its stop if it has a `new_place`.
    pub(crate) fn advance_to(&mut self, id: StreamId, new_place: Option<Blocks>) {
        self.head = (self.places[id], id);
        if let Some(place) = new_place
            && let Some(request) = self.remove(id)
        {
            self.insert((place, id), request);
        }
    }

    fn insert(&mut self, slot @ (place, id): Slot, request: StopRequest) {
        self.places.insert(id, place);
        self.stops.insert(self.stops.partition_point(|it| it.0 < slot), (slot, request));
    }

    fn index_of(&self, id: StreamId) -> Option<usize> {
        self.stops.binary_search_by_key(&(self.place_of(id)?, id), |it| it.0).ok()
    }

    fn passed(&self) -> usize {
        self.stops.partition_point(|it| it.0 <= self.head)
    }
}
