//! The disks, as a check or a rebuild sees them.

use std::collections::BTreeMap;

use tierstream_config::settings::Settings;

use super::finding::{Finding, Invariant};
use super::sightings::{Pieces, Sighting};
use crate::error::{Error, Result};
use crate::store::device::Device;
use crate::store::label::{DiskNumber, Role};
use crate::store::muster::Muster;
use crate::store::roster::Register;

const LOOK: &str = "check the device, its cable and its permissions";

pub(super) struct Disks {
    pub(super) register: Register,
    pub(super) present: BTreeMap<DiskNumber, Device>,
}

impl Disks {
    pub(super) fn of(muster: Muster) -> Self {
        let present = muster.disks.into_iter().filter_map(|it| Some((it.number, it.device.ok()?)));
        Self { register: muster.register, present: present.collect() }
    }

    /// The manifests in the `pieces` of a disk that is present, but for those that are void.
    pub(super) fn manifests(&self, disk: DiskNumber, pieces: Pieces) -> Vec<Sighting> {
        let label = &self.present[&disk].label;
        let Role::Disk { since, .. } = label.role else { return Vec::new() };
        let void = since.max(self.register.roster.void_of(disk));
        let mut sightings = pieces.assemble(disk, label.pool);
        sightings.retain(|sighting| sighting.manifest.sequence > void);
        sightings
    }
}

/// Notes what is wrong with each device, and returns the disks unless too many are amiss.
pub(super) fn examine(
    muster: Result<Muster>,
    settings: &Settings,
    findings: &mut Vec<Finding>,
) -> Result<Option<Disks>> {
    let finding = |error: Error| Finding::from_error(Invariant::DevicesAreLabelled, error, LOOK);
    let mut muster = match muster {
        Ok(muster) => muster,
        Err(error) => {
            findings.push(finding(error)?);
            return Ok(None);
        }
    };
    let remarks = std::mem::take(&mut muster.remarks);
    for error in muster.absent().filter_map(|seat| muster.absence(seat, settings)).chain(remarks) {
        findings.push(finding(error)?);
    }
    for device in muster.disks.iter().flat_map(|seat| &seat.device).chain(&muster.fast) {
        if device.label.has_damaged_copy(&device.volume) {
            let problem = "one of the two copies of its label is damaged";
            let cure =
                "run `tierstream status`, or anything else that opens the pool, which mends it";
            let finding = Finding::new(Invariant::DevicesAreLabelled, problem, cure);
            findings.push(finding.at(&device.config.path));
        }
    }
    let is_enough = muster.absent().count() <= settings.disks.layout.tolerance();
    Ok(is_enough.then(|| Disks::of(muster)))
}
