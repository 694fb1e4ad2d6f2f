//! Making the catalog anew from the manifests on the disks.
//!
//! No disk is written to, and the new catalog takes the old one's place in a last, single step. So an
//! attempt that is cut short has changed nothing.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::path::PathBuf;

use serde::Serialize;
use tierstream_config::settings::Settings;

use super::devices::Disks;
use super::finding::lossily;
use super::found::{Collector, ManifestBlocks};
use super::layouts;
use super::sweep::{Progress, Route, sweep};
use crate::error::{Error, Result};
use crate::store::catalog::{self, Catalog};
use crate::store::device::{self, Candidate};
use crate::store::inventory::{Inventory, Quorum};
use crate::store::label::{DiskNumber, Label};
use crate::store::manifest::Record;
use crate::store::roster::Roster;
use crate::store::sort::{List, Scratch, Sorted, Sorter};
use crate::store::{Host, no_pool, watermark};

/// Further than an absent disk's `sequence` or `generation` can be ahead of what the others tell of.
const ABSENT_DISK_MARGIN: u64 = 1 << 32;

#[derive(Debug, Serialize)]
pub(crate) struct Rebuilt {
    pub(crate) objects: usize,
    /// Manifests that lost to a newer one. The next start erases them.
    pub(crate) superseded: usize,
    /// What the old catalog had, as far as it could be read, and the disks do not tell of.
    pub(crate) dropped: List<String>,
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
    scratch: &Scratch,
    progress: Progress<'_>,
) -> Result<Rebuilt> {
    let state_dir = &settings.state_dir;
    let old = match Catalog::inspect(host, state_dir) {
        Err(busy @ (Error::InUse { .. } | Error::TooManyOpenFiles { .. })) => return Err(busy),
        // Damage is what this is for.
        inspected => inspected.unwrap_or_default(),
    };
    let (disks, fast): (Vec<_>, Vec<_>) = device::probe_all(host, settings)?
        .into_iter()
        .partition(|found| found.section == device::Section::Disks);
    let pool = old.as_ref().and_then(|old| old.pool().ok()?);
    let pool = pool.or_else(|| disks.iter().find_map(Candidate::pool));
    let pool = pool.ok_or_else(|| no_pool(state_dir))?;
    let known = old.as_ref().and_then(|old| old.registry().ok()).unwrap_or_default();
    let mut inventory = Inventory::take(host, settings, disks, pool, known)?;
    let absent: BTreeSet<_> = inventory.absent().map(|slot| slot.number).collect();
    let distrusted = distrusted(&inventory, &absent, quorum, settings)?;
    inventory.require(Quorum::Any, settings)?;
    let mut disks = Disks::of(inventory);
    // Before the hours of reading, so that a `state_dir` that cannot be written fails at once.
    let draft = Catalog::draft(host, state_dir)?;

    let (manifest_blocks, mut routes) = (ManifestBlocks::new(scratch), Vec::new());
    for (&number, disk) in &disks.present {
        // What a killed process wrote last must not be seen now and be gone after a power cut.
        disk.volume.sync().map_err(Error::at(&disk.config.path))?;
        routes.push(Route::through_all_of(disk, Collector(&manifest_blocks, number)));
    }
    let swept = sweep(routes, settings, progress)?;
    let records = newest_first(manifest_blocks, &disks, scratch)?;
    let newest = records.values().next().transpose()?.map_or(0, |it| it.manifest.sequence);
    let sequence = newest.max(watermark::highest(disks.present.values()));
    let sequence = void_absent(&mut disks.registry.roster, &absent, sequence)?;

    let candidate = |record: Record| {
        let is_confirmed = record.sites.iter().any(|site| !distrusted.contains(&site.disk));
        let may_win = is_confirmed && layouts::extents(&record, &disks).is_some();
        catalog::Candidate { record, may_win }
    };
    draft.begin_formatting(pool)?;
    let superseded = draft.fill(records.values().map(|record| record.map(candidate)), sequence)?;
    drop(records);
    draft.set_registry(&disks.registry)?;
    draft.end_formatting()?;
    Ok(Rebuilt {
        objects: draft.totals()?.objects() as usize,
        superseded,
        dropped: names_not_in(&draft, old.as_ref(), scratch)?,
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
    inventory: &Inventory,
    absent: &BTreeSet<DiskNumber>,
    quorum: Quorum,
    settings: &Settings,
) -> Result<BTreeSet<DiskNumber>> {
    let stale = &inventory.roster().stale;
    if absent.union(stale).count() <= settings.disks.layout.tolerance() {
        return Ok(stale.clone());
    }
    if quorum == Quorum::Any {
        return Ok(BTreeSet::new());
    }
    let (path, cause) = match inventory
        .absent()
        .find_map(|it| Some((it, it.device.as_ref().err()?)))
    {
        Some((slot, why)) => (
            &slot.config.path,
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
        sequence += ABSENT_DISK_MARGIN;
        roster.voids.retain(|(disk, _)| !absent.contains(disk));
        roster.voids.extend(absent.iter().map(|&disk| (disk, sequence)));
        (roster.generation, roster.sequence) = (roster.generation + ABSENT_DISK_MARGIN, sequence);
        Label::check_room_for(roster)?;
    }
    Ok(sequence)
}

/// A record for each manifest on the disks, with all of its copies.
fn newest_first(
    manifest_blocks: ManifestBlocks,
    disks: &Disks,
    scratch: &Scratch,
) -> Result<Sorted<(Reverse<u64>, u64), Record>> {
    let mut records = Sorter::new(scratch);
    for group in manifest_blocks.assemble()? {
        let (_, mut found) = group?;
        found.retain(|copy| disks.counts(copy));
        found.sort_by_key(|copy| copy.manifest.sequence);
        for copies in found.chunk_by(|a, b| a.manifest == b.manifest) {
            let sites = copies.iter().map(|copy| copy.site.clone()).collect();
            let record = Record { manifest: copies[0].manifest.clone(), sites };
            records.push((Reverse(record.manifest.sequence), record.manifest.id), &record)?;
        }
    }
    records.finish()
}

fn names_not_in(new: &Catalog, old: Option<&Catalog>, scratch: &Scratch) -> Result<List<String>> {
    let mut names = Sorter::new(scratch);
    let mut compare = |old: &Catalog| -> Result<()> {
        for record in old.records()? {
            let name = record?.manifest.name;
            if new.get(&name)?.is_none() {
                names.push((), &name)?;
            }
        }
        Ok(())
    };
    match old.map(|old| (old, compare(old))) {
        Some((old, Err(error))) if old.is_at_fault_for(&error) => {
            tracing::warn!("not all of the old catalog could be compared with the new: {error}");
        }
        Some((_, Err(error))) => return Err(error),
        _ => {}
    }
    names.finish()
}
