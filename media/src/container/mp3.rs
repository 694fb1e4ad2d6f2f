//! MPEG audio.
//!
//! Encoders put a summary in the first frame, which editors often leave as it was. It is believed if samples
//! of the frames agree with it. Otherwise the file is timed by those samples.

use std::ops::Range;

use super::marks::{Marks, Timestamps};
use super::probe::{Probe, SHORTEST_READ, spread};
use super::tags;
use super::timeline::{Stretch, Timeline};
use super::tuning::TUNING;
use crate::fields::Fields;

const SAMPLE_BYTES: u64 = SHORTEST_READ as u64;

/// So many frames in a row do not happen by chance.
const CONVINCING_FRAMES: usize = 4;

const KILOBITS_LAYER_2: [u16; 14] =
    [32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384];
const KILOBITS_LAYER_3: [u16; 14] = [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320];
const KILOBITS_MPEG_2: [u16; 14] = [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];

pub(super) fn begins(bytes: &[u8]) -> bool {
    frames(bytes).nth(CONVINCING_FRAMES - 1).is_some()
}

pub(super) fn timeline(probe: &mut Probe<'_>, start: u64) -> Option<Timeline> {
    let audio = start..tags::start_of_trailing(probe)?;
    let bytes = audio.end.checked_sub(start)?;
    let by_samples = |stretches| Some(Timeline { bytes, stretches, stated_seconds: None });
    let first_bytes = probe.at_most(start, SHORTEST_READ / 2)?;
    let first = Frame::at(&first_bytes)?;
    let Some(summary) = Summary::within(first_bytes.get(..first.len)?, first) else {
        return by_samples(sample(probe, &audio, TUNING.mp3_samples)?);
    };

    // Some encoders count the tags.
    let len = summary.len.unwrap_or(bytes);
    if len > probe.len() || !(summary.frames..=summary.frames * Frame::LONGEST).contains(&len) {
        return None;
    }
    let stated = Stretch { bytes, seconds: summary.frames as f64 * first.seconds };
    // A summary of less is that of the first of several files that were joined.
    let is_of_the_whole = len >= bytes - bytes / 50;
    let agrees = |found: &[Stretch]| {
        let found: Stretch = found.iter().copied().sum();
        is_of_the_whole && (found.rate() / stated.rate() - 1.0).abs() < TUNING.mp3_sampling_error
    };
    if !agrees(&[played_in(&first_bytes[first.len..])])
        && !agrees(&sample(probe, &audio, TUNING.mp3_samples)?)
    {
        let samples = sample(probe, &audio, TUNING.mp3_more_samples)?;
        if !agrees(&samples) {
            return by_samples(samples);
        }
    }

    let mut marks = Marks::new(Timestamps::Presentation);
    for (percent, &share) in summary.contents.iter().enumerate() {
        marks.add(stated.seconds * percent as f64 / 100.0, bytes * u64::from(share) / 256);
    }
    Some(Timeline { bytes, stretches: marks.stretches(), stated_seconds: Some(stated.seconds) })
}

/// The parts of `audio`, each at the rate of a sample of it. It is `None` if they are mostly something else,
/// as in a video that has MPEG audio in it.
fn sample(probe: &mut Probe<'_>, audio: &Range<u64>, count: u64) -> Option<Vec<Stretch>> {
    let windows = spread(audio, count, SAMPLE_BYTES);
    let scale = (audio.end - audio.start) as f64
        / windows.iter().map(|window| window.end - window.start).sum::<u64>() as f64;
    let mut parts = Vec::new();
    for window in windows {
        for sample in probe.read(window)?.chunks(SAMPLE_BYTES as usize) {
            let Stretch { bytes, seconds } = played_in(sample);
            if bytes > sample.len() as u64 / 2 {
                let bytes = (bytes as f64 * scale) as u64;
                parts.push(Stretch { bytes, seconds: seconds * scale });
            }
        }
    }
    let found: Stretch = parts.iter().copied().sum();
    (found.bytes > (audio.end - audio.start) / 4).then_some(parts)
}

/// The runs of frames in `bytes`, taken together.
fn played_in(mut bytes: &[u8]) -> Stretch {
    let runs = std::iter::from_fn(|| {
        let start = (0..bytes.len()).find(|&at| begins(&bytes[at..]))?;
        let frames = frames(&bytes[start..]);
        let run: Stretch =
            frames.map(|it| Stretch { bytes: it.len as u64, seconds: it.seconds }).sum();
        bytes = &bytes[start + run.bytes as usize..];
        Some(run)
    });
    runs.sum()
}

#[derive(Clone, Copy)]
struct Frame {
    len: usize,
    seconds: f64,
    /// The length of the header and the side information.
    preamble: usize,
}

impl Frame {
    const LONGEST: u64 = 2881;

    fn at(bytes: &[u8]) -> Option<Self> {
        let &[0xff, kind @ 0xe0..=0xff, rates, mode] = bytes.first_chunk()? else { return None };
        let (version, layer) = (kind >> 3 & 3, 4 - (kind >> 1 & 3));
        let divisor = [Some(4), None, Some(2), Some(1)][usize::from(version)]?;
        let (kilobits, samples) = match (divisor, layer) {
            (1, 2) => (KILOBITS_LAYER_2, 1152),
            (1, 3) => (KILOBITS_LAYER_3, 1152),
            (_, 2) => (KILOBITS_MPEG_2, 1152),
            (_, 3) => (KILOBITS_MPEG_2, 576),
            _ => return None,
        };
        let kilobits = usize::from(*kilobits.get(usize::from(rates >> 4).checked_sub(1)?)?);
        let hertz = [44_100, 48_000, 32_000].get(usize::from(rates >> 2 & 3))? / divisor;
        let side_information = match (divisor, mode >> 6 == 3) {
            (1, false) => 32,
            (1, true) | (_, false) => 17,
            (_, true) => 9,
        };
        Some(Self {
            len: samples * kilobits * 125 / hertz + usize::from(rates >> 1 & 1),
            seconds: samples as f64 / hertz as f64,
            preamble: 4 + side_information,
        })
    }
}

fn frames(mut bytes: &[u8]) -> impl Iterator<Item = Frame> {
    std::iter::from_fn(move || {
        let frame = Frame::at(bytes)?;
        bytes.split_off(..frame.len).map(|_| frame)
    })
}

/// A Xing, Info or VBRI header.
struct Summary<'a> {
    frames: u64,
    len: Option<u64>,
    /// For each hundredth of the time, how many 256ths of the length come before it.
    contents: &'a [u8],
}

impl<'a> Summary<'a> {
    fn within(bytes: &'a [u8], frame: Frame) -> Option<Self> {
        if let Some(rest) = bytes.get(36..).and_then(|rest| rest.strip_prefix(b"VBRI")) {
            let mut fields = Fields(rest);
            let len = fields.skip(6)?.number(4);
            return Some(Self { frames: fields.number(4)?, len, contents: &[] });
        }
        let mut fields = Fields(bytes);
        let name = fields.skip(frame.preamble)?.bytes(4)?;
        let flags = fields.number(4).filter(|_| name == b"Xing" || name == b"Info")?;
        let frames = fields.number(4).filter(|&frames| flags & 1 != 0 && frames > 0)?;
        let len = if flags & 2 == 0 { None } else { fields.number(4) };
        // `Info` stands for a constant rate, in which the coarse table would only show false peaks.
        let contents = fields
            .bytes(100)
            .filter(|table| flags & 4 != 0 && name == b"Xing" && table.is_sorted());
        Some(Self { frames, len, contents: contents.unwrap_or_default() })
    }
}
