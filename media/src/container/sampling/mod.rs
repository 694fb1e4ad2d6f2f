//! Timing a file that has no index, by reading its clock in a few places.
//!
//! Each *sample* is a window of the file in which every reading is seen, so a jump there is plain. Between
//! two samples is an *interval*, of which only the ends are known. One that is much slower or faster than
//! the others is halved by a further sample, again and again: a quiet or a busy scene keeps its rate under
//! that, while a jump stands out ever more, until it can be left out.
//!
//! With jumps in most intervals, none stands out. The samples' own rate shows that, and then only they count.

mod samples;

use std::ops::Range;

use self::samples::Samples;
use super::marks::Marks;
use super::probe::Probe;
use super::timeline::Stretch;

const WINDOW_BYTES: u64 = 128 << 10;

/// A sample reads on by so many windows at a time until it has a reading.
const GROWTH: [u64; 5] = [1, 1, 2, 4, 8];

/// It takes two readings to see a rate, so where they are sparse the first window is longer.
const SPARSE_GROWTH: [u64; 4] = [2, 2, 4, 8];

/// Up to this, one read of everything is cheaper than samples.
const READ_WHOLE_BYTES: u64 = 4 * WINDOW_BYTES;

const MOST_HALVINGS: usize = 12;

/// Whether to follow the length of one more cluster or fragment before the rest is sampled. Each takes a
/// read, but large ones are hard to find by a search.
pub(super) fn is_worth_walking(probe: &Probe<'_>, walked: &Marks) -> bool {
    let bytes = walked.first().zip(walked.last()).map_or(0, |(from, to)| from.until(to).bytes);
    let are_large = bytes > walked.len() as u64 * READ_WHOLE_BYTES;
    probe.reads() < if are_large { 32 } else { 12 }
}

/// The stretches of what has been `walked` already, and of `range`, which follows that. `clock` adds the
/// readings that it finds in a window.
pub(super) fn sample_clock(
    probe: &mut Probe<'_>,
    walked: &Marks,
    range: Range<u64>,
    mut clock: impl FnMut(&mut Probe<'_>, Range<u64>, &mut Marks) -> Option<()>,
) -> Vec<Stretch> {
    let mut samples = Samples::new(walked, range.clone());
    let len = range.end.saturating_sub(range.start);
    let mut take = |samples: &mut Samples, room: Range<u64>, choice: Choice| {
        let (mut seen, mut marks) = (None::<Range<u64>>, Marks::new(walked.timestamps()));
        for window in windows(room, choice, samples.are_sparse()) {
            if marks.len() > 0 || clock(probe, window.clone(), &mut marks).is_none() {
                break;
            }
            let so_far = seen.unwrap_or(window.clone());
            seen = Some(so_far.start.min(window.start)..so_far.end.max(window.end));
        }
        if let Some(seen) = seen {
            samples.add(seen, &marks, choice != Choice::Middle);
        }
    };
    if len <= READ_WHOLE_BYTES {
        take(&mut samples, range, Choice::Whole);
        return samples.stretches();
    }

    take(&mut samples, range.clone(), Choice::Start);
    let rest = samples.unseen_within(&range).unwrap_or_default();
    take(&mut samples, rest, Choice::End);
    // In an order that leaves the samples spread out if the budget ends early.
    let place = |sixteenths| range.start + len / 16 * sixteenths;
    for offset in [8, 4, 12, 2, 6, 10, 14].map(place) {
        let room = samples.unseen_from(offset);
        take(&mut samples, room, Choice::Start);
        if samples.are_short_and_plain() {
            break;
        }
    }
    // Samples that contradict the intervals may have fallen on key frames by chance.
    for offset in [1, 9, 5, 13, 3, 11, 7, 15].map(place) {
        if samples.hide_jumps() {
            let room = samples.unseen_from(offset);
            take(&mut samples, room, Choice::Start);
        }
    }
    for _ in 0..MOST_HALVINGS {
        let Some(room) = samples.most_doubtful() else { break };
        take(&mut samples, room, Choice::Middle);
    }
    samples.stretches()
}

/// Which part of the room that it has a sample is taken from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Choice {
    Whole,
    Start,
    Middle,
    End,
}

/// What to read for one sample, until it has a reading.
fn windows(room: Range<u64>, choice: Choice, is_clock_sparse: bool) -> Vec<Range<u64>> {
    let mut offset = match choice {
        Choice::Whole => return vec![room],
        Choice::Start | Choice::End => room.start,
        Choice::Middle => room.start + (room.end - room.start).saturating_sub(WINDOW_BYTES) / 2,
    };
    let growth = if is_clock_sparse { &SPARSE_GROWTH[..] } else { &GROWTH };
    let windows = growth.iter().map(|count| {
        let start = offset;
        offset = room.end.min(start + count * WINDOW_BYTES);
        let mirrored = |offset| room.end - (offset - room.start);
        if choice == Choice::End { mirrored(offset)..mirrored(start) } else { start..offset }
    });
    windows.take_while(|window| !window.is_empty()).collect()
}
