//! The disks' free space, and finding room in it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tierstream_config::Rate;
use tierstream_config::settings::{ArrayLayout, Placement};
use tierstream_policies::array::shaping::{self, SegmentRequest};
use tierstream_policies::free_space::FreeSpace;
use tierstream_policies::placement::tracks::Pitch;
use tierstream_policies::placement::{DiskSpace, Fullness, Preference, ZoneMap};
use tierstream_scheduler::layout::{Layout, Segment};
use tierstream_scheduler::{DeviceId, ObjectId};
use tierstream_tiers::{Blocks, Extent};

use super::allocation::{Allocation, Footprint, OnDrop};
use super::member::Member;
use super::profiles::gaps;

/// Kept in memory only. The catalog's records are the truth, and this is worked out from them.
pub(crate) struct Space {
    disks: Mutex<BTreeMap<DeviceId, DiskSpace>>,
    placement: Placement,
    /// By the mark of their manifests, which tells the placements of one object apart.
    allocations: Mutex<BTreeMap<ObjectId, Weak<Allocation>>>,
    ids: Mutex<fastrand::Rng>,
    /// The fast devices that are absent, whose landing zones can be neither read nor written.
    stranded: Mutex<BTreeSet<DeviceId>>,
}

impl Space {
    /// Space on no disk yet. New objects' ids come from `seed`.
    pub(super) fn new(placement: Placement, seed: u64) -> Arc<Self> {
        let ids = Mutex::new(fastrand::Rng::with_seed(seed));
        let (disks, allocations, stranded) = Default::default();
        Arc::new(Self { disks, placement, allocations, ids, stranded })
    }

    pub(super) fn add_disk(&self, disk: DeviceId, member: &Member, free: FreeSpace) {
        self.add(disk, ZoneMap::new(member.area, &member.profile, self.placement), free);
    }

    pub(super) fn add(&self, device: DeviceId, zones: ZoneMap, free: FreeSpace) {
        self.disks.lock().insert(device, DiskSpace::new(free, Arc::new(zones)));
    }

    pub(super) fn set_stranded(&self, fast: DeviceId, is_stranded: bool) {
        let mut stranded = self.stranded.lock();
        stranded.retain(|&device| device != fast);
        stranded.extend(is_stranded.then_some(fast));
    }

    pub(super) fn is_stranded(&self, device: DeviceId) -> bool {
        self.stranded.lock().contains(&device)
    }

    /// If all of `disk` is free, takes it away so that it stays so. Says whether it is gone.
    pub(super) fn withdraw(&self, disk: DeviceId) -> bool {
        let mut disks = self.disks.lock();
        disks.retain(|&id, it| id != disk || it.free.total() < it.fullness().capacity);
        !disks.contains_key(&disk)
    }

    /// `None` for a device that holds no objects.
    pub(crate) fn fullness(&self, disk: DeviceId) -> Option<Fullness> {
        self.disks.lock().get(&disk).map(DiskSpace::fullness)
    }

    /// The parts of `disk`'s `area` that are taken, in order.
    pub(super) fn used(&self, disk: DeviceId, area: Extent) -> Vec<Extent> {
        self.disks.lock().get(&disk).map(|it| gaps(&it.free, area)).unwrap_or_default()
    }

    /// An allocation of nothing yet, for a new object that is played at `rate`.
    pub(crate) fn begin(self: &Arc<Self>, rate: Option<Rate>) -> Arc<Allocation> {
        let id = ObjectId(self.ids.lock().u64(..));
        Allocation::new(self, id, rate, Footprint::default(), OnDrop::Free)
    }

    /// The allocation of an object in a library or in the bucket, which takes none of this space.
    pub(crate) fn external(self: &Arc<Self>, id: ObjectId, layout: Layout) -> Arc<Allocation> {
        Allocation::new(
            self,
            id,
            None,
            Footprint { layout: Arc::new(layout), ..Footprint::default() },
            OnDrop::Keep,
        )
    }

    /// The one allocation of the record whose manifest has this `mark`. `make` makes it if nobody has it.
    pub(super) fn share(
        &self,
        mark: ObjectId,
        make: impl FnOnce() -> Arc<Allocation>,
    ) -> Arc<Allocation> {
        let mut allocations = self.allocations.lock();
        if let Some(allocation) = allocations.get(&mark).and_then(Weak::upgrade) {
            return allocation;
        }
        let allocation = make();
        allocation.mark.get_or_init(|| mark);
        allocations.insert(mark, Arc::downgrade(&allocation));
        allocation
    }

    /// Whether somebody has the allocation whose manifest has this `mark`, and has not released it.
    pub(super) fn is_kept(&self, mark: ObjectId) -> bool {
        let allocation = self.allocations.lock().get(&mark).and_then(Weak::upgrade);
        allocation.is_some_and(|allocation| allocation.is_kept())
    }

    /// Someone may have looked the record up anew since the last reference to its allocation went.
    pub(super) fn forget(&self, mark: ObjectId) {
        let mut allocations = self.allocations.lock();
        if allocations.get(&mark).is_some_and(|allocation| allocation.strong_count() == 0) {
            allocations.remove(&mark);
        }
    }

    /// Takes a segment on some of `disks`. With `spread` that is one, where the object so far ends at `after`.
    pub(super) fn take_segment(
        &self,
        request: SegmentRequest,
        aim: Preference,
        disks: &[DeviceId],
        after: Option<Blocks>,
    ) -> Option<Segment> {
        let mut all = self.disks.lock();
        let chosen = all.iter_mut().filter(|(disk, _)| disks.contains(disk));
        Segment::place(
            request,
            aim,
            after,
            &mut chosen.map(|(&disk, it)| (disk, it)).collect::<Vec<_>>(),
        )
    }

    /// Takes a run of `disk` for a column of `len` in units of `unit`, if it has one.
    pub(super) fn take_column(
        &self,
        disk: DeviceId,
        unit: Blocks,
        len: Blocks,
        aim: Preference,
    ) -> Option<(Blocks, Option<Pitch>)> {
        self.disks.lock().get_mut(&disk)?.take_column(unit, len, aim)
    }

    /// Takes `len` blocks of `disk` in as many runs as it takes, if possible at `after`, or else nothing.
    pub(super) fn take(
        &self,
        disk: DeviceId,
        len: Blocks,
        after: Option<Blocks>,
    ) -> Option<Vec<Extent>> {
        let mut disks = self.disks.lock();
        let free = &mut disks.get_mut(&disk)?.free;
        let (mut runs, mut left) = (Vec::new(), len);
        while left > Blocks::ZERO
            && let Some(run) = free.take(left, after)
        {
            left -= run.len;
            runs.push(run);
        }
        if left > Blocks::ZERO {
            runs.into_iter().for_each(|run| free.give_back(run));
            return None;
        }
        Some(runs)
    }

    pub(super) fn give_back(&self, extents: impl Iterator<Item = (DeviceId, Extent)>) {
        let mut disks = self.disks.lock();
        for (disk, extent) in extents.filter(|(_, extent)| extent.len > Blocks::ZERO) {
            disks.entry(disk).and_modify(|disk| disk.free.give_back(extent));
        }
    }

    /// The most of an object that `disks` could take in this layout.
    pub(crate) fn room(&self, disks: &[DeviceId], layout: ArrayLayout) -> Blocks {
        longest_object(layout, disks.iter().filter_map(|&disk| Some(self.fullness(disk)?.free)))
    }

    /// The same if they were empty.
    pub(crate) fn capacity(&self, disks: &[DeviceId], layout: ArrayLayout) -> Blocks {
        longest_object(layout, disks.iter().filter_map(|&disk| Some(self.fullness(disk)?.capacity)))
    }
}

fn longest_object(layout: ArrayLayout, free: impl Iterator<Item = Blocks>) -> Blocks {
    match layout {
        ArrayLayout::Spread => free.max().unwrap_or_default(),
        _ => shaping::capacity(layout, free.collect()),
    }
}
