//! Opening a pool: checking that the devices are the right ones, and tidying up after a crash.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use lru::LruCache;
use parking_lot::{Mutex, RwLock};
use tierstream_config::settings::Settings;
use tierstream_policies::free_space::FreeSpace;
use tierstream_policies::placement::ZoneMap;
use tierstream_scheduler::DeviceId;
use tierstream_tiers::{Blocks, Extent};

use super::absence::Absence;
use super::catalog::Catalog;
use super::changes::salvage_recordings;
use super::damage::Damage;
use super::device::{self, Candidate, Device};
use super::disk_numbers::DiskNumbers;
use super::holds::HoldList;
use super::inventory::{AbsentFast, Inventory, Quorum, Slot, settled_registry};
use super::label::{self, DiskNumber, Uid};
use super::landing::LandingZones;
use super::membership::{LeftOut, Membership};
use super::overwritten::Overwritten;
use super::profiles::{self, Measure, Progress};
use super::sequence::Sequence;
use super::shared_drives::Drives;
use super::space::Space;
use super::strays::{self, Erasure};
use super::tuning::TUNING;
use super::usage::{Totals, Usage};
use super::watermark::{self, OLD_CATALOG};
use super::{Host, Member, REBUILD, Store};
use crate::error::{Error, Result};
use crate::status::Tier;
use crate::text::printable;

impl Store {
    /// Opens the pool, and returns it with its devices: the disks, then the fast devices.
    pub(crate) fn open(
        host: &dyn Host,
        settings: &Settings,
        quorum: Quorum,
        measure: Measure,
        progress: Progress<'_>,
    ) -> Result<(Self, Vec<Member>)> {
        let catalog = Catalog::open(host, &settings.state_dir)?;
        let candidates = device::probe_all(host, settings)?;
        let (catalog, pool) = formatted_pool(catalog, &candidates, &settings.state_dir)?;
        catalog.refresh_ledger()?;
        let mut inventory =
            Inventory::take(host, settings, candidates, pool, settled_registry(&catalog)?)?;
        inventory.require(quorum, settings)?;
        if watermark::highest(inventory.disks.iter().flat_map(|slot| &slot.device))
            > catalog.sequence()?
        {
            return Err(Error::setup(catalog.path(), format!("{OLD_CATALOG}; {REBUILD}")));
        }
        warn(&inventory, quorum, settings);

        salvage_recordings(&catalog)?;
        let (totals, mut zones) = (catalog.totals()?, LandingZones::of(&inventory.fast));
        zones.extend(inventory.absent_fast.iter().flat_map(|absent| &absent.label));
        let (areas, free) = mark_objects(&catalog, &totals, &inventory, &mut zones)?;
        repair_labels(inventory.disks.iter().flat_map(|slot| &slot.device).chain(&inventory.fast));
        let may_fail = quorum == Quorum::Any || settings.disks.layout.tolerance() > 0;
        let strays = catalog.strays()?.collect::<Result<Vec<_>>>()?;
        let Erasure { erased, stale } = strays::erase(&strays, &inventory.disks, may_fail)?;
        let measured = inventory.fast.iter().filter(|it| profiles::is_due(it, settings, measure));
        Overwritten::of(&catalog).add(measured.map(|device| &*device.config.path))?;
        let mut members = disk_members(&inventory, &areas, &free, settings, measure, progress)?;
        let (fast, left_out) = fast_members(&inventory, &zones, settings, measure, progress)?;
        members.extend(fast);
        let landings = zones.open(&mut members, settings);

        if inventory.registry != catalog.registry()? {
            catalog.set_registry(&inventory.registry)?;
        }
        let numbers = Arc::new(DiskNumbers::new(
            inventory.disks.iter().map(|slot| slot.number).zip((0..).map(DeviceId)).collect(),
            landings.iter().map(|zone| (zone.number, zone.device)).collect(),
        ));
        let space = Space::new(settings.placement, host.random()?);
        for (disk, (free, member)) in free.into_iter().zip(&members).enumerate() {
            space.add_disk(DeviceId(disk), member, free);
        }
        for landing in landings {
            space.add(landing.device, ZoneMap::flat(landing.area), landing.free);
            space.set_stranded(landing.device, members[landing.device.0].volume.is_none());
        }

        let sequence = Arc::new(Sequence::after(catalog.sequence()?));
        let catalog = Arc::new(catalog);
        let membership = Arc::new(Membership::new(
            catalog.clone(),
            sequence.clone(),
            numbers.clone(),
            space.clone(),
            inventory,
            left_out,
        ));
        let store = Self {
            damage: Damage::load(catalog.clone())?,
            holds: HoldList::new(catalog.clone(), membership.clone(), pool),
            usage: Usage::new(totals, numbers.clone()),
            lookups: RwLock::default(),
            recent: Mutex::new(LruCache::new(TUNING.recent_objects)),
            erased: Mutex::new(erased),
            catalog,
            pool,
            sequence,
            numbers,
            membership,
            space,
        };
        store.membership.reset_stale(stale)?;
        Ok((store, members))
    }
}

/// Whoever opens a pool with [`Quorum::Any`] is already seeing to its disks.
fn warn(inventory: &Inventory, quorum: Quorum, settings: &Settings) {
    if quorum != Quorum::Any {
        let absences = inventory.absent().filter_map(|slot| inventory.absence(slot, settings));
        absences.for_each(|absence| warn_of(&absence));
        inventory.mismatches.iter().for_each(warn_of);
    }
}

fn warn_of(error: &Error) {
    tracing::warn!("{}", printable(error));
}

/// A disk that has no profile, because it is absent or cannot be measured, is taken to be like another.
fn disk_members(
    inventory: &Inventory,
    areas: &[Extent],
    free: &[FreeSpace],
    settings: &Settings,
    measure: Measure,
    progress: Progress<'_>,
) -> Result<Vec<Member>> {
    let can_spare = settings.disks.layout.tolerance() > 0 && measure == Measure::Unprofiled;
    let mut profiles = Vec::new();
    for (Slot { number, config, device }, free) in inventory.disks.iter().zip(free) {
        let obtain = |device| profiles::obtain(device, free, settings, measure, progress);
        profiles.push(match device.as_ref().map(obtain) {
            Ok(Err(error)) if can_spare => {
                tracing::warn!(device = ?config.path, "it cannot be measured ({error}); check it");
                None
            }
            Ok(profile) => Some(profile?),
            Err(_absent) => (inventory.registry.address(*number))
                .and_then(|last| profiles::recall(config, last.device?, last.blocks, settings)),
        });
    }
    let member = |((Slot { number, config, device }, &area), own): ((&Slot, _), &Option<_>)| {
        let profile = own.iter().chain(profiles.iter().flatten()).next().cloned();
        let cure = "none of the disks can be measured; check them";
        let profile = profile.ok_or_else(|| Error::setup(&config.path, cure))?;
        Ok(match device {
            Ok(device) => Member::of(device, profile),
            Err(why) => Member {
                tier: Tier::Disk,
                number: Some(number.0),
                id: inventory.registry.address(*number).and_then(|last| last.device),
                config: config.clone(),
                volume: None,
                absence: Some(why.clone()),
                drives: Drives::default(),
                profile,
                area,
            },
        })
    };
    inventory.disks.iter().zip(areas).zip(&profiles).map(member).collect()
}

/// The fast devices in the order of the configuration, and those that are left out for want of a profile.
fn fast_members(
    inventory: &Inventory,
    zones: &LandingZones,
    settings: &Settings,
    measure: Measure,
    progress: Progress<'_>,
) -> Result<(Vec<Member>, LeftOut)> {
    let (mut members, mut left_out) = (Vec::new(), Vec::new());
    for device @ Device { config, .. } in &inventory.fast {
        match profiles::obtain(device, &zones.scratch_space(device), settings, measure, progress) {
            Err(error) if measure == Measure::Unprofiled => {
                let why = Absence::Unmeasurable(error.to_string());
                warn_of(&Error::setup(&config.path, format!("{why}; {}", why.cure())));
                left_out.push((config.path.clone(), why));
            }
            profile => members.push(Member::of(device, profile?)),
        }
    }
    for AbsentFast { config, label, why } in &inventory.absent_fast {
        let recalled = label.as_ref().and_then(|label| {
            Some(Member {
                tier: Tier::Fast,
                number: None,
                id: Some(label.device),
                config: config.clone(),
                volume: None,
                absence: Some(why.clone()),
                drives: Drives::default(),
                profile: profiles::recall(config, label.device, label.blocks, settings)?,
                area: label.data_area(),
            })
        });
        match recalled {
            Some(member) => members.push(member),
            None => left_out.push((config.path.clone(), why.clone())),
        }
    }
    let listed = &settings.fast.devices;
    members.sort_by_key(|member| listed.iter().position(|it| it.path == member.config.path));
    Ok((members, left_out))
}

/// The catalog and its pool, if `init` has got to its end.
pub(super) fn formatted_pool(
    catalog: Option<Catalog>,
    candidates: &[Candidate],
    state_dir: &Path,
) -> Result<(Catalog, Uid)> {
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

fn repair_labels<'a>(devices: impl Iterator<Item = &'a Device>) {
    for Device { label, volume, config, .. } in devices {
        if let Err(error) = label.write(volume) {
            tracing::warn!(device = ?config.path, "a damaged copy of the label stays so: {error}");
        }
    }
}

/// Each disk's data area, and what the objects leave free of it.
fn mark_objects(
    catalog: &Catalog,
    totals: &Totals,
    inventory: &Inventory,
    zones: &mut LandingZones,
) -> Result<(Vec<Extent>, Vec<FreeSpace>)> {
    let blocks =
        |slot: &Slot| inventory.registry.address(slot.number).map(|address| address.blocks);
    let area = |slot| label::data_area(blocks(slot).unwrap_or(label::BOUNDLESS));
    let mut areas = Vec::from_iter(inventory.disks.iter().map(area));
    let mut free = Vec::from_iter(areas.iter().map(|&area| FreeSpace::new(area)));
    let indices: BTreeMap<DiskNumber, usize> =
        inventory.disks.iter().map(|slot| slot.number).zip(0..).collect();

    let mut fits = totals.is_possible(catalog.len()?);
    for run in catalog.runs()? {
        let (disk, run) = run?;
        fits &= match indices.get(&disk) {
            Some(&index) => free[index].take_exactly(run),
            None => disk.is_fast() && zones.claim(disk, run),
        };
    }
    if !fits {
        return Err(super::inconsistent(catalog.path(), "the account of used space"));
    }

    // An absent disk whose size nobody remembers is taken to be as large as the largest other.
    let largest = inventory.disks.iter().filter_map(blocks).max().unwrap_or(Blocks::ZERO);
    for ((slot, area), free) in inventory.disks.iter().zip(&mut areas).zip(&mut free) {
        if let (None, Some(rest)) = (blocks(slot), free.runs().last()) {
            let start = rest.start.max(label::data_area(largest).end());
            if free.take_exactly(Extent { start, len: rest.end() - start }) {
                area.len = start - area.start;
            }
        }
    }
    Ok((areas, free))
}
