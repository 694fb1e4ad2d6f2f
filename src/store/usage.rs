//! How many objects lie on which disks, kept up to date with the catalog.
//!
//! From this, what a failure has cost and what is left to rebuild can be told at once and exactly,
//! without a look through the catalog.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tierstream_config::Rate;
use tierstream_policies::placement::{Depth, Mix};
use tierstream_scheduler::DeviceId;
use tierstream_scheduler::layout::Layout;
use tierstream_tiers::Blocks;

use super::disk_numbers::DiskNumbers;
use super::label::DiskNumber;
use super::manifest::Record;
use super::roster::MOST_COUNTED;

/// Rates are counted by this many of their leading bits, so that there are only so many to count.
const RATE_BITS: u32 = 4;

/// Something that is summed over all records. Its JSON is its key in the catalog.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Counter {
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

/// Each [`Counter`] with its sum. Those that are zero are left out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Totals(pub(super) BTreeMap<Counter, u64>);

/// What the objects take up of one disk.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DiskUsage {
    pub(crate) all: Blocks,
    /// The part of that which could not be written.
    pub(crate) missing: Blocks,
}

impl Totals {
    /// Counts a record, whose [numbered layout](Record::numbered_layout) this is.
    pub(super) fn count(&mut self, Record { manifest, sites }: &Record, layout: &Layout) {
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
            self.add(Counter::Taken(disk), len.0);
            self.add(Counter::Missing(disk), if is_missing { len.0 } else { 0 });
            disks.insert(disk);
            is_whole &= !is_missing;
        }
        for shape in layout.segments().iter().map(|segment| segment.shape) {
            let is_narrow = shape.data == 1 && shape.layout.has_parity();
            self.add(Counter::Narrow(Blocks(shape.len.0.next_power_of_two())), is_narrow.into());
        }
        let derived = manifest.is_derived();
        self.add(
            if is_whole { Counter::Whole { disks, copies, derived } } else { Counter::Incomplete },
            1,
        );
        self.add(Counter::IncompleteDerived, (derived && !is_whole).into());
        self.add(Counter::Records, 1);
        self.add(Counter::Derived, derived.into());
        self.add(Counter::Data(manifest.rate.and_then(rounded)), layout.len().0);
    }

    fn add(&mut self, counter: Counter, amount: u64) {
        if amount > 0 {
            *self.0.entry(counter).or_default() += amount;
        }
    }

    /// Takes over the sums that have `changed`.
    fn update(&mut self, changed: BTreeMap<Counter, u64>) {
        for (counter, sum) in changed {
            if sum == 0 {
                self.0.remove(&counter)
            } else {
                self.0.insert(counter, sum)
            };
        }
    }

    /// Whether `records` records can come to this.
    pub(super) fn is_possible(&self, records: u64) -> bool {
        self.sum(&Counter::Records) == records
            && self.0.values().map(|&sum| u128::from(sum)).sum::<u128>() <= MOST_COUNTED.into()
    }

    pub(super) fn sum(&self, counter: &Counter) -> u64 {
        self.0.get(counter).copied().unwrap_or_default()
    }

    /// How many objects there are, without the derived ones.
    pub(super) fn objects(&self) -> u64 {
        self.sum(&Counter::Records).saturating_sub(self.sum(&Counter::Derived))
    }

    pub(super) fn of_disk(&self, disk: DiskNumber) -> DiskUsage {
        let [all, missing] = [Counter::Taken(disk), Counter::Missing(disk)]
            .map(|counter| Blocks(self.sum(&counter)));
        DiskUsage { all, missing }
    }

    /// How many objects with nothing missing are `picked` by their disks and the copies of their manifest.
    pub(super) fn whole(
        &self,
        scope: Scope,
        picked: impl Fn(&BTreeSet<DiskNumber>, usize) -> bool,
    ) -> u64 {
        let counts = self.0.iter().filter(
            |(counter, _)| matches!(counter, Counter::Whole { disks, copies, derived } if (scope == Scope::All || !derived) && picked(disks, *copies)),
        );
        counts.map(|(_, count)| count).sum()
    }

    fn data(&self) -> impl Iterator<Item = (Option<Rate>, Blocks)> + '_ {
        self.0.range(Counter::Data(None)..).filter_map(|(counter, &len)| match counter {
            Counter::Data(rate) => Some((*rate, Blocks(len))),
            _ => None,
        })
    }
}

fn rounded(rate: Rate) -> Option<Rate> {
    let bytes = rate.bytes_per_second();
    let dropped = (bytes.ilog2() + 1).saturating_sub(RATE_BITS);
    Rate::from_bytes_per_second(bytes >> dropped << dropped)
}

/// The totals of an open pool, and the questions that they answer.
pub(crate) struct Usage {
    totals: Mutex<Totals>,
    numbers: Arc<DiskNumbers>,
}

impl Usage {
    pub(super) fn new(totals: Totals, numbers: Arc<DiskNumbers>) -> Self {
        Self { totals: Mutex::new(totals), numbers }
    }

    /// Takes over the sums that a transaction has `changed`.
    pub(super) fn update(&self, changed: BTreeMap<Counter, u64>) {
        self.totals.lock().update(changed);
    }

    /// How many objects are only on the absent device `fast`. For `None`, how many are on fast devices that
    /// the pool does not know.
    pub(crate) fn stranded_on(&self, fast: Option<DeviceId>) -> u64 {
        let zones = self.numbers.landing_zones();
        let is_it = |disk: &DiskNumber| disk.is_fast() && zones.get(disk) == fast.as_ref();
        self.totals.lock().whole(Scope::Listed, |disks, _| disks.iter().any(is_it))
    }

    /// How many objects there are, without the derived ones.
    pub(crate) fn objects(&self) -> u64 {
        self.totals.lock().objects()
    }

    pub(crate) fn of_disk(&self, disk: DeviceId) -> DiskUsage {
        let number = self.numbers.number_of(disk);
        self.totals.lock().of_disk(number)
    }

    /// The length of all objects together, without their checks.
    pub(crate) fn data(&self) -> Blocks {
        self.totals.lock().data().map(|(_, len)| len).sum()
    }

    /// Where an object of `rate` belongs among those that there are.
    pub(crate) fn depth_for(&self, rate: Option<Rate>) -> Option<Depth> {
        let mut mix = Mix::default();
        self.totals.lock().data().for_each(|(rate, len)| mix.record(rate, len));
        mix.depth(rate.and_then(rounded))
    }

    /// How many objects have a part that is missing, or that is on one of the `failed` disks.
    ///
    /// An object needs more copies of its manifest than the layout's `tolerance`. One that a rebuilt catalog
    /// has brought back from a removal that was cut short may not have them.
    pub(crate) fn degraded(&self, scope: Scope, failed: &[DeviceId], tolerance: usize) -> u64 {
        let failed = BTreeSet::from_iter(failed.iter().map(|&disk| self.numbers.number_of(disk)));
        let totals = self.totals.lock();
        let left_out =
            if scope == Scope::All { 0 } else { totals.sum(&Counter::IncompleteDerived) };
        totals.sum(&Counter::Incomplete).saturating_sub(left_out)
            + totals.whole(scope, |disks, copies| {
                !disks.is_disjoint(&failed)
                    || (copies <= tolerance && !disks.iter().any(|disk| disk.is_fast()))
            })
    }

    /// Whether any object is still on a fast device.
    pub(crate) fn has_landed_objects(&self) -> bool {
        self.totals.lock().whole(Scope::All, |disks, _| disks.iter().any(|disk| disk.is_fast())) > 0
    }

    /// No segment that has a parity for each data unit is longer than this.
    pub(crate) fn narrow_up_to(&self) -> Blocks {
        let totals = self.totals.lock();
        let bounds = totals.0.keys().filter_map(|counter| match counter {
            Counter::Narrow(bound) => Some(*bound),
            _ => None,
        });
        bounds.max().unwrap_or_default()
    }
}
