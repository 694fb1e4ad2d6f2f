//! The conditions that follow from the state which the devices are in.

use std::path::Path;

use tierstream_config::settings::ArrayLayout;
use tierstream_scheduler::DeviceId;

use crate::conditions::{ConditionKind, HealthCondition};
use crate::engine::tuning::CONDITIONS;
use crate::live::Driver;
use crate::status::{DeviceStatus, Health, Status, Tier};
use crate::store::{Absence, Member, Store, shared_drives};

pub(super) struct DeviceConditions<'a> {
    pub(super) layout: ArrayLayout,
    pub(super) driver: &'a Driver,
    pub(super) store: &'a Store,
}

impl DeviceConditions<'_> {
    pub(super) fn list(&self, members: &[Member], status: &Status) -> Vec<HealthCondition> {
        let store = self.store;
        let mut list = Vec::new();
        for device in status.devices.iter().filter(|device| device.leaving_bytes.is_none()) {
            let is_its = |(_, it): &(_, &Member)| {
                (it.tier, it.number) == (device.tier, device.number)
                    && it.config.path.to_string_lossy() == device.path.to_string_lossy()
            };
            let Some((id, member)) = (0..).map(DeviceId).zip(members).find(is_its) else {
                continue;
            };
            let of_state = match (device.tier, device.number) {
                (Tier::Remote, _) => None,
                (Tier::Fast, _) => self.of_fast(id, member, device.health).or(of_wear(device)),
                (Tier::Disk, Some(number)) => self.of_disk(id, member, number, device.health),
                (Tier::Disk, None) => of_library_drive(device.health),
            };
            let conditions = of_state.into_iter().chain(of_slowness(device));
            list.extend(conditions.map(|condition| condition.about(device.path.display())));
        }
        list.extend(store.membership.left_out().iter().map(|(path, why)| of_left_out(path, why)));
        list.extend(of_unknown_fast(store.usage.stranded_on(None)));

        let open = store.membership.disks().into_iter().filter_map(|disk| members.get(disk.0));
        let open = open.filter(|it| it.volume.is_some()).map(|it| (&*it.config.path, &it.drives));
        list.extend(shared_drives::conditions(self.layout, open));

        list
    }

    /// Degraded objects need an operator only if no rebuild is going to restore them. With all disks in
    /// service and nothing known to be in the way, a full pass that `is_pending` will.
    pub(super) fn of_degraded_objects(
        &self,
        status: &Status,
        is_pending: bool,
    ) -> Option<HealthCondition> {
        let Status { degraded_objects: count, rebuild, devices, .. } = status;
        let is_out = |it: &&DeviceStatus| it.health >= Health::Failed && it.leaving_bytes.is_none();
        let out = devices.iter().filter(is_out).filter_map(|disk| disk.number);
        let out = Vec::from_iter(out.map(|number| format!("disk {number}")));
        let is_unhindered = out.is_empty() && rebuild.obstacle.is_none();
        if *count == 0 || rebuild.running || is_pending && is_unhindered {
            return None;
        }
        let state = match out.len() > self.layout.tolerance() {
            true => "may be unreadable",
            false => "lack their protection",
        };
        let (reason, cure) = match &rebuild.obstacle {
            _ if !out.is_empty() => {
                let out = out.join(" and ");
                (format!("without {out}"), format!("bring back or replace {out}"))
            }
            Some(obstacle) => (
                format!("while their rebuild is held up ({obstacle})"),
                "see to that, or remove those objects; the server tries again by itself".to_owned(),
            ),
            None => (
                "until they are rebuilt".to_owned(),
                "leave the server running, or run `tierstream scrub`".to_owned(),
            ),
        };
        let cause = format!("objects that {state} {reason}: {count}");
        Some(ConditionKind::ObjectsDegraded.because(cause, cure))
    }

    fn of_disk(
        &self,
        id: DeviceId,
        member: &Member,
        number: u32,
        health: Health,
    ) -> Option<HealthCondition> {
        let replace = format!("run `tierstream disk replace {number} NEW`");
        Some(match (&member.absence, health) {
            (_, Health::Failed) => ConditionKind::DiskFailed.because(
                match self.driver.check_writable(id) {
                    Ok(()) => format!("disk {number} fails its commands"),
                    Err(error) => format!("disk {number} has failed a sync ({error})"),
                },
                format!(
                    "check its cable and its SMART data, and {replace}; a restart tries it again"
                ),
            ),
            (Some(why @ Absence::Unlinked), _) => ConditionKind::DiskAbsent.because(
                format!("disk {number} is open, but {why}"),
                format!("{}, or {replace} while it can be read", why.cure()),
            ),
            (Some(why), _) => ConditionKind::DiskAbsent.because(
                format!("disk {number} is absent: {why}"),
                format!("{}. If it is dead, {replace}", way_back(why)),
            ),
            (None, Health::Absent) => ConditionKind::DiskAbsent.because(
                format!("disk {number} has stopped answering"),
                format!("check its cable and its power. If it is dead, {replace}"),
            ),
            (None, _) => return None,
        })
    }

    fn of_fast(&self, id: DeviceId, member: &Member, health: Health) -> Option<HealthCondition> {
        const REPLACE: &str = "stop the server, and have `tierstream init` format a new one";
        let (cause, cure) = match (&member.absence, self.driver.check_writable(id)) {
            (Some(why @ Absence::Unlinked), _) => (
                format!("this fast device is open, but {why}"),
                format!("{}, or {REPLACE}", why.cure()),
            ),
            (Some(why), _) => {
                let stranded = match self.store.usage.stranded_on(Some(id)) {
                    0 => String::new(),
                    count => format!(". Objects of `fast` durability that are only there: {count}"),
                };
                let cause = format!("streams and the cache do without this fast device: {why}");
                (cause + &stranded, format!("{}. If it is dead, {REPLACE}", way_back(why)))
            }
            (None, Err(error)) => (
                format!("this fast device has failed a sync ({error})"),
                format!("check its SMART data, and restart. If it is dead, {REPLACE}"),
            ),
            (None, Ok(())) if health >= Health::Failed => (
                "this fast device fails its commands, so streams and the cache do without it"
                    .to_owned(),
                format!(
                    "check its SMART data; it is tried again each minute. If it is dead, {REPLACE}"
                ),
            ),
            (None, Ok(())) => return None,
        };
        Some(ConditionKind::FastDeviceLost.because(cause, cure))
    }
}

fn way_back(why: &Absence) -> String {
    match why.ends_by_itself() {
        true => format!("{}; a running server takes it back when it is there", why.cure()),
        false => why.cure().to_owned(),
    }
}

fn of_left_out(path: &Path, why: &Absence) -> HealthCondition {
    let cause = format!("the pool has opened without this fast device: {why}");
    let cure = format!(
        "{}, and restart. A new one is formatted by `tierstream init`, with the server stopped",
        why.cure()
    );
    ConditionKind::FastDeviceLost.because(cause, cure).about(path.display())
}

/// For objects whose fast device has been formatted anew, or taken out of the configuration.
fn of_unknown_fast(stranded: u64) -> Option<HealthCondition> {
    (stranded > 0).then(|| {
        ConditionKind::FastDeviceLost.because(
            format!("objects of `fast` durability that are only on a fast device which the pool lacks: {stranded}"),
            "list that device and restart, or store the objects again or remove them; `tierstream scrub` names them",
        )
    })
}

/// A library that is not mounted reports that itself.
fn of_library_drive(health: Health) -> Option<HealthCondition> {
    (health == Health::Failed).then(|| {
        ConditionKind::DiskFailed
            .because("the library's drive fails its reads", "check its SMART data and its cable")
    })
}

fn of_slowness(device: &DeviceStatus) -> Option<HealthCondition> {
    (device.health == Health::Slow && device.tier != Tier::Remote).then(|| {
        ConditionKind::DiskSlow.because(
            "it is slow to answer",
            "check its SMART data and its cable, and what else uses it",
        )
    })
}

fn of_wear(device: &DeviceStatus) -> Option<HealthCondition> {
    let spent = device.wear_bytes as f64 / device.wear_budget_bytes?.max(1) as f64;
    (spent >= CONDITIONS.worn_fraction).then(|| {
        ConditionKind::WearBudgetSpent.because(
            format!("it has spent {:.0}% of its wear budget for seven days", spent * 100.0),
            "add DRAM or flash, or raise `drive_writes_per_day` if the device can bear it",
        )
    })
}
