//! Erasing, at the start, the manifests that a crash or a failing disk has left behind.

use std::collections::BTreeSet;
use std::io;

use tierstream_tiers::{BLOCK_BYTES, Blocks, Volume};

use super::block::{self, Kind};
use super::catalog::Stray;
use super::label::DiskNumber;
use super::muster::Seat;
use crate::error::{Error, Result};
use crate::scheduler::ObjectId;

pub(super) struct Erasure {
    /// The strays that no disk has any more.
    pub(super) erased: Vec<ObjectId>,
    /// The disks that may still have some.
    pub(super) stale: BTreeSet<DiskNumber>,
}

/// Unless it `may_fail`, a disk that is there and fails to erase its strays is an error.
pub(super) fn erase(strays: &[Stray], disks: &[Seat], may_fail: bool) -> Result<Erasure> {
    let mut stale = BTreeSet::new();
    for Seat { number, config, device } in disks {
        let places = Vec::from_iter(strays.iter().flat_map(|(mark, sites)| {
            let extents = sites.iter().filter(|it| it.disk == *number).flat_map(|it| &it.extents);
            extents.flat_map(|it| it.start.0..it.end().0).map(|at| (*mark, Blocks(at)))
        }));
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

/// The catalog may still list a stray that was erased, and whose place has been used since, so only
/// blocks that are still that manifest's are touched.
fn erase_on(volume: &Volume, places: &[(ObjectId, Blocks)]) -> io::Result<()> {
    for &(mark, at) in places {
        let owner = block::identify(&volume.read_block(at)?);
        if owner.is_some_and(|(owner, _, kind)| (owner, kind) == (mark, Kind::Manifest)) {
            volume.write_block(at, &[0; BLOCK_BYTES])?;
        }
    }
    // Even if all read as erased: a process that was killed may have written that and not synced.
    volume.sync()
}
