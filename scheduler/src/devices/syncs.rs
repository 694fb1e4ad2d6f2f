//! The writers that are waiting for a device to make their blocks durable. One sync serves them all.

use std::mem;

use tierstream_policies::time::Time;

use crate::{Fault, StreamId};

#[derive(Debug, Default)]
pub(crate) struct Syncs {
    waiting: Vec<StreamId>,
    /// Those that the sync in flight will serve.
    running: Vec<StreamId>,
    began: Option<Time>,
    last_ended: Time,
    failure: Option<Fault>,
}

impl Syncs {
    pub(crate) fn is_due(&self) -> bool {
        !self.waiting.is_empty() && self.began.is_none()
    }

    /// After one failure the kernel may have dropped any unsynced write, and a later sync would not say so.
    /// The first failure therefore stands for all that follow.
    pub(crate) fn failure(&self) -> Option<&Fault> {
        self.failure.as_ref()
    }

    /// When the sync in flight, if there is one, was given.
    pub(super) fn began(&self) -> Option<Time> {
        self.began
    }

    pub(super) fn is_idle_since(&self, time: Time) -> bool {
        self.began.is_none() && self.last_ended <= time
    }

    pub(super) fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub(super) fn request(&mut self, id: StreamId) {
        self.waiting.push(id);
    }

    pub(super) fn begin(&mut self, now: Time) {
        (self.running, self.began) = (self.take_waiting(), Some(now));
    }

    /// Returns how it has gone for the writers.
    pub(super) fn end(&mut self, result: Result<(), Fault>, now: Time) -> Result<(), Fault> {
        (self.began, self.last_ended) = (None, now);
        self.failure = self.failure.take().or(result.err());
        self.failure.clone().map_or(Ok(()), Err)
    }

    pub(super) fn take_waiting(&mut self) -> Vec<StreamId> {
        mem::take(&mut self.waiting)
    }

    pub(super) fn take_running(&mut self) -> Vec<StreamId> {
        mem::take(&mut self.running)
    }

    pub(super) fn forget_failure(&mut self) {
        self.failure = None;
    }
}
