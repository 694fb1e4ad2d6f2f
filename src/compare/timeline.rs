//! A close look at the two cycles: what the busiest disk and the busiest fast device do, turn by turn.

use std::time::Duration;

use tierstream_policies::time::Time;
use tierstream_scheduler::{DeviceId, Report};
use tierstream_tiers::Direction;

use crate::scenario::models::Models;
use crate::status::Tier;

/// How many of its cycles a device is watched for.
const CYCLES: u32 = 3;

/// One device's work from the middle of the run on.
#[derive(Clone, Debug)]
pub(crate) struct Track {
    pub(crate) tier: Tier,
    pub(crate) cycle_seconds: f64,
    pub(crate) transfers: Vec<Transfer>,
}

/// An access, and what was moved after it without another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Transfer {
    /// Counted from the start of the track's first transfer.
    pub(crate) start_seconds: f64,
    pub(crate) end_seconds: f64,
    pub(crate) is_write: bool,
    /// For a read, a number that stands for the title.
    pub(crate) title: Option<u64>,
}

pub(super) struct Watch {
    devices: Vec<(Tier, DeviceId, Duration)>,
}

impl Watch {
    pub(super) fn start(world: &mut Models, report: &Report, disks: usize) -> Self {
        let tiers = [(Tier::Disk, 0..disks), (Tier::Fast, disks..report.devices.len())];
        let busiest = tiers.into_iter().filter_map(|(tier, devices)| {
            let device = devices.max_by_key(|&device| report.devices[device].streams)?;
            world.watch(DeviceId(device));
            Some((tier, DeviceId(device), report.devices[device].cycle))
        });
        Self { devices: busiest.collect() }
    }

    pub(super) fn finish(self, world: &Models) -> Vec<Track> {
        let track = |&(tier, device, cycle): &(Tier, DeviceId, Duration)| {
            let stints = world.stints(device);
            let start = stints.first().map_or(Time(Duration::ZERO), |stint| stint.start);
            let shown = stints.iter().take_while(|stint| stint.start < start + cycle * CYCLES);
            let transfers = shown.map(|stint| Transfer {
                start_seconds: stint.start.since(start).as_secs_f64(),
                end_seconds: stint.end.since(start).as_secs_f64(),
                is_write: stint.direction == Direction::Write,
                title: stint.object.map(|object| object.0),
            });
            Track { tier, cycle_seconds: cycle.as_secs_f64(), transfers: transfers.collect() }
        };
        self.devices.iter().map(track).collect()
    }
}
