//! The objects that need a better place, and how far the rebuild has come.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

use parking_lot::Mutex;
use tierstream_config::settings::Settings;
use tierstream_scheduler::DeviceId;
use tierstream_tiers::Blocks;

use super::placement_check::PlacementCheck;
use crate::engine::devices::Devices;
use crate::engine::handles::Handles;
use crate::engine::tuning::REBUILDING;
use crate::live::Driver;
use crate::status::RebuildStatus;
use crate::store::{Name, Object, Store};

#[derive(Default)]
struct Progress {
    /// When the work got under way, and how much of it there was.
    run: Option<(Instant, Blocks)>,
    obstacle: Option<String>,
}

/// A *full pass* checks every object in the catalog. One is due after each start, and when the disks change.
pub(crate) struct Backlog {
    settings: Arc<Settings>,
    driver: Arc<Driver>,
    store: Arc<Store>,
    devices: Arc<Devices>,
    queued: Mutex<BTreeSet<Name>>,
    needs_full_pass: AtomicBool,
    progress: Mutex<Progress>,
    moved_bytes: AtomicU64,
}

impl Backlog {
    pub(crate) fn new(base: &Handles, devices: &Arc<Devices>) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            driver: base.driver.clone(),
            store: base.store.clone(),
            devices: devices.clone(),
            queued: Mutex::default(),
            needs_full_pass: true.into(),
            progress: Mutex::default(),
            moved_bytes: AtomicU64::default(),
        })
    }

    /// Queues an object that has just been stored, if there is anything to do for it.
    pub(crate) fn review(&self, object: &Object) {
        if !self.placement_check().needs_work(&object.allocation) {
            return;
        }
        let mut queued = self.queued.lock();
        if queued.len() >= REBUILDING.most_queued {
            return self.request_full_pass();
        }
        queued.insert(object.name.clone());
        self.driver.maintenance_signal().notify_one();
    }

    /// Has a full pass begin now. The status shows the rebuild as running from here on.
    pub(crate) fn request_full_pass(&self) {
        self.schedule_full_pass();
        self.begin_run();
        self.driver.maintenance_signal().notify_one();
    }

    /// Whether a full pass is due or under way, and so will come to every degraded object unasked.
    pub(crate) fn has_full_pass_pending(&self) -> bool {
        self.is_full_pass_due() || self.progress.lock().run.is_some()
    }

    pub(crate) fn status(&self) -> RebuildStatus {
        let remaining = self.remaining();
        let Progress { run, obstacle } = &*self.progress.lock();
        let run = run.filter(|_| remaining > Blocks::ZERO);
        let done = run.map_or(Blocks::ZERO, |(_, work)| work.saturating_sub(remaining));
        let estimate = |(since, _): (Instant, _)| {
            since.elapsed().as_secs_f64() * remaining.0 as f64 / done.0 as f64
        };
        RebuildStatus {
            running: run.is_some(),
            done_bytes: done.bytes(),
            remaining_bytes: remaining.bytes(),
            remaining_seconds: run.filter(|_| done > Blocks::ZERO).map(estimate),
            obstacle: obstacle.clone().filter(|_| remaining > Blocks::ZERO),
            moved_bytes: self.moved_bytes.load(Ordering::Relaxed),
        }
    }

    pub(super) fn placement_check(&self) -> PlacementCheck {
        PlacementCheck::new(&self.settings, &self.store, &self.devices)
    }

    pub(super) fn writable_disks(&self) -> Vec<DeviceId> {
        self.devices.writable_disks()
    }

    /// Waits until there may be new work: a queued object, damage, or a change in a disk's health.
    pub(super) async fn changed(&self) {
        self.driver.maintenance_signal().notified().await;
    }

    /// Makes the next pass a full one.
    pub(super) fn schedule_full_pass(&self) {
        self.needs_full_pass.store(true, Ordering::Relaxed);
    }

    pub(super) fn is_full_pass_due(&self) -> bool {
        self.needs_full_pass.load(Ordering::Relaxed)
    }

    /// Begins a full pass if one is due, and returns whether it has.
    pub(super) fn begin_full_pass(&self) -> bool {
        let is_due = self.needs_full_pass.swap(false, Ordering::Relaxed);
        if is_due {
            self.begin_run();
        }
        is_due
    }

    /// Ends a pass that has met this `obstacle`, if any. The run goes on if another pass is due already.
    pub(super) fn end_pass(&self, obstacle: Option<String>) {
        let mut progress = self.progress.lock();
        if !self.is_full_pass_due() {
            *progress = Progress { run: None, obstacle: obstacle.or(progress.obstacle.take()) };
        }
    }

    pub(super) fn take_queued(&self) -> BTreeSet<Name> {
        std::mem::take(&mut *self.queued.lock())
    }

    pub(super) fn count_moved(&self, bytes: usize) {
        self.moved_bytes.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    fn begin_run(&self) {
        let (work, mut progress) = (self.remaining(), self.progress.lock());
        progress.run.get_or_insert((Instant::now(), work));
        progress.obstacle = None;
    }

    /// All that lies on the disks that are leaving, and what the others have missed.
    fn remaining(&self) -> Blocks {
        let (store, leaving) = (&self.store, self.store.membership.departures());
        let of_disk = |disk| match store.usage.of_disk(disk) {
            share if leaving.contains_key(&disk) => share.all,
            share => share.missing,
        };
        store.membership.disks().into_iter().map(of_disk).sum()
    }
}
