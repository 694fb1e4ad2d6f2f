//! Making the catalog anew from the manifests on the disks.
//!
//! No disk is written to, and the new catalog takes the old one's place in a last, single step. So an
//! attempt that is cut short has changed nothing.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Bound, ControlFlow};
use std::path::PathBuf;

use serde::Serialize;
use tierstream_config::settings::Settings;

use super::devices::Disks;
use super::finding::lossily;
use super::places::Unclaimed;
use super::sightings::{Pieces, Sighting};
use super::sweep::{Progress, Route, sweep};
use crate::error::{Error, Result};

use crate::store::catalog::{Catalog, Stray};
use crate::store::device::{self, Candidate};
use crate::store::label::{DiskNumber, Label};
use crate::store::manifest::Record;
use crate::store::muster::{Muster, Quorum};
use crate::store::roster::Roster;
use crate::store::{DERIVED, Host, no_pool, witness};

/// Further than an absent disk's `sequence` or `generation` can be ahead of what the others tell of.
const LEAP: u64 = 1 << 32;

#[derive(Debug, Serialize)]
pub(crate) struct Rebuilt {
    pub(crate) objects: usize,
    /// Manifests that lost to a newer one. The next start erases them.
    pub(crate) superseded: usize,
    /// What the old catalog had, as far as it could be read, and the disks do not tell of.
    pub(crate) dropped: Vec<String>,
    pub(crate) read_bytes: u64,
    pub(crate) unreadable_bytes: u64,
    /// Where the old catalog is kept.
    #[serde(serialize_with = "lossily")]
    pub(crate) old_catalog: Option<PathBuf>,
    /// The numbers of the disks that it had to do without.
    #[serde(rename = "absent_disk_numbers")]
    pub(crate) absent_disks: Vec<u32>,
    /// How many fast devices `init` has yet to format.
    pub(crate) unformatted_fast_devices: usize,
}

/// With [`Quorum::Any`] it goes by whatever disks there are, even if some objects are then missing, or
/// removed ones back.
pub(crate) fn rebuild_catalog(
    host: &dyn Host,
    settings: &Settings,
    quorum: Quorum,
    progress: Progress<'_>,
) -> Result<Rebuilt> {
    let state_dir = &settings.state_dir;
    let old = match Catalog::inspect(host, state_dir) {
        Err(busy @ Error::InUse { .. }) => return Err(busy),
        // Damage is what this is for.
        inspected => inspected.unwrap_or_default(),
    };
    let (disks, fast): (Vec<_>, Vec<_>) = device::survey(host, settings)?
        .into_iter()
        .partition(|found| found.table == device::Table::Disks);
    let pool = old.as_ref().and_then(|old| old.pool().ok()?);
    let pool = pool.or_else(|| disks.iter().find_map(Candidate::pool));
    let pool = pool.ok_or_else(|| no_pool(state_dir))?;
    let known = old.as_ref().and_then(|old| old.register().ok()).unwrap_or_default();
    let mut muster = Muster::call(host, settings, disks, pool, known)?;
    let absent: BTreeSet<_> = muster.absent().map(|seat| seat.number).collect();
    let distrusted = distrusted(&muster, &absent, quorum, settings)?;
    muster.require(Quorum::Any, settings)?;
    let mut disks = Disks::of(muster);
    // Before the hours of reading, so that a `state_dir` that cannot be written fails at once.
    let draft = Catalog::draft(host, state_dir)?;

    let mut routes = Vec::new();
    for disk in disks.present.values() {
        // What a killed process wrote last must not be seen now and be gone after a power cut.
        disk.volume.sync().map_err(Error::at(&disk.config.path))?;
        let extents = vec![disk.label.data_area()];
        routes.push(Route { disk, extents, visitor: Pieces::default() });
    }
    let swept = sweep(&mut routes, settings, progress)?;
    let sighted = disks.present.keys().zip(routes);
    let found = sighted.flat_map(|(&disk, route)| disks.manifests(disk, route.visitor));
    let Election { records, strays, sequence } = elect(found.collect(), &disks, &distrusted);
    let sequence = sequence.max(witness::highest(disks.present.values()));
    let sequence = void_absent(&mut disks.register.roster, &absent, sequence)?;

    draft.begin_formatting(pool)?;
    draft.fill(records.values(), &strays, sequence)?;
    draft.set_register(&disks.register)?;
    draft.end_formatting()?;
    Ok(Rebuilt {
        objects: records.keys().filter(|name| !name.starts_with(DERIVED)).count(),
        superseded: strays.len(),
        dropped: old.as_ref().map(|old| names_not_in(&records, old)).unwrap_or_default(),
        read_bytes: swept.blocks.bytes(),
        unreadable_bytes: swept.unreadable.bytes(),
        absent_disks: absent.iter().map(|number| number.0).collect(),
        unformatted_fast_devices: fast.iter().filter(|fast| fast.pool().is_none()).count(),
        old_catalog: draft.supersede(host)?,
    })
}

/// The disks whose word alone is not taken for an object. Every manifest has a copy on some other disk,
/// as long as these and the absent ones are no more than the layout can lose.
fn distrusted(
    muster: &Muster,
    absent: &BTreeSet<DiskNumber>,
    quorum: Quorum,
    settings: &Settings,
) -> Result<BTreeSet<DiskNumber>> {
    let stale = &muster.roster().stale;
    if absent.union(stale).count() <= settings.disks.layout.tolerance() {
        return Ok(stale.clone());
    }
    if quorum == Quorum::Any {
        return Ok(BTreeSet::new());
    }
    let (path, cause) = match muster.absent().find_map(|it| Some((it, it.device.as_ref().err()?))) {
        Some((seat, why)) => (
            &seat.config.path,
            format!("{why}, and the other disks do not tell the whole story; mount the disk, or"),
        ),
        None => (&settings.state_dir, "too many disks have missed removals;".to_owned()),
    };
    let cure = "add `--accept-loss`, with which objects may be missing and removed ones come back";
    Err(Error::setup(path, format!("{cause} {cure}")))
}

/// Has the manifests on the `absent` disks count for nothing, and returns the `sequence` to go on from.
fn void_absent(roster: &mut Roster, absent: &BTreeSet<DiskNumber>, highest: u64) -> Result<u64> {
    let mut sequence = highest.max(roster.sequence);
    if !absent.is_empty() {
        sequence += LEAP;
        roster.voids.retain(|(disk, _)| !absent.contains(disk));
        roster.voids.extend(absent.iter().map(|&disk| (disk, sequence)));
        (roster.generation, roster.sequence) = (roster.generation + LEAP, sequence);
        Label::check_room_for(roster)?;
    }
    Ok(sequence)
}

#[derive(Default)]
struct Election {
    records: BTreeMap<String, Record>,
    strays: Vec<Stray>,
    sequence: u64,
}

/// The newest manifest of each name wins, unless a newer one of another name has its blocks.
fn elect(
    mut sightings: Vec<Sighting>,
    disks: &Disks,
    distrusted: &BTreeSet<DiskNumber>,
) -> Election {
    sightings.sort_by_key(|sighting| (Reverse(sighting.manifest.sequence), sighting.manifest.id));
    let (mut election, mut unclaimed) = (Election::default(), Unclaimed::all_of(disks));
    for copies in sightings.chunk_by(|a, b| a.manifest == b.manifest) {
        let sites = copies.iter().map(|copy| copy.site.clone()).collect();
        let record = Record { manifest: copies[0].manifest.clone(), sites };
        election.sequence = election.sequence.max(record.manifest.sequence);
        let is_vouched_for = record.sites.iter().any(|site| !distrusted.contains(&site.disk));
        if is_vouched_for
            && !election.records.contains_key(&record.manifest.name)
            && unclaimed.claim(&record)
        {
            election.records.insert(record.manifest.name.clone(), record);
        } else {
            election.strays.push((record.manifest.mark(), record.sites));
        }
    }
    election
}

fn names_not_in(records: &BTreeMap<String, Record>, old: &Catalog) -> Vec<String> {
    let mut names = Vec::new();
    let read = old.scan(Bound::Unbounded, |Record { manifest, .. }| {
        names.extend(Some(manifest.name).filter(|name| !records.contains_key(name)));
        ControlFlow::Continue(())
    });
    if let Err(error) = read {
        tracing::warn!("not all of the old catalog could be compared with the new: {error}");
    }
    names
}
