//! Readers that have yet to show that they are playing.
//!
//! Nothing in a request tells a player from a program that only looks into a file. So a reader may start
//! without a promise, and ask for one when it has gone on for a while. The reader of a playlist's next
//! segment starts in the same way, and takes the place of the one before it when that closes.

use std::time::Duration;

use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::contract::{Allocator, Event, Payload, StreamId};
use super::stream::{Phase, Stream};

/// Whoever is still reading after this long is taken to be playing.
const PROBATION: Duration = Duration::from_secs(2);

/// The least that it must have played by then, unless it is waiting for it.
const LEAST_PLAYED: Duration = Duration::from_secs(1);

/// Somebody is waiting for the first 256 KiB after an open or a seek.
const FIRST_LOOK: Blocks = Blocks(64);

impl<P: Payload> Stream<P> {
    /// How much its client has moved, in the segments before this one too.
    pub(super) fn shown(&self) -> Blocks {
        self.shown_before + self.moved()
    }

    pub(super) fn is_taking_first_look(&self) -> bool {
        self.probation.is_some() && self.shown() < FIRST_LOOK
    }

    fn has_shown_itself(&self, now: Time) -> bool {
        let (Some(since), Some(pace)) = (self.probation, self.wanted_pace()) else { return false };
        now.since(since) >= PROBATION
            && (self.blocked || self.shown() >= pace.blocks_in(LEAST_PLAYED))
    }

    /// Whether it has a promise that it may be about to give up, as a probe would.
    fn may_be_passing(&self, now: Time) -> bool {
        self.promise.is_some()
            && self.spec.viewer.is_some()
            && now.since(self.clock.admitted) < PROBATION
    }
}

impl<M: Allocator> Scheduler<M> {
    /// Asks for the promise of a stream that is being read, if its probation has just ended.
    pub(super) fn review_probation(&mut self, id: StreamId, now: Time) {
        if self.streams[id].has_shown_itself(now) {
            self.streams[id].probation = None;
            self.reclaim_place(id, now);
            if self.streams[id].promise.is_some() {
                self.events.push_back(Event::Admitted);
            }
        }
    }

    /// Makes a new stream the successor of `before`, which may have closed already.
    pub(super) fn succeed(&mut self, id: StreamId, before: StreamId, now: Time) {
        let old = &mut self.streams[before];
        old.successor = Some(id);
        let (shown, since, is_open) = (old.shown(), old.probation.unwrap_or(now), old.is_open());
        let new = &mut self.streams[id];
        (new.shown_before, new.probation) = (shown, Some(since));
        if !is_open && self.hand_on(before, now) {
            self.places.forget(before);
            self.refresh(before, now);
        }
    }

    /// Gives the place of a stream that has closed to its successor, if that is waiting for it. It is priced
    /// anew, since it lies elsewhere, but nobody can come between. The old one must be refreshed afterwards.
    pub(super) fn hand_on(&mut self, id: StreamId, now: Time) -> bool {
        let is_waiting = |next: &StreamId| {
            let next = self.streams.get(*next);
            next.is_some_and(|next| next.phase == Phase::Active && next.probation.is_some())
        };
        let old = &self.streams[id];
        let Some(next) = old.successor.filter(is_waiting) else { return false };
        if old.probation.is_none() {
            self.streams[next].probation = None;
            self.set_promise(id, None);
            self.reclaim_place(next, now);
            self.refresh(next, now);
        }
        true
    }

    /// Notes that a stream has closed.
    pub(super) fn note_departure(&mut self, id: StreamId, now: Time) {
        if self.streams[id].may_be_passing(now) {
            self.places.probe_left = Some(now);
        }
    }

    /// Whether a reader that has been finding no room for `waited` may do so only because of probes: of
    /// those that were there before it, or of a run of them that is still going on.
    pub fn expects_room(&self, waited: Duration, now: Time) -> bool {
        let is_run = self.places.probe_left.is_some_and(|left| now.since(left) < PROBATION);
        (is_run || waited < PROBATION) && self.streams.values().any(|it| it.may_be_passing(now))
    }
}
