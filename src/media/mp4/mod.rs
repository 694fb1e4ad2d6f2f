//! MP4 and QuickTime.
//!
//! The tracks of a file are interleaved, so the chunks of one of them show where each moment of all of
//! them lies. The size of every sample, which is the bulk of the index, is never read.

mod atom;
mod fragments;

use self::atom::{Atom, Kind};
use super::probe::Probe;
use super::timeline::{Timeline, is_about};

const FIRST_BOXES: [&Kind; 7] = [b"ftyp", b"styp", b"sidx", b"moov", b"mdat", b"free", b"wide"];

pub(super) fn begins(head: &[u8]) -> bool {
    FIRST_BOXES.iter().any(|kind| head.get(4..8) == Some(&kind[..]))
}

/// How many seconds the file plays.
pub(super) fn time(probe: &mut Probe<'_>, timeline: &mut Timeline) -> Option<f64> {
    let (mut movie, mut segment_index, mut has_data) = (None, None, false);
    let mut room = 0..probe.len();
    while let Some(atom) = Atom::first_in(probe, room.clone()) {
        match &atom.kind {
            b"moov" => movie = Some(atom.clone()),
            b"sidx" => segment_index = segment_index.or(Some(atom.clone())),
            b"mdat" => has_data = true,
            b"moof" => {
                let Some(movie) = movie else {
                    return fragments::by_indexes(probe, &segment_index?, timeline);
                };
                let indexed =
                    segment_index.and_then(|it| fragments::by_index(probe, &it, timeline));
                return indexed.or_else(|| fragments::time(probe, &movie, room.start, timeline));
            }
            _ => {}
        }
        room.start = atom.body.end;
    }
    // Cameras put all sorts of things behind the last box, but there a fragment may have been cut.
    let movie = movie.filter(|_| has_data)?;
    if !room.is_empty() && movie.child(probe, b"mvex").is_some() {
        return None;
    }
    let seconds = Clock::of(probe, &movie, b"mvhd")?.duration();
    let mut longest_track = 0.0;
    movie.find_map(probe, b"trak", |probe, track| {
        let media = track.child(probe, b"mdia")?;
        longest_track = Clock::of(probe, &media, b"mdhd")?.duration().max(longest_track);
        None::<()>
    });
    // An index that is beyond the budget leaves the mean to go by.
    Track::leading(probe, &movie).and_then(|track| track.mark_chunks(probe, timeline));
    is_about(seconds, longest_track).then_some(seconds)
}

struct Clock {
    ticks_per_second: f64,
    /// The duration, without that of any fragments.
    ticks: u64,
}

impl Clock {
    fn of(probe: &mut Probe<'_>, parent: &Atom, header: &Kind) -> Option<Self> {
        let header = parent.child_table(probe, header)?;
        let mut fields = header.after_dates()?;
        let ticks_per_second = fields.number(4)? as f64;
        Some(Self { ticks_per_second, ticks: fields.number(header.width)? })
    }

    fn duration(&self) -> f64 {
        self.seconds(self.ticks)
    }

    fn seconds(&self, ticks: u64) -> f64 {
        ticks as f64 / self.ticks_per_second
    }
}

struct Track {
    id: u64,
    clock: Clock,
    media: Atom,
}

impl Track {
    /// The first video track, or else the first of sound.
    fn leading(probe: &mut Probe<'_>, movie: &Atom) -> Option<Self> {
        [b"vide", b"soun"].into_iter().find_map(|wanted| {
            movie.find_map(probe, b"trak", |probe, track| {
                let media = track.child(probe, b"mdia")?;
                let handler = media.child_table(probe, b"hdlr")?;
                handler.fields().skip(4)?.bytes(4).filter(|kind| kind == wanted)?;
                let id = track.child_table(probe, b"tkhd")?.after_dates()?.number(4)?;
                Some(Self { id, clock: Clock::of(probe, &media, b"mdhd")?, media })
            })
        })
    }

    fn mark_chunks(&self, probe: &mut Probe<'_>, timeline: &mut Timeline) -> Option<()> {
        let tables = self.media.child(probe, b"minf")?.child(probe, b"stbl")?;
        let (durations, fillings) =
            (tables.child_table(probe, b"stts")?, tables.child_table(probe, b"stsc")?);
        let (offsets, width) = match tables.child(probe, b"stco") {
            Some(narrow) => (narrow.table(probe)?, 4),
            None => (tables.child_table(probe, b"co64")?, 8),
        };

        // Both tables are in runs: of samples that last alike, and of chunks that are filled alike.
        let (mut durations, mut fillings) = (durations.rows(4), fillings.rows::<3>(4).peekable());
        let (mut ticks, mut samples_per_chunk, [mut alike, mut duration]) = (0_u64, 0, [0, 0]);
        for (chunk, [offset]) in (1..).zip(offsets.rows(width)) {
            timeline.mark(self.clock.seconds(ticks), offset);
            if let Some([_, samples, _]) = fillings.next_if(|&[first, ..]| first <= chunk) {
                samples_per_chunk = samples;
            }
            let mut samples = samples_per_chunk;
            while samples > alike {
                (ticks, samples) = (ticks.saturating_add(alike * duration), samples - alike);
                [alike, duration] = durations.next()?;
            }
            (ticks, alike) = (ticks.saturating_add(samples * duration), alike - samples);
        }
        Some(())
    }
}
