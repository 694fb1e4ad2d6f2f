//! Gathering the one list of what needs an operator.
//!
//! Nothing raises or clears a condition. The list is worked out afresh from the state of the engine's parts
//! whenever it is asked for, so a condition cannot outlive its cause. Working it out touches no device.

mod devices;
mod jobs;
mod log;
mod recent;
mod room;
mod streams;

use std::cmp::Reverse;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

pub(super) use self::jobs::Job;
use self::jobs::Jobs;
use self::log::Log;
use self::recent::DeviceErrors;
use self::room::RefusedWrites;
use self::streams::Setbacks;
use super::Engine;
use crate::conditions::{ConditionKind, HealthCondition};
use crate::status::Status;

/// How often the list is looked at for the log's sake.
const LOOK_EVERY: Duration = Duration::from_secs(1);

/// The past events that conditions follow from, where no other part remembers them.
#[derive(Default)]
pub(super) struct Monitor {
    pub(super) jobs: Jobs,
    pub(super) refused_writes: RefusedWrites,
    device_errors: Mutex<DeviceErrors>,
    setbacks: Mutex<Setbacks>,
}

impl Engine {
    /// The conditions that go with the figures in `status`, the critical ones first.
    pub(super) fn conditions(&self, status: &Status) -> Vec<HealthCondition> {
        let (monitor, now) = (&self.0.monitor, Instant::now());
        let mut list = Vec::from_iter(of_breakdown(status));
        list.extend(devices::conditions(self, status));
        list.extend(monitor.device_errors.lock().conditions(status, now));
        list.extend(self.0.below.as_ref().and_then(|below| below.remote.condition()));
        list.extend(self.0.libraries.conditions());
        list.extend(monitor.refused_writes.condition(self.pool_room(), now));
        list.extend(crate::open_files::condition());
        list.extend(of_damage(status));
        list.extend(self.retention_conditions());
        list.extend(monitor.jobs.conditions());
        list.extend(monitor.setbacks.lock().conditions(status, now));
        list.sort_by_key(|condition| (Reverse(condition.severity), condition.kind));
        list
    }

    /// Logs each condition as it arises and as it ends, for as long as it is polled.
    pub(super) async fn keep_logging_conditions(&self) {
        let mut log = Log::default();
        loop {
            log.update(self.status().conditions);
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }
}

fn of_breakdown(status: &Status) -> Option<HealthCondition> {
    let cure = "mend what the log reports, such as a full disk, and restart the server";
    Some(ConditionKind::BrokenDown.because(status.breakdown.as_ref()?, cure))
}

fn of_damage(Status { scrub, .. }: &Status) -> Option<HealthCondition> {
    let example = scrub.damaged.first()?;
    let cause = match scrub.damaged_objects {
        1 => format!("{example:?} is damaged beyond repair"),
        count => format!("{count} objects are damaged beyond repair, {example:?} among them"),
    };
    let cure = "store them again or remove them; `tierstream status --json` names them";
    Some(ConditionKind::ObjectsDamaged.because(cause, cure))
}
