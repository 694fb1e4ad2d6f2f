//! Taking a device that has been away back into an open pool.
//!
//! It passes the checks of a start and is tidied as a start would, all before the scheduler may use it.
//! What it has missed is marked in the records already, so this can be cut short at any point.

use std::time::Instant;

use tierstream_config::settings::Settings;
use tierstream_scheduler::DeviceId;

use super::absence::Absence;
use super::device::{self, Access, Device, Table};
use super::label::Role;
use super::membership::Plate;
use super::shared_drives::Drives;
use super::{Host, Member, Store, strays, witness};
use crate::error::{Error, Result};
use crate::status::Tier;

/// Objects are removed while a disk's strays are erased, so that is done up to this many times. A disk
/// that has not caught up by then stays stale until the next start.
const MOST_PASSES: usize = 4;

/// A device that is open and ready, and not in service yet.
pub(crate) struct Returned {
    device: Device,
    /// If it has no stray left, how many erasures it had [missed](Store::missed_erasures) by then.
    clean_at: Option<u64>,
}

impl Store {
    /// Opens the device of an absent `member` if it is at its path, or says why it is not.
    pub(crate) fn reopen(
        &self,
        host: &dyn Host,
        member: &Member,
        settings: &Settings,
    ) -> Result<Returned, Absence> {
        // Whatever else may be at the path is somebody else's, and is neither locked nor opened to write.
        self.identify(host, member, settings, Access::Inspect)?;
        let until = Instant::now();
        let mut device = self.identify(host, member, settings, Access::Lock { until })?;
        let unwritable = |error: Error| Absence::Unwritable(error.to_string());
        let clean_at = self.erase_strays(&device).map_err(unwritable)?;
        device.label = device.label.with(&self.membership.register.read().roster);
        let written = device.label.write(&device.volume);
        written.map_err(|error| Absence::Unwritable(error.to_string()))?;
        Ok(Returned { device, clean_at })
    }

    fn identify(
        &self,
        host: &dyn Host,
        member: &Member,
        settings: &Settings,
        access: Access,
    ) -> Result<Device, Absence> {
        let table = if member.tier == Tier::Fast { Table::Fast } else { Table::Disks };
        let candidate = device::look_at(host, table, &member.config, settings, access);
        let candidate = candidate.map_err(|error| match error {
            Error::InUse { .. } => Absence::Busy,
            error => Absence::Unreadable(error.to_string()),
        })?;
        let device = candidate.admit(self.pool).unwrap_or(Err(Absence::OtherDevice))?;
        let label = &device.label;
        if label.number().map(|number| number.0) != member.number
            || member.id.is_some_and(|id| id != label.device)
        {
            return Err(Absence::OtherDevice);
        }
        let Role::Disk { layout, roster, .. } = &label.role else { return Ok(device) };
        // A disk that is ahead of the catalog has been used with another, and has objects in its free space.
        let generation = self.membership.register.read().roster.generation;
        let sequence = self.catalog.sequence().map_err(|_| Absence::Unexpected)?;
        let is_ahead = roster.generation > generation || witness::highest([&device]) > sequence;
        if is_ahead || *layout != settings.disks.layout || label.data_area() != member.area {
            return Err(Absence::Unexpected);
        }
        Ok(device)
    }

    /// Returns what [`Returned::clean_at`] is.
    fn erase_strays(&self, Device { label, volume, config }: &Device) -> Result<Option<u64>> {
        let Some(disk) = label.number() else { return Ok(None) };
        let mut done = Default::default();
        for _ in 0..MOST_PASSES {
            let missed = self.missed_erasures(disk);
            let strays = self.catalog.strays()?.collect::<Result<_>>()?;
            let is_settled = |mark| !self.space.is_kept(mark);
            let erased = strays::erase_settled(volume, disk, strays, is_settled, &mut done);
            if erased.map_err(Error::at(&config.path))? && missed == self.missed_erasures(disk) {
                return Ok(Some(missed));
            }
        }
        Ok(None)
    }

    /// Counts a device as present, once the scheduler has it as `id`.
    pub(crate) fn take_back(
        &self,
        Returned { device: Device { volume, label, .. }, clean_at }: Returned,
        id: DeviceId,
        failed: &[DeviceId],
    ) -> Result<()> {
        let Some(number) = label.number() else {
            self.space.set_stranded(id, false);
            return Ok(());
        };
        self.membership.plates.lock().insert(id, Plate::new(volume, label));
        self.amend(failed, |register| {
            if clean_at == Some(self.missed_erasures(number)) {
                register.roster.stale.remove(&number);
            }
        })
    }

    /// Closes the store's side of a device that has gone.
    pub(crate) fn do_without(&self, id: DeviceId, member: &Member) {
        match member.tier {
            Tier::Fast => self.space.set_stranded(id, true),
            _ => drop(self.membership.plates.lock().remove(&id)),
        }
    }
}

impl Returned {
    /// The `absent` member as it is with its device. It keeps the profile that streams are priced by.
    pub(crate) fn member(&self, absent: &Member) -> Member {
        let Device { volume, label, config } = &self.device;
        Member {
            id: Some(label.device),
            volume: Some(volume.clone()),
            absence: None,
            drives: Drives::beneath(&config.path),
            ..absent.clone()
        }
    }
}
