//! Totals that only grow, and the time for which their growth stays a condition.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use tokio::time::Instant;

use crate::conditions::{ConditionKind, HealthCondition};
use crate::engine::tuning::CONDITIONS;
use crate::status::{Health, Status, Tier};

/// The latest run of growth in a total.
#[derive(Default)]
pub(super) struct Burst {
    total: u64,
    /// What the total was before the run.
    base: u64,
    grew: Option<Instant>,
}

impl Burst {
    /// How much the total has grown since it last stood still for `quiet`, if at all.
    pub(super) fn observe(&mut self, total: u64, quiet: Duration, now: Instant) -> Option<u64> {
        if self.grew.is_some_and(|grew| now >= grew + quiet) {
            self.end();
        }
        if total > self.total {
            (self.total, self.grew) = (total, Some(now));
        }
        self.grew.map(|_| self.total - self.base)
    }

    fn end(&mut self) {
        (self.base, self.grew) = (self.total, None);
    }
}

/// Each device's errors. A scrub that meets no new one on a disk clears that disk's.
#[derive(Default)]
pub(super) struct DeviceErrors {
    devices: BTreeMap<(PathBuf, Option<u32>), Errors>,
    scrub_finished: Option<SystemTime>,
}

#[derive(Default)]
struct Errors {
    burst: Burst,
    /// The total when no scrub was last seen running.
    before_scrub: u64,
}

impl DeviceErrors {
    pub(super) fn conditions(&mut self, status: &Status, now: Instant) -> Vec<HealthCondition> {
        let scrub = &status.scrub;
        let has_scrubbed =
            std::mem::replace(&mut self.scrub_finished, scrub.finished_at) != scrub.finished_at;
        let mut conditions = Vec::new();
        for device in status.devices.iter().filter(|device| device.tier != Tier::Remote) {
            let errors = self.devices.entry((device.path.clone(), device.number)).or_default();
            let is_scrubbed = device.number.is_some();
            if has_scrubbed && is_scrubbed && device.errors == errors.before_scrub {
                errors.burst.end();
            }
            if !scrub.running {
                errors.before_scrub = device.errors;
            }
            let count = errors.burst.observe(device.errors, CONDITIONS.device_errors_for, now);
            // A device that is out of service has a condition of its own.
            let is_in_service = device.health < Health::Failed && device.leaving_bytes.is_none();
            let Some(count) = count.filter(|_| is_in_service) else { continue };
            let cause = format!("commands that have lately failed or returned wrong data: {count}");
            let cure = if is_scrubbed {
                "check its SMART data, and run `tierstream scrub`; a scrub with no new error clears this"
            } else {
                "check its SMART data; a day with no new error clears this"
            };
            let condition = ConditionKind::DeviceErrors.because(cause, cure);
            conditions.push(condition.about(device.path.display()));
        }
        conditions
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_counts_from_the_last_quiet_spell() {
        let (mut burst, start) = (Burst::default(), Instant::now());
        let observe = |(second, total)| {
            burst.observe(total, Duration::from_secs(60), start + Duration::from_secs(second))
        };
        let looks = [(0, 0), (10, 2), (69, 3), (128, 3), (129, 3), (130, 4), (131, 3)];
        assert_eq!(looks.map(observe), [None, Some(2), Some(3), Some(3), None, Some(1), Some(1)]);
    }
}
