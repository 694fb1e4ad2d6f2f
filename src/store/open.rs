//! Opening a pool: checking that the devices are the right ones, and tidying up after a crash.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use tierstream_config::settings::{self, Settings};
use tierstream_policies::free_space::FreeSpace;
use tierstream_policies::placement::Terrain;
use tierstream_tiers::{Blocks, Extent, Profile, Volume};

use super::catalog::Catalog;
use super::census::Census;
use super::changes::salvage_recordings;
use super::device::{self, Candidate, Device};
use super::label::{self, DiskNumber, Stamp};
use super::landing::Survey;
use super::leaving::register_at_rest;
use super::membership::{Membership, Plate};
use super::muster::{Muster, Quorum, Seat};
use super::profiles::{self, Measure, Progress};
use super::space::Space;
use super::strays::{self, Erasure};
use super::witness::{self, OLD_CATALOG};
use super::{Host, REBUILD, Store, overwritten};
use crate::error::{Error, Result};
use crate::scheduler::DeviceId;
use crate::status::Tier;

/// One of the devices of an open pool.
#[derive(Clone)]
pub(crate) struct Member {
    pub(crate) tier: Tier,
    /// A disk's number in the pool.
    pub(crate) number: Option<u32>,
    /// The id in its label. `None` for a disk that is absent, and for a library's drive.
    pub(super) id: Option<Stamp>,
    pub(crate) config: settings::Device,
    /// `None` for a disk that is absent.
    pub(crate) volume: Option<Arc<Volume>>,
    pub(crate) profile: Profile,
    /// The part of it that holds data.
    pub(crate) area: Extent,
}

impl Member {
    /// Whether it is a drive beneath a library, or the remote, and so no part of the pool.
    pub(crate) fn is_foreign(&self) -> bool {
        self.volume.as_ref().is_some_and(|volume| volume.is_drive())
    }

    pub(crate) fn beneath_library(
        config: settings::Device,
        volume: Arc<Volume>,
        profile: Profile,
        len: Blocks,
    ) -> Self {
        let (volume, area) = (Some(volume), Extent { start: Blocks::ZERO, len });
        Self { tier: Tier::Disk, number: None, id: None, config, volume, profile, area }
    }

    pub(crate) fn remote(path: &Path, profile: Profile) -> Self {
        let volume = Arc::new(Volume::drive(path, profile.len(), Vec::new(), false));
        let (path, wear) = (path.to_owned(), Default::default());
        let config = settings::Device { path, size: None, model: None, wear, tracks: None };
        Self { tier: Tier::Remote, ..Self::beneath_library(config, volume, profile, Blocks::ZERO) }
    }

    pub(super) fn of(device: &Device, profile: Profile) -> Self {
        Self {
            tier: device.label.tier(),
            number: device.label.number().map(|number| number.0),
            id: Some(device.label.device),
            config: device.config.clone(),
            volume: Some(device.volume.clone()),
            profile,
            area: device.label.data_area(),
        }
    }
}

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
        let candidates = device::survey(host, settings)?;
        let (catalog, pool) = formatted_pool(catalog, &candidates, &settings.state_dir)?;
        catalog.draw_up_ledger()?;
        let mut muster =
            Muster::call(host, settings, candidates, pool, register_at_rest(&catalog)?)?;
        muster.require(quorum, settings)?;
        if witness::highest(muster.disks.iter().flat_map(|seat| &seat.device))
            > catalog.sequence()?
        {
            return Err(Error::setup(catalog.path(), format!("{OLD_CATALOG}; {REBUILD}")));
        }
        warn(&muster, quorum, settings);

        salvage_recordings(&catalog)?;
        let (census, mut survey) = (catalog.census()?, Survey::of(&muster.fast));
        let (areas, free) = mark_objects(&catalog, &census, &muster, &mut survey)?;
        survey.tell_of_stranded(&census);
        mend_labels(muster.disks.iter().flat_map(|seat| &seat.device).chain(&muster.fast));
        let may_fail = quorum == Quorum::Any || settings.disks.layout.tolerance() > 0;
        let strays = catalog.strays()?.collect::<Result<Vec<_>>>()?;
        let Erasure { erased, stale } = strays::erase(&strays, &muster.disks, may_fail)?;
        let measured = muster.fast.iter().filter(|it| profiles::is_due(it, settings, measure));
        overwritten::note(&catalog, measured.map(|device| &*device.config.path))?;
        let mut members = profile(&muster, &areas, &free, &survey, settings, measure, progress)?;
        let landings = survey.open(&muster.fast, &mut members, settings);

        if muster.register != catalog.register()? {
            catalog.set_register(&muster.register)?;
        }
        let mut membership = Membership { register: muster.register.into(), ..Default::default() };
        for (disk, Seat { number, device, .. }) in (0..).map(DeviceId).zip(muster.disks) {
            membership.devices.get_mut().insert(number, disk);
            let plate = device.map(|device| (disk, Plate::new(device.volume, device.label)));
            membership.plates.get_mut().extend(plate);
        }
        let numbers = landings.iter().map(|landing| (landing.number, landing.device)).collect();
        let space = Space::new(settings.placement, host.random()?);
        for (disk, (free, member)) in free.into_iter().zip(&members).enumerate() {
            space.add_disk(DeviceId(disk), member, free);
        }
        for landing in landings {
            space.add(landing.device, Terrain::level(landing.area), landing.free);
        }
        let store = Self::new(catalog, membership, numbers, census, space, erased)?;
        store.amend(&[], |register| register.roster.stale = stale)?;
        Ok((store, members))
    }
}

/// Whoever opens a pool with [`Quorum::Any`] is already seeing to its disks.
fn warn(muster: &Muster, quorum: Quorum, settings: &Settings) {
    if quorum != Quorum::Any {
        let absences = muster.absent().filter_map(|seat| muster.absence(seat, settings));
        absences.for_each(|absence| warn_of(&absence));
        muster.remarks.iter().for_each(warn_of);
    }
}

fn warn_of(error: &Error) {
    tracing::warn!("{}", error.to_string().replace(char::is_control, "?"));
}

/// A disk that is absent, or that cannot be measured and can be done without, is taken to be like another.
fn profile(
    muster: &Muster,
    areas: &[Extent],
    free: &[FreeSpace],
    survey: &Survey,
    settings: &Settings,
    measure: Measure,
    progress: Progress<'_>,
) -> Result<Vec<Member>> {
    let mut obtain = |device: &Device, free: &FreeSpace, can_spare: bool| match profiles::obtain(
        device, free, settings, measure, progress,
    ) {
        Err(error) if can_spare && measure == Measure::Unprofiled => {
            tracing::warn!(device = ?device.config.path, "it cannot be measured ({error}); check it");
            Ok(None)
        }
        profile => profile.map(Some),
    };
    let mut profiles = Vec::new();
    for (seat, free) in muster.disks.iter().zip(free) {
        let can_spare = settings.disks.layout.tolerance() > 0;
        profiles.push(seat.device.as_ref().map_or(Ok(None), |it| obtain(it, free, can_spare))?);
    }
    let mut members = Vec::new();
    for ((seat, &area), profile) in muster.disks.iter().zip(areas).zip(&profiles) {
        let profile = profile.iter().chain(profiles.iter().flatten()).next().cloned();
        let cure = "none of the disks can be measured; check them";
        members.push(Member {
            tier: Tier::Disk,
            number: Some(seat.number.0),
            id: seat.device.as_ref().ok().map(|device| device.label.device),
            config: seat.config.clone(),
            volume: seat.device.as_ref().ok().map(|device| device.volume.clone()),
            profile: profile.ok_or_else(|| Error::setup(&seat.config.path, cure))?,
            area,
        });
    }
    for device in &muster.fast {
        let profile = obtain(device, &survey.scratch_space(device), true)?;
        members.extend(profile.map(|profile| Member::of(device, profile)));
    }
    Ok(members)
}

/// The catalog and its pool, if `init` has got to its end.
pub(super) fn formatted_pool(
    catalog: Option<Catalog>,
    candidates: &[Candidate],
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

fn mend_labels<'a>(devices: impl Iterator<Item = &'a Device>) {
    for Device { label, volume, config, .. } in devices {
        if let Err(error) = label.write(volume) {
            tracing::warn!(device = ?config.path, "a damaged copy of the label stays so: {error}");
        }
    }
}

/// Each disk's data area, and what the objects leave free of it.
fn mark_objects(
    catalog: &Catalog,
    census: &Census,
    muster: &Muster,
    survey: &mut Survey,
) -> Result<(Vec<Extent>, Vec<FreeSpace>)> {
    let blocks = |seat: &Seat| muster.register.address(seat.number).map(|address| address.blocks);
    let area = |seat| label::data_area(blocks(seat).unwrap_or(label::BOUNDLESS));
    let mut areas = Vec::from_iter(muster.disks.iter().map(area));
    let mut free = Vec::from_iter(areas.iter().map(|&area| FreeSpace::new(area)));
    let indices: BTreeMap<DiskNumber, usize> =
        muster.disks.iter().map(|seat| seat.number).zip(0..).collect();

    let mut fits = census.is_possible(catalog.len()?);
    for run in catalog.runs()? {
        let (disk, run) = run?;
        fits &= match indices.get(&disk) {
            Some(&index) => free[index].take_exactly(run),
            None => disk.is_fast() && survey.claim(disk, run),
        };
    }
    if !fits {
        return Err(super::misfit(catalog.path(), "the account of used space"));
    }

    // An absent disk whose size nobody remembers is taken to be as large as the largest other.
    let largest = muster.disks.iter().filter_map(blocks).max().unwrap_or(Blocks::ZERO);
    for ((seat, area), free) in muster.disks.iter().zip(&mut areas).zip(&mut free) {
        if let (None, Some(rest)) = (blocks(seat), free.runs().last()) {
            let start = rest.start.max(label::data_area(largest).end());
            if free.take_exactly(Extent { start, len: rest.end() - start }) {
                area.len = start - area.start;
            }
        }
    }
    Ok((areas, free))
}
