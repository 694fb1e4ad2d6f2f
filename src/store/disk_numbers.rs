//! The two names of a device: the number that is stored in records, and the scheduler's id for this run.

use std::collections::BTreeMap;

use parking_lot::RwLock;
use tierstream_scheduler::DeviceId;

use super::label::DiskNumber;

pub(super) struct DiskNumbers {
    /// Includes the disks that have left since the start, which a reader's layout may still name.
    disks: RwLock<BTreeMap<DiskNumber, DeviceId>>,
    /// The fast devices that have a landing zone.
    landing_zones: BTreeMap<DiskNumber, DeviceId>,
}

impl DiskNumbers {
    pub(super) fn new(
        disks: BTreeMap<DiskNumber, DeviceId>,
        landing_zones: BTreeMap<DiskNumber, DeviceId>,
    ) -> Self {
        Self { disks: RwLock::new(disks), landing_zones }
    }

    pub(super) fn add_disk(&self, number: DiskNumber, disk: DeviceId) {
        self.disks.write().insert(number, disk);
    }

    pub(super) fn device_of(&self, number: DiskNumber) -> Option<DeviceId> {
        self.disks.read().get(&number).or(self.landing_zones.get(&number)).copied()
    }

    pub(super) fn number_of(&self, disk: DeviceId) -> DiskNumber {
        let disks = self.disks.read();
        let found = disks.iter().chain(&self.landing_zones).find(|(_, it)| **it == disk);
        *found.expect("space is held only on the pool's disks").0
    }

    pub(super) fn landing_zones(&self) -> &BTreeMap<DiskNumber, DeviceId> {
        &self.landing_zones
    }
}
