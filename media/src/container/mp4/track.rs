//! The tracks of picture and sound in an MP4 file.
//!
//! The tracks of a file are interleaved, so the chunks of one of them show where each moment of all of
//! them lies. The size of every sample, which is the bulk of the index, is read only if chunks are long.

use std::ops::Range;

use super::atom::{Atom, Kind, Table};
use crate::container::marks::Marks;
use crate::container::probe::Probe;
use crate::container::tuning::TUNING;

const MOST_TRACKS: usize = 64;

pub(super) struct Clock {
    ticks_per_second: f64,
    /// The duration, without that of any fragments.
    pub(super) ticks: u64,
}

impl Clock {
    pub(super) fn of(probe: &mut Probe<'_>, parent: &Atom, header: &Kind) -> Option<Self> {
        let header = parent.child_table(probe, header)?;
        let mut fields = header.after_dates()?;
        let ticks_per_second = fields.number(4)? as f64;
        Some(Self { ticks_per_second, ticks: fields.number(header.width)? })
    }

    pub(super) fn duration(&self) -> f64 {
        self.seconds(self.ticks)
    }

    pub(super) fn seconds(&self, ticks: u64) -> f64 {
        ticks as f64 / self.ticks_per_second
    }
}

pub(super) struct Tracks {
    /// The first of moving pictures, or else the first of sound.
    pub(super) leading: Track,
    /// The duration of the longest of picture or sound. Subtitles may lie anywhere in time.
    pub(super) seconds: f64,
    /// Where the picture of a track is that has only one.
    pub(super) cover: Range<u64>,
}

impl Tracks {
    pub(super) fn of(probe: &mut Probe<'_>, movie: &Atom) -> Option<Self> {
        let mut tracks = Vec::new();
        movie.find_map(probe, b"trak", |probe, atom| {
            tracks.extend(Track::of(probe, &atom));
            (tracks.len() == MOST_TRACKS).then_some(())
        });
        let mut cover = 0..0;
        if tracks.len() > 1 {
            tracks.retain(|it| it.only_picture(probe).map(|picture| cover = picture).is_none());
        }
        let seconds = tracks.iter().map(|it| it.clock.duration()).fold(0.0, f64::max);
        Some(Self { leading: tracks.into_iter().min_by_key(|it| !it.is_video)?, seconds, cover })
    }
}

pub(super) struct Track {
    pub(super) id: u64,
    pub(super) clock: Clock,
    is_video: bool,
    media: Atom,
}

impl Track {
    fn of(probe: &mut Probe<'_>, track: &Atom) -> Option<Self> {
        let media = track.child(probe, b"mdia")?;
        let handler = media.child_table(probe, b"hdlr")?;
        let kind =
            handler.fields().skip(4)?.bytes(4).filter(|&it| it == b"vide" || it == b"soun")?;
        let id = track.child_table(probe, b"tkhd")?.after_dates()?.number(4)?;
        let clock = Clock::of(probe, &media, b"mdhd")?;
        Some(Self { id, clock, is_video: kind == b"vide", media })
    }

    fn tables(&self, probe: &mut Probe<'_>) -> Option<Atom> {
        self.media.child(probe, b"minf")?.child(probe, b"stbl")
    }

    fn only_picture(&self, probe: &mut Probe<'_>) -> Option<Range<u64>> {
        // The tables of one sample are no longer than this, so those of a film are not read.
        const MOST_BYTES: u64 = 4096;

        let is_small = |it: &Atom| self.is_video && it.len() <= MOST_BYTES;
        let tables = self.tables(probe).filter(is_small)?;
        let sizes = tables.child_table(probe, b"stsz")?;
        let mut fields = sizes.fields();
        let common = fields.number(4)?;
        fields.number(4).filter(|&count| count == 1)?;
        let len = if common == 0 { fields.number(4)? } else { common };
        let (offsets, width) = chunk_offsets(probe, &tables)?;
        let [start] = offsets.rows(width).next()?;
        Some(start..start.checked_add(len)?)
    }

    /// Marks its samples where they would lie if the file did not have the `cover`.
    pub(super) fn mark(
        &self,
        probe: &mut Probe<'_>,
        cover: &Range<u64>,
        marks: &mut Marks,
    ) -> Option<()> {
        let tables = self.tables(probe)?;
        let (durations, fillings) =
            (tables.child_table(probe, b"stts")?, tables.child_table(probe, b"stsc")?);
        let (offsets, width) = chunk_offsets(probe, &tables)?;
        let chunks = offsets.fields().number(4)?;
        let are_long = self.clock.duration() > chunks as f64 * TUNING.mp4_long_chunk_seconds;
        let sizes = are_long.then(|| tables.child_table(probe, b"stsz")).flatten();
        // It has no list if all samples are of one size.
        let mut sizes = sizes.as_ref().and_then(|it| it.fields().skip(8).copied());

        let (mut time, mut fillings) = (Time::new(&durations), fillings.rows::<3>(4).peekable());
        let mut samples_per_chunk = 0;
        for (chunk, [offset]) in (1..).zip(offsets.rows(width)) {
            let mut offset = offset - if offset >= cover.end { cover.end - cover.start } else { 0 };
            marks.add(self.clock.seconds(time.ticks), offset);
            if let Some([_, samples, _]) = fillings.next_if(|&[first, ..]| first <= chunk) {
                samples_per_chunk = samples;
            }
            let mut samples = samples_per_chunk;
            while samples > 0
                && let Some(size) = sizes.as_mut().and_then(|it| it.number(4))
            {
                time.pass(1)?;
                (offset, samples) = (offset.saturating_add(size), samples - 1);
                // Another track's chunk may follow, which the next mark takes in.
                if samples > 0 || chunk == chunks {
                    marks.add(self.clock.seconds(time.ticks), offset);
                }
            }
            time.pass(samples)?;
        }
        Some(())
    }
}

/// The table of where the chunks are, and the bytes in each of its offsets.
fn chunk_offsets(probe: &mut Probe<'_>, tables: &Atom) -> Option<(Table, usize)> {
    match tables.child(probe, b"stco") {
        Some(narrow) => Some((narrow.table(probe)?, 4)),
        None => Some((tables.child_table(probe, b"co64")?, 8)),
    }
}

/// The time in a track, whose table has runs of samples that last alike.
struct Time<'a> {
    ticks: u64,
    runs: Box<dyn Iterator<Item = [u64; 2]> + 'a>,
    left_in_run: u64,
    duration: u64,
}

impl<'a> Time<'a> {
    fn new(durations: &'a Table) -> Self {
        Self { ticks: 0, runs: Box::new(durations.rows(4)), left_in_run: 0, duration: 0 }
    }

    fn pass(&mut self, mut samples: u64) -> Option<()> {
        loop {
            let passed = samples.min(self.left_in_run);
            self.ticks = self.ticks.saturating_add(passed * self.duration);
            (samples, self.left_in_run) = (samples - passed, self.left_in_run - passed);
            if samples == 0 {
                return Some(());
            }
            [self.left_in_run, self.duration] = self.runs.next()?;
        }
    }
}
