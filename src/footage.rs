//! Periods of time, and finding the recorded bytes that cover one.

use std::ops::{Bound, Range, RangeBounds};
use std::str::FromStr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use humantime_serde::re::humantime;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::object::{ObjectInfo, Recording, RecordingState, TO_YEAR_10000, TS_PACKET_BYTES};

/// A moment, as users write it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct Moment(pub(crate) SystemTime);

impl FromStr for Moment {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let cure = "write a time like 2026-12-24T17:30:00Z, or 2026-12-24T18:30:00+01:00";
        let is_printable =
            |time: &SystemTime| (UNIX_EPOCH..UNIX_EPOCH + TO_YEAR_10000).contains(time);
        parse_time(text).filter(is_printable).map(Self).ok_or(cure)
    }
}

/// RFC 3339, of which `humantime` knows only UTC. A space counts as `+`, which a query makes of it.
fn parse_time(text: &str) -> Option<SystemTime> {
    let utc = |text: &str| humantime::parse_rfc3339_weak(text).ok();
    let (local, offset) = text.split_at_checked(text.len().checked_sub("+01:00".len())?)?;
    let Some(clock) = offset.strip_prefix(['+', ' ', '-']) else { return utc(text) };
    let shift = utc(&format!("1970-01-01T{clock}:00"))?.duration_since(UNIX_EPOCH).ok()?;
    let local = utc(local).filter(|_| !local.ends_with('Z'))?;
    if offset.starts_with('-') { local.checked_add(shift) } else { local.checked_sub(shift) }
}

impl TryFrom<String> for Moment {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<Moment> for String {
    fn from(Moment(time): Moment) -> Self {
        humantime::format_rfc3339(time).to_string()
    }
}

/// A stretch of time, with both its ends. Either may be open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::Args)]
pub(crate) struct Period {
    /// Only what was recorded or stored at this time or later, such as 2026-12-24T17:30:00Z or 2026-12-24T18:30:00+01:00
    #[arg(long, value_name = "TIME")]
    pub(crate) from: Option<Moment>,

    /// Only what was recorded or stored at this time or earlier
    #[arg(long, value_name = "TIME")]
    pub(crate) to: Option<Moment>,
}

impl Period {
    pub(crate) fn of(times: impl RangeBounds<SystemTime>) -> Self {
        let end = |bound: Bound<&SystemTime>| match bound {
            Bound::Included(&time) | Bound::Excluded(&time) => Some(Moment(time)),
            Bound::Unbounded => None,
        };
        Self { from: end(times.start_bound()), to: end(times.end_bound()) }
    }

    pub(crate) fn check(self) -> Result<()> {
        match self.from.zip(self.to) {
            Some((from, to)) if from.0 > to.0 => {
                Err(Error::invalid("`from` is later than `to`; swap them"))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn meets(self, object: &ObjectInfo) -> bool {
        self.starts_met(object).next().is_some()
    }

    /// The start of each of the object's spans that it overlaps.
    fn starts_met(self, object: &ObjectInfo) -> impl Iterator<Item = SystemTime> {
        let overlaps = move |(start, end): &(SystemTime, SystemTime)| {
            self.to.is_none_or(|to| *start <= to.0)
                && self.from.is_none_or(|from| from.0 <= *end || object.is_growing())
        };
        object.spans().filter(overlaps).map(|(start, _)| start)
    }

    /// The bytes that cover it: all of an object, unless that is a recorded transport stream. Of one that
    /// has not been finished, they end with its last whole packet.
    pub(crate) fn bytes_of(self, object: &ObjectInfo) -> Range<u64> {
        let recording = object.recording.as_ref().filter(|_| object.is_transport_stream());
        let Some(Recording { marks, state, .. }) = recording else { return 0..object.size };
        let is_complete = *state == RecordingState::Complete;
        let size = if is_complete { object.size } else { object.boundary_before(object.size) };
        let cut = |began: SystemTime| {
            let time = |&(at, _): &(Duration, u64)| began + at;
            let before = self.from.and_then(|from| marks.iter().rfind(|it| time(it) <= from.0));
            let after = self.to.and_then(|to| marks.iter().find(|it| time(it) >= to.0));
            let end = after.map_or(u64::MAX, |mark| mark.1.next_multiple_of(TS_PACKET_BYTES));
            let start = object.boundary_before(before.map_or(0, |mark| mark.1));
            start.min(size)..end.min(size)
        };
        let both = |a: Range<u64>, b: Range<u64>| a.start.min(b.start)..a.end.max(b.end);
        self.starts_met(object).map(cut).reduce(both).unwrap_or_default()
    }
}

impl RangeBounds<SystemTime> for Period {
    fn start_bound(&self) -> Bound<&SystemTime> {
        self.from.as_ref().map_or(Bound::Unbounded, |from| Bound::Included(&from.0))
    }

    fn end_bound(&self) -> Bound<&SystemTime> {
        self.to.as_ref().map_or(Bound::Unbounded, |to| Bound::Included(&to.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_may_have_an_offset() {
        let utc = |text: &str| text.parse::<Moment>().ok().map(String::from);
        for time in
            ["17:30:00", "17:30:00Z", "18:30:00+01:00", "23:15:00.0 05:45", "09:30:00-08:00"]
        {
            assert_eq!(utc(&format!("2026-12-24T{time}")).unwrap(), "2026-12-24T17:30:00Z");
        }
        for text in [
            "",
            "ééé.",
            "2026-12-24 17:30",
            "2026-12-24T17:30:00Z+01:00",
            "2026-12-24T17:30:00+24:00",
            "2026-12-24T17:30:00+é:00",
            "2026-12-24T17:30:00+0100",
            "1970-01-01T00:00:00+01:00",
            "9999-12-31T23:59:59-01:00",
        ] {
            assert_eq!(utc(text), None, "{text}");
        }
    }
}
