//! Taking the room for a segment out of the disks' free space. The store and scenarios both do it here.

use tierstream_config::settings::ArrayLayout;
use tierstream_policies::array::geometry::Geometry;
use tierstream_policies::array::shaping::{self, Room, SegmentRequest};
use tierstream_policies::free_space::FreeSpace;
use tierstream_policies::placement::{DiskSpace, Preference, tracks};
use tierstream_tiers::Blocks;

use super::{Column, Segment};
use crate::DeviceId;

type Spaces<'a> = [(DeviceId, &'a mut DiskSpace)];

/// A segment's shape, and for each of its columns the index of a disk.
type Outline = (Geometry, Vec<usize>);

impl Segment {
    /// Takes a segment where `preference` would have it, or else wherever it fits. With `spread` it is on the first
    /// of `spaces`, where the object so far ends at `after`.
    pub fn place(
        request: SegmentRequest,
        preference: Preference,
        after: Option<Blocks>,
        spaces: &mut Spaces<'_>,
    ) -> Option<Self> {
        if request.layout == ArrayLayout::Spread {
            let (disk, space) = spaces.first_mut()?;
            return Some(Self::run(*disk, space.take(request.len, preference, after)?));
        }
        let rooms: Vec<_> = spaces.iter().map(|(_, space)| room(&space.free)).collect();
        let plain = shaping::shape(request, &rooms)?;
        let mut outlines =
            on_tracks(request, &plain, preference, &rooms, spaces).into_iter().chain([plain]);
        outlines.find_map(|outline| Self::take_all(outline, preference, spaces)).or_else(|| {
            let free = spaces.iter_mut().map(|(disk, space)| (*disk, &mut space.free));
            Self::carve(request, &mut free.collect::<Vec<_>>())
        })
    }

    /// Takes a segment out of the `free` space of these disks, with no preference, if they have room.
    pub fn carve(request: SegmentRequest, free: &mut [(DeviceId, &mut FreeSpace)]) -> Option<Self> {
        let rooms: Vec<_> = free.iter().map(|(_, free)| room(free)).collect();
        let (shape, chosen) = shaping::shape(request, &rooms)?;
        let columns = chosen.into_iter().enumerate().map(|(column, index)| {
            let (disk, free) = &mut free[index];
            let start =
                free.take(shape.column_len(column), None).map_or(Blocks::ZERO, |it| it.start);
            Column::new(*disk, start, None)
        });
        Some(Self { shape, columns: columns.collect() })
    }

    /// Takes every column, or none. One may split the run that another on the same disk was to have.
    fn take_all(
        (shape, chosen): Outline,
        preference: Preference,
        spaces: &mut Spaces<'_>,
    ) -> Option<Self> {
        let columns = chosen.iter().enumerate().map_while(|(column, &index)| {
            let (disk, space) = &mut spaces[index];
            let (start, pitch) =
                space.take_column(shape.unit, shape.column_len(column), preference)?;
            Some(Column::new(*disk, start, pitch))
        });
        let segment = Self { shape, columns: columns.collect() };
        if segment.columns.len() == chosen.len() {
            return Some(segment);
        }
        for (column, &index) in chosen[..segment.columns.len()].iter().enumerate() {
            spaces[index].1.free.give_back(segment.extent(column));
        }
        None
    }
}

/// The same segment as `plain` with a unit that fills whole tracks, if there is one.
fn on_tracks(
    request: SegmentRequest,
    (shape, chosen): &Outline,
    preference: Preference,
    rooms: &[Room],
    spaces: &Spaces<'_>,
) -> Option<Outline> {
    let len = shape.column_len(0);
    let site = |&index: &usize| spaces[index].1.column_start_for(shape.unit, len, preference);
    let sites: Vec<_> = chosen.iter().filter_map(site).collect();
    let unit =
        tracks::common_unit(&sites, shape.width(), request.unit).filter(|&unit| unit < len)?;
    let rows =
        SegmentRequest { unit, len: shape.len, most_data: shape.data, is_last: false, ..request };
    let (whole, chosen) = shaping::shape(rows, rooms)?;
    let len = if request.is_last { whole.len.min(request.len) } else { whole.len };
    (len >= whole.row_len()).then_some((Geometry { len, ..whole }, chosen))
}

fn room(free: &FreeSpace) -> Room {
    Room { free: free.total(), longest: free.longest() }
}
