//! The disks, as a check or a rebuild sees them.

use std::collections::BTreeMap;

use tierstream_config::settings::Settings;

use super::finding::{Finding, Findings, Invariant};
use super::found::FoundManifest;
use crate::error::{Error, Result};
use crate::store::device::Device;
use crate::store::inventory::Inventory;
use crate::store::label::{DiskNumber, Role};
use crate::store::roster::Registry;

const LOOK: &str = "check the device, its cable and its permissions";

pub(super) struct Disks {
    pub(super) registry: Registry,
    pub(super) present: BTreeMap<DiskNumber, Device>,
}

impl Disks {
    pub(super) fn of(inventory: Inventory) -> Self {
        let present =
            inventory.disks.into_iter().filter_map(|it| Some((it.number, it.device.ok()?)));
        Self { registry: inventory.registry, present: present.collect() }
    }

    /// Whether a manifest on a disk that is present says anything. One of another pool is from the disk's
    /// earlier life, and one that is void from before it was done without.
    pub(super) fn counts(&self, FoundManifest { manifest, site }: &FoundManifest) -> bool {
        let label = &self.present[&site.disk].label;
        let Role::Disk { since, .. } = label.role else { return false };
        let void = since.max(self.registry.roster.void_of(site.disk));
        manifest.pool == label.pool && manifest.sequence > void
    }
}

/// Notes what is wrong with each device, and returns the disks unless too many are amiss.
pub(super) fn examine(
    inventory: Result<Inventory>,
    settings: &Settings,
    findings: &mut Findings,
) -> Result<Option<Disks>> {
    let finding = |error: Error| Finding::from_error(Invariant::DevicesAreLabelled, error, LOOK);
    let mut inventory = match inventory {
        Ok(inventory) => inventory,
        Err(error) => {
            findings.add(finding(error)?)?;
            return Ok(None);
        }
    };
    let mismatches = std::mem::take(&mut inventory.mismatches);
    for error in
        inventory.absent().filter_map(|slot| inventory.absence(slot, settings)).chain(mismatches)
    {
        findings.add(finding(error)?)?;
    }
    for device in inventory.disks.iter().flat_map(|slot| &slot.device).chain(&inventory.fast) {
        if device.label.has_damaged_copy(&device.volume) {
            let problem = "one of the two copies of its label is damaged";
            let cure =
                "run `tierstream status`, or anything else that opens the pool, which mends it";
            let finding = Finding::new(Invariant::DevicesAreLabelled, problem, cure);
            findings.add(finding.at(&device.config.path))?;
        }
    }
    let is_enough = inventory.absent().count() <= settings.disks.layout.tolerance();
    Ok(is_enough.then(|| Disks::of(inventory)))
}
