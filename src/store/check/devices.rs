//! Opening the disks for a check or a rebuild.

use std::collections::BTreeMap;
use std::path::Path;

use tierstream_config::settings::Settings;

use super::finding::{Finding, Invariant};
use crate::error::Result;
use crate::status::Tier;
use crate::store::device::{Candidate, Device};
use crate::store::label::{DiskNumber, Role, Stamp};
use crate::store::open::number_disks;

const LOOK: &str = "check the device, its cable and its permissions";

pub(super) type Disks = BTreeMap<DiskNumber, Device>;

/// The disks among `devices`, if they are all of the pool's.
pub(super) fn whole_set(devices: Vec<Device>, state_dir: &Path) -> Result<Disks> {
    number_disks(&devices, state_dir)?;
    let numbered = devices.into_iter().filter_map(|device| match device.label.role {
        Role::Disk { number, .. } => Some((number, device)),
        Role::Fast => None,
    });
    Ok(numbered.collect())
}

/// Notes what is wrong with each device, and returns the disks unless one is amiss.
pub(super) fn examine(
    candidates: Vec<Candidate<'_>>,
    pool: Stamp,
    settings: &Settings,
    findings: &mut Vec<Finding>,
) -> Result<Option<Disks>> {
    let finding = |error| Finding::from_error(Invariant::DevicesAreLabelled, error, LOOK);
    let (mut devices, mut lacks_a_disk) = (Vec::new(), false);
    for candidate in candidates {
        let tier = candidate.tier;
        match candidate.admit(pool) {
            Ok(device) => devices.push(device),
            Err(error) => {
                lacks_a_disk |= tier == Tier::Disk;
                findings.push(finding(error)?);
            }
        }
    }
    for device in &devices {
        if device.label.damaged_copies(&device.volume).next().is_some() {
            let problem = "one of the two copies of its label is damaged";
            let cure =
                "run `tierstream status`, or anything else that opens the pool, which mends it";
            let finding = Finding::new(Invariant::DevicesAreLabelled, problem, cure);
            findings.push(finding.at(&device.config.path));
        }
    }
    if lacks_a_disk {
        return Ok(None);
    }
    match whole_set(devices, &settings.state_dir) {
        Ok(disks) => Ok(Some(disks)),
        Err(error) => {
            findings.push(finding(error)?);
            Ok(None)
        }
    }
}
