//! Judging an object's placement against the pool's disks.

use std::collections::BTreeMap;

use tierstream_config::settings::{ArrayLayout, Settings};
use tierstream_policies::array::shaping;
use tierstream_scheduler::DeviceId;
use tierstream_scheduler::layout::{Column, Layout, Segment};
use tierstream_tiers::Blocks;

use super::copying::columns;
use crate::engine::devices::Devices;
use crate::store::{Allocation, ManifestCopy, Scope, Store};

/// The pool's disks at one moment.
pub(super) struct PlacementCheck {
    layout: ArrayLayout,
    unit: Blocks,
    disks: Vec<DeviceId>,
    writable: Vec<DeviceId>,
    /// Each disk that is leaving, with the one that is meant to take its place.
    departures: BTreeMap<DeviceId, Option<DeviceId>>,
}

impl PlacementCheck {
    pub(super) fn new(settings: &Settings, store: &Store, devices: &Devices) -> Self {
        Self {
            layout: settings.disks.layout,
            unit: Blocks::within(settings.disks.stripe_unit),
            disks: store.membership.disks(),
            writable: devices.writable_disks(),
            departures: store.membership.departures(),
        }
    }

    pub(super) fn needs_work(&self, allocation: &Allocation) -> bool {
        let layout = allocation.layout();
        columns(&layout).any(|(.., column)| self.must_move(column))
            || self.lacks_manifests(allocation)
            || self.is_wasteful(&layout)
    }

    /// Whether any object may need work. The store's totals tell, without a pass through the catalog.
    pub(super) fn any_may_need_work(&self, store: &Store) -> bool {
        !self.departures.is_empty()
            || store.usage.has_landed_objects()
            || store.usage.degraded(Scope::All, &[], self.layout.tolerance()) > 0
            || shaping::needs_sums(self.unit, Some(store.usage.narrow_up_to() / 2))
    }

    pub(super) fn writable(&self) -> &[DeviceId] {
        &self.writable
    }

    /// Where the data on `disk` is meant to be: there, or on its replacement if it is leaving.
    pub(super) fn destination_of(&self, disk: DeviceId) -> Option<DeviceId> {
        self.departures.get(&disk).copied().unwrap_or(Some(disk))
    }

    /// In a `spread` pool, the disk that replaces `leaving`, if it can be written to.
    pub(super) fn spread_replacement_of(&self, leaving: DeviceId) -> Option<DeviceId> {
        let replacement = self.departures.get(&leaving).copied().flatten();
        replacement
            .filter(|disk| self.layout == ArrayLayout::Spread && self.writable.contains(disk))
    }

    pub(super) fn must_leave(&self, disk: DeviceId) -> bool {
        self.departures.contains_key(&disk) || !self.disks.contains(&disk)
    }

    pub(super) fn must_move(&self, column: Column) -> bool {
        column.is_missing || self.must_leave(column.disk)
    }

    pub(super) fn lacks_manifests(&self, allocation: &Allocation) -> bool {
        let copies = allocation.copies();
        let good = copies.iter().filter(|copy| !copy.is_missing).count();
        copies.iter().any(|ManifestCopy { disk, .. }| self.must_leave(*disk))
            || good < (self.layout.tolerance() + 1).min(self.writable.len())
    }

    /// Whether an object has long rows of one data unit, for want of disks or DRAM when it was written.
    pub(super) fn is_wasteful(&self, layout: &Layout) -> bool {
        let is_narrow = |Segment { shape, .. }: &Segment| {
            shape.layout.has_parity()
                && shape.data == 1
                && shaping::needs_sums(self.unit, Some(shape.len / 2))
        };
        self.writable.len() > self.layout.tolerance() + 1 && layout.segments().iter().any(is_narrow)
    }
}
