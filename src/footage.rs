//! What is known of a recording, and how stretches of time are found in it.

use std::ops::{Bound, Range, RangeBounds};
use std::str::FromStr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use humantime_serde::re::humantime;
use serde::{Deserialize, Serialize};
use tierstream_media::pieces::Piece;

use crate::error::{Error, Result};
use crate::object::ObjectInfo;

/// A transport stream can be cut, and joined to another, between any two packets.
pub(crate) const TS_PACKET_BYTES: u64 = tierstream_media::packet::PACKET_BYTES as u64;

/// From 1970. No later time can be written in a listing.
pub(crate) const TO_YEAR_10000: Duration = Duration::from_secs(253_402_300_800);

/// The wall clock and the steady one differ by less than this over a recording, unless the first is set.
const LEAST_CLOCK_STEP: Duration = Duration::from_secs(2);

/// So many fit in a manifest of one block.
const MOST_MARKS: usize = 128;

/// What an object has that was [recorded](crate::WriteOptions::record).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Recording {
    /// When it was begun. The object's `modified` is when its last byte came.
    #[serde(with = "humantime_serde")]
    pub began: SystemTime,
    /// Whether it has ended, and how.
    pub state: RecordingState,
    #[serde(skip)]
    pub(crate) marks: Marks,
}

/// How far a recording has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RecordingState {
    /// It is being written. Its size is that of the part which is durable.
    Growing,
    /// Its writer finished it.
    Complete,
    /// Its writer failed or went away, or the machine stopped. It has what was durable by then.
    CutShort,
}

impl RecordingState {
    /// As in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Growing => "growing",
            Self::Complete => "complete",
            Self::CutShort => "cut-short",
        }
    }
}

/// Pairs of the milliseconds since a recording began and the bytes that had come by then. They are thinned
/// out as it grows, so that they stay few and evenly spread.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Marks(Vec<(u64, u64)>);

impl Marks {
    pub(crate) fn add(&mut self, elapsed: Duration, bytes: u64) {
        self.0.push((elapsed.as_millis() as u64, bytes));
        if self.0.len() > MOST_MARKS {
            let time = |index: Option<usize>| index.map_or(0, |index| self.0[index].0);
            let gap_without =
                |&it: &usize| time(Some(it + 1)).saturating_sub(time(it.checked_sub(1)));
            self.0.remove((0..MOST_MARKS).min_by_key(gap_without).unwrap_or_default());
        }
    }
}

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
            let time = |&(at, _): &(u64, u64)| began + Duration::from_millis(at);
            let before = self.from.and_then(|from| marks.0.iter().rfind(|it| time(it) <= from.0));
            let after = self.to.and_then(|to| marks.0.iter().find(|it| time(it) >= to.0));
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

impl ObjectInfo {
    pub(crate) fn state(&self) -> Option<RecordingState> {
        self.recording.as_ref().map(|recording| recording.state)
    }

    pub(crate) fn is_growing(&self) -> bool {
        self.state() == Some(RecordingState::Growing)
    }

    pub(crate) fn began(&self) -> SystemTime {
        self.recording.as_ref().map_or(self.modified, |recording| recording.began)
    }

    /// When it began and ended by the wall clock. If that was set meanwhile, there are two answers: by the
    /// clock that it began with, and by the one that it ended with.
    fn spans(&self) -> impl Iterator<Item = (SystemTime, SystemTime)> + use<> {
        let (began, ended) = (self.began(), self.modified);
        let length =
            self.arrival.filter(|_| self.recording.is_some()).map(|it| it.last.since(it.first));
        let was_set = |length: &Duration| {
            let (by_first, by_last) = (began + *length, ended);
            by_first > by_last + LEAST_CLOCK_STEP || by_last > by_first + LEAST_CLOCK_STEP
        };
        match length.filter(was_set) {
            Some(length) => [Some((began, began + length)), Some((ended - length, ended))],
            None => [Some((began, ended)), None],
        }
        .into_iter()
        .flatten()
    }

    pub(crate) fn is_transport_stream(&self) -> bool {
        is_transport_stream(&self.name, self.content_type.as_deref())
    }

    /// What may be done to it when it is joined with others into one stream.
    pub(crate) fn as_piece(&self) -> Piece {
        match self.state() {
            None => Piece::Opaque,
            Some(_) if self.is_transport_stream() => Piece::TransportStream,
            // Release 0.1.0, which stored no arrival, cut an MP4 anywhere, so its pieces play only unchanged.
            Some(_) if self.arrival.is_none() => Piece::Opaque,
            Some(state) => Piece::MaybeMp4 { is_complete: state == RecordingState::Complete },
        }
    }

    /// The last place up to `offset` at which a player can begin.
    pub(crate) fn boundary_before(&self, offset: u64) -> u64 {
        if self.is_transport_stream() { offset - offset % TS_PACKET_BYTES } else { offset }
    }
}

pub(crate) fn is_transport_stream(name: &str, content_type: Option<&str>) -> bool {
    name.rsplit_once('.').is_some_and(|(_, extension)| extension.eq_ignore_ascii_case("ts"))
        || content_type.is_some_and(|given| given.eq_ignore_ascii_case("video/mp2t"))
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

    #[test]
    fn marks_stay_few_and_leave_no_long_gap() {
        let mut marks = Marks::default();
        for second in (2..20_000).step_by(2) {
            marks.add(Duration::from_secs(second), second);
            let times = || marks.0.iter().map(|mark| mark.0);
            let gaps = [0].into_iter().chain(times()).zip(times().chain([second * 1000]));
            let longest = gaps.map(|(from, to)| to - from).max().unwrap();
            assert!(
                marks.0.len() <= MOST_MARKS && longest <= 2000 + second * 1000 / 60,
                "{second}"
            );
        }
    }
}
