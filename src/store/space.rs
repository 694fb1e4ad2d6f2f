//! The disks' free space, and who is holding on to the rest.
//!
//! Space is in use for as long as the catalog, a reader or a command in flight refers to it. The last
//! two share a [`Holding`], so a removed object's blocks come free only when its last reader has gone.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tierstream_policies::free_space::FreeSpace;
use tierstream_policies::placement::{self, Level};
use tierstream_tiers::{Blocks, Extent};

use crate::error::{Error, Result};
use crate::layout::Layout;
use crate::scheduler::{DeviceId, ObjectId};

/// Kept in memory only. The catalog's records are the truth, and this is worked out from them.
pub(crate) struct Space {
    disks: Mutex<Vec<Disk>>,
    holdings: Mutex<BTreeMap<ObjectId, Weak<Holding>>>,
    ids: Mutex<fastrand::Rng>,
}

struct Disk {
    free: FreeSpace,
    capacity: Blocks,
}

impl Space {
    /// `disks` gives each disk's free space, and the size of its data area. New objects' ids come
    /// from `seed`.
    pub(super) fn new(disks: impl Iterator<Item = (FreeSpace, Blocks)>, seed: u64) -> Arc<Self> {
        let disks = disks.map(|(free, capacity)| Disk { free, capacity }).collect();
        let ids = Mutex::new(fastrand::Rng::with_seed(seed));
        Arc::new(Self { disks: Mutex::new(disks), holdings: Mutex::default(), ids })
    }

    pub(crate) fn levels(&self) -> Vec<Level> {
        self.disks
            .lock()
            .iter()
            .map(|disk| Level { free: disk.free.total(), capacity: disk.capacity })
            .collect()
    }

    /// The disks that could take an object of `needed` blocks, best first.
    pub(crate) fn candidates(&self, needed: Blocks) -> Result<Vec<DeviceId>> {
        let levels = self.levels();
        let order = placement::by_preference(&levels, needed);
        if order.is_empty() {
            return Err(full(
                needed,
                levels.iter().map(|level| level.free).max().unwrap_or_default(),
            ));
        }
        Ok(order.into_iter().map(DeviceId).collect())
    }

    /// A holding of nothing yet, for a new object on `disk`.
    pub(crate) fn begin(self: &Arc<Self>, disk: DeviceId) -> Arc<Holding> {
        let id = ObjectId(self.ids.lock().u64(..));
        let holding = self.hold(id, disk, Layout::default);
        holding.let_go();
        holding
    }

    /// The holding of an object that is in the catalog.
    pub(super) fn hold(
        self: &Arc<Self>,
        id: ObjectId,
        disk: DeviceId,
        layout: impl FnOnce() -> Layout,
    ) -> Arc<Holding> {
        let mut holdings = self.holdings.lock();
        if let Some(holding) = holdings.get(&id).and_then(Weak::upgrade) {
            return holding;
        }
        let (space, layout) = (self.clone(), Mutex::new(Arc::new(layout())));
        let holding = Arc::new(Holding { space, id, disk, layout, kept: AtomicBool::new(true) });
        holdings.insert(id, Arc::downgrade(&holding));
        holding
    }
}

/// The blocks of one object, which nothing else can be given while this exists.
pub(crate) struct Holding {
    space: Arc<Space>,
    pub(crate) id: ObjectId,
    pub(crate) disk: DeviceId,
    layout: Mutex<Arc<Layout>>,
    /// Whether the blocks stay in use when this is dropped.
    kept: AtomicBool,
}

impl Holding {
    pub(crate) fn layout(&self) -> Arc<Layout> {
        self.layout.lock().clone()
    }

    /// Grows to at least `len`, and returns the extents that were added. An object that may go on
    /// growing is `open_ended`, and takes some more in advance.
    pub(crate) fn grow_to(&self, len: Blocks, open_ended: bool) -> Result<Vec<Extent>> {
        let mut layout = self.layout.lock();
        let needed = len.saturating_sub(layout.len());
        if needed == Blocks::ZERO {
            return Ok(Vec::new());
        }
        let free = &mut self.space.disks.lock()[self.disk.0].free;
        if free.total() < needed {
            return Err(full(needed, free.total()));
        }
        let advance =
            if open_ended { placement::growth(layout.len(), free.total()) } else { Blocks::ZERO };
        let (layout, mut added) = (Arc::make_mut(&mut layout), Vec::new());
        while layout.len() < len {
            let extent = free.take((len - layout.len()).max(advance), layout.next_place());
            let extent = extent.expect("the total showed enough");
            layout.push(extent);
            added.push(extent);
        }
        Ok(added)
    }

    /// Gives back all but the first `len` blocks. Nothing may have been written to the rest.
    pub(crate) fn cut_to(&self, len: Blocks) {
        let mut layout = self.layout.lock();
        let (kept, rest) = layout.split(len);
        *layout = Arc::new(kept);
        self.give_back(&rest);
    }

    /// From now on the blocks stay in use when this is dropped.
    pub(super) fn keep(&self) {
        self.kept.store(true, Ordering::Relaxed);
    }

    /// From now on the blocks come free when this is dropped.
    pub(crate) fn let_go(&self) {
        self.kept.store(false, Ordering::Relaxed);
    }

    fn give_back(&self, layout: &Layout) {
        let free = &mut self.space.disks.lock()[self.disk.0].free;
        layout.extents().iter().for_each(|&extent| free.give_back(extent));
    }
}

impl Drop for Holding {
    fn drop(&mut self) {
        if !*self.kept.get_mut() {
            self.give_back(&self.layout());
        }
        // Someone may have taken hold of the object anew since the last reference to this went.
        let mut holdings = self.space.holdings.lock();
        if holdings.get(&self.id).is_some_and(|holding| holding.strong_count() == 0) {
            holdings.remove(&self.id);
        }
    }
}

fn full(needed: Blocks, free: Blocks) -> Error {
    Error::Full { needed: needed.size(), free: free.size() }
}
