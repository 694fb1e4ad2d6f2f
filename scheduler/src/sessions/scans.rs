//! Telling a scan of a library from a crowd of viewers, for a reader that has found no room.
//!
//! Under a rule, a scanner's probes take reservations as players do, and give them back within moments. A reader that
//! finds them in the way should wait. On a server that is full of viewers the same wait would only make its start slow.

use std::time::Duration;

use tierstream_policies::time::Time;

use crate::Payload;
use crate::streams::Stream;
use crate::tuning::{SCANS, SESSIONS};

#[derive(Debug, Default)]
pub(super) struct Scans {
    /// When the last two probes gave up their reservations, the earlier first. One alone may be a viewer who has
    /// skipped the opening titles.
    left: [Option<Time>; 2],
}

impl Scans {
    /// Notes that a stream is closing. A probe begins at the head of its file.
    pub(super) fn note_close<P: Payload>(&mut self, stream: &Stream<P>, now: Time) {
        if may_be_probe(stream, now) && !stream.spec().may_be_seek {
            self.left = [self.left[1], Some(now)];
        }
    }

    /// Whether a reader that has been finding no room for `waited` may do so only because of probes among the
    /// `reserved` streams.
    pub(super) fn expects_room<'a, P: Payload + 'a>(
        &self,
        reserved: impl Iterator<Item = &'a Stream<P>> + Clone,
        waited: Duration,
        now: Time,
    ) -> bool {
        let is_going_on = self.left[0].is_some_and(|left| now.since(left) < SESSIONS.probe_time);
        let mut young = reserved.clone().filter(|stream| may_be_probe(stream, now));
        if is_going_on || waited < SCANS.brief_wait {
            return young.next().is_some();
        }
        // The first probes of a scan have yet to leave.
        let is_beginning =
            young.clone().count() as f64 >= reserved.count() as f64 * SCANS.least_part;
        let was_there = |stream: &Stream<P>| stream.clock().admitted + waited <= now;
        is_beginning && young.any(|stream| waited < SESSIONS.probe_time || was_there(stream))
    }
}

/// Whether a viewer has a reservation that it may be about to give up, as a probe would. Among many
/// probes each waits long for its first block, so its time counts from then.
fn may_be_probe<P: Payload>(stream: &Stream<P>, now: Time) -> bool {
    stream.is_reserved()
        && stream.spec().viewer.is_some()
        && stream.clock().started.is_none_or(|started| now.since(started) < SESSIONS.probe_time)
}
