//! Holding the catalog and the disks against each other. Nothing is written.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Bound, ControlFlow};

use serde::Serialize;
use tierstream_config::settings::Settings;
use tierstream_tiers::Blocks;

use super::devices::{self, Disks};
use super::finding::{Finding, Invariant};
use super::places::{self, Protection, Run, Unclaimed};
use super::sightings::{Pieces, Sighting};
use super::sweep::{Progress, Route, Visitor, sweep};
use crate::error::Result;

use crate::store::block::{self, Kind};
use crate::store::catalog::{Catalog, Stray};
use crate::store::landing::Survey;
use crate::store::leaving::register_at_rest;
use crate::store::manifest::{Record, Site};
use crate::store::muster::Muster;
use crate::store::open::formatted_pool;
use crate::store::witness::{self, OLD_CATALOG};
use crate::store::{Host, REBUILD, device, no_pool};

const SCRUB: &str = "run `tierstream scrub`, which repairs it from the other disks";

/// How much of the disks is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Depth {
    /// The labels, and the manifests that the catalog knows of.
    Manifests,
    Everything,
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct Checked {
    pub(crate) objects: usize,
    pub(crate) read_bytes: u64,
    pub(crate) unreadable_bytes: u64,
    /// The objects that can be read, but that lack a part of their redundancy.
    pub(crate) less_protected: Vec<String>,
    /// In order of their invariants.
    pub(crate) findings: Vec<Finding>,
}

/// All that the catalog says.
struct Books {
    records: Vec<Record>,
    strays: Vec<Stray>,
    sequence: u64,
    ledger_agrees: bool,
}

pub(crate) fn check(
    host: &dyn Host,
    settings: &Settings,
    depth: Depth,
    progress: Progress<'_>,
) -> Result<Checked> {
    let mut checked = Checked::default();
    let state_dir = &settings.state_dir;
    let damage = |error| Finding::from_error(Invariant::CatalogIsIntact, error, REBUILD);
    let catalog = match Catalog::inspect(host, state_dir) {
        Ok(catalog) => catalog,
        Err(error) => return Ok(Checked { findings: vec![damage(error)?], ..checked }),
    };
    let candidates = device::survey(host, settings)?;
    if catalog.is_none() && candidates.iter().all(|candidate| candidate.pool().is_none()) {
        return Err(no_pool(state_dir));
    }
    let read = formatted_pool(catalog, &candidates, state_dir).and_then(|(catalog, pool)| {
        Ok((Books::of(&catalog)?, register_at_rest(&catalog)?, pool, catalog))
    });
    let (mut books, known, pool, _locked) = match read {
        Ok(read) => read,
        Err(error) => return Ok(Checked { findings: vec![damage(error)?], ..checked }),
    };

    checked.objects = books.records.iter().filter(|it| !it.manifest.is_derived()).count();
    if !books.ledger_agrees {
        let problem = "the catalog's account of used space differs from its records";
        checked.findings.push(Finding::new(Invariant::LedgerAgrees, problem, REBUILD));
    }
    let muster = Muster::call(host, settings, candidates, pool, known);
    books.set_landed_aside(
        muster.as_ref().map_or(&[], |muster| &muster.fast),
        &mut checked.findings,
    );
    if let Some(disks) = devices::examine(muster, settings, &mut checked.findings)? {
        books.set_misfits_aside(&disks, &mut checked.findings);
        books.judge_protection(&disks, settings.disks.layout.tolerance(), &mut checked);
        let mut routes = routes(&books, &disks, depth);
        let swept = sweep(&mut routes, settings, progress)?;
        (checked.read_bytes, checked.unreadable_bytes) =
            (swept.blocks.bytes(), swept.unreadable.bytes());
        let is_redundant = settings.disks.layout.tolerance() > 0;
        judge(routes, &books, &disks, is_redundant, &mut checked.findings);
    }
    checked.findings.sort_by_key(|finding| finding.invariant);
    Ok(checked)
}

impl Books {
    fn of(catalog: &Catalog) -> Result<Self> {
        let mut records = Vec::new();
        catalog.scan(Bound::Unbounded, |record| {
            records.push(record);
            ControlFlow::Continue(())
        })?;
        let (strays, sequence) = (catalog.strays()?, catalog.sequence()?);
        Ok(Self { records, strays, sequence, ledger_agrees: catalog.ledger_agrees()? })
    }

    fn judge_protection(&self, disks: &Disks, tolerance: usize, checked: &mut Checked) {
        for record in &self.records {
            let name = &record.manifest.name;
            match places::protection(record, disks, tolerance) {
                Protection::Full => {}
                Protection::Reduced => checked.less_protected.push(name.clone()),
                Protection::Lost => {
                    let problem = "it cannot be read without a disk that is absent";
                    let cure = "bring that disk back, or store the object again, or remove it";
                    let finding = Finding::new(Invariant::DataIsIntact, problem, cure);
                    checked.findings.push(finding.of(name));
                }
            }
        }
    }

    /// Leaves out the objects that are still on the fast tier, which the disks know nothing of.
    fn set_landed_aside(&mut self, fast: &[device::Device], findings: &mut Vec<Finding>) {
        let survey = Survey::of(fast);
        for record in self.records.extract_if(.., |record| record.manifest.has_landed()) {
            if !survey.has_device_of(&record) {
                let problem = "it had not reached the disks, and its fast device is not there";
                let cure = "bring that device back, or store the object again, or remove it";
                findings.push(
                    Finding::new(Invariant::DataIsIntact, problem, cure).of(&record.manifest.name),
                );
            }
        }
    }

    /// Leaves only records whose blocks can be looked at.
    fn set_misfits_aside(&mut self, disks: &Disks, findings: &mut Vec<Finding>) {
        let (mut unclaimed, mut ids) = (Unclaimed::all_of(disks), BTreeSet::new());
        self.records.retain(|record| {
            let fits = ids.insert(record.id()) && unclaimed.claim(record);
            if !fits {
                let problem = "its record does not fit the disks, or clashes with another";
                let finding = Finding::new(Invariant::RecordsFit, problem, REBUILD);
                findings.push(finding.of(&record.manifest.name));
            }
            fits
        });
    }
}

/// Collects one disk's manifests, and compares its data blocks with what should be there.
struct Inspector<'a> {
    pieces: Pieces,
    /// The runs that are still to come, the next one last.
    ahead: Vec<(Run, &'a Record)>,
    /// By name: how many blocks are wrong, and the lowest number among them.
    damage: BTreeMap<&'a str, (u64, Blocks)>,
}

impl Visitor for Inspector<'_> {
    fn visit(&mut self, at: Blocks, block: Option<&[u8]>) {
        self.pieces.visit(at, block);
        while self.ahead.pop_if(|(run, _)| run.extent.end() <= at).is_some() {}
        let Some(&(run, record)) = self.ahead.last().filter(|(run, _)| run.extent.start <= at)
        else {
            return;
        };
        let number = run.mark.first + (at - run.extent.start);
        if block.and_then(block::identify) != Some((run.mark.object, number, Kind::Data)) {
            let (count, first) = self.damage.entry(&record.manifest.name).or_insert((0, number));
            (*count, *first) = (*count + 1, number.min(*first));
        }
    }
}

fn routes<'a>(books: &'a Books, disks: &'a Disks, depth: Depth) -> Vec<Route<'a, Inspector<'a>>> {
    let route = |(&number, disk): (_, &'a device::Device)| {
        let records = books.records.iter();
        let (mut ahead, mut extents) = (Vec::new(), Vec::new());
        if depth == Depth::Everything {
            let runs = records
                .flat_map(|record| places::data(record).into_iter().map(move |run| (run, record)));
            ahead.extend(runs.filter(|(run, _)| run.disk == number));
            extents.push(disk.label.data_area());
        } else {
            let sites = records.flat_map(places::sites).filter(|site| site.disk == number);
            extents.extend(sites.flat_map(|site| &site.extents));
        }
        ahead.sort_by_key(|(run, _)| std::cmp::Reverse(run.extent));
        extents.sort();
        let visitor = Inspector { pieces: Pieces::default(), ahead, damage: BTreeMap::new() };
        Route { disk, extents, visitor }
    };
    disks.present.iter().map(route).collect()
}

fn judge(
    routes: Vec<Route<'_, Inspector<'_>>>,
    books: &Books,
    disks: &Disks,
    is_redundant: bool,
    findings: &mut Vec<Finding>,
) {
    let mut sightings = Vec::new();
    for (&number, Route { disk, visitor, .. }) in disks.present.keys().zip(routes) {
        sightings.extend(disks.manifests(number, visitor.pieces));
        findings.extend(visitor.damage.into_iter().map(|(name, (count, first))| {
            let problem = format!(
                "damaged or unreadable blocks: {count}, the first at byte {}",
                block::offset_of(first)
            );
            let cure = if is_redundant {
                SCRUB
            } else {
                "check the disk, and store the object again from another copy, or remove it"
            };
            Finding::new(Invariant::DataIsIntact, problem, cure).of(name).at(&disk.config.path)
        }));
    }
    let known = books.records.iter().map(|record| &record.manifest);
    let manifests = known.chain(sightings.iter().map(|sighting| &sighting.manifest));
    let ahead = manifests.filter(|manifest| manifest.sequence > books.sequence);
    if let Some(manifest) = ahead.max_by_key(|manifest| manifest.sequence) {
        let problem = "it is newer than the catalog, which may be an old copy";
        findings
            .push(Finding::new(Invariant::SequenceIsAhead, problem, REBUILD).of(&manifest.name));
    } else if witness::highest(disks.present.values()) > books.sequence {
        findings.push(Finding::new(Invariant::SequenceIsAhead, OLD_CATALOG, REBUILD));
    }
    match_manifests(sightings, books, disks, findings);
}

fn match_manifests(
    sightings: Vec<Sighting>,
    books: &Books,
    disks: &Disks,
    findings: &mut Vec<Finding>,
) {
    let key = |id, site: &Site| (id, site.disk, site.extents.clone());
    let strays: BTreeSet<_> = books
        .strays
        .iter()
        .flat_map(|(id, sites)| sites.iter().map(|site| key(*id, site)))
        .collect();
    let mut found: BTreeMap<_, _> = sightings
        .into_iter()
        .map(|Sighting { manifest, site }| (key(manifest.mark(), &site), manifest))
        .collect();

    for record in &books.records {
        let is_found = |site| found.contains_key(&key(record.manifest.mark(), site));
        let has_copy = places::sites(record).any(is_found);
        for site in places::sites(record).filter(|site| disks.present.contains_key(&site.disk)) {
            let key = key(record.manifest.mark(), site);
            let (problem, cure) = match found.remove(&key) {
                None if site.missing => continue,
                None if has_copy => ("a copy of its manifest is damaged or gone", SCRUB),
                None => (
                    "its manifest is damaged or gone, so a rebuilt catalog would lack it",
                    "if the catalog is an old copy, rebuild it. If not, `get` the object and `put` it again",
                ),
                Some(manifest) if manifest != record.manifest => {
                    ("its manifest differs from its record", REBUILD)
                }
                Some(_) if strays.contains(&key) => {
                    ("its manifest is listed as a stray, which the next start would erase", REBUILD)
                }
                Some(_) => continue,
            };
            let finding = Finding::new(Invariant::ManifestsMatch, problem, cure);
            findings
                .push(finding.of(&record.manifest.name).at(&disks.present[&site.disk].config.path));
        }
    }
    for ((_, disk, _), manifest) in found.iter().filter(|(key, _)| !strays.contains(key)) {
        let problem = "the disk has a manifest of it that the catalog does not know";
        let cure = format!("{REBUILD}, and then remove the object if it is not wanted");
        let finding = Finding::new(Invariant::NoManifestIsUnknown, problem, &cure);
        findings.push(finding.of(&manifest.name).at(&disks.present[disk].config.path));
    }
}
