//! Which blocks the deep profiler may read as they are, and which it has to write first.
//!
//! A file system answers for blocks that were never written without troubling the disk, and so do
//! thin volumes and some drives. Whatever is written comes out of `free`.

use std::collections::BTreeMap;

use super::Surveyed;
use crate::measure::space::{Space, merged};
use crate::{Blocks, Extent};

pub(super) struct SafeBlocks {
    pub(super) len: Blocks,
    /// Both are sorted, and no extent touches another.
    free: Vec<Extent>,
    usable: Vec<Extent>,
    /// The start and the end of each stretch of `free` that has been written.
    written: BTreeMap<Blocks, Blocks>,
}

impl SafeBlocks {
    pub(super) fn of(&Surveyed { len, free, used, survey }: &Surveyed) -> Self {
        let written = survey.written.iter().map(|it| (it.start, it.end())).collect();
        Self { len, free: merged(free), usable: merged(&[free, used].concat()), written }
    }

    /// The longest run of blocks that may all be read. On a disk it lacks only the labels.
    pub(super) fn span(&self) -> Extent {
        let nothing = Extent { start: Blocks::ZERO, len: Blocks::ZERO };
        self.usable.iter().copied().max_by_key(|it| it.len).unwrap_or(nothing)
    }

    /// Up to `wanted` consecutive blocks that may be written.
    pub(super) fn scratch(&self, wanted: Blocks) -> Option<Extent> {
        Space::new(self.len, &self.free).longest_stretch(wanted)
    }

    /// The parts of `extent` to write before it is read, which count as written from now on.
    /// `None` if some of it may not be touched.
    pub(super) fn claim_blanks(&mut self, extent: Extent) -> Option<Vec<Extent>> {
        overlaps(&self.usable, extent).next().filter(|&it| it == extent)?;
        let is_blank = |part: &Extent| {
            self.written.range(..=part.start).next_back().is_none_or(|(_, &end)| end < part.end())
        };
        let blanks: Vec<_> = overlaps(&self.free, extent).filter(is_blank).collect();
        self.written.extend(blanks.iter().map(|it| (it.start, it.end())));
        Some(blanks)
    }
}

/// The parts of `extent` that lie in `sorted`.
fn overlaps(sorted: &[Extent], extent: Extent) -> impl Iterator<Item = Extent> {
    let first = sorted.partition_point(|it| it.end() <= extent.start);
    sorted[first..].iter().take_while(move |it| it.start < extent.end()).map(move |it| {
        let start = it.start.max(extent.start);
        Extent { start, len: it.end().min(extent.end()) - start }
    })
}
