//! Bringing a disk into an open pool.
//!
//! It gets a number, then a label, then a profile, and only then a place in the roster. Whenever this is
//! cut short the pool is as it was, and the disk can be offered again.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use tierstream_config::settings::{self, Settings};
use tierstream_policies::free_space::FreeSpace;
use tierstream_scheduler::DeviceId;
use tierstream_tiers::Blocks;

use super::device::{self, Access, Candidate, Contents, Device};
use super::format::{inscribe, size_for};
use super::label::{self, DiskNumber, Label, Role, Stamp};
use super::membership::Plate;
use super::profiles::{self, Measure, Progress};
use super::roster::{Address, Register, Roster};
use super::{Host, Member, Store};
use crate::error::{Error, Result};

const IN_USE: &str = "this device is in use; name another, or if it is a disk of this pool that has \
    failed, restart the server to take it back";

/// A device that may be written to, and has not been yet.
pub(crate) struct Applicant {
    candidate: Candidate,
    blocks: Blocks,
}

impl Applicant {
    /// The room that it would have for data.
    pub(crate) fn capacity(&self) -> Blocks {
        label::data_area(self.blocks).len
    }
}

/// A disk that is labelled and measured, and not in the roster yet.
pub(crate) struct Recruit {
    device: Device,
    pub(crate) member: Member,
}

impl Store {
    /// Accepts a device that is blank, or that has been this pool's disk and is so no longer.
    pub(crate) fn vet(
        &self,
        host: &dyn Host,
        config: &settings::Device,
        settings: &Settings,
    ) -> Result<Applicant> {
        let refuse = |message| Err(Error::setup(&config.path, message));
        let (table, access) = (device::Table::Disks, Access::patiently());
        let candidate = match device::look_at(host, table, config, settings, access) {
            Err(Error::InUse { .. }) => return refuse(IN_USE.to_owned()),
            candidate => candidate?,
        };
        match &candidate.contents {
            Contents::Labelled(_, label) if label.pool == self.pool => match label.number() {
                None => {
                    return refuse("this is a fast device of the pool; name another".to_owned());
                }
                Some(number) if self.disk_numbered(number.0).is_some() => {
                    return refuse(format!(
                        "this is disk {number} of the pool, or a copy of it; name another. A server \
                         takes a disk back by itself at the path that it had, and at any when it starts"
                    ));
                }
                Some(_) => {}
            },
            Contents::Labelled(..) => {
                return refuse(format!(
                    "this device belongs to another pool; name another, or if its objects can go, \
                     delete its {} or zero its first and last MiB",
                    device::VOLUME_FILE
                ));
            }
            _ => candidate.check_blank(settings)?,
        }
        Ok(Applicant { blocks: size_for(&candidate)?, candidate })
    }

    /// Labels and measures a disk. Here and below, the labels of the `failed` disks are not tried.
    pub(crate) fn recruit(
        &self,
        host: &dyn Host,
        Applicant { candidate, blocks }: Applicant,
        settings: &Settings,
        failed: &[DeviceId],
        progress: Progress<'_>,
    ) -> Result<Recruit> {
        // The number is used up first, so that no two labels can ever have it.
        let mut number = DiskNumber(0);
        let used_up = self.amend(failed, |Register { roster, .. }| {
            number = DiskNumber(roster.next);
            roster.next += 1;
        });
        // With every disk dead, the catalog's word has to do.
        let is_noted = self.membership.register.read().roster.next > number.0;
        if !(is_noted && self.disks().iter().all(|disk| failed.contains(disk))) {
            used_up?;
        }
        let (layout, since) = (settings.disks.layout, self.sequence.load(Ordering::Relaxed));
        let role = Role::Disk { number, layout, since, roster: Roster::default() };
        let label = Label { pool: self.pool, device: Stamp::random(host)?, blocks, role };
        let config = candidate.config.clone();
        let volume = Arc::new(inscribe(candidate, &label, settings)?);

        let (free, device) = (FreeSpace::new(label.data_area()), Device { config, volume, label });
        let profile = profiles::obtain(&device, &free, settings, Measure::All, progress)?;
        Ok(Recruit { member: Member::of(&device, profile), device })
    }

    /// Enters a disk in the roster, as the device `id`.
    pub(crate) fn enlist(
        &self,
        Recruit { device: Device { config, volume, label }, member }: Recruit,
        id: DeviceId,
        failed: &[DeviceId],
    ) -> Result<()> {
        let (number, blocks) = (label.number().expect("a recruit is a disk"), label.blocks);
        let device = Some(label.device);
        self.membership.plates.lock().insert(id, Plate::new(volume, label));
        let path = config.path.to_string_lossy().into_owned();
        self.amend(failed, |Register { roster, addresses, .. }| {
            roster.members.insert(number);
            addresses.push(Address { number, path, blocks, device, was_listed: false });
        })?;
        // No object may lie on it until the labels tell of it.
        self.space.add_disk(id, &member, FreeSpace::new(member.area));
        self.membership.devices.write().insert(number, id);
        Ok(())
    }
}
