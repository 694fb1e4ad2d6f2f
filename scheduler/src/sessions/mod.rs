//! A viewer's reservation across seeks, pauses, segments and probes. It answers whose the reservation is now.
//!
//! Each client's stream is in one [`State`], and [`Sessions::enter`] is the only way from one to another:
//!
//! ```text
//!                open, resume                admitted               close
//!  Unreserved ───────────────▶ Applying ───────────────▶ Reserved ─────────▶ Lingering
//!      │                        ▲  │ ▲                    ▲     │                │
//!      │ open, sustained        │  │ │ retry      inherit │     │ pause          │ a second has passed,
//!      ▼           plays on     │  ▼ │                    │     ▼                ▼ or an heir has come
//!   Probing ────────────────────┘ Waiting ────────────────┘   Unreserved     Unreserved
//! ```
//!
//! A new stream that finds no room and is no heir ends as `Refused`. A reserved stream whose device fails or falls
//! behind goes back to `Waiting` or `Applying`.
//!
//! - **Probes.** Nothing in a request tells a player from a program that only looks into a file. So a reader
//!   may start without a reservation, and apply for one when it has gone on for a while.
//! - **Seeks.** A player seeks by making a new request, a moment before or after it drops the old one. If it is
//!   after, the old reservation is still there, because it lingers. If it is before, the new request is an
//!   heir: it waits, served without a reservation, until it can inherit one. Near a title's end the old request
//!   has been sent in full and its reservation may have gone, so the new one waits likewise and is not refused.
//! - **Segments.** The reader of a playlist's next segment starts as a probe does, and takes the place of the
//!   one before it when that closes.
//! - **Pauses.** A silent client gives its reservation up, and applies again when it is heard from.
//!
//! Nothing here changes a reservation. It asks for that with a [`Change`], and is told how admission decided.

mod scans;
#[cfg(test)]
mod tests;
mod viewings;

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use slotmap::{Key, SecondaryMap};
use tierstream_config::{Class, Reserve};
use tierstream_policies::time::Time;

use self::scans::Scans;
use self::viewings::Viewings;
use crate::streams::{Stream, Streams};
use crate::tuning::SESSIONS;
use crate::{Payload, Purpose, Resource, Service, StreamId, Viewer};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    /// It wants no reservation, has paused or closed, or has been dropped.
    #[default]
    Unreserved,
    /// It is not yet taken to be playing.
    Probing {
        since: Time,
    },
    /// Admission is about to decide.
    Applying(Application),
    /// It wants a reservation and lacks one. It goes before any newcomer.
    Waiting,
    Reserved,
    /// It has closed, and keeps its reservation for its viewer's next request.
    Lingering {
        until: Time,
    },
    /// A new stream cannot be opened for lack of this.
    Refused(Resource),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Application {
    /// Of a stream that is being opened, and may be refused.
    New,
    /// Of the same, after this shortage, now that its viewer's lingering reservations have ended.
    Repeated(Resource),
    /// Of a stream that is open already, and waits if there is no room.
    Ongoing,
}

/// A change of reservations that a session needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Change {
    /// Try to admit the stream, and pass the outcome to [`Sessions::decide`].
    Reserve(StreamId),
    /// The same for a waiting stream. Its client has not asked, and so has not been heard from.
    Retry(StreamId),
    Release(StreamId),
    /// Move a reservation as it is between two readers of one object.
    Transfer {
        from: StreamId,
        to: StreamId,
    },
    /// Release `from` and reserve for `to`, which is priced anew. Nobody can come between.
    Replace {
        from: StreamId,
        to: StreamId,
    },
}

#[derive(Clone, Copy, Debug, Default)]
struct Session {
    state: State,
    viewer: Option<Viewer>,
    /// The reader of the next segment, which is to take its place.
    successor: Option<StreamId>,
}

#[derive(Debug)]
pub(crate) struct Sessions {
    /// How long a client may be silent before it counts as paused.
    pause_after: Duration,
    all: SecondaryMap<StreamId, Session>,
    /// The streams in three of the states: the reserved ones that have a viewer, and two queues, oldest first.
    holders: BTreeSet<(Viewer, StreamId)>,
    waiting: VecDeque<StreamId>,
    lingering: VecDeque<StreamId>,
    viewings: Viewings,
    scans: Scans,
    changes: VecDeque<Change>,
}

impl Sessions {
    pub(crate) fn new(pause_after: Duration) -> Self {
        let (all, holders, waiting, lingering, viewings, scans, changes) = Default::default();
        Self { pause_after, all, holders, waiting, lingering, viewings, scans, changes }
    }

    /// The class in which a stream is served.
    pub(crate) fn class<P: Payload>(&self, id: StreamId, stream: &Stream<P>) -> Class {
        match stream.spec().service {
            _ if stream.is_reserved() => Class::Stream,
            Service::Unpaced(class @ (Class::Interactive | Class::Background)) => class,
            _ if stream.moved_in_all() < SESSIONS.first_look && self.is_probing(id) => {
                Class::Interactive
            }
            _ => Class::BestEffort,
        }
    }

    pub(crate) fn is_probing(&self, id: StreamId) -> bool {
        self.probing_since(id).is_some()
    }

    pub(crate) fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// What a stream that is being opened has been refused for.
    pub(crate) fn refusal(&self, id: StreamId) -> Option<Resource> {
        if let State::Refused(shortage) = self.state(id) { Some(shortage) } else { None }
    }

    /// Whether a client has been silent for so long that it has paused.
    pub(crate) fn has_paused<P: Payload>(
        &self,
        stream: &Stream<P>,
        others_starve: bool,
        now: Time,
    ) -> bool {
        let patience = if others_starve && !stream.is_reserved() {
            SESSIONS.silence_while_starved
        } else {
            self.pause_after + stream.natural_silence()
        };
        stream.is_silent_for(patience, now) && stream.spec().purpose != Purpose::Promotion
    }

    /// Whether a reader that has been finding no room for `waited` may do so only because of probes.
    pub(crate) fn expects_room<P: Payload>(
        &self,
        waited: Duration,
        streams: &Streams<P>,
        now: Time,
    ) -> bool {
        let reserved = self.holders.iter().map(|(_, id)| id).chain(&self.lingering);
        self.scans.expects_room(reserved.map(|&id| &streams[id]), waited, now)
    }

    pub(crate) fn next_change(&mut self) -> Option<Change> {
        self.changes.pop_front()
    }

    /// A client has opened a stream.
    pub(crate) fn open<P: Payload>(&mut self, id: StreamId, streams: &Streams<P>, now: Time) {
        let (stream, spec) = (&streams[id], streams[id].spec());
        self.all.insert(id, Session { viewer: spec.viewer, ..Session::default() });
        if let Some(before) = spec.follows.filter(|&before| self.all.contains_key(before)) {
            return self.follow(id, before, streams, now);
        }
        let is_paced = stream.wanted_pace().is_some();
        let mut lingering = self.lingering.iter().filter(|_| is_paced);
        if let Some(&old) = lingering.find(|&&old| streams[old].is_same_viewing(stream)) {
            self.transfer(old, id);
        } else if spec.reserve == Reserve::Sustained {
            let is_heir = self.is_heir(id, streams);
            self.enter(id, if is_heir { State::Waiting } else { State::Probing { since: now } });
        } else if is_paced {
            self.retry_waiting();
            self.enter(id, State::Applying(Application::New));
            self.changes.push_back(Change::Reserve(id));
        }
    }

    /// The client of `old`, which is about to close, has jumped to the blocks of `new`.
    pub(crate) fn seek<P: Payload>(
        &mut self,
        old: StreamId,
        new: StreamId,
        streams: &Streams<P>,
        now: Time,
    ) {
        self.all.insert(new, Session { viewer: streams[new].spec().viewer, ..Session::default() });
        match self.state(old) {
            State::Reserved => self.transfer(old, new),
            State::Probing { .. } => self.enter(new, State::Probing { since: now }),
            _ => self.apply(new, streams, Change::Reserve(new)),
        }
    }

    /// Has a probe apply for its reservation if it has shown that it is playing, and returns whether it has.
    pub(crate) fn review_probe<P: Payload>(
        &mut self,
        id: StreamId,
        streams: &Streams<P>,
        now: Time,
    ) -> bool {
        let stream = &streams[id];
        let is_playing =
            self.probing_since(id).zip(stream.wanted_pace()).is_some_and(|(since, pace)| {
                now.since(since) >= SESSIONS.probe_time
                    && (stream.is_blocked()
                        || stream.moved_in_all() >= pace.blocks_in(SESSIONS.least_played))
            });
        if is_playing {
            self.apply(id, streams, Change::Reserve(id));
        }
        is_playing
    }

    pub(crate) fn pause(&mut self, id: StreamId) {
        if !self.is_probing(id) {
            self.enter(id, State::Unreserved);
        }
        self.changes.push_back(Change::Release(id));
    }

    pub(crate) fn resume<P: Payload>(&mut self, id: StreamId, streams: &Streams<P>) {
        if !self.is_probing(id) {
            self.apply(id, streams, Change::Reserve(id));
        }
    }

    /// Passes on, keeps or ends the reservation of a stream that has just closed.
    pub(crate) fn close<P: Payload>(&mut self, id: StreamId, streams: &Streams<P>, now: Time) {
        let stream = &streams[id];
        self.scans.note_close(stream, now);
        if stream.clock().is_running || self.state(id) == State::Waiting {
            self.viewings.note_close(stream, now);
        }
        self.hand_on(id, streams);
        let is_heir = |heir: &&StreamId| {
            streams[**heir].is_same_viewing(stream) && streams[**heir].stage().is_none()
        };
        match self.state(id) {
            State::Reserved => match self.waiting.iter().rfind(is_heir) {
                Some(&heir) => self.transfer(id, heir),
                None if stream.spec().viewer.is_some() => {
                    self.enter(id, State::Lingering { until: now + SESSIONS.linger })
                }
                None => self.release(id),
            },
            State::Waiting => self.enter(id, State::Unreserved),
            _ => {}
        }
    }

    /// Ends a reservation against the stream's will. Returns whether the stream is open, and now in line for
    /// another.
    pub(crate) fn demote(&mut self, id: StreamId) -> bool {
        let next = match self.state(id) {
            State::Reserved => State::Waiting,
            State::Lingering { .. } => State::Unreserved,
            _ => return false,
        };
        self.enter(id, next);
        self.changes.push_back(Change::Release(id));
        next == State::Waiting
    }

    /// Has an open stream exchange a reservation that its devices can no longer keep for another.
    pub(crate) fn reroute<P: Payload>(&mut self, id: StreamId, streams: &Streams<P>) {
        self.apply(id, streams, Change::Replace { from: id, to: id });
    }

    /// Ends a reservation for good.
    pub(crate) fn release(&mut self, id: StreamId) {
        self.enter(id, State::Unreserved);
        self.changes.push_back(Change::Release(id));
    }

    /// Gives the streams that have waited longest another try.
    pub(crate) fn retry_waiting(&mut self) {
        for _ in 0..self.waiting.len().min(SESSIONS.retries) {
            self.retry(self.waiting[0]);
        }
    }

    /// Gives a stream another try, if it is waiting.
    pub(crate) fn retry(&mut self, id: StreamId) {
        if self.state(id) == State::Waiting {
            self.enter(id, State::Applying(Application::Ongoing));
            self.changes.push_back(Change::Retry(id));
        }
    }

    /// Ends the reservations that have lingered for long enough.
    pub(crate) fn expire(&mut self, now: Time) {
        self.end_lingering(|it| matches!(it.state, State::Lingering { until } if until <= now));
    }

    /// Admission has decided on a stream's application.
    pub(crate) fn decide<P: Payload>(
        &mut self,
        id: StreamId,
        outcome: Result<(), Resource>,
        streams: &Streams<P>,
    ) {
        let Session { state: State::Applying(application), viewer, .. } = self.all[id] else {
            unreachable!("admission decides only on applications")
        };
        let state = match (application, outcome) {
            (_, Ok(())) => State::Reserved,
            (Application::Ongoing, Err(_)) => State::Waiting,
            // The viewer may have moved on to another title.
            (Application::New, Err(shortage)) if self.end_lingering(|old| old.viewer == viewer) => {
                self.changes.push_back(Change::Reserve(id));
                State::Applying(Application::Repeated(shortage))
            }
            _ if self.is_heir(id, streams) || self.has_played(id, streams) => State::Waiting,
            (Application::New, Err(shortage)) | (Application::Repeated(shortage), _) => {
                State::Refused(shortage)
            }
        };
        self.enter(id, state);
    }

    /// Forgets a stream that has gone, and so has no reservation and waits for none.
    pub(crate) fn forget(&mut self, id: StreamId) {
        self.all.remove(id);
    }

    /// The cache's own streams have no session, and are never reserved.
    fn state(&self, id: StreamId) -> State {
        self.all.get(id).map(|session| session.state).unwrap_or_default()
    }

    fn probing_since(&self, id: StreamId) -> Option<Time> {
        if let State::Probing { since } = self.state(id) { Some(since) } else { None }
    }

    /// Changes a stream's state, and with it the lists of the streams in each.
    fn enter(&mut self, id: StreamId, new: State) {
        let remove_from =
            |queue: &mut VecDeque<_>| queue.remove(queue.iter().position(|&it| it == id)?);
        let session = &mut self.all[id];
        match (std::mem::replace(&mut session.state, new), session.viewer) {
            (State::Reserved, Some(viewer)) => _ = self.holders.remove(&(viewer, id)),
            (State::Waiting, _) => _ = remove_from(&mut self.waiting),
            (State::Lingering { .. }, _) => _ = remove_from(&mut self.lingering),
            _ => {}
        }
        match (new, session.viewer) {
            (State::Reserved, Some(viewer)) => _ = self.holders.insert((viewer, id)),
            (State::Waiting, _) => self.waiting.push_back(id),
            (State::Lingering { .. }, _) => self.lingering.push_back(id),
            _ => {}
        }
    }

    /// Has an open stream apply by `change`, if it wants a reservation.
    fn apply<P: Payload>(&mut self, id: StreamId, streams: &Streams<P>, change: Change) {
        let is_paced = streams[id].wanted_pace().is_some();
        self.enter(
            id,
            if is_paced { State::Applying(Application::Ongoing) } else { State::Unreserved },
        );
        self.changes.push_back(change);
    }

    fn transfer(&mut self, from: StreamId, to: StreamId) {
        self.enter(from, State::Unreserved);
        self.enter(to, State::Reserved);
        self.changes.push_back(Change::Transfer { from, to });
    }

    /// Makes a new stream the successor of `before`, which may have closed already.
    fn follow<P: Payload>(
        &mut self,
        id: StreamId,
        before: StreamId,
        streams: &Streams<P>,
        now: Time,
    ) {
        self.all[before].successor = Some(id);
        self.enter(id, State::Probing { since: self.probing_since(before).unwrap_or(now) });
        if !streams[before].is_open() {
            self.hand_on(before, streams);
        }
    }

    /// Gives the place of a closed stream to its successor, if that is waiting for it. The successor of a
    /// probe goes on probing.
    fn hand_on<P: Payload>(&mut self, id: StreamId, streams: &Streams<P>) {
        let is_ready = |&next: &StreamId| self.is_probing(next) && streams[next].is_active();
        let successor = self.all.get(id).and_then(|session| session.successor);
        if let Some(next) = successor.filter(|next| is_ready(next) && !self.is_probing(id)) {
            self.enter(id, State::Unreserved);
            self.apply(next, streams, Change::Replace { from: id, to: next });
        }
    }

    /// Whether a new stream may be the seek of a viewer whose last request still has its reservation, or waits for one.
    fn is_heir<P: Payload>(&self, id: StreamId, streams: &Streams<P>) -> bool {
        let stream = &streams[id];
        let Some(viewer) = stream.spec().viewer.filter(|_| stream.spec().may_be_seek) else {
            return false;
        };
        let is_same = |&other: &StreamId| streams[other].is_same_viewing(stream);
        // The null id is the greatest of all.
        let holders = self.holders.range(..=(viewer, StreamId::null())).rev();
        let holders = holders.take_while(|holder| holder.0 == viewer).map(|(_, holder)| holder);
        holders.chain(&self.waiting).any(is_same) && self.may_wait(stream, streams)
    }

    /// Whether a new stream may be the seek of a viewer who has been sent all of its last request.
    fn has_played<P: Payload>(&self, id: StreamId, streams: &Streams<P>) -> bool {
        self.viewings.is_resumed_by(&streams[id]) && self.may_wait(&streams[id], streams)
    }

    fn may_wait<P: Payload>(&self, stream: &Stream<P>, streams: &Streams<P>) -> bool {
        let same = self.waiting.iter().filter(|&&other| streams[other].is_same_viewing(stream));
        same.count() < SESSIONS.heirs
    }

    /// Ends the lingering reservations that `is_over` picks, and returns whether there were any.
    fn end_lingering(&mut self, is_over: impl Fn(&Session) -> bool) -> bool {
        let over: Vec<_> =
            self.lingering.iter().copied().filter(|&id| is_over(&self.all[id])).collect();
        over.iter().for_each(|&id| self.release(id));
        !over.is_empty()
    }

    /// Panics unless every reservation has one owner, and every stream is in the list of its state.
    pub(crate) fn check<P: Payload>(&self, streams: &Streams<P>) {
        assert!(self.changes.is_empty(), "changes have been left undone: {:?}", self.changes);
        let (mut holders, mut waiting, mut lingering) = (0, 0, 0);
        for (id, stream) in streams.iter() {
            let (state, is_reserved) = (self.state(id), stream.is_reserved());
            let is_right = match state {
                State::Unreserved | State::Probing { .. } => !is_reserved,
                State::Waiting => !is_reserved && stream.is_active() && self.waiting.contains(&id),
                State::Reserved => is_reserved && stream.is_active(),
                State::Lingering { .. } => {
                    is_reserved && !stream.is_open() && self.lingering.contains(&id)
                }
                State::Applying(_) | State::Refused(_) => false,
            };
            assert!(is_right, "{id:?} is {state:?}, with {:?}", stream.reservation());
            holders += usize::from(state == State::Reserved && stream.spec().viewer.is_some());
            waiting += usize::from(state == State::Waiting);
            lingering += usize::from(matches!(state, State::Lingering { .. }));
        }
        let listed = (self.holders.len(), self.waiting.len(), self.lingering.len());
        assert_eq!(listed, (holders, waiting, lingering), "a list has streams of another state");
    }
}
