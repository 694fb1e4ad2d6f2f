//! How many objects lie on which disks, kept up to date with the catalog.
//!
//! From this, what a failure has cost and what is left to rebuild can be told at once and exactly,
//! without a look through the catalog.

use std::collections::{BTreeMap, BTreeSet};

use tierstream_config::Rate;
use tierstream_config::settings::ArrayLayout;
use tierstream_policies::placement::{Depth, Mix};
use tierstream_tiers::Blocks;

use super::Store;
use super::block::blocks_for;
use super::label::DiskNumber;
use super::manifest::Record;
use crate::scheduler::DeviceId;

#[derive(Default)]
pub(super) struct Census {
    /// An object needs more copies of its manifest than this. One that a rebuilt catalog has brought back
    /// from a removal that was cut short may not have them.
    tolerance: usize,
    /// How many objects have nothing missing, by the disks that they are on.
    whole: BTreeMap<BTreeSet<DiskNumber>, u64>,
    incomplete: u64,
    shares: BTreeMap<DiskNumber, Share>,
    data: Blocks,
    mix: Mix,
}

/// What the objects take up of one disk.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Share {
    pub(crate) all: Blocks,
    /// The part of that which could not be written.
    pub(crate) missing: Blocks,
}

impl Census {
    pub(super) fn of(layout: ArrayLayout) -> Self {
        Self { tolerance: layout.tolerance(), ..Self::default() }
    }

    pub(super) fn enter(&mut self, record: &Record) {
        self.count(record, u64::saturating_add);
        self.mix.enter(record.manifest.rate, blocks_for(record.manifest.size.bytes()));
    }

    pub(super) fn strike(&mut self, record: &Record) {
        self.count(record, u64::saturating_sub);
        self.mix.strike(record.manifest.rate, blocks_for(record.manifest.size.bytes()));
    }

    pub(super) fn share(&self, disk: DiskNumber) -> Share {
        self.shares.get(&disk).copied().unwrap_or_default()
    }

    fn count(&mut self, record: &Record, apply: fn(u64, u64) -> u64) {
        let layout = record.numbered_layout().unwrap_or_default();
        let columns = layout.segments().iter().flat_map(|segment| {
            segment.columns.iter().enumerate().map(|(index, column)| {
                (DiskNumber(column.disk.0 as u32), segment.extent(index).len, column.is_missing)
            })
        });
        let sites = record.sites.iter();
        let sites = sites.map(|it| (it.disk, it.extents.iter().map(|it| it.len).sum(), it.missing));

        let (mut disks, mut is_whole) =
            (BTreeSet::new(), record.sites.len() > self.tolerance || record.manifest.has_landed());
        for (disk, len, is_missing) in columns.chain(sites) {
            let share = self.shares.entry(disk).or_default();
            share.all.0 = apply(share.all.0, len.0);
            share.missing.0 = apply(share.missing.0, if is_missing { len.0 } else { 0 });
            disks.insert(disk);
            is_whole &= !is_missing;
        }
        let count =
            if is_whole { self.whole.entry(disks).or_default() } else { &mut self.incomplete };
        *count = apply(*count, 1);
        self.data.0 = apply(self.data.0, layout.len().0);
    }
}

impl Store {
    pub(crate) fn share_of(&self, disk: DeviceId) -> Share {
        let number = self.number_of(disk);
        self.census.lock().share(number)
    }

    /// The length of all objects together, without their checks.
    pub(crate) fn data(&self) -> Blocks {
        self.census.lock().data
    }

    /// Where an object of `rate` belongs among those that there are.
    pub(crate) fn depth_for(&self, rate: Option<Rate>) -> Option<Depth> {
        self.census.lock().mix.depth(rate)
    }

    /// How many objects have a part that is missing, or that is on one of the `failed` disks.
    pub(crate) fn degraded(&self, failed: &[DeviceId]) -> u64 {
        let failed = BTreeSet::from_iter(failed.iter().map(|&disk| self.number_of(disk)));
        let census = self.census.lock();
        let hit = census.whole.iter().filter(|(disks, _)| !disks.is_disjoint(&failed));
        census.incomplete + hit.map(|(_, count)| count).sum::<u64>()
    }
}
