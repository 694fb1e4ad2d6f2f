//! Bringing a disk into an open pool.
//!
//! It gets a number, then a label, then a profile, and only then a place in the roster. Whenever this is
//! cut short the pool is as it was, and the disk can be offered again.

use std::sync::Arc;

use tierstream_config::settings::{self, Settings};
use tierstream_policies::free_space::FreeSpace;
use tierstream_scheduler::DeviceId;
use tierstream_tiers::Blocks;

use super::device::{self, Access, Candidate, Contents, Device};
use super::format::{size_for, write_label};
use super::label::{self, Label, Role, Uid};
use super::profiles::{self, Measure, Progress};
use super::roster::Roster;
use super::{Host, Member, Store};
use crate::error::{Error, Result};

const IN_USE: &str = "this device is in use; name another, or if it is a disk of this pool that has \
    failed, restart the server to take it back";

/// A device that may be written to, and has not been yet.
pub(crate) struct BlankDisk {
    candidate: Candidate,
    blocks: Blocks,
}

impl BlankDisk {
    /// Accepts a device that is blank, or that has been this pool's disk and is so no longer.
    pub(crate) fn check(
        store: &Store,
        host: &dyn Host,
        config: &settings::Device,
        settings: &Settings,
    ) -> Result<Self> {
        let refuse = |message| Err(Error::setup(&config.path, message));
        let (section, access) = (device::Section::Disks, Access::waiting());
        let candidate = match device::probe(host, section, config, settings, access) {
            Err(Error::InUse { .. }) => return refuse(IN_USE.to_owned()),
            candidate => candidate?,
        };
        match &candidate.contents {
            Contents::Labelled(_, label) if label.pool == store.pool => match label.number() {
                None => {
                    return refuse("this is a fast device of the pool; name another".to_owned());
                }
                Some(number) if store.membership.disk_numbered(number.0).is_some() => {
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
        Ok(Self { blocks: size_for(&candidate)?, candidate })
    }

    /// The room that it would have for data.
    pub(crate) fn capacity(&self) -> Blocks {
        label::data_area(self.blocks).len
    }

    /// Labels and measures it. The labels of the `failed` disks are not written.
    pub(crate) fn format(
        self,
        store: &Store,
        host: &dyn Host,
        settings: &Settings,
        failed: &[DeviceId],
        progress: Progress<'_>,
    ) -> Result<FormattedDisk> {
        let Self { candidate, blocks } = self;
        let number = store.membership.allocate_number(failed)?;
        let (layout, since) = (settings.disks.layout, store.sequence.last());
        let role = Role::Disk { number, layout, since, roster: Roster::default() };
        let label = Label { pool: store.pool, device: Uid::random(host)?, blocks, role };
        let config = candidate.config.clone();
        let volume = Arc::new(write_label(candidate, &label, settings)?);

        let (free, device) = (FreeSpace::new(label.data_area()), Device { config, volume, label });
        let profile = profiles::obtain(&device, &free, settings, Measure::All, progress)?;
        Ok(FormattedDisk { member: Member::of(&device, profile), device })
    }
}

/// A disk that is labelled and measured, and not in the roster yet.
pub(crate) struct FormattedDisk {
    device: Device,
    pub(crate) member: Member,
}

impl FormattedDisk {
    /// Enters it in the roster, as the device `id`.
    pub(crate) fn join(self, store: &Store, id: DeviceId, failed: &[DeviceId]) -> Result<()> {
        store.membership.add(id, self.device, &self.member, failed)
    }
}
