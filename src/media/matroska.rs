//! Matroska and WebM (RFC 9559).
//!
//! A finished file states its duration and has cues. One that was written to a pipe has neither, and is
//! timed by its first and last clusters.

use std::ops::Range;

use super::fields::Fields;
use super::probe::Probe;
use super::timeline::Timeline;

const EBML: u64 = 0x1a45_dfa3;
const SEGMENT: u64 = 0x1853_8067;
const SEEK_HEAD: u64 = 0x114d_9b74;
const SEEK_ID: u64 = 0x53ab;
const SEEK_POSITION: u64 = 0x53ac;
const INFO: u64 = 0x1549_a966;
const TIMESTAMP_SCALE: u64 = 0x2a_d7b1;
const DURATION: u64 = 0x4489;
const CLUSTER: u64 = 0x1f43_b675;
const TIMESTAMP: u64 = 0xe7;
const CUES: u64 = 0x1c53_bb6b;
const CUE_TIME: u64 = 0xb3;
const CUE_TRACK_POSITIONS: u64 = 0xb7;
const CUE_CLUSTER_POSITION: u64 = 0xf1;

const LONGEST_HEADER: usize = 12;
const USUAL_NANOSECONDS_PER_TICK: u64 = 1_000_000;

pub(super) fn begins(head: &[u8]) -> bool {
    Fields(head).number(4) == Some(EBML)
}

/// How many seconds the file plays.
pub(super) fn time(probe: &mut Probe<'_>, timeline: &mut Timeline) -> Option<f64> {
    let preamble = Element::at(probe, 0)?;
    let segment = Element::at(probe, preamble.body.end).filter(|it| it.id == SEGMENT)?;
    let outline = Outline::of(probe, &segment)?;
    let info = Element::at(probe, outline.info?)?.read(probe, INFO)?;
    let scale = number(&info, TIMESTAMP_SCALE).unwrap_or(USUAL_NANOSECONDS_PER_TICK);
    let seconds = |ticks: f64| ticks * scale as f64 / 1e9;

    let cues = outline.cues.and_then(|offset| Element::at(probe, offset)?.read(probe, CUES));
    for (_, cue) in children(cues.as_deref().unwrap_or_default()) {
        let position =
            child(cue, CUE_TRACK_POSITIONS).and_then(|it| number(it, CUE_CLUSTER_POSITION));
        if let (Some(ticks), Some(position)) = (number(cue, CUE_TIME), position) {
            timeline.mark(seconds(ticks as f64), segment.body.start.saturating_add(position));
        }
    }

    // Without a length, nothing shows whether all that the duration speaks of is there.
    let stated = child(&info, DURATION).filter(|_| segment.has_length).and_then(float);
    let measured = || {
        let (start, first) = probe.find(outline.first_cluster, cluster_time)?;
        let (end, last) = probe.find_last(cluster_time)?;
        let share = end.checked_sub(start)? as f64 / (segment.body.end - start) as f64;
        Some(last.checked_sub(first)? as f64 / share)
    };
    stated.or_else(measured).map(seconds)
}

/// The offsets of the parts of a segment.
#[derive(Default)]
struct Outline {
    info: Option<u64>,
    cues: Option<u64>,
    first_cluster: u64,
}

impl Outline {
    fn of(probe: &mut Probe<'_>, segment: &Element) -> Option<Self> {
        let (mut outline, mut offset) = (Self::default(), segment.body.start);
        loop {
            let element = Element::at(probe, offset)?;
            outline.note(element.id, offset);
            if element.id == CLUSTER {
                return Some(Self { first_cluster: offset, ..outline });
            }
            for (_, seek) in children(&element.read(probe, SEEK_HEAD).unwrap_or_default()) {
                if let Some((id, position)) = number(seek, SEEK_ID).zip(number(seek, SEEK_POSITION))
                {
                    outline.note(id, segment.body.start.saturating_add(position));
                }
            }
            offset = element.body.end;
        }
    }

    fn note(&mut self, id: u64, offset: u64) {
        match id {
            INFO => self.info = Some(offset),
            CUES => self.cues = Some(offset),
            _ => {}
        }
    }
}

/// An element that lies within the file.
struct Element {
    id: u64,
    body: Range<u64>,
    /// If not, it reaches to the end of the file.
    has_length: bool,
}

impl Element {
    fn at(probe: &mut Probe<'_>, offset: u64) -> Option<Self> {
        let bytes = probe.at_most(offset, LONGEST_HEADER)?;
        let mut fields = Fields(&bytes);
        let (id, len) = header(&mut fields)?;
        let start = offset + (bytes.len() - fields.0.len()) as u64;
        let end = len.map_or(Some(probe.len()), |len| start.checked_add(len))?;
        (end <= probe.len()).then_some(Self { id, body: start..end, has_length: len.is_some() })
    }

    fn read(&self, probe: &mut Probe<'_>, expected: u64) -> Option<bytes::Bytes> {
        (self.id == expected).then(|| probe.read(self.body.clone()))?
    }
}

/// An element's id, and its length if that is known.
fn header(fields: &mut Fields<'_>) -> Option<(u64, Option<u64>)> {
    let mut variable = |most: u32| {
        let width = Some(fields.0.first()?.leading_zeros() + 1).filter(|&width| width <= most)?;
        Some((fields.number(width as usize)?, (1 << (7 * width)) - 1))
    };
    let ((id, _), (len, all_ones)) = (variable(4)?, variable(8)?);
    Some((id, Some(len & all_ones).filter(|&len| len != all_ones)))
}

fn children(body: &[u8]) -> impl Iterator<Item = (u64, &[u8])> {
    let mut fields = Fields(body);
    std::iter::from_fn(move || {
        let (id, len) = header(&mut fields)?;
        Some((id, fields.bytes(len?.try_into().ok()?)?))
    })
}

fn child(body: &[u8], wanted: u64) -> Option<&[u8]> {
    children(body).find_map(|(id, child)| (id == wanted).then_some(child))
}

fn number(body: &[u8], id: u64) -> Option<u64> {
    child(body, id).and_then(|bytes| Fields(bytes).number(bytes.len()))
}

fn float(bytes: &[u8]) -> Option<f64> {
    let single = bytes.try_into().map(|bytes| f32::from_be_bytes(bytes).into());
    single.or_else(|_| bytes.try_into().map(f64::from_be_bytes)).ok()
}

/// The time of the cluster that `bytes` start with. Only a checksum comes before it.
fn cluster_time(bytes: &[u8]) -> Option<u64> {
    let mut fields = Fields(bytes);
    header(&mut fields).filter(|&(id, _)| id == CLUSTER)?;
    let (_, time) =
        children(fields.0).take(2).find(|&(id, time)| id == TIMESTAMP && time.len() <= 8)?;
    Fields(time).number(time.len())
}
