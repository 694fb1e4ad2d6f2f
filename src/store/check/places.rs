//! Where a record says that its blocks are. Nothing else in this folder looks into a record's layout.

use std::collections::BTreeMap;

use tierstream_policies::free_space::FreeSpace;
use tierstream_tiers::{Blocks, Extent};

use super::devices::Disks;
use crate::store::block;
use crate::store::device::Device;
use crate::store::label::DiskNumber;
use crate::store::manifest::{Record, Site};

/// Consecutive blocks of an object's data.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub(super) disk: DiskNumber,
    pub(super) extent: Extent,
    /// The number in the trailer of the first.
    pub(super) first: Blocks,
}

pub(super) fn data(record: &Record) -> impl Iterator<Item = Run> + '_ {
    record.manifest.extents.iter().scan(Blocks::ZERO, |next, &extent| {
        let first = std::mem::replace(next, Blocks(next.0.saturating_add(extent.len.0)));
        Some(Run { disk: record.manifest.disk, extent, first })
    })
}

/// Where the copies of its manifest are.
pub(super) fn sites(record: &Record) -> impl Iterator<Item = &Site> {
    [&record.site].into_iter()
}

fn is_well_formed(record: &Record) -> bool {
    let blocks = data(record).fold(0_u64, |sum, run| sum.saturating_add(run.extent.len.0));
    Blocks(blocks) == block::blocks_for(record.manifest.size.bytes())
        && record.site.disk == record.manifest.disk
}

/// The blocks of the disks that no record has claimed yet.
pub(super) struct Unclaimed(BTreeMap<DiskNumber, FreeSpace>);

impl Unclaimed {
    pub(super) fn all_of(disks: &Disks) -> Self {
        let area = |(&number, disk): (_, &Device)| (number, FreeSpace::new(disk.label.data_area()));
        Self(disks.iter().map(area).collect())
    }

    /// Takes all of `record`'s blocks, or none if they are not its to take.
    pub(super) fn claim(&mut self, record: &Record) -> bool {
        let manifests =
            sites(record).flat_map(|site| site.extents.iter().map(|&at| (site.disk, at)));
        let wanted: Vec<_> =
            data(record).map(|run| (run.disk, run.extent)).chain(manifests).collect();
        let take = |(disk, extent): &&(DiskNumber, Extent)| {
            self.0.get_mut(disk).is_some_and(|free| free.take_exactly(*extent))
        };
        let taken = wanted.iter().take_while(take).count();
        if taken == wanted.len() && is_well_formed(record) {
            return true;
        }
        for (disk, extent) in &wanted[..taken] {
            self.0.entry(*disk).or_default().give_back(*extent);
        }
        false
    }
}
