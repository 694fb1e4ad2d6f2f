//! The conditions that follow from the state which the devices are in.

use crate::conditions::{ConditionKind, HealthCondition};
use crate::status::{DeviceStatus, Health, Status, Tier};

/// The part of a wear budget from which on it counts as spent.
const WORN: f64 = 0.9;

pub(super) fn conditions(status: &Status) -> impl Iterator<Item = HealthCondition> {
    let staying = status.devices.iter().filter(|device| device.leaving_bytes.is_none());
    let of_devices = staying.flat_map(|device| {
        let conditions = [of_health(device), of_wear(device)].into_iter().flatten();
        conditions.map(|condition| condition.about(device.path.display()))
    });
    of_devices.chain(of_protection(status))
}

fn of_health(device: &DeviceStatus) -> Option<HealthCondition> {
    let replace = |number| format!("run `tierstream disk replace {number} NEW`");
    Some(match (device.tier, device.health, device.number) {
        (Tier::Remote, ..) | (_, Health::Sound, _) => return None,
        (_, Health::Slow, _) => ConditionKind::DiskSlow.because(
            "it is slow to answer",
            "check its SMART data and its cable, and what else uses it",
        ),
        (Tier::Fast, ..) => ConditionKind::FastDeviceLost
            .because("it has failed, so streams do without it", "replace it, and restart"),
        (_, Health::Absent, Some(number)) => ConditionKind::DiskAbsent.because(
            format!("disk {number} is absent"),
            format!("bring it back, or {}", replace(number)),
        ),
        (_, _, Some(number)) => ConditionKind::DiskFailed.because(
            format!("disk {number} fails its commands"),
            format!("check it, or {}", replace(number)),
        ),
        // A library that is not mounted reports that itself.
        (_, Health::Absent, None) => return None,
        (_, _, None) => ConditionKind::DiskFailed
            .because("the library's drive fails its reads", "check its SMART data and its cable"),
    })
}

fn of_wear(device: &DeviceStatus) -> Option<HealthCondition> {
    let spent = device.wear_bytes as f64 / device.wear_budget_bytes?.max(1) as f64;
    (spent >= WORN).then(|| {
        ConditionKind::WearBudgetSpent.because(
            format!("it has spent {:.0}% of its wear budget for seven days", spent * 100.0),
            "add DRAM or flash, or raise `drive_writes_per_day` if the device can bear it",
        )
    })
}

fn of_protection(Status { degraded_objects, rebuild, .. }: &Status) -> Option<HealthCondition> {
    (*degraded_objects > 0 && !rebuild.running).then(|| {
        ConditionKind::ObjectsDegraded.because(
            format!("objects that lack their protection, with no rebuild under way: {degraded_objects}"),
            "bring back or replace the disks; `tierstream scrub` repairs what it can, and names the rest",
        )
    })
}
