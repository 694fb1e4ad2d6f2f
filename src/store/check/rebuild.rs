//! Making the catalog anew from the manifests on the disks.
//!
//! No disk is written to, and the new catalog takes the old one's place in a last, single step. So an
//! attempt that is cut short has changed nothing.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::{Bound, ControlFlow};
use std::path::PathBuf;

use serde::Serialize;
use tierstream_config::settings::Settings;

use super::devices::{self, Disks};
use super::finding::lossily;
use super::places::Unclaimed;
use super::sightings::{Pieces, Sighting};
use super::sweep::{Progress, Route, sweep};
use crate::error::{Error, Result};

use crate::status::Tier;
use crate::store::catalog::{Catalog, Stray};
use crate::store::device::{self, Candidate};
use crate::store::manifest::Record;
use crate::store::{Host, no_pool};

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
    /// How many fast devices `init` has to format before the pool opens.
    pub(crate) unformatted_fast_devices: usize,
}

pub(crate) fn rebuild_catalog(
    host: &dyn Host,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Rebuilt> {
    let state_dir = &settings.state_dir;
    let old = match Catalog::inspect(host, state_dir) {
        Err(busy @ Error::InUse { .. }) => return Err(busy),
        // Damage is what this is for.
        inspected => inspected.unwrap_or_default(),
    };
    let (disks, fast): (Vec<_>, Vec<_>) =
        device::survey(host, settings)?.into_iter().partition(|found| found.tier == Tier::Disk);
    let pool = old.as_ref().and_then(|old| old.pool().ok()?);
    let pool = pool.or_else(|| disks.iter().find_map(Candidate::pool));
    let pool = pool.ok_or_else(|| no_pool(state_dir))?;
    let disks = disks.into_iter().map(|disk| disk.admit(pool)).collect::<Result<_>>()?;
    let disks = devices::whole_set(disks, state_dir)?;
    // Before the hours of reading, so that a `state_dir` that cannot be written fails at once.
    let draft = Catalog::draft(host, state_dir)?;

    let mut routes = Vec::new();
    for disk in disks.values() {
        // What a killed process wrote last must not be seen now and be gone after a power cut.
        disk.volume.sync().map_err(Error::at(&disk.config.path))?;
        let extents = vec![disk.label.data_area()];
        routes.push(Route { disk, extents, visitor: Pieces::default() });
    }
    let swept = sweep(&mut routes, settings, progress)?;
    let found =
        disks.keys().zip(routes).flat_map(|(&disk, route)| route.visitor.assemble(disk, pool));
    let Election { records, strays, sequence } = elect(found.collect(), &disks);

    draft.begin_formatting(pool)?;
    draft.fill(records.values(), &strays, sequence)?;
    draft.end_formatting()?;
    Ok(Rebuilt {
        objects: records.len(),
        superseded: strays.len(),
        dropped: old.as_ref().map(|old| names_not_in(&records, old)).unwrap_or_default(),
        read_bytes: swept.blocks.bytes(),
        unreadable_bytes: swept.unreadable.bytes(),
        unformatted_fast_devices: fast.iter().filter(|fast| fast.pool().is_none()).count(),
        old_catalog: draft.supersede(host)?,
    })
}

#[derive(Default)]
struct Election {
    records: BTreeMap<String, Record>,
    strays: Vec<Stray>,
    sequence: u64,
}

/// The newest manifest of each name wins, unless a newer one of another name has its blocks.
fn elect(mut sightings: Vec<Sighting>, disks: &Disks) -> Election {
    sightings.sort_by_key(|sighting| (Reverse(sighting.manifest.sequence), sighting.manifest.id));
    let (mut election, mut unclaimed) = (Election::default(), Unclaimed::all_of(disks));
    for copies in sightings.chunk_by(|a, b| a.manifest == b.manifest) {
        let sites = copies.iter().map(|copy| copy.site.clone()).collect();
        let record = Record { manifest: copies[0].manifest.clone(), sites };
        election.sequence = election.sequence.max(record.manifest.sequence);
        if !election.records.contains_key(&record.manifest.name) && unclaimed.claim(&record) {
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
