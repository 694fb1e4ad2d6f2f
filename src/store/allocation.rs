//! The blocks that belong to an object, and when they come free.
//!
//! Space is in use for as long as the catalog, a reader or a command in flight refers to it. The last
//! two share an [`Allocation`], so the blocks of an object that is removed or moved come free only when its
//! last reader has gone.

use std::any::Any;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use tierstream_config::Rate;
use tierstream_policies::array::shaping::SegmentRequest;
use tierstream_policies::placement::Preference;
use tierstream_scheduler::layout::{Column, Layout, Segment};
use tierstream_scheduler::{DeviceId, Holes, ObjectId};
use tierstream_tiers::{Blocks, Extent, Volume};

use super::space::Space;

/// The blocks of one placement of one object, which nothing else can be given while this exists.
pub(crate) struct Allocation {
    space: Arc<Space>,
    pub(crate) id: ObjectId,
    /// The rate by which it is placed.
    pub(crate) rate: Option<Rate>,
    /// The mark of its manifest, once it has one.
    pub(crate) mark: OnceLock<ObjectId>,
    /// For an object of a library, the file that has its bytes.
    pub(crate) file: OnceLock<Arc<Volume>>,
    /// For an object in the bucket, where to ask for its bytes. The type belongs to a layer above the store.
    remote: OnceLock<Box<dyn Any + Send + Sync>>,
    footprint: Mutex<Footprint>,
    on_drop: Mutex<OnDrop>,
}

#[derive(Default)]
pub(super) struct Footprint {
    pub(super) layout: Arc<Layout>,
    pub(super) copies: Vec<ManifestCopy>,
}

/// Where one copy of an object's manifest lies.
#[derive(Clone, Debug)]
pub(crate) struct ManifestCopy {
    pub(crate) disk: DeviceId,
    pub(crate) extents: Vec<Extent>,
    /// Whether writing it failed.
    pub(crate) is_missing: bool,
}

/// What becomes of the blocks when their allocation is dropped.
pub(super) enum OnDrop {
    /// The catalog still refers to them.
    Keep,
    Free,
    /// Frees those that this other placement of the same object does not also use.
    FreeUnshared(Arc<Allocation>),
    /// Frees none: they are the first blocks of this other allocation, which is kept alive for them.
    PrefixOf {
        _whole: Arc<Allocation>,
    },
    /// Frees those that come after this prefix of them.
    FreeBeyond(Arc<Allocation>),
}

impl ManifestCopy {
    pub(crate) fn layout(&self) -> Layout {
        self.extents.iter().map(|&extent| Segment::run(self.disk, extent)).collect()
    }

    fn blocks(&self) -> impl Iterator<Item = (DeviceId, Extent)> + '_ {
        self.extents.iter().map(|&extent| (self.disk, extent))
    }
}

impl Allocation {
    pub(super) fn new(
        space: &Arc<Space>,
        id: ObjectId,
        rate: Option<Rate>,
        footprint: Footprint,
        on_drop: OnDrop,
    ) -> Arc<Self> {
        let (footprint, on_drop) = (Mutex::new(footprint), Mutex::new(on_drop));
        Arc::new(Self {
            space: space.clone(),
            id,
            rate,
            mark: OnceLock::new(),
            file: OnceLock::new(),
            remote: OnceLock::new(),
            footprint,
            on_drop,
        })
    }

    /// The start of another placement of the same object, which has `layout` so far. That is either
    /// this one's or empty.
    pub(crate) fn successor(self: &Arc<Self>, layout: Arc<Layout>) -> Arc<Self> {
        Self::new(
            &self.space,
            self.id,
            self.rate,
            Footprint { layout, ..Footprint::default() },
            OnDrop::FreeUnshared(self.clone()),
        )
    }

    /// The first `len` blocks, as an object of their own. They must be [protected](Layout::protected_len):
    /// a row that is cut keeps the parity of all of it, and would be rebuilt wrong.
    pub(crate) fn prefix(self: &Arc<Self>, len: Blocks) -> Arc<Self> {
        let footprint =
            Footprint { layout: Arc::new(self.layout().cut_to(len)), ..Footprint::default() };
        Self::new(
            &self.space,
            self.id,
            self.rate,
            footprint,
            OnDrop::PrefixOf { _whole: self.clone() },
        )
    }

    /// Leaves the object to a [prefix](Self::prefix) that the catalog has adopted. The rest comes
    /// free when the last command to it has ended.
    pub(crate) fn truncate_to(&self, prefix: Arc<Self>) {
        // A manifest that has been announced keeps its space until the next start has erased it.
        if self.mark.get().is_none() {
            self.set_on_drop(OnDrop::FreeBeyond(prefix));
        }
    }

    pub(crate) fn set_remote(&self, source: impl Any + Send + Sync) {
        self.remote.get_or_init(|| Box::new(source));
    }

    /// What was given to [`set_remote`](Self::set_remote), which must have been a `T`.
    pub(crate) fn remote<T: Any>(&self) -> Option<&T> {
        Some(self.remote.get()?.downcast_ref().expect("all remote sources have one type"))
    }

    pub(crate) fn layout(&self) -> Arc<Layout> {
        self.footprint.lock().layout.clone()
    }

    pub(crate) fn copies(&self) -> Vec<ManifestCopy> {
        self.footprint.lock().copies.clone()
    }

    /// Adds a segment on some of `disks`, and says whether they had room for one.
    pub(crate) fn grow(
        &self,
        request: SegmentRequest,
        aim: Preference,
        disks: &[DeviceId],
    ) -> bool {
        let layout = &mut self.footprint.lock().layout;
        let after = layout.extents().last().map(|(_, extent)| extent.end());
        let segment = self.space.take_segment(request, aim, disks, after);
        segment.map(|segment| Arc::make_mut(layout).push(segment)).is_some()
    }

    /// Gives back all but what the first `len` blocks need. Nothing may have been written to the rest.
    pub(crate) fn cut_to(&self, len: Blocks) {
        let layout = &mut self.footprint.lock().layout;
        let kept = Arc::new(layout.cut_to(len));
        let ends: BTreeMap<_, _> =
            kept.extents().map(|(disk, it)| ((disk, it.start), it.end())).collect();
        self.space.give_back(layout.extents().map(|(disk, extent)| {
            let start = ends.get(&(disk, extent.start)).copied().unwrap_or(extent.start);
            (disk, Extent { start, len: extent.end() - start })
        }));
        *layout = kept;
    }

    /// Notes that these columns lack blocks. If the object cannot spare them all, returns one's disk.
    pub(crate) fn note_holes(&self, holes: &Holes) -> Result<(), DeviceId> {
        let footprint = &mut self.footprint.lock();
        for &(segment, disk) in holes {
            let layout = Arc::make_mut(&mut footprint.layout);
            for column in 0..layout.segments()[segment].columns.len() {
                let column = layout.column_mut(segment, column);
                column.is_missing |= column.disk == disk;
            }
            if !layout.segments()[segment].is_readable(|_| true) {
                return Err(disk);
            }
        }
        Ok(())
    }

    /// Gives a column of a [successor](Self::successor) a new place on `disk`, if that has a run for it.
    pub(crate) fn move_column(
        &self,
        segment: usize,
        column: usize,
        disk: DeviceId,
        aim: Preference,
    ) -> bool {
        let layout = &mut self.footprint.lock().layout;
        let shape = layout.segments()[segment].shape;
        let taken = self.space.take_column(disk, shape.unit, shape.column_len(column), aim);
        let Some((start, pitch)) = taken else { return false };
        *Arc::make_mut(layout).column_mut(segment, column) = Column::new(disk, start, pitch);
        true
    }

    /// Has a [successor](Self::successor) keep a missing column where it is, to be written there anew. The
    /// catalog has it as missing until the successor takes over, so a crash leaves the object as it was.
    pub(crate) fn refill_column(&self, segment: usize, column: usize) {
        Arc::make_mut(&mut self.footprint.lock().layout).column_mut(segment, column).is_missing =
            false;
    }

    /// Finds room for up to `wanted` copies of a manifest of `len`, each on another of `disks`, and
    /// returns for how many. They follow the data where they can, so as to come free with it.
    pub(crate) fn place_manifest(&self, len: Blocks, wanted: usize, disks: &[DeviceId]) -> usize {
        let Footprint { layout, copies } = &mut *self.footprint.lock();
        let serves = |copy: &ManifestCopy| copy.layout().len() == len && disks.contains(&copy.disk);
        let (kept, others): (Vec<_>, Vec<_>) = copies.drain(..).partition(serves);
        self.space.give_back(others.iter().flat_map(ManifestCopy::blocks));
        *copies = kept;

        let ends: BTreeMap<_, _> = layout.extents().map(|(disk, it)| (disk, it.end())).collect();
        let (first, mut disks) = (self.id.0 as usize % disks.len().max(1), disks.to_vec());
        disks.rotate_left(first);
        disks.sort_by_key(|disk| !ends.contains_key(disk));
        for disk in disks {
            if copies.len() < wanted
                && copies.iter().all(|copy| copy.disk != disk)
                && let Some(extents) = self.space.take(disk, len, ends.get(&disk).copied())
            {
                copies.push(ManifestCopy { disk, extents, is_missing: false });
            }
        }
        copies.len()
    }

    pub(crate) fn note_missing_copy(&self, disk: DeviceId) {
        self.footprint
            .lock()
            .copies
            .iter_mut()
            .for_each(|copy| copy.is_missing |= copy.disk == disk);
    }

    /// Whether it lies on a fast device that is absent.
    pub(super) fn is_stranded(&self) -> bool {
        self.layout().extents().next().is_some_and(|(device, _)| self.space.is_stranded(device))
    }

    pub(super) fn is_kept(&self) -> bool {
        matches!(*self.on_drop.lock(), OnDrop::Keep)
    }

    pub(super) fn set_on_drop(&self, on_drop: OnDrop) {
        let _dropped_unlocked = std::mem::replace(&mut *self.on_drop.lock(), on_drop);
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        self.mark.get().into_iter().for_each(|&mark| self.space.forget(mark));
        let shared: BTreeSet<_> = match self.on_drop.get_mut() {
            OnDrop::Keep | OnDrop::PrefixOf { .. } => return,
            OnDrop::FreeBeyond(prefix) => {
                let len = prefix.layout().len();
                self.cut_to(len);
                self.layout().extents().collect()
            }
            OnDrop::Free => BTreeSet::new(),
            OnDrop::FreeUnshared(other) => other.layout().extents().collect(),
        };
        let Footprint { layout, copies } = self.footprint.get_mut();
        let all = layout.extents().chain(copies.iter().flat_map(ManifestCopy::blocks));
        self.space.give_back(all.filter(|it| !shared.contains(it)));
    }
}
