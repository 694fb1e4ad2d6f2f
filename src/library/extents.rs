//! Where a file lies on its drive.
//!
//! That decides only in which order reads are made, and what they are priced at. The bytes are always asked
//! of the file system by their offset in the file, so a map that is wrong or out of date costs only time.

use std::fs::File;

use fiemap::{Fiemap, FiemapExtentFlags as Flags};
use tierstream_config::Size;
use tierstream_scheduler::DeviceId;
use tierstream_scheduler::layout::{Layout, Segment};
use tierstream_tiers::{Blocks, Extent};

use super::tuning::TUNING;
use crate::store::block::blocks_for;

/// Admission goes through a stream's runs under the scheduler's lock. What follows is taken for one run.
const MOST_EXTENTS: usize = 4096;

/// A part of a file that lies together.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Run {
    /// Where it begins in the file.
    pub(super) from: Blocks,
    pub(super) extent: Extent,
}

/// The runs of `file`, on a file system that begins at `start`. There are none if that does not tell.
pub(super) fn runs(file: &File, start: Blocks) -> Vec<Run> {
    let blocks = |bytes| Blocks::within(Size::from_bytes(bytes));
    let vague = Flags::UNKNOWN | Flags::ENCODED | Flags::NOT_ALIGNED | Flags::UNWRITTEN;
    let mut runs: Vec<Run> = Vec::new();
    let extents = Fiemap::new(file).take(MOST_EXTENTS).map_while(Result::ok);
    for told in extents.filter(|it| !it.fe_flags.intersects(vague)) {
        let extent =
            Extent { start: start + blocks(told.fe_physical), len: blocks(told.fe_length) };
        let from = blocks(told.fe_logical);
        match runs.last_mut() {
            Some(last)
                if last.from + last.extent.len == from
                    && (last.extent.end()..=last.extent.end() + TUNING.longest_gap)
                        .contains(&extent.start) =>
            {
                last.extent.len += extent.len;
            }
            _ => runs.push(Run { from, extent }),
        }
    }
    runs
}

/// Lays an object of `size` over a drive of `drive_len`: along its `runs`, or without any at a place that
/// `chance` picks. Holes count as part of the run before them.
pub(super) fn layout(
    runs: &[Run],
    size: u64,
    (drive, drive_len): (DeviceId, Blocks),
    chance: u64,
) -> Layout {
    let len = blocks_for(size);
    let guess = runs.is_empty().then_some(Blocks(chance % drive_len.0));
    let starts = runs.iter().map(|run| run.extent.start).chain(guess);
    let ends = runs.iter().skip(1).map(|run| blocks_for(run.from.bytes()).min(len)).chain([len]);
    let mut layout = Layout::default();
    for (start, end) in starts.zip(ends) {
        // An object has more blocks than its file, and a sparse file may be longer than its drive.
        while layout.len() < end {
            let len = (end - layout.len()).min(drive_len);
            layout.push(Segment::run(drive, Extent { start: start.min(drive_len - len), len }));
        }
    }
    layout
}

#[cfg(test)]
mod tests {
    use super::*;

    fn laid(runs: &[(u64, u64)], size: u64) -> Vec<(u64, u64)> {
        let run = |&(from, start)| Run {
            from: Blocks(from),
            extent: Extent { start: Blocks(start), len: Blocks::ONE },
        };
        let runs = Vec::from_iter(runs.iter().map(run));
        let layout = layout(&runs, size, (DeviceId(0), Blocks(1000)), 1070);
        assert_eq!(layout.len(), blocks_for(size));
        layout.extents().map(|(_, extent)| (extent.start.0, extent.len.0)).collect()
    }

    #[test]
    fn an_object_follows_its_files_runs_and_stays_on_the_drive() {
        assert_eq!(laid(&[(0, 600), (255, 10)], 510 * 4096), [(600, 256), (10, 256)]);
        assert_eq!(laid(&[(9, 745)], 255 * 4096), [(744, 256)]);
        assert_eq!(laid(&[(0, 5), (400, 90)], 4080), [(5, 1)]);
        assert_eq!(laid(&[], 4081), [(70, 2)]);
        assert_eq!(laid(&[], 2100 * 4080), [(0, 1000), (0, 1000), (70, 100)]);
        assert_eq!(laid(&[], 0), []);
    }
}
