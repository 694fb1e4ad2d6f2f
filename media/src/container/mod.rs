//! What a media file says of itself: how long it plays, and at what rate.
//!
//! Any file may be cut short, or may lie. So the parsers see it only through a `Probe`, which has a
//! budget, and never allocate or loop by a count that the file gives. The demuxing libraries do both,
//! and load tables of every sample that a rate does not need, which is why none is used here.
//!
//! Each format's module makes a `Timeline` of a file, and the rates follow from that alone.
//!
//! | File | Job |
//! |---|---|
//! | `detect`, `tags` | which format a file has, and where its content starts and ends |
//! | `marks` | the times and offsets of an index or a clock, as stretches without the jumps |
//! | `sampling` | the same for a file with no index, from samples of its clock |
//! | `timeline` | the stated duration held against the stretches; the mean and the peak |

mod avi;
mod detect;
mod flac;
pub mod fuzzing;
mod marks;
mod matroska;
mod mp3;
mod mp4;
mod mpeg_clock;
mod probe;
mod ps;
mod sampling;
mod tags;
#[cfg(test)]
mod tests;
mod timeline;
mod ts;
mod tuning;

use std::io;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tierstream_config::Rate;

pub use self::detect::may_have_rate;
use self::probe::Probe;
pub use self::probe::{ReadAt, SHORTEST_READ};
use self::timeline::Timeline;

/// What was read from the container of a video or audio file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Media {
    /// The format of the file.
    pub container: Container,
    /// How long it plays, to the millisecond. Gaps in its timestamps do not count.
    #[serde(rename = "duration_seconds", with = "seconds")]
    pub duration: Duration,
    /// Its size, less cover art and other attachments, over its duration.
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
    /// An MPEG transport stream, with packets of 188, 192 (M2TS) or 204 bytes.
    MpegTs,
    /// MPEG audio of layer II or III.
    Mp3,
    /// FLAC.
    Flac,
    /// AVI, also with the OpenDML extensions.
    Avi,
    /// An MPEG program stream, as in `.mpg` and `.vob` files.
    MpegPs,
}

/// Reads the container of a file of `len` bytes. It is `None` if the file is of no known format, is cut
/// short, contradicts itself, or cannot be understood within the budget.
pub fn examine(source: &mut dyn ReadAt, len: u64) -> io::Result<Option<Media>> {
    let mut probe = Probe::new(source, len);
    let media = describe(&mut probe);
    probe.into_outcome().map(|()| media)
}

fn describe(probe: &mut Probe<'_>) -> Option<Media> {
    let (start, container) = detect::locate(probe)?;
    let timeline: Timeline = match container {
        Container::Mp4 => mp4::timeline(probe),
        Container::Matroska => matroska::timeline(probe),
        Container::Avi => avi::timeline(probe),
        Container::MpegTs => ts::timeline(probe, start),
        Container::MpegPs => ps::timeline(probe, start),
        Container::Mp3 => mp3::timeline(probe, start),
        Container::Flac => flac::timeline(probe, start),
    }?;
    timeline.to_media(container, probe.len())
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
