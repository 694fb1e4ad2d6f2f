//! AVI, and its OpenDML extension for files of over a gigabyte.
//!
//! Chunks have no timestamps: the time is a count of one stream's chunks, in which empty ones stand for
//! pauses. They are counted in the index, or in samples of a file that was written to a pipe.

use std::ops::Range;

use super::marks::{Marks, Timestamps};
use super::probe::{Probe, spread};
use super::timeline::{Stretch, Timeline};
use super::tuning::TUNING;
use crate::fields::Fields;

type Id = [u8; 4];

const HEADER_BYTES: u64 = 8;
const INDEX_ENTRY_BYTES: usize = 16;

/// About half an hour of a film.
const MOST_INDEX_BYTES: u64 = 2 << 20;

pub(super) fn begins(head: &[u8]) -> bool {
    head.starts_with(b"RIFF") && head.get(8..12) == Some(b"AVI ")
}

pub(super) fn timeline(probe: &mut Probe<'_>) -> Option<Timeline> {
    let file = Chunk::at(probe, 0)?;
    let headers = Chunk::find(probe, file.body.clone(), b"hdrl")?;
    let data = Chunk::find(probe, headers.body.end..file.body.end, b"movi")?;
    let stream = Stream::leading(probe, &headers)?;

    let mut marks = Marks::new(Timestamps::Presentation);
    let content = data.body.start..probe.len();
    let mut bytes = content.end - content.start;
    if let Some(index) = Chunk::find(probe, data.body.end..file.body.end, b"idx1") {
        stream.mark_index(probe, &index, &data, &mut marks);
        bytes -= index.body.end - index.body.start;
    }
    stream.mark_super_index(probe, &mut marks);
    let mut stretches = marks.within(probe.len())?.stretches();
    if stretches.is_empty() {
        for window in spread(&content, TUNING.avi_samples, TUNING.avi_sample_bytes) {
            stretches.extend(stream.stretches_in(&probe.read(window)?));
        }
    }
    let is_checked = file.has_length && !stretches.is_empty();
    let stated_seconds = is_checked.then(|| stream.seconds(stream.ticks));
    Some(Timeline { bytes, stretches, stated_seconds })
}

/// A chunk that lies within the file. A list goes by its type, which is not part of its body.
struct Chunk {
    id: Id,
    body: Range<u64>,
    /// If not, it reaches to the end of the file.
    has_length: bool,
}

impl Chunk {
    fn at(probe: &mut Probe<'_>, offset: u64) -> Option<Self> {
        let bytes = probe.at_most(offset, 12)?;
        let (id, len) = header(&bytes)?;
        let start = offset + HEADER_BYTES;
        if !matches!(&id, b"RIFF" | b"LIST") {
            let body = Some(start..start + len).filter(|body| body.end <= probe.len())?;
            return Some(Self { id, body, has_length: true });
        }
        let has_length = (4..u32::MAX.into()).contains(&len);
        let end = if has_length { start + len } else { probe.len() };
        let id = bytes.get(8..)?.try_into().ok()?;
        (end <= probe.len()).then_some(Self { id, body: start + 4..end, has_length })
    }

    fn find(probe: &mut Probe<'_>, mut room: Range<u64>, id: &Id) -> Option<Self> {
        while !room.is_empty() {
            let chunk = Self::at(probe, room.start.next_multiple_of(2))?;
            if chunk.id == *id {
                return Some(chunk);
            }
            room.start = chunk.body.end;
        }
        None
    }
}

/// A chunk's id and length.
fn header(bytes: &[u8]) -> Option<(Id, u64)> {
    let (id, rest) = bytes.split_first_chunk()?;
    Some((*id, Fields(rest).little_endian(4)?))
}

struct Stream {
    /// Its number, as the ids of its chunks start.
    digits: [u8; 2],
    is_video: bool,
    seconds_per_tick: f64,
    ticks: u64,
    /// It is zero if each chunk is one tick.
    bytes_per_tick: u64,
    list: Range<u64>,
}

impl Stream {
    /// The first of moving pictures, or else the first of sound.
    fn leading(probe: &mut Probe<'_>, headers: &Chunk) -> Option<Self> {
        let (mut room, mut sound) = (headers.body.clone(), None);
        for number in 0..100 {
            let Some(list) = Chunk::find(probe, room.clone(), b"strl") else { break };
            room.start = list.body.end;
            match Self::of(probe, list.body, number) {
                Some(stream) if !stream.is_video => sound = sound.or(Some(stream)),
                Some(stream) if stream.ticks != 1 => return Some(stream),
                _ => {}
            }
        }
        sound
    }

    fn of(probe: &mut Probe<'_>, list: Range<u64>, number: u8) -> Option<Self> {
        let header = Chunk::find(probe, list.clone(), b"strh")?;
        let header = probe.read(header.body)?;
        let mut fields = Fields(&header);
        let is_video = fields.bytes(4).filter(|&it| it == b"vids" || it == b"auds")? == b"vids";
        let (scale, rate) = (fields.skip(16)?.little_endian(4)?, fields.little_endian(4)?);
        let ticks = fields.skip(4)?.little_endian(4)?;
        let bytes_per_tick = if is_video { 0 } else { fields.skip(8)?.little_endian(4)? };
        let digits = [b'0' + number / 10, b'0' + number % 10];
        let seconds_per_tick = scale as f64 / rate as f64;
        Some(Self { digits, is_video, seconds_per_tick, ticks, bytes_per_tick, list })
    }

    fn seconds(&self, ticks: u64) -> f64 {
        ticks as f64 * self.seconds_per_tick
    }

    /// Marks this stream's among `chunks`, which are each an id, an offset and a length.
    fn mark(&self, chunks: impl Iterator<Item = (Id, u64, u64)>, marks: &mut Marks) {
        let mut ticks = 0;
        for (id, offset, len) in chunks {
            if id.starts_with(&self.digits) && matches!(&id[2..], b"db" | b"dc" | b"wb") {
                if len > 0 {
                    marks.add(self.seconds(ticks), offset);
                }
                ticks += len.checked_div(self.bytes_per_tick).unwrap_or(1);
            }
        }
    }

    fn mark_index(&self, probe: &mut Probe<'_>, index: &Chunk, data: &Chunk, marks: &mut Marks) {
        let Range { start, end } = index.body;
        let index = probe.read(start..end.min(start + MOST_INDEX_BYTES)).unwrap_or_default();
        let mut origin = None;
        let chunks = index.chunks_exact(INDEX_ENTRY_BYTES).filter_map(|entry| {
            let (id, rest) = entry.split_first_chunk()?;
            let mut fields = Fields(rest);
            let (offset, len) = (fields.skip(4)?.little_endian(4)?, fields.little_endian(4)?);
            // Most writers count from the list's type, and some from the start of the file.
            let is_relative = offset < data.body.start;
            let origin = origin.get_or_insert(if is_relative { data.body.start - 4 } else { 0 });
            Some((*id, *origin + offset, len))
        });
        self.mark(chunks, marks);
    }

    /// Marks where OpenDML's indexes are, each of which follows the chunks that it lists.
    fn mark_super_index(&self, probe: &mut Probe<'_>, marks: &mut Marks) -> Option<()> {
        const OF_INDEXES: u8 = 0;

        let index = Chunk::find(probe, self.list.clone(), b"indx")?;
        let index = probe.read(index.body)?;
        let mut fields = Fields(&index);
        fields.skip(3)?.byte().filter(|&kind| kind == OF_INDEXES)?;
        let (count, mut ticks) = (fields.little_endian(4)?, 0);
        fields.skip(16)?;
        for _ in 0..count {
            let offset = fields.little_endian(8)?;
            ticks += fields.skip(4)?.little_endian(4)?;
            marks.add(self.seconds(ticks), offset);
        }
        Some(())
    }

    /// Times `bytes` from anywhere among the chunks.
    fn stretches_in(&self, bytes: &[u8]) -> Vec<Stretch> {
        let chunk_at = |at: usize| {
            let (id, len) = header(bytes.get(at..)?)?;
            let is_data = id[..2].iter().all(u8::is_ascii_digit)
                && id[2..].iter().all(u8::is_ascii_lowercase);
            is_data.then(|| (id, len, at + (HEADER_BYTES + len.next_multiple_of(2)) as usize))
        };
        let mut at = 0;
        let chunks = std::iter::from_fn(|| {
            // One header may be chance, but not two in a row.
            let (start, (id, len, next)) = (at..bytes.len()).find_map(|start| {
                Some((start, chunk_at(start).filter(|it| start == at || chunk_at(it.2).is_some())?))
            })?;
            at = next;
            Some((id, start as u64, len))
        });
        let mut marks = Marks::new(Timestamps::Presentation);
        self.mark(chunks, &mut marks);
        marks.stretches()
    }
}
