//! What a media file says of itself: how long it plays, and at what rate.
//!
//! Any file may be cut short, or may lie. So the parsers see it only through a [`Probe`], which has a
//! budget, and never allocate or loop by a count that the file gives. The demuxing libraries do both,
//! and load tables of every sample that a rate does not need, which is why none is used here.

mod fields;
mod flac;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod matroska;
mod mp3;
mod mp4;
mod probe;
#[cfg(test)]
mod tests;
mod timeline;
mod ts;

use std::io;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tierstream_config::Rate;

pub(crate) use self::fields::Fields;
use self::probe::Probe;
pub(crate) use self::probe::{SHORTEST_READ, Source};
use self::timeline::Timeline;
pub(crate) use self::ts::packet::{
    PACKET_BYTES, Packet, Pid, SYNC, TICKS_PER_SECOND, ticks_between,
};

/// How much of the start of a file shows its format.
const HEAD_BYTES: usize = 1024;

/// What was read from the container of a video or audio file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Media {
    /// The format of the file.
    pub container: Container,
    /// How long it plays, to the millisecond.
    #[serde(rename = "duration_seconds", with = "seconds")]
    pub duration: Duration,
    /// Its size over its duration.
    #[serde(rename = "mean_bytes_per_second")]
    pub mean_rate: Rate,
    /// The rate of its busiest ten seconds, as far as its index shows them: from one to four times the mean.
    #[serde(rename = "peak_bytes_per_second")]
    pub peak_rate: Rate,
}

/// A format whose rate can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Container {
    /// MP4 and QuickTime, whole or in fragments.
    Mp4,
    /// Matroska and WebM.
    Matroska,
    /// An MPEG transport stream, also with the 192-byte packets of M2TS.
    MpegTs,
    /// MPEG audio of layer II or III.
    Mp3,
    /// FLAC.
    Flac,
}

/// Whether a file that starts with `head` is worth [examining](examine).
pub(crate) fn may_have_rate(head: &[u8]) -> bool {
    let head = &head[..head.len().min(HEAD_BYTES)];
    mp3::tag_len(head).is_some() || recognise(head).is_some()
}

/// Reads the container of a file of `len` bytes. It is `None` if the file is of no known format, is cut
/// short, contradicts itself, or cannot be understood within the budget.
pub(crate) fn examine(source: &mut dyn Source, len: u64) -> io::Result<Option<Media>> {
    let mut probe = Probe::new(source, len);
    let media = describe(&mut probe);
    probe.into_outcome().map(|()| media)
}

fn describe(probe: &mut Probe<'_>) -> Option<Media> {
    let mut start = 0;
    while let Some(len) = mp3::tag_len(&probe.at_most(start, HEAD_BYTES)?) {
        start += len;
    }
    // Taggers leave padding of their own between a tag and the audio.
    let container = recognise(&probe.at_most(start, HEAD_BYTES)?);
    let container = container.or((start > 0).then_some(Container::Mp3))?;
    let mut timeline = Timeline::new(probe.len());
    let seconds = match container {
        Container::Mp4 => mp4::time(probe, &mut timeline),
        Container::Matroska => matroska::time(probe, &mut timeline),
        Container::MpegTs => ts::time(probe, &mut timeline),
        Container::Mp3 => mp3::time(probe, start, &mut timeline),
        Container::Flac => flac::time(probe, start, &mut timeline),
    }?;
    timeline.judge(container, seconds)
}

fn recognise(head: &[u8]) -> Option<Container> {
    let signs = [
        (Container::Mp4, mp4::begins(head)),
        (Container::Matroska, matroska::begins(head)),
        (Container::Flac, flac::begins(head)),
        (Container::MpegTs, ts::stride_of(head).is_some()),
        (Container::Mp3, mp3::begins(head)),
    ];
    signs.into_iter().find_map(|(container, is_there)| is_there.then_some(container))
}

fn whole_milliseconds(seconds: f64) -> Duration {
    Duration::from_millis((seconds * 1e3).round() as u64)
}

mod seconds {
    use std::time::Duration;

    use serde::{Deserialize, Deserializer, Serializer};

    pub(super) fn serialize<S: Serializer>(span: &Duration, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_f64(span.as_millis() as f64 / 1e3)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Duration, D::Error> {
        f64::deserialize(from).map(super::whole_milliseconds)
    }
}
