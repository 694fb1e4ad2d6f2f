//! Fragmented MP4, whose header does not know how long it is.
//!
//! Going through all fragments would take a read for each. So the last is found by whichever index there
//! is, or else by a search from the end.

use super::Track;
use super::atom::{Atom, Table};
use crate::media::fields::Fields;
use crate::media::probe::Probe;
use crate::media::timeline::Timeline;

/// The seconds that a `sidx` box tells of, if it is the index of the whole file and not of one fragment.
pub(super) fn by_index(probe: &mut Probe<'_>, atom: &Atom, timeline: &mut Timeline) -> Option<f64> {
    let mut own = Timeline::new(probe.len());
    let (seconds, end) = mark_index(probe, atom, 0.0, &mut own)?;
    let next = Atom::first_in(probe, end..probe.len());
    (end >= probe.len() || next?.kind == *b"mfra").then(|| {
        *timeline = own;
        seconds
    })
}

/// How many seconds a DASH segment plays, which has no header, and an index in front of each fragment.
pub(super) fn by_indexes(
    probe: &mut Probe<'_>,
    first: &Atom,
    timeline: &mut Timeline,
) -> Option<f64> {
    let (mut seconds, mut end) = mark_index(probe, first, 0.0, timeline)?;
    while end < probe.len() && !probe.is_spent() {
        let next = Atom::first_in(probe, end..probe.len())?;
        (seconds, end) = match &next.kind {
            b"sidx" => mark_index(probe, &next, seconds, timeline)?,
            b"moof" => return None,
            _ => (seconds, next.body.end),
        };
    }
    Some(seconds * probe.len() as f64 / end as f64)
}

/// Marks what a `sidx` box lists from the time `origin` on, and returns the time and offset where that ends.
fn mark_index(
    probe: &mut Probe<'_>,
    atom: &Atom,
    origin: f64,
    timeline: &mut Timeline,
) -> Option<(f64, u64)> {
    let index = atom.table(probe)?;
    let mut fields = index.fields();
    let ticks_per_second = fields.skip(4)?.number(4)? as f64;
    let mut offset = atom.body.end.checked_add(fields.skip(index.width)?.number(index.width)?)?;
    let mut seconds = origin;
    for _ in 0..fields.skip(2)?.number(2)? {
        timeline.mark(seconds, offset);
        offset = offset.checked_add(fields.number(4)? & 0x7fff_ffff)?;
        seconds += fields.number(4)? as f64 / ticks_per_second;
        fields.skip(4)?;
    }
    timeline.mark(seconds, offset);
    Some((seconds, offset))
}

/// How many seconds a file plays whose first fragment is at `first`.
pub(super) fn time(
    probe: &mut Probe<'_>,
    movie: &Atom,
    first: u64,
    timeline: &mut Timeline,
) -> Option<f64> {
    let track = Track::leading(probe, movie)?;
    let usual_duration = movie.child(probe, b"mvex")?.find_map(probe, b"trex", |probe, atom| {
        let defaults = atom.table(probe)?;
        let mut fields = defaults.fields();
        fields.number(4).filter(|&id| id == track.id)?;
        fields.skip(4)?.number(4)
    })?;
    let span_in = |probe: &mut Probe<'_>, fragment: &Atom| {
        fragment.find_map(probe, b"traf", |probe, it| Span::of(probe, &it, &track, usual_duration))
    };

    // What was cut out of a live stream starts at any time.
    let opening = Atom::first_in(probe, first..probe.len())?;
    let begins = span_in(probe, &opening).and_then(|span| span.start).unwrap_or(track.clock.ticks);
    let origin = begins.saturating_sub(track.clock.ticks);

    let last = mark_random_access(probe, &track, timeline).or_else(|| {
        let (offset, ()) = probe.find_last(|it| is_fragment(it).then_some(()))?;
        let fragment = Atom::first_in(probe, offset..probe.len())?;
        Some((span_in(probe, &fragment)?.start?, offset))
    });
    let (mut ticks, mut offset) = last.unwrap_or((begins, first));
    while offset < probe.len() && !probe.is_spent() {
        let atom = Atom::first_in(probe, offset..probe.len())?;
        if atom.kind == *b"moof"
            && let Some(Span { start, len }) = span_in(probe, &atom)
        {
            let start = start.unwrap_or(ticks);
            timeline.mark(track.clock.seconds(start), offset);
            ticks = start.saturating_add(len);
        }
        offset = atom.body.end;
    }
    // What the budget has not reached is taken to be like the rest.
    Some(track.clock.seconds(ticks.checked_sub(origin)?) * probe.len() as f64 / offset as f64)
}

fn is_fragment(bytes: &[u8]) -> bool {
    bytes.get(4..16) == Some(b"moof\0\0\0\x10mfhd")
}

/// Marks what the `mfra` box at the end of the file lists, and returns the last time and offset.
fn mark_random_access(
    probe: &mut Probe<'_>,
    track: &Track,
    timeline: &mut Timeline,
) -> Option<(u64, u64)> {
    let end = probe.len();
    let pointer = probe.read(end.checked_sub(12)?..end).filter(|it| it.starts_with(b"mfro"))?;
    let start = end.checked_sub(Fields(&pointer).skip(8)?.number(4)?)?;
    let table = Atom::first_in(probe, start..end)?.find_map(probe, b"tfra", |probe, atom| {
        atom.table(probe).filter(|table| table.fields().number(4) == Some(track.id))
    })?;
    let mut fields = table.fields();
    let widths = fields.skip(4)?.number(4)? as usize;
    let numbers_len = [4, 2, 0].into_iter().map(|shift| (widths >> shift & 3) + 1).sum();
    let mut last = None;
    for _ in 0..fields.number(4)? {
        let (ticks, offset) = (fields.number(table.width)?, fields.number(table.width)?);
        fields.skip(numbers_len)?;
        timeline.mark(track.clock.seconds(ticks), offset);
        last = Some((ticks, offset));
    }
    last
}

/// The ticks of one track in one fragment.
struct Span {
    start: Option<u64>,
    len: u64,
}

impl Span {
    fn of(probe: &mut Probe<'_>, part: &Atom, track: &Track, usual_duration: u64) -> Option<Self> {
        const BASE_OFFSET: u64 = 0x1;
        const DESCRIPTION: u64 = 0x2;
        const DURATION: u64 = 0x8;

        let header = part.child_table(probe, b"tfhd")?;
        let mut fields = header.fields();
        fields.number(4).filter(|&id| id == track.id)?;
        fields.skip(8 * count(&header, BASE_OFFSET) + 4 * count(&header, DESCRIPTION))?;
        let duration =
            if header.flags & DURATION == 0 { usual_duration } else { fields.number(4)? };

        let start = part.child_table(probe, b"tfdt").and_then(|it| it.fields().number(it.width));
        let mut len = 0_u64;
        part.find_map(probe, b"trun", |probe, run| {
            len = len.saturating_add(ticks_in(&run.table(probe)?, duration)?);
            None::<()>
        });
        Some(Self { start, len })
    }
}

fn ticks_in(run: &Table, usual_duration: u64) -> Option<u64> {
    const FIELDS_OF_THE_RUN: u64 = 0x005;
    const FIELDS_OF_A_SAMPLE: u64 = 0xf00;
    const DURATION: u64 = 0x100;

    let mut fields = run.fields();
    let samples = fields.number(4)?;
    if run.flags & DURATION == 0 {
        return Some(samples * usual_duration);
    }
    fields.skip(4 * count(run, FIELDS_OF_THE_RUN))?;
    let row_len = 4 * count(run, FIELDS_OF_A_SAMPLE);
    (0..samples).map(|_| Fields(fields.bytes(row_len)?).number(4)).sum()
}

/// How many of these optional `fields` a table has.
fn count(table: &Table, fields: u64) -> usize {
    (table.flags & fields).count_ones() as usize
}
