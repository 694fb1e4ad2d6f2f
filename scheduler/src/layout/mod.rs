//! Where an object's blocks lie on the disks.

mod allocation;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use tierstream_config::settings::ArrayLayout;
use tierstream_policies::array::code::{self, Weight};
use tierstream_policies::array::geometry::{Cell, Geometry};
use tierstream_policies::placement::tracks::Pitch;
use tierstream_tiers::{Blocks, Direction, Extent};

use crate::{BlockTag, DeviceId, ObjectId};

/// An object's segments, in the order of its blocks. None is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Layout {
    segments: Vec<Segment>,
    /// For each segment, the lengths of the data and of each check up to its end.
    ends: Vec<Lengths>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Lengths {
    data: Blocks,
    check: Blocks,
}

/// A stretch of an object that has one shape, on one set of disks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    /// How its blocks are dealt out to its columns.
    pub shape: Geometry,
    /// As many as the shape is wide.
    pub columns: Vec<Column>,
}

/// One disk's part of a segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Column {
    /// The disk that it is on.
    pub disk: DeviceId,
    /// Where it begins there.
    pub start: Blocks,
    /// Without one, its units follow each other with no gap.
    pub pitch: Option<Pitch>,
    /// Whether its disk missed a write to it, so that nothing in it is trusted.
    pub is_missing: bool,
}

/// One way through a layout, whose blocks are numbered from zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// The object itself.
    Data,
    /// Its second copy, or one of its parities.
    Check(usize),
    /// All that one column holds, be it data or checks.
    Column {
        /// The index of its segment.
        segment: usize,
        /// Its index there.
        column: usize,
    },
}

/// One block of a layout.
#[derive(Clone, Copy, Debug)]
pub struct Address {
    /// The index of its segment.
    pub segment: usize,
    /// Its place there.
    pub cell: Cell,
}

/// The blocks from an address to the end of its unit.
#[derive(Clone, Copy, Debug)]
pub struct Piece {
    /// The disk that they are on.
    pub disk: DeviceId,
    /// Where they lie there.
    pub extent: Extent,
    /// What they should say that they are.
    pub tag: BlockTag,
    /// Whether their column has missed a write.
    pub is_missing: bool,
}

/// The disks that a stream may need, and the greatest part of its time that it spends on any one.
#[derive(Clone, Debug, PartialEq)]
pub struct Footprint {
    /// In the order of their ids. There is always one.
    pub disks: Vec<DeviceId>,
    /// At most one.
    pub share: f64,
}

impl Column {
    /// A column that has missed no write.
    pub fn new(disk: DeviceId, start: Blocks, pitch: Option<Pitch>) -> Self {
        Self { disk, start, pitch, is_missing: false }
    }
}

impl Segment {
    /// A plain run on one disk.
    pub fn run(disk: DeviceId, extent: Extent) -> Self {
        let column = Column::new(disk, extent.start, None);
        Self { shape: Geometry::run(extent.len), columns: vec![column] }
    }

    /// The blocks that a column takes up, with the gaps between its units.
    pub fn extent(&self, column: usize) -> Extent {
        let (Column { start, pitch, .. }, len) =
            (self.columns[column], self.shape.column_len(column));
        Extent { start, len: pitch.map_or(len, |pitch| pitch.span(self.shape.unit, len)) }
    }

    /// The numbers of those blocks of a column that lie in `extent` of its disk.
    pub fn blocks_in(&self, column: usize, extent: Extent) -> Range<Blocks> {
        let (whole, pitch) = (self.extent(column), self.columns[column].pitch);
        let before = |at: Blocks| {
            let offset = at.saturating_sub(whole.start).min(whole.len);
            pitch.map_or(offset, |pitch| pitch.blocks_before(self.shape.unit, offset))
        };
        before(extent.start)..before(extent.end())
    }

    /// The piece at `cell`, if this segment begins with block number `first` of `object`.
    pub fn piece(&self, object: ObjectId, first: Blocks, cell: Cell) -> Piece {
        let Self { shape, columns } = self;
        let (column, block) = shape.place(cell);
        let tag = match shape.data_block(cell) {
            Some(number) => BlockTag { object, first: first + number },
            None => BlockTag {
                object: object.parity(first, shape.unit, cell.slot - shape.data),
                first: block,
            },
        };
        let Column { disk, start, pitch, is_missing } = columns[column];
        let offset = pitch.map_or(block, |pitch| pitch.offset(shape.unit, block));
        Piece {
            disk,
            extent: Extent { start: start + offset, len: shape.rest_of_unit(cell) },
            tag,
            is_missing,
        }
    }

    /// Whether all of its data can be had from the disks that are `usable`.
    pub fn is_readable(&self, usable: impl Fn(DeviceId) -> bool) -> bool {
        let is_lost = |column: &&Column| column.is_missing || !usable(column.disk);
        if self.shape.is_mirror() {
            let (firsts, seconds) = self.columns.split_at(self.shape.data);
            return firsts
                .iter()
                .zip(seconds)
                .all(|(first, second)| !(is_lost(&first) && is_lost(&second)));
        }
        self.columns.iter().filter(is_lost).count() <= self.shape.layout.tolerance()
    }

    /// The segment that holds the first `len` blocks of this one, in the same places.
    fn cut_to(&self, len: Blocks) -> Self {
        let old = self.shape;
        let data = old.data.min(len.0.div_ceil(old.unit.0) as usize);
        let shape = Geometry { data, len, unit: old.unit, layout: old.layout };
        let checks = &self.columns[old.data..][..shape.width() - data];
        Self { shape, columns: [&self.columns[..data], checks].concat() }
    }
}

impl Layout {
    /// In the order of their blocks.
    pub fn segments(&self) -> &[Segment] {
        &self.segments
    }

    /// Every column's disk and blocks.
    pub fn extents(&self) -> impl Iterator<Item = (DeviceId, Extent)> + '_ {
        self.segments.iter().flat_map(|segment| {
            segment.columns.iter().enumerate().map(|(index, it)| (it.disk, segment.extent(index)))
        })
    }

    /// The length of the data.
    pub fn len(&self) -> Blocks {
        self.len_of(Content::Data)
    }

    /// How many blocks `content` has.
    pub fn len_of(&self, content: Content) -> Blocks {
        let all = self.before(self.segments.len());
        match content {
            Content::Data => all.data,
            Content::Check(_) => all.check,
            Content::Column { segment, column } => self.segments[segment].shape.column_len(column),
        }
    }

    /// Adds a segment at the end. A plain run is joined to one that it touches.
    pub fn push(&mut self, mut segment: Segment) {
        if let Some(last) = self.segments.last()
            && [last, &segment].iter().all(|it| it.shape.layout == ArrayLayout::Spread)
            && (last.columns[0].disk, last.extent(0).end())
                == (segment.columns[0].disk, segment.columns[0].start)
        {
            let whole = Extent { len: last.shape.len + segment.shape.len, ..last.extent(0) };
            segment = Segment::run(last.columns[0].disk, whole);
            self.segments.pop();
            self.ends.pop();
        }
        let (before, shape) = (self.before(self.segments.len()), segment.shape);
        self.ends.push(Lengths {
            data: before.data + shape.len,
            check: before.check + shape.check_len(),
        });
        self.segments.push(segment);
    }

    /// The layout of the first `len` blocks.
    pub fn cut_to(&self, len: Blocks) -> Self {
        let kept = self.segments.iter().enumerate().map_while(|(index, segment)| {
            let left = len.saturating_sub(self.before(index).data);
            (left > Blocks::ZERO).then(|| segment.cut_to(left.min(segment.shape.len)))
        });
        kept.collect()
    }

    /// The longest beginning that is an object in itself, once so much of the data and of each check has
    /// been written. A parity is right only for a whole row.
    pub fn protected_len(&self, data: Blocks, checks: Option<Blocks>) -> Blocks {
        let Some(checks) = checks else { return data };
        let index = self.ends.partition_point(|end| end.data <= data && end.check <= checks);
        let (before, Some(Segment { shape, .. })) = (self.before(index), self.segments.get(index))
        else {
            return self.len();
        };
        let (data, checks) = (data - before.data, checks - before.check);
        if shape.is_mirror() || shape.data == 1 {
            return before.data + data.min(checks);
        }
        let row = shape.unit * shape.data as u64;
        before.data + row * (data.0 / row.0).min(checks.0 / shape.unit.0)
    }

    /// A column, to be marked as missing or to be moved.
    pub fn column_mut(&mut self, segment: usize, column: usize) -> &mut Column {
        &mut self.segments[segment].columns[column]
    }

    /// Where block number `block` of `content` is, if that is so long.
    pub fn address(&self, content: Content, block: Blocks) -> Option<Address> {
        let segment = match content {
            Content::Data => self.ends.partition_point(|end| end.data <= block),
            Content::Check(_) => self.ends.partition_point(|end| end.check <= block),
            Content::Column { segment, .. } => {
                Some(segment).filter(|_| block < self.len_of(content))?
            }
        };
        let (shape, before) = (self.segments.get(segment)?.shape, self.before(segment));
        let cell = match content {
            Content::Data => shape.data_cell(block - before.data),
            Content::Check(check) => shape.check_cell(check, block - before.check),
            Content::Column { column, .. } => shape.column_cell(column, block),
        };
        Some(Address { segment, cell })
    }

    /// The blocks of `object` from `address` to the end of their unit.
    pub fn piece(&self, object: ObjectId, address: Address) -> Piece {
        self.segments[address.segment].piece(
            object,
            self.before(address.segment).data,
            address.cell,
        )
    }

    /// Pieces on other disks, all `usable`, whose weighted sum is the piece at `address`.
    pub fn sources(
        &self,
        object: ObjectId,
        address: Address,
        usable: impl Fn(DeviceId) -> bool,
    ) -> Option<Vec<(Piece, Weight)>> {
        let Segment { shape, columns } = &self.segments[address.segment];
        let usable = |column: usize| !columns[column].is_missing && usable(columns[column].disk);
        let terms = code::sources(*shape, address.cell, usable)?.into_iter();
        Some(
            terms
                .map(|(cell, weight)| (self.piece(object, Address { cell, ..address }), weight))
                .collect(),
        )
    }

    /// How often, for each block, a stream comes to the end of a run and has to seek.
    pub fn breaks_per_block(&self) -> f64 {
        self.units().saturating_sub(1) as f64 / self.len().0.max(1) as f64
    }

    /// The disks that a stream of `content` uses while all disks are sound.
    pub fn footprint(&self, direction: Direction, content: Content) -> Footprint {
        let (mut disks, mut share, units) = (BTreeSet::new(), 0.0_f64, self.units() as usize);
        for Segment { shape, columns } in &self.segments {
            let used = match (direction, content) {
                (Direction::Write, Content::Data) if shape.is_mirror() => &columns[..shape.data],
                (Direction::Write, _) if shape.is_mirror() => &columns[shape.data..],
                _ => columns,
            };
            let mut counts = BTreeMap::<_, usize>::new();
            used.iter().for_each(|column| *counts.entry(column.disk).or_default() += 1);
            let turns = match content {
                _ if shape.is_mirror() => used.len(),
                Content::Check(_) => used.len().min(units) * shape.data,
                _ => used.len().min(units),
            };
            share =
                share.max(counts.values().max().map_or(0.0, |&most| most as f64 / turns as f64));
            disks.extend(counts.into_keys());
        }
        if disks.is_empty() {
            // An empty object needs no disk, but a stream is always on one.
            return Footprint { disks: vec![DeviceId(0)], share };
        }
        Footprint { disks: disks.into_iter().collect(), share }
    }

    fn units(&self) -> u64 {
        self.segments.iter().map(|it| it.shape.len.0.div_ceil(it.shape.unit.0)).sum()
    }

    fn before(&self, segment: usize) -> Lengths {
        segment.checked_sub(1).map_or_else(Lengths::default, |last| self.ends[last])
    }
}

impl FromIterator<Segment> for Layout {
    fn from_iter<I: IntoIterator<Item = Segment>>(segments: I) -> Self {
        let mut layout = Self::default();
        segments.into_iter().for_each(|segment| layout.push(segment));
        layout
    }
}

#[cfg(test)]
mod tests {
    use tierstream_tiers::Sectors;

    use super::*;

    fn extent(start: u64, len: u64) -> Extent {
        Extent { start: Blocks(start), len: Blocks(len) }
    }

    fn find(layout: &Layout, content: Content, block: u64) -> (usize, Extent, BlockTag) {
        let piece = layout.piece(ObjectId(1), layout.address(content, Blocks(block)).unwrap());
        (piece.disk.0, piece.extent, piece.tag)
    }

    #[test]
    fn runs_that_touch_are_joined() {
        let runs = [extent(100, 4), extent(104, 6), extent(20, 5)];
        let layout = Layout::from_iter(runs.map(|run| Segment::run(DeviceId(0), run)));
        assert_eq!(find(&layout, Content::Data, 1).1, extent(101, 9));
        assert_eq!(find(&layout, Content::Data, 12).1, extent(22, 3));
        assert!(layout.address(Content::Data, Blocks(15)).is_none());
    }

    #[test]
    fn a_run_is_not_joined_to_a_mirror_that_it_touches() {
        let mirror = |start| Segment {
            shape: Geometry { layout: ArrayLayout::Mirror, ..Geometry::run(Blocks(4)) },
            columns: [0, 1].map(|disk| Column::new(DeviceId(disk), Blocks(start), None)).into(),
        };
        let segments = [mirror(100), Segment::run(DeviceId(0), extent(104, 6)), mirror(110)];
        assert_eq!(Layout::from_iter(segments.clone()).segments(), segments);
    }

    #[test]
    fn cutting_gives_up_empty_columns_and_moves_no_block() {
        for layout in [ArrayLayout::Mirror, ArrayLayout::DoubleParity] {
            let shape = Geometry { layout, data: 3, unit: Blocks(4), len: Blocks(24) };
            let pitch = |disk| Pitch::new(Sectors(27 + disk as u64 * 3), Sectors(5), shape.unit);
            let column = |disk| Column::new(DeviceId(disk), Blocks(50), pitch(disk));
            let whole = Layout::from_iter([Segment {
                shape,
                columns: (0..shape.width()).map(column).collect(),
            }]);
            for len in 1..=24 {
                let cut = whole.cut_to(Blocks(len));
                assert!(cut.extents().all(|(_, extent)| extent.len > Blocks::ZERO));
                for content in [Content::Data, Content::Check(layout.tolerance() - 1)] {
                    for block in 0..cut.len_of(content).0 {
                        let (new, old) = (find(&cut, content, block), find(&whole, content, block));
                        assert_eq!((new.0, new.1.start, new.2), (old.0, old.1.start, old.2));
                    }
                }
            }
        }
    }
}
