//! Where a record says that its blocks are. Nothing else in this folder looks into a record's layout.

use serde::{Deserialize, Serialize};
use tierstream_scheduler::layout::Piece;
use tierstream_scheduler::{DeviceId, ObjectId};
use tierstream_tiers::{Blocks, Extent};

use super::devices::Disks;
use crate::store::label::{self, DiskNumber};
use crate::store::manifest::{Record, StoredSegment};

/// One column of an object, with all that it takes to tell what its blocks should say.
#[derive(Serialize, Deserialize)]
pub(super) struct Column {
    pub(super) name: String,
    id: u64,
    segment: StoredSegment,
    /// The number in the object of the segment's first block.
    first: Blocks,
    index: usize,
}

impl Column {
    /// In order of place.
    pub(super) fn units(&self) -> impl Iterator<Item = Piece> + Send + use<> {
        let segment = self.segment.load(|number| Some(DeviceId(number.0 as usize)));
        let (&Self { id, first, index, .. }, mut next) = (self, Blocks::ZERO);
        std::iter::from_fn(move || {
            let segment = segment.as_ref().filter(|it| next < it.shape.column_len(index))?;
            let unit = segment.piece(ObjectId(id), first, segment.shape.column_cell(index, next));
            next += unit.extent.len;
            Some(unit)
        })
    }
}

/// The columns that should be intact, which a missing one need not be, and where each starts.
pub(super) fn columns(record: &Record) -> Vec<(DiskNumber, Blocks, Column)> {
    let (mut columns, mut first) = (Vec::new(), Blocks::ZERO);
    let number = |disk: DeviceId| DiskNumber(disk.0 as u32);
    for whole in record.numbered_layout().unwrap_or_default().segments() {
        for (index, column) in whole.columns.iter().enumerate() {
            if !column.is_missing && whole.extent(index).len > Blocks::ZERO {
                let (name, id) = (record.manifest.name.clone(), record.manifest.id);
                let segment = StoredSegment::new(whole, number);
                let told = Column { name, id, segment, first, index };
                columns.push((number(column.disk), column.start, told));
            }
        }
        first += whole.shape.len;
    }
    columns
}

/// How much of its redundancy an object has left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Protection {
    Full,
    Reduced,
    /// Not all of it can be read.
    Lost,
}

pub(super) fn protection(record: &Record, disks: &Disks, tolerance: usize) -> Protection {
    let layout = record.numbered_layout().unwrap_or_default();
    let is_there = |disk: DeviceId| disks.present.contains_key(&DiskNumber(disk.0 as u32));
    if !layout.segments().iter().all(|segment| segment.is_readable(is_there)) {
        return Protection::Lost;
    }
    let mut columns = layout.segments().iter().flat_map(|segment| &segment.columns);
    let is_whole = columns.all(|column| !column.is_missing && is_there(column.disk))
        && record.sites.len() > tolerance
        && record.sites.iter().all(|site| !site.missing && disks.present.contains_key(&site.disk));
    if is_whole { Protection::Full } else { Protection::Reduced }
}

/// The blocks that a record takes, if they all lie in the data areas of the pool's disks, and none is taken twice.
pub(super) fn extents(record: &Record, disks: &Disks) -> Option<Vec<(DiskNumber, Extent)>> {
    let is_on_a_disk = |&(disk, Extent { start, len }): &(DiskNumber, Extent)| {
        let area =
            label::data_area(disks.registry.address(disk).map_or(label::BOUNDLESS, |it| it.blocks));
        disks.registry.roster.members.contains(&disk)
            && start >= area.start
            && len <= area.end().saturating_sub(start)
    };
    let mut extents = record.extents().filter(|extents| extents.iter().all(is_on_a_disk))?;
    extents.retain(|(_, extent)| extent.len > Blocks::ZERO);
    extents.sort_unstable();
    let are_apart = extents.is_sorted_by(|a, b| (a.0, a.1.end()) <= (b.0, b.1.start));
    are_apart.then_some(extents)
}
