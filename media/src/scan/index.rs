//! The levels of the tree, and the choice of frames for a speed.
//!
//! Level 1 is the stream itself. Level 2 has its key frames, and each level above has every second frame
//! of the one below. A speed whose own level is not stored is served from the next below it.

use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, de};
use tierstream_config::Rate;
use tierstream_config::settings::Density;

use super::demux::{Demux, KeyFrame, LARGEST_FRAME_BYTES, Video};
use super::mux::Mux;
use crate::packet::{TICKS_PER_SECOND, ticks_between};

/// No index may point beyond this, so that sums over its offsets cannot overflow.
pub const LONGEST_STREAM_BYTES: u64 = 8_000_000_000_000;

/// About what a frame takes in a stored index.
const ENTRY_BYTES: u64 = 40;

/// Three days at one a second, in an index of about 10 MB.
const MOST_FRAMES: usize = 1 << 18;

/// Key frames that follow each other faster than this are left out.
const SHORTEST_GAP_TICKS: u64 = TICKS_PER_SECOND / 5;

/// A longer gap, or one backwards, is a jump of the clock.
const LONGEST_GAP_TICKS: u64 = 60 * TICKS_PER_SECOND;

/// A scan shows no more key frames than a viewer can take in.
const MOST_FRAMES_PER_SECOND: u64 = 8;

/// A level of the tree. It has one key frame in every so many.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Stride(pub usize);

impl Stride {
    /// The levels that are stored of a tree of `height`, besides the stream itself.
    pub fn all(density: Density, height: usize) -> Vec<Self> {
        let is_stored = |level: &usize| match density {
            Density::Full => true,
            Density::Partial => level % 2 == 1,
            _ => false,
        };
        (2..=height).filter(is_stored).map(|level| Self(1 << (level - 2))).collect()
    }

    /// Whether the level has the key frame of this number.
    pub fn has(self, frame: usize) -> bool {
        frame.is_multiple_of(self.0)
    }
}

/// Where every key frame of a stream is.
#[derive(Debug, Serialize, Deserialize)]
pub struct Index {
    video: Video,
    /// For the frames that come without any.
    parameters: Vec<u8>,
    /// The levels that have been stored.
    pub levels: Vec<Stride>,
    #[serde(deserialize_with = "frames_in_order")]
    frames: Vec<Entry>,
    /// The stream's own clock at the last frame.
    #[serde(skip)]
    clock: u64,
}

/// A frame's ticks since the first, where it starts and ends in the stream, and its length in a level.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Entry(u64, u64, u64, u64);

/// Holds a stored index to what [`Index::add`] makes, on which the sums over it rely.
fn frames_in_order<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Entry>, D::Error> {
    let frames = Vec::<Entry>::deserialize(from)?;
    let last = frames.iter().try_fold((0, 0), |(time, place), &Entry(ticks, start, end, len)| {
        let follows = (time..=time + LONGEST_GAP_TICKS).contains(&ticks)
            && [place, start, end, LONGEST_STREAM_BYTES].is_sorted()
            && len <= LARGEST_FRAME_BYTES as u64;
        follows.then_some((ticks, end))
    });
    if last.is_none() || frames.len() > MOST_FRAMES {
        return Err(de::Error::custom("its frames are out of order or out of range"));
    }
    Ok(frames)
}

/// What to read and show for one scan.
#[derive(Debug)]
pub struct Plan {
    /// The level to read, unless that is the stream itself.
    pub level: Option<Stride>,
    /// In the order in which they are shown.
    pub frames: Vec<Frame>,
    /// The rate of normal playback, which a scan stays below.
    pub rate: Option<Rate>,
    video: Video,
    parameters: Vec<u8>,
}

/// One key frame of a [`Plan`].
#[derive(Clone, Debug)]
pub struct Frame {
    /// Where it lies in the level that is read.
    pub bytes: Range<u64>,
    /// When it is due, from the start of the scan.
    pub ticks: u64,
}

impl Index {
    /// An index of no frames yet.
    pub fn new(video: Video) -> Self {
        Self { video, parameters: Vec::new(), levels: Vec::new(), frames: Vec::new(), clock: 0 }
    }

    /// From the first key frame to the last.
    pub fn duration(&self) -> Duration {
        Duration::from_secs_f64(self.ticks() as f64 / TICKS_PER_SECOND as f64)
    }

    /// Enters the stream's next key frame and gives its number, unless it is left out.
    pub fn add(&mut self, KeyFrame { ticks, span, bytes }: &KeyFrame) -> Option<usize> {
        if self.parameters.is_empty() {
            self.parameters = self.video.codec.parameters(bytes);
        }
        let gap = match u64::try_from(ticks_between(self.clock, *ticks)) {
            _ if self.parameters.is_empty() || self.frames.len() == MOST_FRAMES => return None,
            _ if self.frames.is_empty() => 0,
            Ok(..SHORTEST_GAP_TICKS) => return None,
            Ok(gap @ ..=LONGEST_GAP_TICKS) => gap,
            _ => self.usual_gap().max(SHORTEST_GAP_TICKS),
        };
        self.clock = *ticks;
        self.frames.push(Entry(self.ticks() + gap, span.start, span.end, bytes.len() as u64));
        Some(self.frames.len() - 1)
    }

    /// The scan of a stream of `size` that shows the most frames and reads no faster than playback would.
    /// By default it starts at the end from which all is ahead.
    ///
    /// `speed` is a multiple of normal playback, negative for rewind, and not zero. Reads are priced in whole
    /// blocks of `block_bytes`.
    pub fn plan(&self, size: u64, speed: i32, start: Option<Duration>, block_bytes: u64) -> Plan {
        let times = u64::from(speed.unsigned_abs());
        let ticks = self.ticks() + self.usual_gap();
        let index_bytes = (self.frames.len() as u64 * ENTRY_BYTES).next_multiple_of(block_bytes);
        let is_affordable = |&stride: &Stride| {
            let (level, frames) = self.frames_of(stride);
            let is_sequential = level == Some(stride) && speed > 0;
            let cost = |Frame { bytes, .. }: &Frame| {
                let first = if is_sequential {
                    bytes.start.div_ceil(block_bytes)
                } else {
                    bytes.start / block_bytes
                };
                (bytes.end.div_ceil(block_bytes) - first) * block_bytes
            };
            let read: u64 = frames.iter().map(cost).sum();
            (read + index_bytes) * times <= size
                && frames.len() as u64 * times * TICKS_PER_SECOND <= ticks * MOST_FRAMES_PER_SECOND
        };
        let sparsest = Stride(self.frames.len().next_power_of_two());
        let mut strides = (0..sparsest.0.ilog2()).map(|power| Stride(1 << power));
        let (level, mut frames) = self.frames_of(strides.find(is_affordable).unwrap_or(sparsest));

        let start = start.map(|start| (start.as_secs_f64() * TICKS_PER_SECOND as f64) as u64);
        let begun = start.map(|start| frames.partition_point(|frame| frame.ticks <= start));
        if speed > 0 {
            frames.drain(..begun.unwrap_or_default().saturating_sub(1));
        } else {
            frames.truncate(begun.unwrap_or(usize::MAX));
            frames.reverse();
        }
        let first = frames.first().map_or(0, |frame| frame.ticks);
        frames.iter_mut().for_each(|frame| frame.ticks = frame.ticks.abs_diff(first) / times);
        let rate = Rate::from_bytes_per_second(size * TICKS_PER_SECOND / ticks.max(1));
        Plan { level, frames, rate, video: self.video, parameters: self.parameters.clone() }
    }

    /// The frames of `stride`, in the sparsest stored level that has them all.
    fn frames_of(&self, stride: Stride) -> (Option<Stride>, Vec<Frame>) {
        let level = self.levels.iter().copied().filter(|&level| level <= stride).max();
        let (mut frames, mut offset) = (Vec::new(), 0);
        for (number, &Entry(ticks, start, end, len)) in self.frames.iter().enumerate() {
            let bytes = level.map_or(start..end, |_| offset..offset + len);
            offset += if level.is_some_and(|level| level.has(number)) { len } else { 0 };
            frames.extend(stride.has(number).then_some(Frame { bytes, ticks }));
        }
        (level, frames)
    }

    fn ticks(&self) -> u64 {
        self.frames.last().map_or(0, |last| last.0)
    }

    fn usual_gap(&self) -> u64 {
        self.ticks() / (self.frames.len().max(2) - 1) as u64
    }
}

impl Plan {
    /// Whether each frame begins where the last has ended.
    pub fn is_sequential(&self) -> bool {
        self.level.is_some()
            && self.frames.windows(2).all(|two| two[0].bytes.end == two[1].bytes.start)
    }

    /// A muxer for its pictures.
    pub fn mux(&self) -> Mux {
        Mux::new(self.video.codec)
    }

    /// The picture in the bytes of a frame.
    pub fn picture(&self, frame: &[u8]) -> Vec<u8> {
        if self.level.is_some() {
            return self.video.codec.isolate(frame, &self.parameters);
        }
        let mut demux = Demux::of(self.video);
        let found = demux.push(frame).pop().or_else(|| demux.finish());
        self.video
            .codec
            .isolate(&found.map(|found| found.bytes).unwrap_or_default(), &self.parameters)
    }
}
