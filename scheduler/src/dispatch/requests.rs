//! Which turn a stream asks for, and how it stands in line.

use tierstream_config::Class;
use tierstream_policies::time::Time;
use tierstream_policies::yields::AGEING_TIME;
use tierstream_tiers::Blocks;

use crate::devices::{Entry, Place, StopRequest, Wait};
use crate::memory::Memory;
use crate::reservation::Reservation;
use crate::step::Leg;
use crate::streams::Stream;
use crate::{Allocator, DeviceId};

/// What a leg wants of its device.
pub(crate) enum Request {
    Nothing,
    Turn(Place),
    /// It ought to have a turn, but there is no memory for one.
    Starved,
}

/// One stream, and what its requests depend on.
pub(crate) struct Requester<'a, M: Allocator> {
    pub(crate) stream: &'a Stream<M::Payload>,
    pub(crate) class: Class,
    pub(crate) memory: &'a Memory<M>,
    /// Whether the parts of one request on several disks are served together.
    pub(crate) coordinates: bool,
    pub(crate) now: Time,
}

impl<M: Allocator> Requester<'_, M> {
    pub(crate) fn request(&self, leg: Leg) -> Request {
        let stream = self.stream;
        let is_used = leg == Leg::Disk || stream.is_buffered();
        if !is_used || stream[leg].is_in_turn() {
            return Request::Nothing;
        }
        let request = self.ordinary_request(leg);
        if let Request::Nothing = request
            && stream.holds_up_checkpoint(leg)
            && self.memory.movable(stream, leg) > Blocks::ZERO
        {
            let reserved = stream.reservation().and_then(|it| stream.device_for(leg, it));
            return self.in_line(reserved.unwrap_or(stream.assignment().device), Class::BestEffort);
        }
        request
    }

    /// What the stream asks of its disk, if that sweeps.
    pub(crate) fn stop(&self) -> Option<StopRequest> {
        let (stream, leg) = (self.stream, Leg::Disk);
        let reservation = stream.reservation().filter(|it| it.sizing.disk.is_swept)?;
        let (stop, wanted) = (stream.stop(reservation)?, self.memory.wanted(stream));
        let can_move = wanted > Blocks::ZERO && !stream[leg].is_in_turn();
        let is_hot =
            self.memory.is_next_hot(stream) && self.memory.movable(stream, leg) > Blocks::ZERO;
        let is_urgent = can_move && !is_hot && (stop.starts_by().is_some() || stream.is_flushing());
        let wants_turn = is_urgent || (can_move && !is_hot && self.is_worthwhile(leg, wanted));
        Some(StopRequest { stop, wants_turn, is_urgent, counts_from: stream.restart_counts_from() })
    }

    /// Filling a window half at a time keeps the IOs long.
    fn is_worthwhile(&self, leg: Leg, blocks: Blocks) -> bool {
        let half = self.memory.limit(self.stream, leg) / 2;
        blocks >= half.min(self.stream.remaining(leg)).max(Blocks::ONE)
    }

    fn ordinary_request(&self, leg: Leg) -> Request {
        let (stream, remaining) = (self.stream, self.stream.remaining(leg));
        if remaining == Blocks::ZERO {
            return Request::Nothing;
        }
        let movable = self.memory.movable(stream, leg);
        if movable > Blocks::ZERO && self.memory.is_next_hot(stream) {
            return Request::Nothing;
        }
        let is_worthwhile = || self.is_worthwhile(leg, movable);
        if let Some(reservation) = stream.reservation() {
            let is_low = stream.is_low(leg, reservation);
            return match is_low || is_worthwhile() {
                true => self.reserved_turn(leg, reservation, movable, is_low),
                false => Request::Nothing,
            };
        }
        let is_stuck = if stream.is_reader() {
            stream.dram().held() == Blocks::ZERO
        } else {
            stream.is_blocked()
        };
        if is_worthwhile() || (is_stuck && movable > Blocks::ZERO) {
            self.in_line(stream.assignment().device, self.class)
        } else if is_stuck && stream.is_reader() && stream.is_active() && !stream.is_rewinding() {
            Request::Starved
        } else {
            Request::Nothing
        }
    }

    fn reserved_turn(
        &self,
        leg: Leg,
        reservation: &Reservation,
        movable: Blocks,
        is_low: bool,
    ) -> Request {
        let stream = self.stream;
        let Some((device, need)) =
            stream.device_for(leg, reservation).zip(stream.need(leg, reservation, self.now))
        else {
            return Request::Nothing;
        };
        if movable < need.blocks {
            return if is_low && self.memory.is_overdrawn() {
                Request::Starved
            } else {
                Request::Nothing
            };
        }
        if reservation.leg_sizing(leg).is_swept {
            return Request::Nothing;
        }
        if reservation.cached.is_some_and(|span| !span.contains(device)) {
            // Its cell has been lost, and it has no reservation on the device that has to stand in.
            return self.in_line(device, Class::Interactive);
        }
        let is_urgent = stream.is_starting(leg) || stream.is_flushing();
        Request::Turn(Place { device, entry: Entry::Reserved { turn: need.turn, is_urgent } })
    }

    /// A place for unreserved work that gets in line now.
    fn in_line(&self, device: DeviceId, class: Class) -> Request {
        let (stream, now, patience) = (self.stream, self.now, self.now + AGEING_TIME);
        let deadline = stream.deadline().filter(|deadline| (now..patience).contains(deadline));
        let (due, is_pressed, since) =
            match stream.amid_request_since().filter(|_| self.coordinates) {
                // Nobody has anything from the parts that have been served until the rest are, so these go first.
                Some(since) => (since, true, since),
                None => (deadline.unwrap_or(patience), deadline.is_some(), now),
            };
        let wait = Wait { due, is_pressed, since, class, priority: stream.spec().urgency.priority };
        Request::Turn(Place { device, entry: Entry::Unreserved(wait) })
    }
}
