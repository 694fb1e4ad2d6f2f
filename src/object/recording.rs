//! What is known of an object that was recorded: its times, its state, and where it can be cut.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use tierstream_media::pieces::Piece;

use super::ObjectInfo;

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
    /// Each mark's time since the recording began, and its bytes.
    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = (Duration, u64)> {
        self.0.iter().map(|&(ms, bytes)| (Duration::from_millis(ms), bytes))
    }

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
    pub(crate) fn spans(&self) -> impl Iterator<Item = (SystemTime, SystemTime)> + use<> {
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

fn is_transport_stream(name: &str, content_type: Option<&str>) -> bool {
    name.rsplit_once('.').is_some_and(|(_, extension)| extension.eq_ignore_ascii_case("ts"))
        || content_type.is_some_and(|given| given.eq_ignore_ascii_case("video/mp2t"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::object::{Arrival, SteadyTime, example};

    #[test]
    fn only_a_recording_is_trimmed_when_it_is_joined() {
        let piece = |name: &str, state: Option<RecordingState>, arrival| {
            let began = SystemTime::UNIX_EPOCH;
            let recording = state.map(|state| Recording { began, state, marks: Marks::default() });
            ObjectInfo { name: name.to_owned(), recording, arrival, ..example() }.as_piece()
        };
        let (complete, cut_short) =
            (Some(RecordingState::Complete), Some(RecordingState::CutShort));
        let arrival = Some(Arrival::at(SteadyTime::default()));
        assert_eq!(piece("a.ts", None, arrival), Piece::Opaque);
        assert_eq!(piece("a.ts", complete, None), Piece::TransportStream);
        assert_eq!(piece("a.mp4", complete, None), Piece::Opaque);
        assert_eq!(piece("a", complete, arrival), Piece::MaybeMp4 { is_complete: true });
        assert_eq!(piece("a.mp4", cut_short, arrival), Piece::MaybeMp4 { is_complete: false });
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
