//! One disk's free space, and the choice of a place in it.
//!
//! | What is placed | Goes |
//! |---|---|
//! | a piece of a recording | into the next hole after the piece that the last recording was given |
//! | more of anything else | straight after what it has, if that is free |
//! | an object with a [`Depth`] | into the first hole from that depth on |
//! | any other | into the smallest hole that fits |
//!
//! These are only preferences. As long as a block is free, it can be had.

use std::collections::BTreeMap;
use std::sync::Arc;

use tierstream_config::settings::Placement;
use tierstream_tiers::{Blocks, Extent};

use super::tracks::{self, Pitch};
use super::{Depth, Fullness, ZoneMap};
use crate::free_space::FreeSpace;
use crate::time::Pace;

/// How much space a preference may cost.
struct SpaceTuning {
    /// Recordings go round a stretch that is longer than what the disk holds by one part in this many.
    /// So they find holes close together, and do not wander off into the slow zones of a disk that has
    /// room.
    slack_parts: u64,
    /// To begin with a track, an extent passes over one part in this many of its length at most.
    skip_parts: u64,
    /// The last part in this many of a disk is filled with no gaps between units.
    spare_parts: u64,
}

const TUNING: SpaceTuning = SpaceTuning { slack_parts: 4, skip_parts: 4, spare_parts: 8 };

/// What an object would like of its place.
#[derive(Clone, Copy, Debug, Default)]
pub struct Preference {
    pub(super) depth: Option<Depth>,
    /// The pace of a recording that is to lie beside the others.
    pub(super) recording_pace: Option<Pace>,
}

impl Preference {
    /// For an object that belongs at `depth`, and is being recorded if it has a `pace`.
    pub fn new(settings: Placement, depth: Option<Depth>, pace: Option<Pace>) -> Self {
        Self { depth, recording_pace: pace.filter(|_| settings.side_by_side) }
    }
}

/// A disk, with what is free of it.
#[derive(Clone, Debug)]
pub struct DiskSpace {
    /// Whatever has no preference is taken from this, and everything is given back to it.
    pub free: FreeSpace,
    zone_map: Arc<ZoneMap>,
    /// Where the latest piece of a recording ends, for each rank at which recordings begin.
    recording_ends: BTreeMap<usize, Blocks>,
}

impl DiskSpace {
    /// `free` lies within the area of `zone_map`.
    pub fn new(free: FreeSpace, zone_map: Arc<ZoneMap>) -> Self {
        Self { free, zone_map, recording_ends: BTreeMap::new() }
    }

    /// How full it is.
    pub fn fullness(&self) -> Fullness {
        Fullness { free: self.free.total(), capacity: self.zone_map.area().len }
    }

    /// Takes `len` blocks in one run, or the longest run if none is that long. They are more of an
    /// object that ends at `after`, if that is given.
    pub fn take(
        &mut self,
        len: Blocks,
        preference: Preference,
        after: Option<Blocks>,
    ) -> Option<Extent> {
        let Some(hole) = self.find(len, preference, after) else {
            return self.free.take(len, None);
        };
        let aligned = self.zone_map.tracks().map(|tracks| tracks::next_start(tracks, hole.start));
        let start = aligned.filter(|&start| {
            let skipped = start - hole.start;
            after != Some(hole.start) && skipped <= (len / TUNING.skip_parts).min(hole.len - len)
        });
        self.claim(Extent { start: start.unwrap_or(hole.start), len }, preference)
    }

    /// Takes one run for a column of `len`, and returns its start. Each `unit` of it gets tracks of its
    /// own if they suit it, and then it has a pitch.
    pub fn take_column(
        &mut self,
        unit: Blocks,
        len: Blocks,
        preference: Preference,
    ) -> Option<(Blocks, Option<Pitch>)> {
        let pitched =
            self.column_start_for(unit, len, preference).and_then(|site| site.fit(unit, len));
        if let Some((start, pitch)) = pitched
            && self.claim(Extent { start, len: pitch.span(unit, len) }, preference).is_some()
        {
            return Some((start, Some(pitch)));
        }
        (len <= self.free.longest())
            .then(|| Some((self.take(len, preference, None)?.start, None)))?
    }

    /// The tracks on which such a column would begin, if they are known and there is room for its gaps.
    pub fn column_start_for(
        &self,
        unit: Blocks,
        len: Blocks,
        preference: Preference,
    ) -> Option<tracks::ColumnStart<'_>> {
        let Fullness { free, capacity } = self.fullness();
        let has_room = free > capacity / TUNING.spare_parts;
        let tracks = self.zone_map.tracks().filter(|_| len > unit && has_room)?;
        Some(tracks::ColumnStart::new(
            tracks,
            self.find(tracks::room_for(unit, len), preference, None)?.start,
        ))
    }

    /// Free blocks in a row, at least `len`, from the place that `preference` prefers.
    fn find(&self, len: Blocks, preference: Preference, after: Option<Blocks>) -> Option<Extent> {
        if len > self.free.longest() {
            return None;
        }
        let hole_in = |slice: Extent| self.free.first_fit(len, slice);
        let rank = self.zone_map.rank_at(preference.depth);
        if preference.recording_pace.is_some() {
            let (rank, Fullness { free, capacity }) = (rank.unwrap_or_default(), self.fullness());
            let round = (capacity - free) * (TUNING.slack_parts + 1) / TUNING.slack_parts;
            let end = self.recording_ends.get(&rank).into_iter();
            let onward = end.flat_map(|&end| self.zone_map.rest_of(rank, round + len, end));
            return onward.chain(self.zone_map.search_from(rank)).find_map(hole_in);
        }
        let adjoining = after.and_then(|start| hole_in(Extent { start, len: Blocks::ONE }));
        adjoining.or_else(|| match rank {
            Some(rank) => self.zone_map.search_from(rank).find_map(hole_in),
            None => self.free.best_fit(len),
        })
    }

    fn claim(&mut self, extent: Extent, preference: Preference) -> Option<Extent> {
        self.free.take_exactly(extent).then_some(())?;
        if preference.recording_pace.is_some() {
            self.recording_ends
                .insert(self.zone_map.rank_at(preference.depth).unwrap_or_default(), extent.end());
        }
        Some(extent)
    }
}
