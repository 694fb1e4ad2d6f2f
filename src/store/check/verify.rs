//! Comparing the catalog with the disks. Neither is written to.

use serde::Serialize;
use tierstream_config::settings::Settings;

use super::conflicts::Conflicts;
use super::devices::{self, Disks};
use super::finding::{Finding, Findings, Invariant, Rank};
use super::inspection::{Depth, Inspection};
use super::layouts::{self, Protection};
use super::sweep::{Progress, Swept};
use crate::error::{Error, Result};
use crate::store::catalog::Catalog;
use crate::store::inventory::{Inventory, settled_registry};
use crate::store::landing::LandingZones;
use crate::store::manifest::Record;
use crate::store::open::formatted_pool;
use crate::store::sort::{List, Scratch, Sorted, Sorter};
use crate::store::{Host, REBUILD, device, no_pool};

#[derive(Debug, Serialize)]
pub(crate) struct Checked {
    pub(crate) objects: usize,
    pub(crate) read_bytes: u64,
    pub(crate) unreadable_bytes: u64,
    /// The objects that can be read, but that lack a part of their redundancy.
    pub(crate) less_protected: List<String>,
    /// In order of their invariants.
    pub(crate) findings: Sorted<Rank, Finding>,
}

pub(crate) fn check(
    host: &dyn Host,
    settings: &Settings,
    depth: Depth,
    scratch: &Scratch,
    progress: Progress<'_>,
) -> Result<Checked> {
    let state_dir = &settings.state_dir;
    let catalog = match Catalog::inspect(host, state_dir) {
        Ok(catalog) => catalog,
        Err(error) => return only_catalog_damage(error, scratch),
    };
    let candidates = device::probe_all(host, settings)?;
    if catalog.is_none() && candidates.iter().all(|candidate| candidate.pool().is_none()) {
        return Err(no_pool(state_dir));
    }
    let (catalog, pool) = match formatted_pool(catalog, &candidates, state_dir) {
        Ok(formatted) => formatted,
        Err(error) => return only_catalog_damage(error, scratch),
    };
    let checked = settled_registry(&catalog).and_then(|known| {
        let inventory = Inventory::take(host, settings, candidates, pool, known);
        check_pool(&catalog, inventory, settings, depth, scratch, progress)
    });
    match checked {
        Err(error) if catalog.is_at_fault_for(&error) => only_catalog_damage(error, scratch),
        checked => checked,
    }
}

/// Nothing else can be said without a catalog that can be read.
fn only_catalog_damage(error: Error, scratch: &Scratch) -> Result<Checked> {
    let mut report = Report::new(scratch);
    report.findings.add(Finding::from_error(Invariant::CatalogIsIntact, error, REBUILD)?)?;
    report.finish(Swept::default())
}

fn check_pool(
    catalog: &Catalog,
    inventory: Result<Inventory>,
    settings: &Settings,
    depth: Depth,
    scratch: &Scratch,
    progress: Progress<'_>,
) -> Result<Checked> {
    let mut report = Report::new(scratch);
    if !catalog.ledger_agrees(scratch)? {
        let problem = "the catalog's account of used space differs from its records";
        report.findings.add(Finding::new(Invariant::LedgerAgrees, problem, REBUILD))?;
    }
    let landings = LandingZones::of(inventory.as_ref().map_or(&[], |inventory| &inventory.fast));
    let Some(disks) = devices::examine(inventory, settings, &mut report.findings)? else {
        catalog.records()?.try_for_each(|record| report.count(&record?, &landings))?;
        return report.finish(Swept::default());
    };

    let mut conflicts = Conflicts::find(catalog, &disks, scratch)?;
    let mut inspection = Inspection::new(catalog, &disks, depth, scratch)?;
    for record in catalog.records()? {
        let record = record?;
        report.count(&record, &landings)?;
        if conflicts.has(&record.manifest.name)? {
            let problem = "its record does not fit the disks, or clashes with another";
            let finding = Finding::new(Invariant::RecordsFit, problem, REBUILD);
            report.findings.add(finding.of(&record.manifest.name))?;
        } else if !record.manifest.is_in_landing_zone() {
            report.check_protection(&record, &disks, settings.disks.layout.tolerance())?;
            inspection.add(record)?;
        }
    }
    drop(conflicts);
    let swept = inspection.run(settings, progress, &mut report.findings)?;
    report.finish(swept)
}

/// What has been found so far.
struct Report {
    objects: usize,
    less_protected: Sorter<(), String>,
    findings: Findings,
}

impl Report {
    fn new(scratch: &Scratch) -> Self {
        Self { objects: 0, less_protected: Sorter::new(scratch), findings: Sorter::new(scratch) }
    }

    /// Of an object that is still on the fast tier the disks know nothing, so this is all that is checked.
    fn count(&mut self, record: &Record, landings: &LandingZones) -> Result<()> {
        self.objects += usize::from(!record.manifest.is_derived());
        if !record.manifest.is_in_landing_zone() || landings.has_device_of(record) {
            return Ok(());
        }
        let problem = "it had not reached the disks, and its fast device is not there";
        let cure = "bring that device back, or store the object again, or remove it";
        self.findings
            .add(Finding::new(Invariant::DataIsIntact, problem, cure).of(&record.manifest.name))
    }

    fn check_protection(&mut self, record: &Record, disks: &Disks, tolerance: usize) -> Result<()> {
        let name = &record.manifest.name;
        match layouts::protection(record, disks, tolerance) {
            Protection::Full => Ok(()),
            Protection::Reduced => self.less_protected.push((), name),
            Protection::Lost => {
                let problem = "it cannot be read without a disk that is absent";
                let cure = "bring that disk back, or store the object again, or remove it";
                self.findings.add(Finding::new(Invariant::DataIsIntact, problem, cure).of(name))
            }
        }
    }

    fn finish(self, swept: Swept) -> Result<Checked> {
        Ok(Checked {
            objects: self.objects,
            read_bytes: swept.blocks.bytes(),
            unreadable_bytes: swept.unreadable.bytes(),
            less_protected: self.less_protected.finish()?,
            findings: self.findings.finish()?,
        })
    }
}
