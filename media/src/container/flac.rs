//! FLAC (RFC 9639).
//!
//! The header counts the samples unless the file was written to a pipe. The last frame knows its own
//! number in any case, and so shows whether the file is whole. The peak is in the seek table, or else in the
//! numbers of frames here and there.

use super::marks::{Marks, Timestamps};
use super::probe::Probe;
use super::sampling::sample_clock;
use super::tags;
use super::timeline::Timeline;
use crate::fields::Fields;

const MAGIC: &[u8] = b"fLaC";
const SEEK_TABLE: u8 = 3;
const SEEK_POINT_BYTES: usize = 18;
const PLACEHOLDER: u64 = u64::MAX;

pub(super) fn begins(head: &[u8]) -> bool {
    head.starts_with(MAGIC)
}

pub(super) fn timeline(probe: &mut Probe<'_>, start: u64) -> Option<Timeline> {
    let mut offset = start + MAGIC.len() as u64;
    let stream_info = probe.at_most(offset + 4, 18)?;
    let mut fields = Fields(&stream_info);
    let block_size = fields.skip(2)?.number(2)?;
    let format = fields.skip(6)?.number(8)?;
    let (hertz, stated_samples) = ((format >> 44) as f64, format & ((1 << 36) - 1));

    let (mut seek_table, mut is_last) = (None, false);
    while !is_last {
        let header = probe.at_most(offset, 4)?;
        let mut fields = Fields(&header);
        let (kind, len) = (fields.byte()?, fields.number(3)?);
        if kind & 0x7f == SEEK_TABLE {
            seek_table = Some(offset + 4..offset + 4 + len);
        }
        (offset, is_last) = (offset + 4 + len, kind & 0x80 != 0);
    }

    let first = Frame::at(&probe.at_most(offset, Frame::LONGEST_HEADER)?, block_size)?;
    let end = tags::start_of_trailing(probe)?;
    let frame_at =
        |bytes: &[u8]| Frame::at(bytes, block_size).filter(|it| it.format == first.format);
    let (_, last) = probe.find_last(end, frame_at)?;
    let samples = (last.first_sample + last.samples).checked_sub(first.first_sample)?;
    if stated_samples != 0 && stated_samples != samples {
        return None;
    }

    let mut marks = Marks::new(Timestamps::Presentation);
    let seek_table = seek_table.and_then(|table| probe.read(table)).unwrap_or_default();
    for mut point in seek_table.chunks_exact(SEEK_POINT_BYTES).map(Fields) {
        let (sample, position) = (point.number(8)?, point.number(8)?);
        if sample != PLACEHOLDER {
            marks.add(sample as f64 / hertz, offset.saturating_add(position));
        }
    }
    let mut stretches = marks.within(end)?.stretches();
    if stretches.is_empty() {
        let nothing = Marks::new(Timestamps::Presentation);
        stretches = sample_clock(probe, &nothing, offset..end, |probe, window, marks| {
            let bytes = probe.read(window.clone())?;
            for at in memchr::memchr_iter(0xff, &bytes) {
                if let Some(frame) = frame_at(&bytes[at..]) {
                    marks.add(frame.first_sample as f64 / hertz, window.start + at as u64);
                }
            }
            Some(())
        });
    }
    let stated_seconds = Some(samples as f64 / hertz);
    Some(Timeline { bytes: end.checked_sub(offset)?, stretches, stated_seconds })
}

struct Frame {
    first_sample: u64,
    samples: u64,
    /// What is the same in all frames of a stream.
    format: [u8; 3],
}

impl Frame {
    const LONGEST_HEADER: usize = 16;

    fn at(bytes: &[u8], block_size: u64) -> Option<Self> {
        let (&[0xff, sync @ (0xf8 | 0xf9), sizes, depth], rest) = bytes.split_first_chunk()? else {
            return None;
        };
        let mut fields = Fields(rest);
        // The number is coded as in UTF-8.
        let lead = fields.byte()?;
        let ones = Some(lead.leading_ones()).filter(|ones| !matches!(ones, 1 | 8))?;
        let tail = fields.bytes(ones.saturating_sub(1) as usize)?.iter();
        let number = tail
            .fold(u64::from(lead & 0x7f >> ones), |sum, byte| sum << 6 | u64::from(byte & 0x3f));
        let samples = match sizes >> 4 {
            0 => return None,
            1 => 192,
            code @ 2..=5 => 144 << code,
            6 => fields.number(1)? + 1,
            7 => fields.number(2)? + 1,
            code => 1 << code,
        };
        fields.skip(match sizes & 0xf {
            12 => 1,
            13 | 14 => 2,
            _ => 0,
        })?;
        let header = &bytes[..bytes.len() - fields.0.len()];
        (fields.byte()? == crc8(header)).then(|| Self {
            first_sample: if sync & 1 == 0 { number * block_size } else { number },
            samples,
            format: [sync, sizes & 0xf, depth & 0xf],
        })
    }
}

fn crc8(bytes: &[u8]) -> u8 {
    let shift = |crc: u8, _| crc << 1 ^ if crc & 0x80 == 0 { 0 } else { 0x07 };
    bytes.iter().fold(0, |crc, byte| (0..8).fold(crc ^ byte, shift))
}
