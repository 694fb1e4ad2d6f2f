//! Where a record says that its blocks are. Nothing else in this folder looks into a record's layout.

use std::collections::BTreeMap;

use tierstream_policies::free_space::FreeSpace;
use tierstream_tiers::{Blocks, Extent};

use super::devices::Disks;
use crate::layout::{Piece, Segment, Track};
use crate::scheduler::{DeviceId, Mark};
use crate::store::label::{self, DiskNumber};
use crate::store::manifest::{Record, Site};

/// One unit of an object, be it data or a check.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub(super) disk: DiskNumber,
    pub(super) extent: Extent,
    /// What the trailer of its first block says.
    pub(super) mark: Mark,
}

/// The units that should be intact, which those of a missing column need not be.
pub(super) fn data(record: &Record) -> Vec<Run> {
    let (layout, mut runs) = (record.numbered_layout().unwrap_or_default(), Vec::new());
    for (segment, Segment { columns, .. }) in layout.segments().iter().enumerate() {
        for column in (0..columns.len()).filter(|&column| !columns[column].is_missing) {
            let mut next = Blocks::ZERO;
            while let Some(spot) = layout.spot(Track::Column { segment, column }, next) {
                let Piece { disk, extent, mark, .. } = layout.piece(record.id(), spot);
                runs.push(Run { disk: DiskNumber(disk.0 as u32), extent, mark });
                next += extent.len;
            }
        }
    }
    runs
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
        && sites(record).count() > tolerance
        && sites(record).all(|site| !site.missing && disks.present.contains_key(&site.disk));
    if is_whole { Protection::Full } else { Protection::Reduced }
}

/// Where the copies of its manifest are.
pub(super) fn sites(record: &Record) -> impl Iterator<Item = &Site> {
    record.sites.iter()
}

/// The blocks of the disks that no record has claimed yet.
pub(super) struct Unclaimed(BTreeMap<DiskNumber, FreeSpace>);

impl Unclaimed {
    pub(super) fn all_of(disks: &Disks) -> Self {
        let area = |&number: &DiskNumber| {
            let blocks = disks.register.address(number).map_or(label::BOUNDLESS, |it| it.blocks);
            (number, FreeSpace::new(label::data_area(blocks)))
        };
        Self(disks.register.roster.members.iter().map(area).collect())
    }

    /// Takes all of `record`'s blocks, or none if they are not its to take.
    pub(super) fn claim(&mut self, record: &Record) -> bool {
        let Some(wanted) = record.extents() else { return false };
        let take = |(disk, extent): &&(DiskNumber, Extent)| {
            self.0.get_mut(disk).is_some_and(|free| free.take_exactly(*extent))
        };
        let taken = wanted.iter().take_while(take).count();
        if taken == wanted.len() {
            return true;
        }
        for (disk, extent) in &wanted[..taken] {
            self.0.entry(*disk).or_default().give_back(*extent);
        }
        false
    }
}
