//! The invariants: budgets add up, queues agree with the streams, and every reservation has one owner.
//!
//! Each part checks its own books. The random suites of the simulator have that done after every event.

use crate::devices::Devices;
use crate::reservation::Reservation;
use crate::step::Leg;
use crate::streams::{Stream, Streams};
use crate::{Allocator, DeviceId, Load, Payload, Scheduler, StreamId};

/// What the loads were last found right for. Working them out takes long, and they seldom change.
#[derive(Debug, Default)]
pub(crate) struct Checker {
    reservations: Vec<(StreamId, DeviceId, Reservation)>,
    loads: Vec<Load>,
}

impl Checker {
    /// Panics if an invariant is broken.
    pub(crate) fn check<M: Allocator>(&mut self, scheduler: &Scheduler<M>) {
        let Scheduler { streams, sessions, devices, memory, cache, .. } = scheduler;
        let reservations = || {
            streams
                .iter()
                .filter_map(|(id, it)| Some((id, it.assignment().device, *it.reservation()?)))
        };
        let loads = || devices.iter().map(|device| *device.load());
        if !reservations().eq(self.reservations.iter().copied())
            || !loads().eq(self.loads.iter().copied())
        {
            devices.check_loads(streams);
            *self = Self { reservations: reservations().collect(), loads: loads().collect() };
        }
        devices.check_queues(streams);
        memory.check(streams);
        for fast in devices.fast() {
            assert_eq!(memory.fast()[fast.id()].reservations(), fast.load().streams);
        }
        sessions.check(streams);
        cache.check(streams);
        assert!(streams.is_refreshed(), "an event has ended without a refresh");
        streams.iter().for_each(|(id, stream)| check_refreshed(id, stream, streams, devices));
    }
}

/// Panics at a stream that has changed without being touched.
fn check_refreshed<P: Payload>(
    id: StreamId,
    stream: &Stream<P>,
    streams: &Streams<P>,
    devices: &Devices<P>,
) {
    let waits_in_vain =
        stream.is_blocked() && stream.is_reader() && (stream.has_data() || stream.is_at_end());
    assert!(!waits_in_vain, "{id:?} waits for what it has");
    assert!(stream.is_reserved() || !stream.is_closed(), "{id:?} has closed, and not gone");
    let is_known = !devices.is_unqueued(id, stream) || streams.unqueued().contains(&id);
    assert!(is_known, "{id:?} is owed a turn that nothing knows of");
    for leg in Leg::BOTH.into_iter().filter(|&leg| stream[leg].is_in_turn()) {
        assert!(devices.place(id, leg).is_none(), "{id:?} waits for a turn that it has");
    }
}
