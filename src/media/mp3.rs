//! MPEG audio.
//!
//! Encoders put a summary in the first frame. A file that has none is timed by samples of its frames.

use super::fields::Fields;
use super::probe::Probe;
use super::timeline::Timeline;

const SAMPLES: u64 = 8;
const SAMPLE_BYTES: usize = 32 << 10;

/// So many frames in a row do not happen by chance.
const CONVINCING_FRAMES: usize = 4;

const KILOBITS_LAYER_2: [u16; 14] =
    [32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384];
const KILOBITS_LAYER_3: [u16; 14] = [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320];
const KILOBITS_MPEG_2: [u16; 14] = [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];

/// The length of the ID3v2 tag that `head` starts with.
pub(super) fn tag_len(head: &[u8]) -> Option<u64> {
    let &[b'I', b'D', b'3', 2..=4, _, flags, ref len @ ..] = head.get(..10)? else { return None };
    let frame = if flags & 0x10 == 0 { 10 } else { 20 };
    Some(frame + len.iter().fold(0, |len, &byte| len << 7 | u64::from(byte & 0x7f)))
}

pub(super) fn begins(head: &[u8]) -> bool {
    Frame::at(head).is_some_and(|first| {
        head.get(first.len..first.len + 4).is_none_or(|second| Frame::at(second).is_some())
    })
}

/// How many seconds the audio plays that is at `start`, or soon after.
pub(super) fn time(probe: &mut Probe<'_>, start: u64, timeline: &mut Timeline) -> Option<f64> {
    let convincing = |bytes: &[u8]| frames(bytes).nth(CONVINCING_FRAMES - 1).and(Frame::at(bytes));
    let (start, first) = probe.find(start, convincing)?;
    let (bytes, audio_len) = (probe.at_most(start, first.len)?, probe.len() - start);
    if let Some(Summary { frames, len, contents }) = Summary::within(&bytes, first) {
        let (seconds, len) = (frames as f64 * first.seconds, len.unwrap_or(audio_len));
        for (percent, &share) in contents.iter().enumerate() {
            timeline.mark(seconds * percent as f64 / 100.0, start + len * u64::from(share) / 256);
        }
        // Tags may follow, but not as much again. Some encoders count the tag in front.
        let is_all_there = (audio_len / 2..=probe.len()).contains(&len);
        let is_possible = (frames..=frames * Frame::LONGEST).contains(&len);
        return (is_all_there && is_possible).then_some(seconds);
    }

    let (mut len, mut seconds) = (0, 0.0);
    for sample in 0..SAMPLES {
        let bytes = probe.at_most(start + audio_len / SAMPLES * sample, SAMPLE_BYTES)?;
        let found = (0..bytes.len()).find(|&at| convincing(&bytes[at..]).is_some());
        for frame in found.into_iter().flat_map(|at| frames(&bytes[at..])) {
            (len, seconds) = (len + frame.len, seconds + frame.seconds);
        }
    }
    Some(seconds * audio_len as f64 / len as f64)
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
        let contents = fields.bytes(100).filter(|_| flags & 4 != 0 && name == b"Xing");
        Some(Self { frames, len, contents: contents.unwrap_or_default() })
    }
}
