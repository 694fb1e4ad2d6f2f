//! Taking the room for a segment out of the disks' free space. The store and scenarios both do it here.

use tierstream_config::settings::ArrayLayout;
use tierstream_policies::array::geometry::Geometry;
use tierstream_policies::array::shaping::{self, Order, Room};
use tierstream_policies::free_space::FreeSpace;
use tierstream_policies::placement::{DiskSpace, Preference, tracks};
use tierstream_tiers::Blocks;

use super::{Column, Segment};
use crate::DeviceId;

type Grounds<'a> = [(DeviceId, &'a mut DiskSpace)];

/// A segment's shape, and for each of its columns the index of a disk.
type Draft = (Geometry, Vec<usize>);

impl Segment {
    /// Takes a segment where `aim` prefers it, or else wherever it fits. With `spread` it is on the first
    /// of `grounds`, where the object so far ends at `after`.
    pub fn place(
        order: Order,
        aim: Preference,
        after: Option<Blocks>,
        grounds: &mut Grounds<'_>,
    ) -> Option<Self> {
        if order.layout == ArrayLayout::Spread {
            let (disk, ground) = grounds.first_mut()?;
            return Some(Self::run(*disk, ground.take(order.len, aim, after)?));
        }
        let rooms: Vec<_> = grounds.iter().map(|(_, ground)| room(&ground.free)).collect();
        let plain = shaping::shape(order, &rooms)?;
        let mut drafts = on_tracks(order, &plain, aim, &rooms, grounds).into_iter().chain([plain]);
        drafts.find_map(|draft| Self::take_all(draft, aim, grounds)).or_else(|| {
            let free = grounds.iter_mut().map(|(disk, ground)| (*disk, &mut ground.free));
            Self::carve(order, &mut free.collect::<Vec<_>>())
        })
    }

    /// Takes a segment out of the `free` space of these disks, with no preference, if they have room.
    pub fn carve(order: Order, free: &mut [(DeviceId, &mut FreeSpace)]) -> Option<Self> {
        let rooms: Vec<_> = free.iter().map(|(_, free)| room(free)).collect();
        let (shape, chosen) = shaping::shape(order, &rooms)?;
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
        (shape, chosen): Draft,
        aim: Preference,
        grounds: &mut Grounds<'_>,
    ) -> Option<Self> {
        let columns = chosen.iter().enumerate().map_while(|(column, &index)| {
            let (disk, ground) = &mut grounds[index];
            let (start, pitch) = ground.take_column(shape.unit, shape.column_len(column), aim)?;
            Some(Column::new(*disk, start, pitch))
        });
        let segment = Self { shape, columns: columns.collect() };
        if segment.columns.len() == chosen.len() {
            return Some(segment);
        }
        for (column, &index) in chosen[..segment.columns.len()].iter().enumerate() {
            grounds[index].1.free.give_back(segment.extent(column));
        }
        None
    }
}

/// The same segment as `plain` with a unit that fills whole tracks, if there is one.
fn on_tracks(
    order: Order,
    (shape, chosen): &Draft,
    aim: Preference,
    rooms: &[Room],
    grounds: &Grounds<'_>,
) -> Option<Draft> {
    let len = shape.column_len(0);
    let site = |&index: &usize| grounds[index].1.site_for(shape.unit, len, aim);
    let sites: Vec<_> = chosen.iter().filter_map(site).collect();
    let unit = tracks::common_unit(&sites, shape.width(), order.unit).filter(|&unit| unit < len)?;
    let rows = Order { unit, len: shape.len, most_data: shape.data, is_last: false, ..order };
    let (whole, chosen) = shaping::shape(rows, rooms)?;
    let len = if order.is_last { whole.len.min(order.len) } else { whole.len };
    (len >= whole.row_len()).then_some((Geometry { len, ..whole }, chosen))
}

fn room(free: &FreeSpace) -> Room {
    Room { free: free.total(), longest: free.longest() }
}
