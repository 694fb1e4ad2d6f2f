//! Keeping to a disk's tracks.
//!
//! A transfer that crosses into another track waits for the head to switch. One that is exactly a track
//! does not, and a disk with zero-latency access begins it wherever the head lands.
//!
//! The units of a stripe are equally long, but tracks differ by disk and by zone, and need not be whole
//! blocks. So each column has a [`Pitch`] of its own, and leaves a small gap after every unit.

use std::iter::successors;

use tierstream_tiers::{BLOCK_BYTES, Blocks, Sectors, Tracks};

const SECTORS_PER_BLOCK: u64 =
    BLOCK_BYTES as u64 / tierstream_config::settings::model::SECTOR_BYTES;

/// When a unit is worth tracks of its own.
struct AlignmentTuning {
    /// The gap after a unit is at most one part in this many of a track.
    gap_parts: u64,
    /// A unit of more tracks than this gains too little to pay for its gap.
    most_tracks_per_unit: usize,
}

const TUNING: AlignmentTuning = AlignmentTuning { gap_parts: 8, most_tracks_per_unit: 8 };

/// How far apart the units of a column begin. Each begins with the first whole block of a track.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pitch {
    /// From the beginning of one unit's first track to that of the next.
    step: Sectors,
    /// From the beginning of the column's first track to its first block.
    lag: Sectors,
}

impl Pitch {
    /// `None` if units of `unit` would overlap or lie far apart, or if `lag` is a whole block.
    pub fn new(step: Sectors, lag: Sectors, unit: Blocks) -> Option<Self> {
        let steps = Sectors::from(unit)..=Sectors::from(unit * 2);
        (steps.contains(&step) && lag.0 < SECTORS_PER_BLOCK).then_some(Self { step, lag })
    }

    /// What [`new`](Self::new) was given as `step` and `lag`.
    pub fn parts(self) -> (Sectors, Sectors) {
        (self.step, self.lag)
    }

    /// How far from the start of its column block number `block` lies.
    pub fn offset(self, unit: Blocks, block: Blocks) -> Blocks {
        let row = block.0 / unit.0;
        self.row_start(row) + (block - unit * row)
    }

    /// How many blocks of the column lie before `offset`.
    pub fn blocks_before(self, unit: Blocks, offset: Blocks) -> Blocks {
        let row = (Sectors::from(offset).0 + self.lag.0) / self.step.0;
        unit * row + (offset - self.row_start(row)).min(unit)
    }

    /// The blocks that a column of `len` takes up, with its gaps.
    pub fn span(self, unit: Blocks, len: Blocks) -> Blocks {
        len.0.checked_sub(1).map_or(len, |last| self.offset(unit, Blocks(last)) + Blocks::ONE)
    }

    fn row_start(self, row: u64) -> Blocks {
        first_block(Sectors((row * self.step.0).saturating_sub(self.lag.0)))
    }
}

/// The track with which a column would begin.
#[derive(Clone, Copy, Debug)]
pub struct ColumnStart<'a> {
    tracks: &'a Tracks,
    begins: Sectors,
}

impl<'a> ColumnStart<'a> {
    /// The first track that has no whole block before `from`.
    pub(super) fn new(tracks: &'a Tracks, from: Blocks) -> Self {
        let track = tracks.holding(from.into());
        let begins = if first_block(track.start) == from { track.start } else { track.end };
        Self { tracks, begins }
    }

    /// The start and the pitch of a column of `len`, if all its units fill tracks of their own. They do
    /// not where it runs into another zone, or over spare sectors.
    pub(super) fn fit(self, unit: Blocks, len: Blocks) -> Option<(Blocks, Pitch)> {
        let start = first_block(self.begins);
        let last = self.tracks.holding(Sectors(Sectors::from(start + unit).0 - 1));
        let lag = Sectors(Sectors::from(start).0 - self.begins.0);
        let pitch = Pitch::new(Sectors(last.end.0.checked_sub(self.begins.0)?), lag, unit)?;
        let gap = pitch.step.0 - Sectors::from(unit).0;
        let begins = |row: u64| Sectors(self.begins.0 + row * pitch.step.0);
        let keeps_step = |row| self.tracks.holding(begins(row)).start == begins(row);
        let is_fit = gap * TUNING.gap_parts <= last.end.0 - last.start.0
            && self.ends().any(|end| end == last.end)
            && unit <= self.unit_up_to(last.end)
            && (1..len.0.div_ceil(unit.0)).all(keeps_step);
        is_fit.then_some((start, pitch))
    }

    /// Where a unit that begins here may end.
    fn ends(self) -> impl Iterator<Item = Sectors> + use<'a> {
        let bounds = successors(Some(self.begins), move |&at| Some(self.tracks.holding(at).end));
        bounds.skip(1).take(TUNING.most_tracks_per_unit)
    }

    /// The whole blocks that the tracks up to `end` have, and so has every such stretch after them.
    fn unit_up_to(self, end: Sectors) -> Blocks {
        let bound = |row: u64| Sectors(self.begins.0 + row * (end.0 - self.begins.0));
        let whole = |row| block_at(bound(row + 1)).saturating_sub(first_block(bound(row)));
        (0..SECTORS_PER_BLOCK).map(whole).min().unwrap_or_default()
    }
}

/// The unit, between `longest` and half of that, that fills whole tracks at the most of these `sites`.
/// `None` unless they are more than half of a segment's `width`.
pub fn common_unit(sites: &[ColumnStart<'_>], width: usize, longest: Blocks) -> Option<Blocks> {
    let units = sites.iter().flat_map(|&site| site.ends().map(move |end| site.unit_up_to(end)));
    let fitting = |unit| sites.iter().filter(|site| site.fit(unit, unit).is_some()).count();
    let (count, unit) = units
        .filter(|&unit| unit <= longest && unit * 2 > longest)
        .map(|unit| (fitting(unit), unit))
        .max()?;
    (count * 2 > width).then_some(unit)
}

/// A run in which a column of `len` fits with any gaps that it may be given, wherever the tracks begin.
pub(super) fn room_for(unit: Blocks, len: Blocks) -> Blocks {
    (len + unit * 2) * TUNING.gap_parts / (TUNING.gap_parts - 1)
}

/// The first block from `at` on that is the first whole one of a track.
pub(super) fn next_start(tracks: &Tracks, at: Blocks) -> Blocks {
    first_block(ColumnStart::new(tracks, at).begins).max(at)
}

/// The last place up to `at` where a transfer ends with the last whole block of a track.
pub fn end_before(tracks: &Tracks, at: Blocks) -> Blocks {
    let track = tracks.holding(Sectors(Sectors::from(at + Blocks::ONE).0 - 1));
    block_at(track.start).min(at)
}

fn block_at(sector: Sectors) -> Blocks {
    Blocks(sector.0 / SECTORS_PER_BLOCK)
}

/// The first block that has nothing before `sector`.
fn first_block(sector: Sectors) -> Blocks {
    Blocks(sector.0.div_ceil(SECTORS_PER_BLOCK))
}
