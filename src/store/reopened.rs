//! Taking a device that has been away back into an open pool.
//!
//! It passes the checks of a start and is tidied as a start would, all before the scheduler may use it.
//! What it has missed is marked in the records already, so this can be cut short at any point.

use std::time::Instant;

use tierstream_config::settings::Settings;
use tierstream_scheduler::DeviceId;

use super::absence::Absence;
use super::device::{self, Access, Device, Section};
use super::label::Role;
use super::shared_drives::Drives;
use super::tuning::TUNING;
use super::{Host, Member, Store, strays, watermark};
use crate::error::{Error, Result};
use crate::status::Tier;

/// A device that is open and ready, and not in service yet.
pub(crate) struct Reopened {
    device: Device,
    /// If it has no stray left, how many erasures it had missed by then.
    clean_at: Option<u64>,
}

impl Reopened {
    /// Opens the device of an absent `member` if it is at its path, or says why it is not.
    pub(crate) fn open(
        store: &Store,
        host: &dyn Host,
        member: &Member,
        settings: &Settings,
    ) -> Result<Self, Absence> {
        // Whatever else may be at the path is somebody else's, and is neither locked nor opened to write.
        identify(store, host, member, settings, Access::Inspect)?;
        let until = Instant::now();
        let mut device = identify(store, host, member, settings, Access::Lock { until })?;
        let unwritable = |error: Error| Absence::Unwritable(error.to_string());
        let clean_at = erase_strays(store, &device).map_err(unwritable)?;
        device.label = device.label.with(&store.membership.roster());
        let written = device.label.write(&device.volume);
        written.map_err(|error| Absence::Unwritable(error.to_string()))?;
        Ok(Self { device, clean_at })
    }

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

    /// Counts the device as present, once the scheduler has it as `id`.
    pub(crate) fn attach(self, store: &Store, id: DeviceId, failed: &[DeviceId]) -> Result<()> {
        store.membership.attach(id, self.device, self.clean_at, failed)
    }
}

/// Opens what is at `member`'s path, if that is its device and is as the pool left it.
fn identify(
    store: &Store,
    host: &dyn Host,
    member: &Member,
    settings: &Settings,
    access: Access,
) -> Result<Device, Absence> {
    let section = if member.tier == Tier::Fast { Section::Fast } else { Section::Disks };
    let candidate = device::probe(host, section, &member.config, settings, access);
    let candidate = candidate.map_err(|error| match error {
        Error::InUse { .. } => Absence::Busy,
        error => Absence::Unreadable(error.to_string()),
    })?;
    let device = candidate.identify(store.pool).unwrap_or(Err(Absence::OtherDevice))?;
    let label = &device.label;
    if label.number().map(|number| number.0) != member.number
        || member.id.is_some_and(|id| id != label.device)
    {
        return Err(Absence::OtherDevice);
    }
    let Role::Disk { layout, roster, .. } = &label.role else { return Ok(device) };
    // A disk that is ahead of the catalog has been used with another, and has objects in its free space.
    let generation = store.membership.roster().generation;
    let sequence = store.catalog.sequence().map_err(|_| Absence::Unexpected)?;
    let is_ahead = roster.generation > generation || watermark::highest([&device]) > sequence;
    if is_ahead || *layout != settings.disks.layout || label.data_area() != member.area {
        return Err(Absence::Unexpected);
    }
    Ok(device)
}

/// Returns the value for [`Reopened::clean_at`].
fn erase_strays(store: &Store, Device { label, volume, config }: &Device) -> Result<Option<u64>> {
    let Some(disk) = label.number() else { return Ok(None) };
    let mut done = Default::default();
    for _ in 0..TUNING.stray_passes {
        let missed = store.membership.missed_erasures(disk);
        let strays = store.catalog.strays()?.collect::<Result<_>>()?;
        let is_settled = |mark| !store.space.is_kept(mark);
        let erased = strays::erase_settled(volume, disk, strays, is_settled, &mut done);
        if erased.map_err(Error::at(&config.path))?
            && missed == store.membership.missed_erasures(disk)
        {
            return Ok(Some(missed));
        }
    }
    Ok(None)
}
