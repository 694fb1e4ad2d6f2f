//! Fragmented MP4, whose header does not know how long it is.
//!
//! Going through all fragments would take a read for each. So they are timed by whichever index there is,
//! or else by sampling.

use std::ops::Range;

use super::atom::{Atom, Table};
use super::track::{Track, Tracks};
use crate::container::marks::{Marks, Timestamps};
use crate::container::probe::Probe;
use crate::container::sampling::{is_worth_walking, sample_clock};
use crate::container::timeline::Timeline;
use crate::fields::Fields;

/// How many fragments of a window are tried for one of the leading track.
const MOST_TRIES: usize = 16;

/// What a `sidx` box tells of, if it is the index of the whole file and not of one fragment.
pub(super) fn by_index(probe: &mut Probe<'_>, atom: &Atom) -> Option<Timeline> {
    let mut marks = Marks::new(Timestamps::Presentation);
    let (seconds, end) = mark_index(probe, atom, 0.0, &mut marks)?;
    let next = Atom::first_in(probe, end..probe.len());
    (end == probe.len() || next?.kind == *b"mfra").then(|| marked(&marks, end, Some(seconds)))
}

/// A DASH segment, which has no header, and an index in front of each fragment.
pub(super) fn by_indexes(probe: &mut Probe<'_>, first: &Atom) -> Option<Timeline> {
    let mut marks = Marks::new(Timestamps::Presentation);
    let (mut seconds, mut end) = mark_index(probe, first, 0.0, &mut marks)?;
    while end < probe.len() && !probe.is_spent() {
        let next = Atom::first_in(probe, end..probe.len())?;
        (seconds, end) = match &next.kind {
            b"sidx" => mark_index(probe, &next, seconds, &mut marks)?,
            b"moof" => return None,
            _ => (seconds, next.body.end),
        };
    }
    let stated_seconds = (end == probe.len()).then_some(seconds);
    Some(marked(&marks.within(probe.len())?, probe.len(), stated_seconds))
}

/// The timeline of what lies between the first of `marks` and `end`.
fn marked(marks: &Marks, end: u64, stated_seconds: Option<f64>) -> Timeline {
    let bytes = end.saturating_sub(marks.first().map_or(0, |it| it.offset));
    Timeline { bytes, stretches: marks.stretches(), stated_seconds }
}

/// Marks what a `sidx` box lists from the time `origin` on, and returns the time and offset where that ends.
fn mark_index(
    probe: &mut Probe<'_>,
    atom: &Atom,
    origin: f64,
    marks: &mut Marks,
) -> Option<(f64, u64)> {
    let index = atom.table(probe)?;
    let mut fields = index.fields();
    let ticks_per_second = fields.skip(4)?.number(4)? as f64;
    let mut offset = atom.body.end.checked_add(fields.skip(index.width)?.number(index.width)?)?;
    let mut seconds = origin;
    for _ in 0..fields.skip(2)?.number(2)? {
        marks.add(seconds, offset);
        offset = offset.checked_add(fields.number(4)? & 0x7fff_ffff)?;
        seconds += fields.number(4)? as f64 / ticks_per_second;
        fields.skip(4)?;
    }
    marks.add(seconds, offset);
    Some((seconds, offset))
}

/// The timeline of a file whose first fragment is at `first`. The header's own samples are at `data`.
pub(super) fn timeline(
    probe: &mut Probe<'_>,
    movie: &Atom,
    data: Option<u64>,
    first: u64,
) -> Option<Timeline> {
    let fragments = Fragments::of(probe, movie)?;
    let (clock, len) = (&fragments.track.clock, probe.len());
    // What was cut out of a live stream starts at any time.
    let first_box = Atom::first_in(probe, first..len)?;
    let begins = fragments.span(probe, &first_box).and_then(|it| it.start).unwrap_or(clock.ticks);
    let origin = clock.seconds(begins.saturating_sub(clock.ticks));
    let mut marks = Marks::new(Timestamps::Presentation);
    marks.add(origin, data.unwrap_or(first));

    let listed = mark_random_access(probe, &fragments.track, &mut marks);
    let mut marks = marks.within(len)?;
    let mut place = listed.unwrap_or(Place { ticks: begins, offset: first });
    while place.offset < len && is_worth_walking(probe, &marks) {
        place = fragments.step(probe, place, &mut marks)?;
    }
    if place.offset == len {
        return Some(marked(&marks, len, Some(clock.seconds(place.ticks) - origin)));
    }
    let stretches = sample_clock(probe, &marks, place.offset..len, |probe, window, marks| {
        fragments.mark_within(probe, window, marks)
    });
    Some(Timeline { stretches, ..marked(&marks, len, None) })
}

/// The offset of a box, and the time there.
#[derive(Clone, Copy)]
struct Place {
    ticks: u64,
    offset: u64,
}

/// How to read the times of the leading track in a file's fragments.
struct Fragments {
    track: Track,
    usual_duration: u64,
}

impl Fragments {
    fn of(probe: &mut Probe<'_>, movie: &Atom) -> Option<Self> {
        let track = Tracks::of(probe, movie)?.leading;
        let usual_duration =
            movie.child(probe, b"mvex")?.find_map(probe, b"trex", |probe, atom| {
                let defaults = atom.table(probe)?;
                let mut fields = defaults.fields();
                fields.number(4).filter(|&id| id == track.id)?;
                fields.skip(4)?.number(4)
            })?;
        Some(Self { track, usual_duration })
    }

    fn span(&self, probe: &mut Probe<'_>, fragment: &Atom) -> Option<Span> {
        fragment.find_map(probe, b"traf", |probe, part| {
            Span::of(probe, &part, &self.track, self.usual_duration)
        })
    }

    /// Goes past the box at `place`. It marks the start of a fragment, and the end of the file.
    fn step(&self, probe: &mut Probe<'_>, place: Place, marks: &mut Marks) -> Option<Place> {
        let atom = Atom::first_in(probe, place.offset..probe.len())?;
        let mut ticks = place.ticks;
        if atom.kind == *b"moof"
            && let Some(Span { start, len }) = self.span(probe, &atom)
        {
            let start = start.unwrap_or(ticks);
            marks.add(self.track.clock.seconds(start), place.offset);
            ticks = start.saturating_add(len);
        }
        if atom.body.end == probe.len() {
            marks.add(self.track.clock.seconds(ticks), atom.body.end);
        }
        Some(Place { ticks, offset: atom.body.end })
    }

    /// Marks the fragments that start in `window` and say when.
    fn mark_within(
        &self,
        probe: &mut Probe<'_>,
        window: Range<u64>,
        marks: &mut Marks,
    ) -> Option<()> {
        let bytes = probe.read(window.clone())?;
        let starts = memchr::memmem::find_iter(&bytes, b"moof\0\0\0\x10mfhd");
        let mut place = starts.take(MOST_TRIES).find_map(|at| {
            let offset = (window.start + at as u64).checked_sub(4)?;
            let fragment = Atom::first_in(probe, offset..probe.len())?;
            Some(Place { ticks: self.span(probe, &fragment)?.start?, offset })
        });
        while let Some(within) = place.filter(|it| it.offset < window.end) {
            place = self.step(probe, within, marks);
        }
        Some(())
    }
}

/// Marks what the `mfra` box at the end of the file lists, and returns the last.
fn mark_random_access(probe: &mut Probe<'_>, track: &Track, marks: &mut Marks) -> Option<Place> {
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
        marks.add(track.clock.seconds(ticks), offset);
        last = Some(Place { ticks, offset });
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
