//! Opening a pool: checking that the devices are the right ones, and tidying up after a crash.

use std::collections::BTreeMap;
use std::ops::{Bound, ControlFlow};
use std::path::Path;

use tierstream_config::settings::Settings;
use tierstream_policies::free_space::FreeSpace;
use tierstream_tiers::{BLOCK_BYTES, Blocks, Extent, Profile};

use super::block::{self, Kind};
use super::catalog::Catalog;
use super::device::{self, Candidate, Device};
use super::label::{DiskNumber, Role, Stamp};
use super::profiles::{self, Measure, Progress};
use super::space::Space;
use super::{Host, Store};
use crate::error::{Error, Result};
use crate::scheduler::{DeviceId, ObjectId};

/// One of the devices of an open pool.
pub(crate) struct Member {
    pub(crate) device: Device,
    pub(crate) profile: Profile,
    /// The part of it that holds data.
    pub(crate) area: Extent,
}

impl Store {
    /// Opens the pool, and returns it with its devices: the disks, then the fast devices.
    pub(crate) fn open(
        host: &dyn Host,
        settings: &Settings,
        measure: Measure,
        progress: Progress<'_>,
    ) -> Result<(Self, Vec<Member>)> {
        let (catalog, devices) = open_devices(host, settings)?;
        let disks = number_disks(&devices, &settings.state_dir)?;
        check_layout(&devices, settings)?;
        let mut free: Vec<_> =
            devices.iter().map(|device| FreeSpace::new(device.label.data_area())).collect();
        mark_objects(&catalog, &disks, &mut free, &settings.state_dir)?;
        mend_labels(&devices);
        let erased = erase_strays(&catalog, &disks, &devices)?;

        let mut members = Vec::new();
        for (device, free) in devices.into_iter().zip(&free) {
            let profile = profiles::obtain(&device, free, settings, measure, progress)?;
            members.push(Member { area: device.label.data_area(), device, profile });
        }
        let space = Space::new(
            free.into_iter()
                .zip(&members)
                .enumerate()
                .take(disks.len())
                .map(|(disk, (free, member))| (DeviceId(disk), free, member.area.len)),
            host.random()?,
        );
        Ok((Self::new(catalog, disks, space, erased)?, members))
    }
}

fn open_devices(host: &dyn Host, settings: &Settings) -> Result<(Catalog, Vec<Device>)> {
    let catalog = Catalog::open(host, &settings.state_dir)?;
    let candidates = device::survey(host, settings)?;
    let (catalog, pool) = formatted_pool(catalog, &candidates, &settings.state_dir)?;
    let devices =
        candidates.into_iter().map(|candidate| candidate.admit(pool)).collect::<Result<_>>()?;
    Ok((catalog, devices))
}

/// The catalog and its pool, if `init` has got to its end.
pub(super) fn formatted_pool(
    catalog: Option<Catalog>,
    candidates: &[Candidate<'_>],
    state_dir: &Path,
) -> Result<(Catalog, Stamp)> {
    let pool = catalog.as_ref().map(Catalog::pool).transpose()?.flatten();
    let (Some(catalog), Some(pool)) = (catalog, pool) else {
        return Err(match candidates.iter().find(|candidate| candidate.pool().is_some()) {
            Some(labelled) => super::catalog_is_missing(state_dir, labelled),
            None => super::no_pool(state_dir),
        });
    };
    if !catalog.is_formatted()? {
        return Err(Error::setup(
            state_dir,
            "formatting this pool did not finish; run `tierstream init` again",
        ));
    }
    Ok((catalog, pool))
}

fn check_layout(devices: &[Device], settings: &Settings) -> Result<()> {
    for device in devices {
        if let Role::Disk { layout, .. } = device.label.role
            && layout != settings.disks.layout
        {
            let message = format!(
                "this disk was formatted for another layout; set `layout = \"{layout}\"` under `[disks]`"
            );
            return Err(Error::setup(&device.config.path, message));
        }
    }
    Ok(())
}

fn mend_labels(devices: &[Device]) {
    for Device { label, volume, config, .. } in devices {
        if let Err(error) = label.mend(volume) {
            tracing::warn!(device = ?config.path, "a damaged copy of the label stays so: {error}");
        }
    }
}

/// Finds where each of the pool's disks is in the configuration, and that all of them are.
pub(super) fn number_disks(
    devices: &[Device],
    state_dir: &Path,
) -> Result<BTreeMap<DiskNumber, DeviceId>> {
    let mut disks = BTreeMap::new();
    let mut expected = 0;
    for (index, device) in devices.iter().enumerate() {
        let Role::Disk { number, members, .. } = &device.label.role else { continue };
        expected = members.len();
        if let Some(DeviceId(twin)) = disks.insert(*number, DeviceId(index)) {
            let message = format!(
                "this is a copy of {}; list only one of them",
                devices[twin].config.path.display()
            );
            return Err(Error::setup(&device.config.path, message));
        }
    }
    if disks.len() < expected {
        let message = format!(
            "the pool has {expected} disks and the configuration lists {}; list them all under [[disks.devices]]",
            disks.len()
        );
        return Err(Error::setup(state_dir, message));
    }
    Ok(disks)
}

fn mark_objects(
    catalog: &Catalog,
    disks: &BTreeMap<DiskNumber, DeviceId>,
    free: &mut [FreeSpace],
    state_dir: &Path,
) -> Result<()> {
    let mut misfit = None;
    catalog.scan(Bound::Unbounded, |record| {
        let take = |(number, extent)| {
            disks.get(&number).is_some_and(|disk: &DeviceId| free[disk.0].take_exactly(extent))
        };
        let fits = record.extents().is_some_and(|extents| extents.into_iter().all(take));
        if fits {
            return ControlFlow::Continue(());
        }
        misfit = Some(record.manifest.name);
        ControlFlow::Break(())
    })?;
    misfit.map_or(Ok(()), |name| Err(super::misfit(state_dir, &name)))
}

/// The catalog may still list a stray that was erased, and whose place has been used since, so only
/// blocks that are still that manifest's are touched.
fn erase_strays(
    catalog: &Catalog,
    disks: &BTreeMap<DiskNumber, DeviceId>,
    devices: &[Device],
) -> Result<Vec<ObjectId>> {
    let strays = catalog.strays()?;
    for (id, site) in strays.iter().flat_map(|(id, sites)| sites.iter().map(move |site| (id, site)))
    {
        let Some(device) = disks.get(&site.disk).map(|disk| &devices[disk.0]) else { continue };
        let erase = |at| {
            let owner = block::identify(&device.volume.read_block(at)?);
            if owner.is_none_or(|(owner, _, kind)| (owner, kind) != (*id, Kind::Manifest)) {
                return Ok(());
            }
            device.volume.write_block(at, &[0; BLOCK_BYTES])
        };
        let mut blocks =
            site.extents.iter().flat_map(|extent| extent.start.0..extent.end().0).map(Blocks);
        // Even if it reads as erased: a process that was killed may have written that and not synced.
        let erased = blocks.try_for_each(erase).and_then(|()| device.volume.sync());
        erased.map_err(Error::at(&device.config.path))?;
    }
    Ok(strays.into_iter().map(|(id, _)| id).collect())
}
