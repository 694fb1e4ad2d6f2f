//! Matroska and WebM (RFC 9559).
//!
//! A finished file states its duration and has cues, and no more is read if the two agree. Otherwise, as
//! when it was written to a pipe or has a stray subtitle, its clusters are timed.

mod clusters;
mod element;

use std::ops::Range;

use self::clusters::{CLUSTER, Clusters};
use self::element::{Element, LONGEST_HEADER, child, children, float, header, number};
use super::marks::{Marks, Timestamps};
use super::probe::Probe;
use super::timeline::{Timeline, falls_short};
use crate::fields::Fields;

const EBML: u64 = 0x1a45_dfa3;
const SEGMENT: u64 = 0x1853_8067;
const SEEK_HEAD: u64 = 0x114d_9b74;
const SEEK_ID: u64 = 0x53ab;
const SEEK_POSITION: u64 = 0x53ac;
const INFO: u64 = 0x1549_a966;
const TIMESTAMP_SCALE: u64 = 0x2a_d7b1;
const DURATION: u64 = 0x4489;
const TRACKS: u64 = 0x1654_ae6b;
const TRACK_NUMBER: u64 = 0xd7;
const TRACK_TYPE: u64 = 0x83;
const CODEC_ID: u64 = 0x86;
const CUES: u64 = 0x1c53_bb6b;
const CUE_TIME: u64 = 0xb3;
const CUE_TRACK_POSITIONS: u64 = 0xb7;
const CUE_TRACK: u64 = 0xf7;
const CUE_CLUSTER_POSITION: u64 = 0xf1;
const ATTACHMENTS: u64 = 0x1941_a469;
const TAGS: u64 = 0x1254_c367;

const USUAL_NANOSECONDS_PER_TICK: u64 = 1_000_000;

pub(super) fn begins(head: &[u8]) -> bool {
    Fields(head).number(4) == Some(EBML)
}

pub(super) fn timeline(probe: &mut Probe<'_>) -> Option<Timeline> {
    let preamble = Element::at(probe, 0)?;
    let segment = Element::at(probe, preamble.body.end).filter(|it| it.id == SEGMENT)?;
    let outline = Outline::of(probe, &segment)?;
    let info = outline.read(probe, INFO)?;
    let scale = number(&info, TIMESTAMP_SCALE).unwrap_or(USUAL_NANOSECONDS_PER_TICK);
    let tracks = Tracks::of(&outline.read(probe, TRACKS)?, scale as f64 / 1e9);
    // Without a length, nothing shows whether all that the duration speaks of is there.
    let stated = child(&info, DURATION).filter(|_| segment.has_length).and_then(float);
    let stated = stated.map(|ticks| ticks * tracks.seconds_per_tick).filter(|&it| it != 0.0);

    let cues = outline.read(probe, CUES).unwrap_or_default();
    let cues = mark_cues(&cues, &segment, &tracks).within(probe.len())?;
    let last_cue = cues.last().map(|it| it.offset);
    let mut clusters = Clusters::new(probe, &tracks, outline.clusters(last_cue, &segment))?;
    let mut timeline =
        Timeline { bytes: clusters.len(), stretches: Vec::new(), stated_seconds: None };
    // Some muxers state when the file ends, and others how long it is.
    let origin = clusters.origin();
    let borne_out = |timeline: &Timeline| {
        [stated? - origin, stated?].into_iter().find(|&seconds| timeline.confirms(seconds))
    };

    let last_cue = last_cue.filter(|_| would_show_gaps(&cues));
    if last_cue.is_some() {
        timeline.stretches = cues.stretches();
    }
    if timeline.timed().bytes <= timeline.bytes / 4 * 3 || borne_out(&timeline).is_none() {
        timeline.stretches.extend(clusters.stretches(probe, last_cue));
    }
    timeline.stated_seconds = borne_out(&timeline);
    let is_damaged = stated.is_some_and(|it| falls_short(it, timeline.timed().seconds));
    (!is_damaged && !timeline.stretches.is_empty()).then_some(timeline)
}

/// Whether the marks of cues or clusters are enough for a gap to stand out, and too close for each to hide one.
fn would_show_gaps(marks: &Marks) -> bool {
    const FEWEST: usize = 8;
    const FURTHEST_APART_SECONDS: f64 = 15.0;

    let stretches = marks.stretches();
    let seconds: f64 = stretches.iter().map(|it| it.seconds).sum();
    stretches.len() >= FEWEST && seconds <= stretches.len() as f64 * FURTHEST_APART_SECONDS
}

fn mark_cues(cues: &[u8], segment: &Element, tracks: &Tracks) -> Marks {
    let mut marks = Marks::new(Timestamps::Presentation);
    for (_, cue) in children(cues) {
        let position = child(cue, CUE_TRACK_POSITIONS)
            .filter(|it| number(it, CUE_TRACK).is_some_and(|track| tracks.played.contains(&track)))
            .and_then(|it| number(it, CUE_CLUSTER_POSITION));
        if let (Some(ticks), Some(position)) = (number(cue, CUE_TIME), position) {
            let seconds = ticks as f64 * tracks.seconds_per_tick;
            marks.add(seconds, segment.body.start.saturating_add(position));
        }
    }
    marks
}

struct Tracks {
    seconds_per_tick: f64,
    /// The numbers of those of picture and sound. Subtitles may lie anywhere in time.
    played: Vec<u64>,
    /// The numbers of those whose codec is one that cover art is stored in.
    images: Vec<u64>,
}

impl Tracks {
    fn of(body: &[u8], seconds_per_tick: f64) -> Self {
        const MOST: usize = 126;
        const VIDEO: u64 = 1;
        const VIDEO_AND_AUDIO: u64 = 3;

        let numbers = |is_wanted: fn(&[u8]) -> bool| {
            let wanted = children(body).filter(|(_, track)| is_wanted(track));
            wanted.filter_map(|(_, track)| number(track, TRACK_NUMBER)).take(MOST).collect()
        };
        Self {
            seconds_per_tick,
            played: numbers(|it| matches!(number(it, TRACK_TYPE), Some(VIDEO..=VIDEO_AND_AUDIO))),
            images: numbers(|it| {
                matches!(child(it, CODEC_ID), Some(b"V_MJPEG" | b"V_MS/VFW/FOURCC"))
            }),
        }
    }
}

/// Where the parts of a segment are.
struct Outline {
    /// The offset of each of [`Self::PARTS`].
    offsets: [Option<u64>; 5],
    first_cluster: u64,
}

impl Outline {
    const PARTS: [u64; 5] = [INFO, TRACKS, CUES, ATTACHMENTS, TAGS];

    fn of(probe: &mut Probe<'_>, segment: &Element) -> Option<Self> {
        let mut outline = Self { offsets: [None; 5], first_cluster: segment.body.start };
        loop {
            let offset = outline.first_cluster;
            // A live file may end within its first cluster.
            if header(&mut Fields(&probe.at_most(offset, LONGEST_HEADER)?))?.0 == CLUSTER {
                return Some(outline);
            }
            let element = Element::at(probe, offset)?;
            outline.note(element.id, offset);
            for (_, seek) in children(&element.read(probe, SEEK_HEAD).unwrap_or_default()) {
                if let Some((id, position)) = number(seek, SEEK_ID).zip(number(seek, SEEK_POSITION))
                {
                    outline.note(id, segment.body.start.saturating_add(position));
                }
            }
            outline.first_cluster = element.body.end;
        }
    }

    fn note(&mut self, id: u64, offset: u64) {
        if let Some(part) = Self::PARTS.iter().position(|&part| part == id) {
            self.offsets[part] = Some(offset);
        }
    }

    fn read(&self, probe: &mut Probe<'_>, id: u64) -> Option<bytes::Bytes> {
        let offset = self.offsets[Self::PARTS.iter().position(|&part| part == id)?]?;
        Element::at(probe, offset)?.read(probe, id)
    }

    /// From the first cluster to whatever follows the last, which is not before `last_cue`.
    fn clusters(&self, last_cue: Option<u64>, segment: &Element) -> Range<u64> {
        let known = last_cue.unwrap_or(0).max(self.first_cluster);
        let behind = self.offsets.into_iter().flatten().filter(|&offset| offset > known);
        self.first_cluster..behind.fold(segment.body.end, u64::min)
    }
}
