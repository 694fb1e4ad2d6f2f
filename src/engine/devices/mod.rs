//! The pool's devices: which there are, which are in service, and how they join and leave.
//!
//! The store, the driver and the list here each know of a device. [`Devices`] keeps the three in step.

mod changes;
mod mimics;
mod watcher;

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard, RwLock};
use tierstream_config::settings::Settings;
use tierstream_scheduler::DeviceId;

pub(crate) use self::changes::{Changed, DiskChange, DiskChanges, is_same_place};
pub(crate) use self::mimics::SavedMimics;
pub(crate) use self::watcher::DeviceWatcher;
use super::handles::Handles;
use crate::error::Result;
use crate::live::Driver;
use crate::status::{Health, Tier};
use crate::store::{Absence, Host, Member, Reopened, Store};

/// The list of devices, with the lock under which it changes.
pub(crate) struct Devices {
    settings: Arc<Settings>,
    driver: Arc<Driver>,
    store: Arc<Store>,
    /// Indexed by device id, so a disk that has left keeps its entry.
    members: RwLock<Vec<Member>>,
    /// Lets one device join or leave at a time.
    changing: Mutex<()>,
}

/// The right to add and remove disks, which one caller has at a time.
struct Membership<'a> {
    devices: &'a Devices,
    _changing: MutexGuard<'a, ()>,
}

impl Devices {
    pub(crate) fn new(base: &Handles, members: Vec<Member>) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            driver: base.driver.clone(),
            store: base.store.clone(),
            members: RwLock::new(members),
            changing: Mutex::default(),
        })
    }

    /// Every device, indexed by its id.
    pub(crate) fn members(&self) -> Vec<Member> {
        self.members.read().clone()
    }

    pub(crate) fn in_tier(&self, tier: Tier) -> Vec<(DeviceId, Member)> {
        let members = self.members.read();
        let all = (0..).map(DeviceId).zip(members.iter());
        all.filter(|(_, it)| it.tier == tier).map(|(id, it)| (id, it.clone())).collect()
    }

    pub(crate) fn is_in_service(&self, disk: DeviceId) -> bool {
        self.driver.health(disk) < Health::Failed
    }

    /// The pool's disks that have failed or are absent.
    pub(crate) fn failed_disks(&self) -> Vec<DeviceId> {
        let mut disks = self.store.membership.disks();
        disks.retain(|&disk| !self.is_in_service(disk));
        disks
    }

    /// The pool's disks that are not leaving it.
    pub(crate) fn staying_disks(&self) -> Vec<DeviceId> {
        let (mut disks, departures) =
            (self.store.membership.disks(), self.store.membership.departures());
        disks.retain(|disk| !departures.contains_key(disk));
        disks
    }

    /// The disks that new blocks may go to.
    pub(crate) fn writable_disks(&self) -> Vec<DeviceId> {
        let mut disks = self.staying_disks();
        disks.retain(|&disk| self.is_in_service(disk));
        disks
    }

    /// Adds a drive that has been found beneath a library.
    pub(crate) fn add_library_drive(&self, drive: Member) -> Result<DeviceId> {
        let _changing = self.changing.lock();
        let id = self.driver.add_drive(&drive, &self.settings)?;
        self.members.write().push(drive);
        Ok(id)
    }

    fn lock_membership(&self) -> Membership<'_> {
        Membership { devices: self, _changing: self.changing.lock() }
    }

    fn try_lock_membership(&self) -> Option<Membership<'_>> {
        Some(Membership { devices: self, _changing: self.changing.try_lock()? })
    }

    /// The disks of the pool and the fast devices, each with its health.
    fn own_devices(&self) -> Vec<(DeviceId, Member, Health)> {
        let (disks, mut report) = (self.store.membership.disks(), None);
        let mut health = |id: DeviceId, member: &Member| {
            if member.tier != Tier::Fast || member.volume.is_none() {
                return self.driver.health(id);
            }
            // Only a full report shows a fast device that the scheduler is avoiding as failed.
            let report = report.get_or_insert_with(|| self.driver.report().0);
            report.devices.get(id.0).map_or(Health::Sound, |device| device.health)
        };
        let all = (0..).map(DeviceId).zip(self.members());
        all.filter(|(id, member)| member.tier == Tier::Fast || disks.contains(id))
            .map(|(id, member)| {
                let health = health(id, &member);
                (id, member, health)
            })
            .collect()
    }

    fn set_absence(&self, id: DeviceId, absence: Option<Absence>) {
        self.members.write()[id.0].absence = absence;
    }

    /// Closes a device that has gone. The next attempt to reopen it finds out why it is absent.
    fn close(&self, id: DeviceId, member: &Member) {
        let _changing = self.changing.lock();
        self.store.membership.detach(id, member);
        self.driver.detach(id);
        let member = &mut self.members.write()[id.0];
        member.volume = None;
        member.absence = Some(Absence::Unreadable("it has stopped answering".to_owned()));
    }

    /// Puts an absent device back in service if it is there again. `None` if it is not, and an error if
    /// it is but its label cannot be brought up to date.
    fn reopen(&self, host: &dyn Host, id: DeviceId, absent: &Member) -> Option<Result<()>> {
        self.driver.check_running().ok()?;
        let returned = Reopened::open(&self.store, host, absent, &self.settings);
        let returned = returned.map_err(|absence| self.set_absence(id, Some(absence))).ok()?;
        let member = returned.member(absent);
        let _changing = self.changing.lock();
        let has_left = member.tier == Tier::Disk && !self.store.membership.disks().contains(&id);
        if has_left {
            return None;
        }
        self.members.write()[id.0] = member.clone();
        self.driver.reattach(id, &member);
        Some(returned.attach(&self.store, id, &self.failed_disks()))
    }

    #[cfg(test)]
    pub(crate) fn panic_in_scheduler(&self) {
        self.driver.panic_under_lock();
    }
}

impl Membership<'_> {
    /// Has the driver use a new disk.
    fn attach(&self, disk: &Member) -> Result<DeviceId> {
        let id = self.devices.driver.add_disk(disk, &self.devices.settings)?;
        self.devices.members.write().push(disk.clone());
        Ok(id)
    }

    /// Closes a disk that is not in the pool, or no longer.
    fn release(&self, disk: DeviceId) {
        self.devices.driver.remove_disk(disk);
        self.devices.members.write()[disk.0].volume = None;
    }
}
