//! Keeping a viewer's place while it seeks or pauses.
//!
//! A player seeks by making a new request, a moment before or after it drops the old one. If it is
//! after, the old reservation is still there, because it lingers. If it is before, the new request is
//! served without a promise until it can inherit one.

use std::collections::VecDeque;
use std::time::Duration;

use tierstream_config::Reserve;
use tierstream_policies::time::Time;

use super::Scheduler;
use super::contract::{Allocator, StreamId, StreamSpec};
use super::stream::Phase;
use crate::Resource;

/// How long a closed stream's reservation is kept for its viewer.
const LINGER: Duration = Duration::from_secs(1);

/// How many requests may be waiting to inherit one reservation. A player can be through several
/// before the server learns that it has dropped the first.
const HEIRS: usize = 4;

/// How many waiting streams get another try at admission at one time.
const RETRIES: usize = 4;

#[derive(Debug, Default)]
pub(super) struct Places {
    /// Closed streams that still have their promise, with the time when it ends.
    lingering: VecDeque<(Time, StreamId)>,
    /// Open streams that want a promise and lack one. They go before any newcomer.
    pub(super) waiting: VecDeque<StreamId>,
    /// When a reader last gave up a promise that it had only just been given.
    pub(super) probe_left: Option<Time>,
}

impl Places {
    pub(super) fn forget(&mut self, id: StreamId) {
        self.lingering.retain(|&(_, other)| other != id);
    }
}

impl<M: Allocator> Scheduler<M> {
    /// Finds a new stream the promise that it wants, or a claim to one.
    pub(super) fn find_place(&mut self, id: StreamId, now: Time) -> Result<(), Resource> {
        let StreamSpec { reserve, follows, .. } = self.streams[id].spec;
        if let Some(before) = follows.filter(|&before| self.streams.contains_key(before)) {
            self.succeed(id, before, now);
            return Ok(());
        }
        let probation = (reserve == Reserve::Sustained).then_some(now);
        let stream = &self.streams[id];
        let Some(pace) = stream.wanted_pace() else {
            self.streams[id].probation = probation;
            return Ok(());
        };
        let same_viewing = |other: &StreamId| self.streams[*other].is_same_viewing(stream);
        if let Some(index) = self.places.lingering.iter().position(|(_, old)| same_viewing(old)) {
            let (_, old) = self.places.lingering.remove(index).expect("it was just found");
            self.inherit(id, old, now);
            self.refresh(old, now);
            return Ok(());
        }

        if probation.is_some() {
            if self.is_heir(id) {
                self.places.waiting.push_back(id);
            } else {
                self.streams[id].probation = probation;
            }
            return Ok(());
        }

        self.retry_waiting(now);
        let Err(shortage) = self.reserve(id, pace, now) else { return Ok(()) };
        // The viewer may have moved on to another title.
        let viewer = self.streams[id].spec.viewer;
        if self.end_lingering(now, |_, old| old == viewer) && self.reserve(id, pace, now).is_ok() {
            return Ok(());
        }

        if !self.is_heir(id) {
            return Err(self.blame(id, pace, shortage));
        }
        self.places.waiting.push_back(id);
        Ok(())
    }

    /// Whether a new stream may be the seek of a viewer whose last request still has its promise.
    fn is_heir(&self, id: StreamId) -> bool {
        let stream = &self.streams[id];
        let same_viewing = |other: &&StreamId| self.streams[**other].is_same_viewing(stream);
        stream.spec.may_be_seek
            && (self.fast.clone().chain([stream.post.disk.0]))
                .flat_map(|lane| &self.lanes[lane].members)
                .any(|holder| same_viewing(&holder))
            && self.places.waiting.iter().filter(same_viewing).count() < HEIRS
    }

    /// Gets a stream that has lost its promise a new one, now or as soon as there is room.
    pub(super) fn reclaim_place(&mut self, id: StreamId, now: Time) {
        let stream = &self.streams[id];
        let Some(pace) = stream.wanted_pace().filter(|_| stream.probation.is_none()) else {
            return;
        };
        if self.reserve(id, pace, now).is_err() {
            self.places.waiting.push_back(id);
        }
    }

    /// Ends a stream's promise against its will, and puts it in line for another.
    pub(super) fn displace(&mut self, id: StreamId) {
        if self.streams[id].promise.is_some() {
            self.set_promise(id, None);
            self.places.waiting.push_back(id);
        }
    }

    /// Gives up the place of a stream that has paused. It must be refreshed afterwards.
    pub(super) fn put_to_sleep(&mut self, id: StreamId) {
        self.streams[id].phase = Phase::Dormant;
        self.places.waiting.retain(|&waiting| waiting != id);
        self.set_promise(id, None);
    }

    /// Passes on, keeps or ends the promise of a stream that has just closed.
    pub(super) fn leave_place(&mut self, id: StreamId, now: Time) {
        self.note_departure(id, now);
        self.hand_on(id, now);
        let Some(stream) = self.streams.get(id) else { return };
        if stream.promise.is_none() {
            return self.places.waiting.retain(|&waiting| waiting != id);
        }
        let is_heir = |heir: &StreamId| {
            self.streams[*heir].is_same_viewing(stream) && self.streams[*heir].stage.is_none()
        };
        if let Some(index) = self.places.waiting.iter().rposition(is_heir) {
            let heir = self.places.waiting.remove(index).expect("it was just found");
            self.inherit(heir, id, now);
            self.refresh(heir, now);
        } else if stream.spec.viewer.is_some() {
            self.places.lingering.push_back((now + LINGER, id));
        } else {
            self.set_promise(id, None);
        }
    }

    /// Moves a promise between two readers of one object. Both must be refreshed afterwards.
    pub(super) fn inherit(&mut self, heir: StreamId, from: StreamId, now: Time) {
        let (promise, old) = (self.streams[from].promise, self.streams[from].clock);
        self.set_promise(from, None);
        self.start_clock(heir, now);
        self.set_promise(heir, promise);
        if old.awaits_disks {
            self.allow_spin_up(heir, now);
        }
        self.allow_restart(heir, self.streams[heir].clock.due);
    }

    pub(super) fn retry_waiting(&mut self, now: Time) {
        for _ in 0..self.places.waiting.len().min(RETRIES) {
            if let Some(id) = self.places.waiting.pop_front() {
                let heard = self.streams[id].clock.due;
                self.reclaim_place(id, now);
                if self.streams[id].promise.is_none() {
                    self.streams[id].clock.due = heard;
                }
            }
        }
    }

    /// Ends the lingering promises that `is_over` picks by their end and their viewer, if there are any.
    pub(super) fn end_lingering(
        &mut self,
        now: Time,
        is_over: impl Fn(Time, Option<super::Viewer>) -> bool,
    ) -> bool {
        let (over, kept): (VecDeque<_>, _) = std::mem::take(&mut self.places.lingering)
            .into_iter()
            .partition(|&(end, id)| is_over(end, self.streams[id].spec.viewer));
        self.places.lingering = kept;
        for &(_, id) in &over {
            self.set_promise(id, None);
            self.refresh(id, now);
        }
        !over.is_empty()
    }
}
