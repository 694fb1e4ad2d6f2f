//! The requests that have ended, while their viewers may still be playing what they were sent, and so may yet seek.

use std::collections::VecDeque;

use tierstream_policies::time::Time;

use crate::streams::Stream;
use crate::tuning::SESSIONS;
use crate::{ObjectId, Payload, Viewer};

#[derive(Debug, Default)]
pub(super) struct Viewings {
    /// Oldest first.
    ended: VecDeque<Viewing>,
}

#[derive(Clone, Copy, Debug)]
struct Viewing {
    viewer: Viewer,
    object: ObjectId,
    until: Time,
}

impl Viewings {
    /// Remembers a closing stream whose viewer has been playing with a reservation, or waiting to have it back.
    pub(super) fn note_close<P: Payload>(&mut self, stream: &Stream<P>, now: Time) {
        let (spec, clock) = (stream.spec(), stream.clock());
        if let Some(viewer) = spec.viewer {
            let until = clock.due.max(now) + SESSIONS.seek_within;
            let over = self.ended.iter().take_while(|it| it.until < now).count();
            let too_many = (self.ended.len() + 1).saturating_sub(SESSIONS.remembered);
            self.ended.drain(..over.max(too_many));
            self.ended.push_back(Viewing { viewer, object: spec.object, until });
        }
    }

    /// Whether a new stream may be the seek of one of those viewers.
    pub(super) fn is_resumed_by<P: Payload>(&self, stream: &Stream<P>) -> bool {
        let spec = stream.spec();
        let is_same = |it: &Viewing| {
            (Some(it.viewer), it.object) == (spec.viewer, spec.object)
                && it.until >= stream.clock().admitted
        };
        spec.may_be_seek && self.ended.iter().any(is_same)
    }
}
