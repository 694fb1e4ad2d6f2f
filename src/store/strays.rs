//! Erasing the manifests that a crash or a failing disk has left behind.
//!
//! Their places count as free, so this is done only while the scheduler cannot write to the disk: at the
//! start, and before a disk is taken back.

use std::collections::BTreeSet;
use std::io;

use tierstream_scheduler::ObjectId;
use tierstream_tiers::{BLOCK_BYTES, Blocks, Volume};

use super::block::{self, Kind};
use super::catalog::Stray;
use super::inventory::Slot;
use super::label::DiskNumber;
use crate::error::{Error, Result};

pub(super) struct Erasure {
    /// The strays that no disk has any more.
    pub(super) erased: Vec<ObjectId>,
    /// The disks that may still have some.
    pub(super) stale: BTreeSet<DiskNumber>,
}

/// Unless it `may_fail`, a disk that is there and fails to erase its strays is an error.
pub(super) fn erase(strays: &[Stray], disks: &[Slot], may_fail: bool) -> Result<Erasure> {
    let mut stale = BTreeSet::new();
    for Slot { number, config, device } in disks {
        let places = Vec::from_iter(strays.iter().flat_map(|stray| places_of(stray, *number)));
        if places.is_empty() {
            continue;
        }
        match device.as_ref().map(|device| erase_on(&device.volume, &places)) {
            Ok(Ok(())) => continue,
            Ok(Err(error)) if !may_fail => return Err(Error::at(&config.path)(error)),
            Ok(Err(error)) => tracing::warn!(
                device = ?config.path,
                "disk {number} stays stale ({error}); check it, or run `tierstream disk replace {number} NEW`"
            ),
            Err(_absent) => {}
        }
        stale.insert(*number);
    }
    let is_gone = |(_, sites): &&Stray| sites.iter().all(|site| !stale.contains(&site.disk));
    Ok(Erasure { erased: strays.iter().filter(is_gone).map(|&(mark, _)| mark).collect(), stale })
}

/// Erases from one `disk` of an open pool the strays that are not `done` yet, and says whether it has none
/// left. One that is not settled belongs to a change under way, which may yet make it an object's manifest.
pub(super) fn erase_settled(
    volume: &Volume,
    disk: DiskNumber,
    mut strays: Vec<Stray>,
    is_settled: impl Fn(ObjectId) -> bool,
    done: &mut BTreeSet<ObjectId>,
) -> io::Result<bool> {
    strays.retain(|(mark, _)| !done.contains(mark));
    let (settled, others): (Vec<_>, Vec<_>) = strays.iter().partition(|it| is_settled(it.0));
    erase_on(volume, &Vec::from_iter(settled.iter().flat_map(|it| places_of(it, disk))))?;
    done.extend(settled.iter().map(|(mark, _)| mark));
    for (mark, at) in others.iter().flat_map(|it| places_of(it, disk)) {
        if has_manifest(volume, mark, at)? {
            return Ok(false);
        }
    }
    Ok(true)
}

fn places_of((mark, sites): &Stray, disk: DiskNumber) -> impl Iterator<Item = (ObjectId, Blocks)> {
    let extents = sites.iter().filter(move |it| it.disk == disk).flat_map(|it| &it.extents);
    extents.flat_map(|it| it.start.0..it.end().0).map(|at| (*mark, Blocks(at)))
}

/// The catalog may still list a stray that was erased, and whose place has been used since, so only
/// blocks that are still that manifest's are touched.
fn erase_on(volume: &Volume, places: &[(ObjectId, Blocks)]) -> io::Result<()> {
    for &(mark, at) in places {
        if has_manifest(volume, mark, at)? {
            volume.write_block(at, &[0; BLOCK_BYTES])?;
        }
    }
    // Even if all read as erased: a process that was killed may have written that and not synced.
    volume.sync()
}

fn has_manifest(volume: &Volume, mark: ObjectId, at: Blocks) -> io::Result<bool> {
    let owner = block::identify(&volume.read_block(at)?);
    Ok(owner.is_some_and(|(owner, _, kind)| (owner, kind) == (mark, Kind::Manifest)))
}
