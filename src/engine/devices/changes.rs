//! Adding, replacing and removing disks while the pool is open.
//!
//! A change is checked as a whole before anything is written, and is then only recorded in the disks' labels.
//! Maintenance moves the data. Making the same change again does no harm, and has maintenance try again.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tierstream_config::settings::{self, Settings};
use tierstream_policies::array::shaping;
use tierstream_scheduler::DeviceId;
use tierstream_tiers::Blocks;

use super::Devices;
use crate::conditions::HealthCondition;
use crate::engine::handles::Handles;
use crate::engine::tasks::blocking_on;
use crate::engine::tuning::PAGING;
use crate::error::{Error, Result};
use crate::live::Driver;
use crate::object::ObjectInfo;
use crate::paths::{check_apart, resolve};
use crate::status::Tier;
use crate::store::shared_drives::{self, Drives};
use crate::store::{self, BlankDisk, Host, Member, Object, Progress, Store};

/// With both `add` and `remove`, the one disk replaces the other.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct DiskChange {
    /// It picks an entry of the configuration, and is never opened itself.
    pub(crate) add: Option<PathBuf>,
    pub(crate) remove: Option<u32>,
    /// Whether to remove the objects that cannot be read without the disk, and not refuse.
    pub(crate) accept_loss: bool,
    /// Whether to check the change and not make it.
    pub(crate) dry_run: bool,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Changed {
    /// The number of the disk that was to be added, once it has one.
    pub(crate) added: Option<u32>,
    pub(crate) lost: Vec<ObjectInfo>,
    /// In a dry run, those that the pool would have with the new disk because its disks share a drive.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) conditions: Vec<HealthCondition>,
}

/// Checks and records an operator's changes to the set of disks.
pub(crate) struct DiskChanges {
    settings: Arc<Settings>,
    driver: Arc<Driver>,
    store: Arc<Store>,
    devices: Arc<Devices>,
}

impl DiskChanges {
    pub(crate) fn new(base: &Handles, devices: &Arc<Devices>) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            driver: base.driver.clone(),
            store: base.store.clone(),
            devices: devices.clone(),
        })
    }

    /// Checks `change` and, unless it is a dry run, records it. `listing` is the configuration as it is now.
    /// This blocks.
    pub(crate) fn record(
        &self,
        host: &dyn Host,
        listing: &Settings,
        change: &DiskChange,
        progress: Progress<'_>,
    ) -> Result<Changed> {
        let (store, membership) = (&self.store, self.devices.lock_membership());
        self.driver.check_running()?;
        check_apart(listing)?;
        let old = change.remove.map(|number| self.disk_numbered(number)).transpose()?;
        let entry = change.add.as_deref().map(|path| entry_at(path, listing)).transpose()?;
        let known = entry.map(|entry| self.disk_at(&entry.path)).transpose()?.flatten();
        let new = entry.filter(|_| known.is_none());
        let blank = new.map(|entry| BlankDisk::check(store, host, entry, listing)).transpose()?;

        let mut changed = Changed::default();
        if let Some((old, number)) = old.zip(change.remove) {
            if known == Some(old) {
                return Err(Error::invalid("a disk cannot replace itself; name another"));
            }
            changed.lost = self.lost_with(old)?;
            let joining = blank.as_ref().map(|blank| blank.capacity());
            self.check_room_without(old, known, joining, &changed.lost)?;
            if !changed.lost.is_empty() && !change.accept_loss && !change.dry_run {
                return Err(loss(number, &changed.lost));
            }
        }
        if change.dry_run {
            changed.conditions.extend(new.iter().flat_map(|new| self.sharing_with(&new.path, old)));
            return Ok(changed);
        }

        let (failed, mut added) = (self.devices.failed_disks(), known);
        if let Some(blank) = blank {
            let formatted = blank.format(store, host, &self.settings, &failed, progress)?;
            let id = *added.insert(membership.attach(&formatted.member)?);
            formatted.join(store, id, &failed).inspect_err(|_| membership.release(id))?;
        }
        known.map_or(Ok(()), |disk| store.membership.cancel_removal(disk, &failed))?;
        old.map_or(Ok(()), |old| store.membership.begin_removal(old, added, &failed))?;
        changed.added = added.and_then(|disk| self.devices.members()[disk.0].number);
        Ok(changed)
    }

    /// Takes out of the pool each leaving disk that nothing needs any more.
    pub(crate) async fn remove_drained(self: &Arc<Self>) -> Result<()> {
        blocking_on(self, |Self { store, devices, .. }| {
            // Maintenance tries again soon, and must not be held up while a new disk is measured.
            let Some(membership) = devices.try_lock_membership() else { return Ok(()) };
            for disk in store.membership.departures().into_keys() {
                if store.membership.finish_removal(disk, &devices.failed_disks())? {
                    membership.release(disk);
                    let device = &devices.members()[disk.0].config.path;
                    tracing::info!(?device, "the disk has left the pool");
                }
            }
            Ok(())
        })
        .await
    }

    /// What would share a drive among the disks that stay, with a `new` one in place of any `old` one.
    fn sharing_with(&self, new: &Path, old: Option<DeviceId>) -> Vec<HealthCondition> {
        let (members, beneath_new) = (self.devices.members(), Drives::beneath(new));
        let staying = self.devices.writable_disks().into_iter().filter(|&disk| Some(disk) != old);
        let disks = staying.map(|disk| &members[disk.0]).map(|it| (&*it.config.path, &it.drives));
        shared_drives::conditions(self.settings.disks.layout, disks.chain([(new, &beneath_new)]))
    }

    fn disk_numbered(&self, number: u32) -> Result<DeviceId> {
        self.store.membership.disk_numbered(number).ok_or_else(|| {
            Error::invalid(format!("the pool has no disk {number}, or has it no longer; `tierstream status` lists its disks"))
        })
    }

    /// The disk that is open at `path`, if one is.
    fn disk_at(&self, path: &Path) -> Result<Option<DeviceId>> {
        let is_there = |member: &Member| match &member.volume {
            Some(volume) => volume.is_at_its_path(),
            None => member.tier == Tier::Fast,
        };
        let mut open =
            (0..).map(DeviceId).zip(self.devices.members()).filter(|(_, it)| is_there(it));
        match open.find(|(_, member)| is_same_place(&member.config.path, path)) {
            Some((_, member)) if member.tier == Tier::Fast => {
                Err(Error::setup(path, "this is a fast device of the pool; name another"))
            }
            // Another disk may have been mounted in the place of one that has failed.
            found => Ok(found.map(|it| it.0).filter(|&it| self.devices.is_in_service(it))),
        }
    }

    /// The objects on `disk` that the disks in service cannot give.
    fn lost_with(&self, disk: DeviceId) -> Result<Vec<ObjectInfo>> {
        let (failed, mut lost, mut after) = (self.devices.failed_disks(), Vec::new(), None);
        let look = |Object { name, info, allocation }| {
            let layout = allocation.layout();
            let is_lost = layout.extents().any(|(on, _)| on == disk)
                && !layout.segments().iter().all(|it| it.is_readable(|on| !failed.contains(&on)));
            (name, is_lost.then_some(info))
        };
        loop {
            let page = self.store.page(after.as_ref(), PAGING.objects, look)?;
            let Some((last, _)) = page.last() else { return Ok(lost) };
            after = Some(last.clone());
            lost.extend(page.into_iter().filter_map(|(_, info)| info));
        }
    }

    /// Refuses to do without `old` if the disks that stay, with one that is `kept` or `joining`, are too
    /// few or too small for all but the `lost` objects.
    fn check_room_without(
        &self,
        old: DeviceId,
        kept: Option<DeviceId>,
        joining: Option<Blocks>,
        lost: &[ObjectInfo],
    ) -> Result<()> {
        let (store, layout) = (&self.store, self.settings.disks.layout);
        let (mut disks, leaving) = (store.membership.disks(), store.membership.departures());
        disks.retain(|&disk| disk != old && (Some(disk) == kept || !leaving.contains_key(&disk)));
        let fullnesses = disks.into_iter().filter_map(|disk| store.space.fullness(disk));
        let capacities =
            Vec::from_iter(fullnesses.map(|fullness| fullness.capacity).chain(joining));
        if capacities.len() <= layout.tolerance() {
            return Err(Error::invalid(format!(
                "that would leave too few disks, since `{layout}` needs {}; replace the disk instead",
                layout.tolerance() + 1
            )));
        }
        let room = shaping::capacity(layout, capacities);
        let lost = lost.iter().map(|info| store::block::blocks_for(info.size)).sum();
        match store.usage.data().saturating_sub(lost) {
            data if data > room => Err(Error::invalid(format!(
                "the objects come to {}, and the disks that would be left hold {}; remove some \
                 objects, or bring in a larger disk",
                data.size(),
                room.size()
            ))),
            _ => Ok(()),
        }
    }
}

fn loss(disk: u32, lost: &[ObjectInfo]) -> Error {
    Error::invalid(format!(
        "disk {disk} cannot be done without: {} objects cannot be read from the others, such as {:?}; \
         bring the missing disks back, or give those objects up with `--accept-loss`",
        lost.len(),
        lost[0].name
    ))
}

fn entry_at<'a>(path: &Path, listing: &'a Settings) -> Result<&'a settings::Device> {
    let entry = listing.disks.devices.iter().find(|entry| is_same_place(&entry.path, path));
    entry.ok_or_else(|| {
        Error::invalid(format!(
            "the configuration does not list this disk; first add the lines `[[disks.devices]]`, \
             `path = {path:?}` and, for a folder, a size such as `size = \"8 TB\"`"
        ))
    })
}

/// Whether two paths lead to one place, which need not exist yet.
pub(crate) fn is_same_place(a: &Path, b: &Path) -> bool {
    a == b || resolve(a).is_some_and(|a| Some(a) == resolve(b))
}
