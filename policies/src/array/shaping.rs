//! Choosing the shape and the disks of an object's next segment.

use std::cmp::Reverse;
use std::time::Duration;

use tierstream_config::settings::ArrayLayout;
use tierstream_tiers::Blocks;

use super::geometry::Geometry;
use crate::time::Pace;

/// The bounds on a segment's shape.
struct ShapingTuning {
    /// An object is not cut into units of less than this just to reach more disks: 1 MiB.
    shortest_unit: Blocks,
    /// A recording's unit holds no more than this much playing time.
    longest_turn: Duration,
    /// 1 GiB. A column is rebuilt in one piece, for which its new disk must have a free run.
    longest_column: Blocks,
    /// The most data units in a row with parity. Reconstructing a lost unit reads that many, however
    /// many disks there are.
    most_data_with_parity: usize,
    /// The most data units in a striped or mirrored row.
    most_data: usize,
}

const TUNING: ShapingTuning = ShapingTuning {
    shortest_unit: Blocks(256),
    longest_turn: Duration::from_secs(8),
    longest_column: Blocks(1 << 18),
    most_data_with_parity: 8,
    most_data: 32,
};

/// What one disk has free.
#[derive(Clone, Copy, Debug)]
pub struct Room {
    /// In all.
    pub free: Blocks,
    /// In its longest run.
    pub longest: Blocks,
}

/// A request for a segment.
#[derive(Clone, Copy, Debug)]
pub struct SegmentRequest {
    /// The pool's layout.
    pub layout: ArrayLayout,
    /// The longest unit.
    pub unit: Blocks,
    /// The most data units in a row.
    pub most_data: usize,
    /// The data that it should hold. It may come out shorter, in whole rows.
    pub len: Blocks,
    /// Whether the object ends after `len`. If not, the segment is rounded up to whole rows.
    pub is_last: bool,
    /// Differs from one object to the next, so that they begin on different disks.
    pub stagger: usize,
}

impl SegmentRequest {
    /// A request for a plain run of blocks.
    pub fn run(len: Blocks) -> Self {
        Self {
            layout: ArrayLayout::Spread,
            unit: len,
            most_data: 1,
            len,
            is_last: true,
            stagger: 0,
        }
    }
}

/// The segment for `request`, and for each of its columns an index into `rooms`. `None` if too few disks
/// have room.
pub fn shape(request: SegmentRequest, rooms: &[Room]) -> Option<(Geometry, Vec<usize>)> {
    let SegmentRequest { layout, len, is_last, .. } = request;
    let tolerance = layout.tolerance();
    let disks = usable(request, rooms);
    let mut data = most_data(layout, disks.len())?.min(request.most_data);
    let mut unit = request.unit;
    if is_last {
        // Only parity saves space by being wide. Rows of equal length leave no check longer than its data.
        let has_parity = tolerance > 0 && layout != ArrayLayout::Mirror;
        let shortest = if has_parity { TUNING.shortest_unit.min(unit) } else { unit };
        data = data.min(len.0.div_ceil(shortest.0) as usize);
        let rows = len.0.div_ceil(unit.0 * data as u64);
        unit = Blocks(len.0.div_ceil(rows * data as u64));
        data = data.min(len.0.div_ceil(unit.0) as usize);
    }

    let columns = if layout == ArrayLayout::Mirror {
        pairs(&disks, rooms, data)
    } else {
        let mut columns = disks[..data + tolerance].to_vec();
        columns.sort_unstable();
        columns.rotate_left(request.stagger % (data + tolerance));
        columns
    };
    let room = |&disk: &usize| {
        rooms[disk].longest / columns.iter().filter(|&&other| other == disk).count() as u64
    };
    let longest = columns.iter().map(room).min()?.min(TUNING.longest_column.max(unit));
    if longest == Blocks::ZERO {
        // Only a mirror gets here, whose one pair needs no more than a block on each side.
        return shape(SegmentRequest { len: Blocks::ONE, is_last: true, ..request }, rooms);
    }
    let unit = unit.min(longest);
    let rows = len.0.div_ceil(unit.0 * data as u64).min(longest.0 / unit.0);
    let whole = unit * (rows * data as u64);
    let len = if is_last { len.min(whole) } else { whole };
    Some((Geometry { layout, data, unit, len }, columns))
}

/// The most data units in a row on so many `disks`. `None` if they are too few.
pub fn most_data(layout: ArrayLayout, disks: usize) -> Option<usize> {
    let spare = disks.checked_sub(layout.tolerance()).filter(|&spare| spare > 0)?;
    Some(match layout {
        ArrayLayout::Spread => 1,
        ArrayLayout::Stripe => disks.min(TUNING.most_data),
        // With an odd number of disks, it takes that many pairs to use them all equally.
        ArrayLayout::Mirror if disks % 2 == 1 => disks.min(TUNING.most_data),
        ArrayLayout::Mirror => (disks / 2).min(TUNING.most_data),
        ArrayLayout::Parity | ArrayLayout::DoubleParity => spare.min(TUNING.most_data_with_parity),
    })
}

/// The data that fits in `layout` on disks that have these amounts `free`.
pub fn capacity(layout: ArrayLayout, mut free: Vec<Blocks>) -> Blocks {
    free.sort_unstable();
    let (all, tolerance) = (free.iter().copied().sum::<Blocks>(), layout.tolerance());
    let unchecked: Blocks = free[..free.len().saturating_sub(tolerance)].iter().copied().sum();
    let widest =
        if layout == ArrayLayout::Mirror { 1 } else { TUNING.most_data_with_parity } as u64;
    unchecked.min(all * widest / (widest + tolerance as u64))
}

/// Whether an object of `len` may come to have rows of more than one data unit.
pub fn needs_sums(unit: Blocks, len: Option<Blocks>) -> bool {
    len.is_none_or(|len| len > TUNING.shortest_unit.min(unit))
}

/// The unit for a writer that has to keep one in DRAM, of which `unreserved` is left.
///
/// Each takes a part of what is left, so many writers get shorter units and none gets all. A recording
/// stays open for long, so it takes a smaller part, and no more than playing it will read in one turn.
pub fn affordable_unit(
    unit: Blocks,
    len: Option<Blocks>,
    pace: Option<Pace>,
    unreserved: Blocks,
) -> Blocks {
    let wanted = pace
        .map_or(unreserved / 3, |pace| pace.blocks_in(TUNING.longest_turn).min(unreserved / 16));
    wanted.min(len.unwrap_or(unit)).max(TUNING.shortest_unit).min(unit)
}

/// The disks to choose from, roomiest first. A disk that has only short free runs would cut every unit
/// short, so it is passed over while there are enough others.
fn usable(request: SegmentRequest, rooms: &[Room]) -> Vec<usize> {
    let mut runs: Vec<_> = rooms.iter().map(|room| room.longest).collect();
    runs.sort_unstable_by_key(|&run| Reverse(run));
    let attainable = runs.get(request.layout.tolerance()).copied().unwrap_or_default();
    let enough = (attainable / 2).min(request.unit).max(Blocks::ONE);

    let mut disks: Vec<_> = (0..rooms.len()).collect();
    disks.rotate_left(request.stagger % rooms.len().max(1));
    disks.retain(|&disk| rooms[disk].longest >= enough);
    disks.sort_by_key(|&disk| Reverse(rooms[disk].free));
    disks
}

/// The columns of `count` mirrored pairs: every first copy, then every second. Disks get columns in
/// proportion to their free space, so that unequal ones fill up together.
fn pairs(disks: &[usize], rooms: &[Room], count: usize) -> Vec<usize> {
    let mut held = vec![0_u64; rooms.len()];
    let mut pairs = Vec::with_capacity(count);
    for _ in 0..count {
        let mut order = disks.to_vec();
        order.sort_by_key(|&disk| Reverse(rooms[disk].free.0 / (held[disk] + 1)));
        order[..2].iter().for_each(|&disk| held[disk] += 1);
        pairs.push((order[0], order[1]));
    }
    pairs.iter().map(|pair| pair.0).chain(pairs.iter().map(|pair| pair.1)).collect()
}

#[cfg(test)]
mod tests {
    use ArrayLayout::{DoubleParity, Mirror, Parity, Stripe};

    use super::*;

    fn request(layout: ArrayLayout, len: u64, stagger: usize) -> SegmentRequest {
        SegmentRequest {
            layout,
            most_data: usize::MAX,
            unit: Blocks(2048),
            len: Blocks(len),
            is_last: true,
            stagger,
        }
    }

    fn rooms(sizes: &[u64]) -> Vec<Room> {
        sizes.iter().map(|&size| Room { free: Blocks(size), longest: Blocks(size) }).collect()
    }

    /// The data that disks of these sizes take, in the same unit.
    fn capacity(layout: ArrayLayout, sizes: &[u64]) -> f64 {
        const SCALE: u64 = 100_000;
        let mut rooms = rooms(&sizes.iter().map(|size| size * SCALE).collect::<Vec<_>>());
        let mut stored = Blocks::ZERO;
        while let Some((shape, columns)) = shape(request(layout, 9000, stored.0 as usize), &rooms) {
            for (column, &disk) in columns.iter().enumerate() {
                let partners = if shape.is_mirror() { shape.data } else { 1 };
                let mut row = (column + partners..shape.width()).step_by(partners);
                assert!(row.all(|other| columns[other] != disk), "{columns:?}");
                let left = rooms[disk].free - shape.column_len(column);
                rooms[disk] = Room { free: left, longest: left };
            }
            stored += shape.len;
        }
        stored.0 as f64 / SCALE as f64
    }

    #[test]
    fn unequal_disks_are_filled_as_far_as_the_layout_allows() {
        for (layout, sizes, most) in [
            (Stripe, &[8, 4, 1][..], 13.0),
            (Mirror, &[4, 4, 4], 6.0),
            (Mirror, &[8, 4, 4], 8.0),
            (Mirror, &[8, 4, 2, 2], 8.0),
            (Parity, &[8, 6, 4], 10.0),
            (Parity, &[4, 4, 4, 4], 12.0),
            (DoubleParity, &[8, 8, 8, 4, 2], 14.0),
        ] {
            let stored = capacity(layout, sizes);
            assert!((most * 0.97..=most).contains(&stored), "{layout} on {sizes:?}: {stored}");
        }
    }

    #[test]
    fn small_objects_stay_on_few_disks_and_large_ones_have_long_units() {
        let cut = |len| {
            let (shape, _) = shape(request(Parity, len, 0), &rooms(&[1 << 20; 8])).unwrap();
            (shape.data, shape.unit.0)
        };
        assert_eq!([1, 600, 7000, 20_000].map(cut), [(1, 1), (3, 200), (7, 1000), (7, 1429)]);
    }

    #[test]
    fn objects_begin_on_different_disks() {
        let first = |stagger| shape(request(Stripe, 1 << 16, stagger), &rooms(&[1 << 20; 3]));
        assert_eq!([0, 1, 2].map(|stagger| first(stagger).unwrap().1[0]), [0, 1, 2]);
    }
}
