//! MP4 and QuickTime.

mod atom;
mod fragments;
mod track;

use self::atom::{Atom, Kind};
use self::track::{Clock, Tracks};
use super::marks::{Marks, Timestamps};
use super::probe::Probe;
use super::timeline::{Timeline, falls_short};

const FIRST_BOXES: [&Kind; 7] = [b"ftyp", b"styp", b"sidx", b"moov", b"mdat", b"free", b"wide"];

pub(super) fn begins(head: &[u8]) -> bool {
    FIRST_BOXES.iter().any(|kind| head.get(4..8) == Some(&kind[..]))
}

pub(super) fn timeline(probe: &mut Probe<'_>) -> Option<Timeline> {
    let (mut movie, mut segment_index, mut data) = (None, None, None);
    let (mut room, mut unplayed) = (0..probe.len(), 0);
    while let Some(atom) = Atom::first_in(probe, room.clone()) {
        match &atom.kind {
            b"moov" => movie = Some(atom.clone()),
            b"sidx" => segment_index = segment_index.or(Some(atom.clone())),
            b"mdat" => data = data.or(Some(room.start)),
            b"moof" => {
                let Some(movie) = movie else {
                    return fragments::by_indexes(probe, &segment_index?);
                };
                let indexed = segment_index.and_then(|it| fragments::by_index(probe, &it));
                return indexed.or_else(|| fragments::timeline(probe, &movie, data, room.start));
            }
            b"meta" | b"uuid" => unplayed += atom.len(),
            // Room that was kept for the header.
            b"free" | b"skip" if data.is_none() => unplayed += atom.len(),
            _ => {}
        }
        room.start = atom.body.end;
    }
    // Cameras put all sorts of things behind the last box, but there a fragment may have been cut.
    let movie = data.and(movie)?;
    if !room.is_empty() && movie.child(probe, b"mvex").is_some() {
        return None;
    }
    by_tables(probe, &movie, room.start - unplayed - movie.len())
}

/// The timeline of a file that is not in fragments, and has so many `bytes` of content.
fn by_tables(probe: &mut Probe<'_>, movie: &Atom, bytes: u64) -> Option<Timeline> {
    let stated = Clock::of(probe, movie, b"mvhd")?.duration();
    let Tracks { leading, seconds, cover } = Tracks::of(probe, movie)?;
    if falls_short(stated, seconds) {
        return None;
    }
    let mut marks = Marks::new(Timestamps::Presentation);
    // An index that is beyond the budget leaves the headers to go by.
    leading.mark(probe, &cover, &mut marks);
    Some(Timeline {
        bytes: bytes.checked_sub(cover.end - cover.start)?,
        stretches: marks.within(probe.len())?.stretches(),
        // The movie's takes in a late start, and a track's what an edit hides.
        stated_seconds: Some(stated.min(seconds)),
    })
}
