//! What placement knows of one disk: which parts of it are fast, and where its tracks are.

use tierstream_config::settings::Placement;
use tierstream_tiers::{Blocks, Direction, Estimate, Extent, Profile, Tracks};

use super::Depth;

/// How finely zones are told apart.
struct ZoneTuning {
    /// A disk is cut into this many equal slices, which are ranked by their speed.
    slices: u64,
    /// A part of a disk that has this fraction of its best rate counts as fast. What is less may be
    /// noise.
    as_fast: f64,
    /// Rates are ranked in this many steps, so that noise does not scatter the slices of one zone.
    grades: u64,
}

const TUNING: ZoneTuning = ZoneTuning { slices: 32, as_fast: 0.9, grades: 20 };

/// One disk's zones and tracks, as far as the settings make use of them.
#[derive(Clone, Debug)]
pub struct ZoneMap {
    area: Extent,
    /// Fastest first, or in the order of their places where that makes no difference.
    slices: Vec<Extent>,
    speed_order: SpeedOrder,
    tracks: Option<Tracks>,
}

/// How a disk's speed changes from its start to its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SpeedOrder {
    /// One place is as good as another.
    Flat,
    /// It begins with a fast zone, as most hard disks do.
    Falling,
    /// It has zones, and does not begin with a fast one.
    Other,
}

impl ZoneMap {
    /// An `area` of which nothing is known.
    pub fn flat(area: Extent) -> Self {
        let bound = |slice: u64| area.start + area.len * slice / TUNING.slices;
        let slice =
            |number| Extent { start: bound(number), len: bound(number + 1) - bound(number) };
        Self {
            area,
            slices: (0..TUNING.slices).map(slice).collect(),
            speed_order: SpeedOrder::Flat,
            tracks: None,
        }
    }

    /// An `area` of the disk that has this `profile`.
    pub fn new(area: Extent, profile: &Profile, settings: Placement) -> Self {
        let tracks = profile.tracks().filter(|_| settings.align_to_tracks).cloned();
        let mut zone_map = Self { tracks, ..Self::flat(area) };
        let rate = |slice: &Extent| {
            let middle = slice.start + slice.len / 2;
            profile.rate_at(Direction::Read, Estimate::Typical, middle).bytes_per_second()
        };
        let best = zone_map.slices.iter().map(rate).max().unwrap_or_default();
        let is_fast = |slice: &Extent| rate(slice) as f64 >= best as f64 * TUNING.as_fast;
        if settings.zones && !zone_map.slices.iter().all(is_fast) {
            zone_map.speed_order =
                if is_fast(&zone_map.slices[0]) { SpeedOrder::Falling } else { SpeedOrder::Other };
            zone_map.slices.sort_by_key(|slice| (best - rate(slice)) * TUNING.grades / best);
        }
        zone_map
    }

    /// The blocks that objects may use.
    pub fn area(&self) -> Extent {
        self.area
    }

    /// Its tracks, if they are known and are to be kept to.
    pub fn tracks(&self) -> Option<&Tracks> {
        self.tracks.as_ref()
    }

    /// The rank of the slice where the search for room at `depth` begins. `None` if filling the disk from
    /// its start does as well.
    pub(super) fn rank_at(&self, depth: Option<Depth>) -> Option<usize> {
        let Depth(depth) = match self.speed_order {
            SpeedOrder::Flat => return None,
            SpeedOrder::Falling => depth?,
            SpeedOrder::Other => depth.unwrap_or_default(),
        };
        Some(((depth * TUNING.slices as f64).round() as usize).min(self.slices.len() - 1))
    }

    /// All slices from `rank` on, and then the faster ones, of which the fastest are the last to be used.
    pub(super) fn search_from(&self, rank: usize) -> impl Iterator<Item = Extent> + '_ {
        let (faster, slower) = self.slices.split_at(rank);
        slower.iter().chain(faster.iter().rev()).copied()
    }

    /// What comes after `place` in the slices from `rank` on that it takes to hold `len`. Nothing, if
    /// `place` is not among them.
    pub(super) fn rest_of(
        &self,
        rank: usize,
        len: Blocks,
        place: Blocks,
    ) -> impl Iterator<Item = Extent> + '_ {
        let count = (len.0 * TUNING.slices).div_ceil(self.area.len.0.max(1)) as usize;
        let is_elsewhere = move |slice: &Extent| !(slice.start..slice.end()).contains(&place);
        self.search_from(rank).take(count).skip_while(is_elsewhere).map(move |slice| {
            let start = if is_elsewhere(&slice) { slice.start } else { place };
            Extent { start, len: slice.end() - start }
        })
    }
}
