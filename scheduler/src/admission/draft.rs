//! A change to the reservations and cycles, worked out before anything is touched.

use std::collections::BTreeMap;

use tierstream_policies::bank::Bank;
use tierstream_policies::cycle::Sizing;
use tierstream_tiers::{Blocks, Direction};

use super::Capacity;
use crate::reservation::Reservation;
use crate::streams::Streams;
use crate::{DeviceId, Payload, StreamId};

/// New reservations, by stream.
pub(super) type Revision = BTreeMap<StreamId, Reservation>;

pub(crate) struct Draft<'a, P> {
    pub(super) capacity: Capacity<'a, P>,
    pub(super) bank: Bank,
    /// The streams that gain a reservation or change their route.
    changes: Revision,
    /// What those that become buffered add to each fast device.
    new_stages: BTreeMap<DeviceId, NewStages>,
}

/// One more change to a draft, which leaves the draft as it is until it is [accepted](Draft::accept).
pub(super) struct Trial<'a, P> {
    pub(super) id: StreamId,
    pub(super) reservation: Reservation,
    pub(super) capacity: Capacity<'a, P>,
    pub(super) bank: Bank,
}

#[derive(Clone, Copy, Default)]
pub(super) struct NewStages {
    pub(super) reserved: Blocks,
    /// What their streams are going to write.
    pub(super) writes: Blocks,
}

impl<P> Clone for Draft<'_, P> {
    fn clone(&self) -> Self {
        let (capacity, changes) = (self.capacity.clone(), self.changes.clone());
        Self { capacity, changes, new_stages: self.new_stages.clone(), bank: self.bank }
    }
}

impl<'a, P: Payload> Draft<'a, P> {
    pub(super) fn new(capacity: Capacity<'a, P>, bank: Bank) -> Self {
        Self { capacity, bank, changes: Revision::new(), new_stages: BTreeMap::new() }
    }

    pub(super) fn changes(&self) -> &Revision {
        &self.changes
    }

    pub(super) fn new_stages(&self, fast: DeviceId) -> NewStages {
        self.new_stages.get(&fast).copied().unwrap_or_default()
    }

    /// The turns and windows of `reservation` in the draft's cycles.
    pub(super) fn sizing(&self, reservation: &Reservation, direction: Direction) -> Sizing {
        self.capacity.sizing_of(reservation, direction)
    }

    /// Takes a trial over. Its stream must not have been given a stage in this draft before.
    pub(super) fn accept(&mut self, trial: Trial<'a, P>, streams: &Streams<P>) {
        let Trial { id, reservation, capacity, bank } = trial;
        (self.capacity, self.bank) = (capacity, bank);
        self.changes.insert(id, reservation);
        if let Some(fast) = reservation.stage_device() {
            let stages = self.new_stages.entry(fast).or_default();
            stages.reserved += reservation.sizing.stage;
            stages.writes += streams[id].stage_writes_to_come(reservation.pace);
        }
    }
}
