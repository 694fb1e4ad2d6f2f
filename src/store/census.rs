//! How many objects lie on which disks, kept up to date with the catalog.
//!
//! From this, what a failure has cost and what is left to rebuild can be told at once and exactly,
//! without a look through the catalog.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use tierstream_config::Rate;
use tierstream_config::settings::ArrayLayout;
use tierstream_policies::placement::{Depth, Mix};
use tierstream_scheduler::DeviceId;
use tierstream_scheduler::layout::Layout;
use tierstream_tiers::Blocks;

use super::Store;
use super::label::DiskNumber;
use super::manifest::Record;
use super::roster::MOST_COUNTED;

/// Rates are counted by this many of their leading bits, so that there are only so many to count.
const RATE_BITS: u32 = 4;

/// Something that is summed over all records. Its JSON is its key in the catalog.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Tally {
    /// The records, and those of them that the engine has derived from others.
    Records,
    Derived,
    /// The objects that are on just these disks with nothing missing, by the copies of their manifest.
    Whole {
        disks: BTreeSet<DiskNumber>,
        copies: usize,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        derived: bool,
    },
    /// The others, and those of them that are derived.
    Incomplete,
    IncompleteDerived,
    /// The segments with a parity for each data unit, by the power of two that their length reaches up to.
    Narrow(Blocks),
    /// The blocks that are taken of a disk, and those of them that could not be written.
    Taken(DiskNumber),
    Missing(DiskNumber),
    /// The blocks of data that were placed by about this rate.
    Data(Option<Rate>),
}

/// Which objects are counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scope {
    All,
    /// Not those that the engine has derived from others.
    Listed,
}

/// No sum is zero.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Census(pub(super) BTreeMap<Tally, u64>);

/// What the objects take up of one disk.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Share {
    pub(crate) all: Blocks,
    /// The part of that which could not be written.
    pub(crate) missing: Blocks,
}

impl Census {
    /// Counts a record, whose [numbered layout](Record::numbered_layout) this is.
    pub(super) fn enter(&mut self, Record { manifest, sites }: &Record, layout: &Layout) {
        let columns = layout.segments().iter().flat_map(|segment| {
            segment.columns.iter().enumerate().map(|(index, column)| {
                (DiskNumber(column.disk.0 as u32), segment.extent(index).len, column.is_missing)
            })
        });
        let copies = sites.len();
        let sites =
            sites.iter().map(|it| (it.disk, it.extents.iter().map(|it| it.len).sum(), it.missing));

        let (mut disks, mut is_whole) = (BTreeSet::new(), true);
        for (disk, len, is_missing) in columns.chain(sites) {
            self.add(Tally::Taken(disk), len.0);
            self.add(Tally::Missing(disk), if is_missing { len.0 } else { 0 });
            disks.insert(disk);
            is_whole &= !is_missing;
        }
        for shape in layout.segments().iter().map(|segment| segment.shape) {
            let is_narrow = shape.data == 1
                && matches!(shape.layout, ArrayLayout::Parity | ArrayLayout::DoubleParity);
            self.add(Tally::Narrow(Blocks(shape.len.0.next_power_of_two())), is_narrow.into());
        }
        let derived = manifest.is_derived();
        self.add(
            if is_whole { Tally::Whole { disks, copies, derived } } else { Tally::Incomplete },
            1,
        );
        self.add(Tally::IncompleteDerived, (derived && !is_whole).into());
        self.add(Tally::Records, 1);
        self.add(Tally::Derived, derived.into());
        self.add(Tally::Data(manifest.rate.and_then(rounded)), layout.len().0);
    }

    fn add(&mut self, tally: Tally, amount: u64) {
        if amount > 0 {
            *self.0.entry(tally).or_default() += amount;
        }
    }

    /// Takes over the sums that have `changed`.
    pub(super) fn update(&mut self, changed: BTreeMap<Tally, u64>) {
        for (tally, sum) in changed {
            if sum == 0 {
                self.0.remove(&tally)
            } else {
                self.0.insert(tally, sum)
            };
        }
    }

    /// Whether `records` records can come to this.
    pub(super) fn is_possible(&self, records: u64) -> bool {
        self.sum(&Tally::Records) == records
            && self.0.values().map(|&sum| u128::from(sum)).sum::<u128>() <= MOST_COUNTED.into()
    }

    pub(super) fn sum(&self, tally: &Tally) -> u64 {
        self.0.get(tally).copied().unwrap_or_default()
    }

    /// How many objects there are, without the derived ones.
    pub(super) fn objects(&self) -> u64 {
        self.sum(&Tally::Records).saturating_sub(self.sum(&Tally::Derived))
    }

    pub(super) fn share(&self, disk: DiskNumber) -> Share {
        let [all, missing] =
            [Tally::Taken(disk), Tally::Missing(disk)].map(|tally| Blocks(self.sum(&tally)));
        Share { all, missing }
    }

    /// How many objects with nothing missing are `picked` by their disks and the copies of their manifest.
    pub(super) fn whole(
        &self,
        scope: Scope,
        picked: impl Fn(&BTreeSet<DiskNumber>, usize) -> bool,
    ) -> u64 {
        let counts = self.0.iter().filter(
            |(tally, _)| matches!(tally, Tally::Whole { disks, copies, derived } if (scope == Scope::All || !derived) && picked(disks, *copies)),
        );
        counts.map(|(_, count)| count).sum()
    }

    fn data(&self) -> impl Iterator<Item = (Option<Rate>, Blocks)> + '_ {
        self.0.range(Tally::Data(None)..).filter_map(|(tally, &len)| match tally {
            Tally::Data(rate) => Some((*rate, Blocks(len))),
            _ => None,
        })
    }
}

fn rounded(rate: Rate) -> Option<Rate> {
    let bytes = rate.bytes_per_second();
    let dropped = (bytes.ilog2() + 1).saturating_sub(RATE_BITS);
    Rate::from_bytes_per_second(bytes >> dropped << dropped)
}

impl Store {
    /// How many objects there are, without the derived ones.
    pub(crate) fn objects(&self) -> u64 {
        self.census.lock().objects()
    }

    pub(crate) fn share_of(&self, disk: DeviceId) -> Share {
        let number = self.number_of(disk);
        self.census.lock().share(number)
    }

    /// The length of all objects together, without their checks.
    pub(crate) fn data(&self) -> Blocks {
        self.census.lock().data().map(|(_, len)| len).sum()
    }

    /// Where an object of `rate` belongs among those that there are.
    pub(crate) fn depth_for(&self, rate: Option<Rate>) -> Option<Depth> {
        let mut mix = Mix::default();
        self.census.lock().data().for_each(|(rate, len)| mix.enter(rate, len));
        mix.depth(rate.and_then(rounded))
    }

    /// How many objects have a part that is missing, or that is on one of the `failed` disks.
    ///
    /// An object needs more copies of its manifest than the layout's `tolerance`. One that a rebuilt catalog
    /// has brought back from a removal that was cut short may not have them.
    pub(crate) fn degraded(&self, scope: Scope, failed: &[DeviceId], tolerance: usize) -> u64 {
        let failed = BTreeSet::from_iter(failed.iter().map(|&disk| self.number_of(disk)));
        let census = self.census.lock();
        let left_out = if scope == Scope::All { 0 } else { census.sum(&Tally::IncompleteDerived) };
        census.sum(&Tally::Incomplete).saturating_sub(left_out)
            + census.whole(scope, |disks, copies| {
                !disks.is_disjoint(&failed)
                    || (copies <= tolerance && !disks.iter().any(|disk| disk.is_fast()))
            })
    }

    /// Whether any object is still on a fast device.
    pub(crate) fn has_landed_objects(&self) -> bool {
        self.census.lock().whole(Scope::All, |disks, _| disks.iter().any(|disk| disk.is_fast())) > 0
    }

    /// No segment that has a parity for each data unit is longer than this.
    pub(crate) fn narrow_up_to(&self) -> Blocks {
        let census = self.census.lock();
        let bounds = census.0.keys().filter_map(|tally| match tally {
            Tally::Narrow(bound) => Some(*bound),
            _ => None,
        });
        bounds.max().unwrap_or_default()
    }
}
