//! Adding, replacing and removing disks while the pool is open.
//!
//! A change is checked as a whole before anything is written, and then only entered in the roster. The
//! keeper does the moving. Making the same change again does no harm, and has the keeper try again.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tierstream_config::Config;
use tierstream_config::settings::{self, Settings};
use tierstream_policies::array::shaping;
use tierstream_scheduler::DeviceId;
use tierstream_tiers::Blocks;

use super::{Engine, blocking, to_completion};
use crate::conditions::HealthCondition;
use crate::error::{Error, Result};
use crate::library::{check_apart, resolve};
use crate::object::{Condition, ObjectInfo};
use crate::status::{Health, Tier};
use crate::store::shared_drives::{self, Drives};
use crate::store::{self, Host, Member, Object, Progress, System};

const PAGE: usize = 1024;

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

impl Engine {
    /// Formats and measures the disk that `config` lists at `path`, and returns its number in the pool.
    /// New objects use it from then on. Nothing else in `config` takes effect.
    ///
    /// If the disk is in the pool already it stays, also if it was leaving.
    ///
    /// # Errors
    /// [`Error::Invalid`] if `config` does not list it, or [`Error::Setup`] if it holds other data.
    pub async fn add_disk(&self, config: &Config, path: impl AsRef<Path>) -> Result<u32> {
        self.take_on(config, path.as_ref(), None).await
    }

    /// The same as [`add_disk`](Self::add_disk) and [`remove_disk`](Self::remove_disk) in one step, with
    /// what disk number `old` has going to the new one.
    pub async fn replace_disk(
        &self,
        old: u32,
        config: &Config,
        path: impl AsRef<Path>,
    ) -> Result<u32> {
        self.take_on(config, path.as_ref(), Some(old)).await
    }

    /// Begins to move or rebuild what the disk with this [number](crate::DeviceStatus::number) has. That
    /// goes on in the background, also after a restart, until [`status`](Self::status) lists it no more.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the others are too few or too small, or if the disk has failed and some
    /// objects cannot be read without it.
    pub async fn remove_disk(&self, number: u32) -> Result<()> {
        let change = DiskChange { remove: Some(number), ..DiskChange::default() };
        self.change_disks(self.settings().clone(), change, |_, _| {}).await.map(drop)
    }

    async fn take_on(&self, config: &Config, path: &Path, remove: Option<u32>) -> Result<u32> {
        let change = DiskChange { add: Some(path.to_owned()), remove, ..DiskChange::default() };
        let changed = self.change_disks(config.settings().clone(), change, |_, _| {}).await?;
        Ok(changed.added.expect("a disk was added"))
    }

    /// `listing` is the configuration as it is now.
    pub(crate) async fn change_disks(
        &self,
        listing: Settings,
        change: DiskChange,
        mut progress: impl FnMut(&Path, f64) + Send + 'static,
    ) -> Result<Changed> {
        let (engine, dry_run) = (self.clone(), change.dry_run);
        to_completion(async move {
            let same = engine.clone();
            let enter = move || same.enter_change(&System, &listing, &change, &mut progress);
            let changed = blocking(enter).await?;
            if !dry_run {
                engine.follow_up(&changed).await?;
            }
            Ok(changed)
        })
        .await
    }

    /// The part of a change that blocks. Unless it is a dry run, [`follow_up`](Self::follow_up) comes next.
    pub(crate) fn enter_change(
        &self,
        host: &dyn Host,
        listing: &Settings,
        change: &DiskChange,
        progress: Progress<'_>,
    ) -> Result<Changed> {
        let (store, _one_at_a_time) = (&self.0.store, self.0.changing_disks.lock());
        self.0.driver.check_running()?;
        check_apart(listing)?;
        let old = change.remove.map(|number| self.disk_numbered(number)).transpose()?;
        let entry = change.add.as_deref().map(|path| entry_at(path, listing)).transpose()?;
        let known = entry.map(|entry| self.disk_at(&entry.path)).transpose()?.flatten();
        let new = entry.filter(|_| known.is_none());
        let applicant = new.map(|entry| store.vet(host, entry, listing)).transpose()?;

        let mut changed = Changed::default();
        if let Some((old, number)) = old.zip(change.remove) {
            if known == Some(old) {
                return Err(Error::invalid("a disk cannot replace itself; name another"));
            }
            changed.lost = self.lost_with(old)?;
            let joining = applicant.as_ref().map(|applicant| applicant.capacity());
            self.check_room_without(old, known, joining, &changed.lost)?;
            if !changed.lost.is_empty() && !change.accept_loss && !change.dry_run {
                return Err(loss(number, &changed.lost));
            }
        }
        if change.dry_run {
            changed.conditions.extend(new.iter().flat_map(|new| self.sharing_with(&new.path, old)));
            return Ok(changed);
        }

        let (settings, failed) = (self.settings(), self.failed_disks());
        let mut added = known;
        if let Some(applicant) = applicant {
            let recruit = store.recruit(host, applicant, settings, &failed, progress)?;
            let id = *added.insert(self.0.driver.add_disk(&recruit.member, settings)?);
            self.0.members.write().push(recruit.member.clone());
            store.enlist(recruit, id, &failed).inspect_err(|_| self.let_go_of(id))?;
        }
        known.map_or(Ok(()), |disk| store.keep(disk, &failed))?;
        old.map_or(Ok(()), |old| store.send_off(old, added, &failed))?;
        changed.added = added.and_then(|disk| self.0.members.read()[disk.0].number);
        Ok(changed)
    }

    /// Removes the objects that a change has given up, and sets the keeper to work.
    pub(crate) async fn follow_up(&self, changed: &Changed) -> Result<()> {
        for ObjectInfo { name, version, .. } in &changed.lost {
            match self.remove_if(name, Condition::Is(*version)).await {
                Ok(()) => tracing::info!(object = ?name, "it is lost with its disk"),
                Err(Error::ConditionFailed { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        self.rouse();
        Ok(())
    }

    /// Takes out of the pool each leaving disk that nothing needs any more.
    pub(crate) async fn see_disks_off(&self) -> Result<()> {
        let engine = self.clone();
        self.in_store(move |store| {
            // The keeper comes by again, and must not be held up while a new disk is measured.
            let Some(_one_at_a_time) = engine.0.changing_disks.try_lock() else { return Ok(()) };
            for disk in store.departures().into_keys() {
                if store.dismiss(disk, &engine.failed_disks())? {
                    engine.let_go_of(disk);
                    let device = &engine.0.members.read()[disk.0].config.path;
                    tracing::info!(?device, "the disk has left the pool");
                }
            }
            Ok(())
        })
        .await
    }

    /// What would share a drive among the disks that stay, with a `new` one in place of any `old` one.
    fn sharing_with(&self, new: &Path, old: Option<DeviceId>) -> Vec<HealthCondition> {
        let (members, beneath_new) = (self.members(), Drives::beneath(new));
        let staying = self.writable_disks().into_iter().filter(|&disk| Some(disk) != old);
        let disks = staying.map(|disk| &members[disk.0]).map(|it| (&*it.config.path, &it.drives));
        shared_drives::conditions(self.settings().disks.layout, disks.chain([(new, &beneath_new)]))
    }

    fn let_go_of(&self, disk: DeviceId) {
        self.0.driver.remove_disk(disk);
        self.0.members.write()[disk.0].volume = None;
    }

    fn disk_numbered(&self, number: u32) -> Result<DeviceId> {
        self.0.store.disk_numbered(number).ok_or_else(|| {
            Error::invalid(format!("the pool has no disk {number}, or has it no longer; `tierstream status` lists its disks"))
        })
    }

    /// The disk that is open at `path`, if one is.
    fn disk_at(&self, path: &Path) -> Result<Option<DeviceId>> {
        let is_there = |member: &Member| match &member.volume {
            Some(volume) => volume.is_at_its_path(),
            None => member.tier == Tier::Fast,
        };
        let mut open = (0..).map(DeviceId).zip(self.members()).filter(|(_, it)| is_there(it));
        match open.find(|(_, member)| is_same_place(&member.config.path, path)) {
            Some((_, member)) if member.tier == Tier::Fast => {
                Err(Error::setup(path, "this is a fast device of the pool; name another"))
            }
            // Another disk may have been mounted in the place of one that has failed.
            found => {
                Ok(found.map(|it| it.0).filter(|&it| self.0.driver.health(it) < Health::Failed))
            }
        }
    }

    /// The objects on `disk` that the disks in service cannot give.
    fn lost_with(&self, disk: DeviceId) -> Result<Vec<ObjectInfo>> {
        let (failed, mut lost, mut after) = (self.failed_disks(), Vec::new(), None);
        let look = |Object { name, info, holding }| {
            let layout = holding.layout();
            let is_lost = layout.extents().any(|(on, _)| on == disk)
                && !layout.segments().iter().all(|it| it.is_readable(|on| !failed.contains(&on)));
            (name, is_lost.then_some(info))
        };
        loop {
            let page = self.0.store.page(after.as_ref(), PAGE, look)?;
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
        let (store, layout) = (&self.0.store, self.settings().disks.layout);
        let (mut disks, leaving) = (store.disks(), store.departures());
        disks.retain(|&disk| disk != old && (Some(disk) == kept || !leaving.contains_key(&disk)));
        let levels = disks.into_iter().filter_map(|disk| store.space.level(disk));
        let capacities = Vec::from_iter(levels.map(|level| level.capacity).chain(joining));
        if capacities.len() <= layout.tolerance() {
            return Err(Error::invalid(format!(
                "that would leave too few disks, since `{layout}` needs {}; replace the disk instead",
                layout.tolerance() + 1
            )));
        }
        let room = shaping::capacity(layout, capacities);
        let lost = lost.iter().map(|info| store::block::blocks_for(info.size)).sum();
        match store.data().saturating_sub(lost) {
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
