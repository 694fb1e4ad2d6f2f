//! A close look at the two cycles: what the busiest disk and the busiest fast device do, turn by turn.

use std::time::Duration;

use tierstream_policies::time::Time;
use tierstream_scheduler::{DeviceId, Report};
use tierstream_tiers::Direction;

use super::devices::ModelledDevices;

/// How many of its cycles a device is watched for.
const CYCLES: u32 = 3;

/// One device's work from the middle of the run on.
#[derive(Clone, Debug)]
pub struct DeviceTimeline {
    /// Whether it is a disk, and not a fast device.
    pub is_disk: bool,
    /// Its cycle in the middle of the run.
    pub cycle_seconds: f64,
    /// In order of time.
    pub transfers: Vec<Transfer>,
}

/// An access, and what was moved after it without another.
#[derive(Clone, Copy, Debug)]
pub struct Transfer {
    /// Counted from the start of the timeline's first transfer.
    pub start_seconds: f64,
    /// When it ended, on the same clock.
    pub end_seconds: f64,
    /// Whether it was a write.
    pub is_write: bool,
    /// For a read, a number that stands for the title.
    pub title: Option<u64>,
}

pub(super) struct TimelineRecorder {
    /// For each device: whether it is a disk, its number and its cycle.
    logged: Vec<(bool, DeviceId, Duration)>,
}

impl TimelineRecorder {
    pub(super) fn start(devices: &mut ModelledDevices, report: &Report, disks: usize) -> Self {
        let tiers = [(true, 0..disks), (false, disks..report.devices.len())];
        let busiest = tiers.into_iter().filter_map(|(is_disk, numbers)| {
            let device = numbers.max_by_key(|&device| report.devices[device].streams)?;
            devices.start_logging(DeviceId(device));
            Some((is_disk, DeviceId(device), report.devices[device].cycle))
        });
        Self { logged: busiest.collect() }
    }

    pub(super) fn finish(self, devices: &ModelledDevices) -> Vec<DeviceTimeline> {
        let timeline = |&(is_disk, device, cycle): &(bool, DeviceId, Duration)| {
            let busy_periods = devices.busy_periods(device);
            let start = busy_periods.first().map_or(Time(Duration::ZERO), |period| period.start);
            let shown =
                busy_periods.iter().take_while(|period| period.start < start + cycle * CYCLES);
            let transfers = shown.map(|period| Transfer {
                start_seconds: period.start.since(start).as_secs_f64(),
                end_seconds: period.end.since(start).as_secs_f64(),
                is_write: period.direction == Direction::Write,
                title: period.object.map(|object| object.0),
            });
            DeviceTimeline {
                is_disk,
                cycle_seconds: cycle.as_secs_f64(),
                transfers: transfers.collect(),
            }
        };
        self.logged.iter().map(timeline).collect()
    }
}
