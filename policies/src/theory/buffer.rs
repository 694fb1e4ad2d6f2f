//! Theorem 2: through a group of fast devices, which hold the disks' long cycle and run a short one.
//!
//! The longer the disks' cycle, the fewer accesses their side costs the group, so it is as long as the
//! group can hold. The short cycle is not rounded to a whole number of disk IOs.

use std::time::Duration;

use super::drive::shortest_cycle;
use super::{Group, Limit, Load, Need};

/// What `load` needs behind disks whose cycle can be no shorter than `least_disk_cycle`.
pub(super) fn need(group: Group, load: Load, least_disk_cycle: Duration) -> Result<Need, Limit> {
    let (drive, devices) = (group.drive, group.devices as f64);
    // Streams do not divide evenly, so all devices but one may have an odd one.
    let odd = group.devices - 1;
    let both_ways = |load: Load| {
        [0.0, 1.0].map(|writing| drive.transfers(Load { writing, ..load.and(odd) })).iter().sum()
    };
    let cycle = |load| {
        let transfers: f64 = both_ways(load);
        shortest_cycle(drive.accesses(load) / devices, transfers / devices)
    };
    let near_side = cycle(load.whole()).and(cycle(load)).ok_or(Limit::FastTime)?.as_secs_f64();

    // One cycle of the disks is being written while the one before it is read.
    let far_side = group.size().bytes() as f64 / (2.0 * load.bandwidth());
    let disk_cycle = Duration::try_from_secs_f64(far_side).unwrap_or(Duration::MAX);
    if disk_cycle < least_disk_cycle {
        return Err(Limit::FastSpace);
    }
    let fast_cycle = shortest_cycle(near_side, near_side / far_side)
        .filter(|&cycle| cycle < disk_cycle)
        .ok_or(Limit::FastTime)?;
    Ok(Need {
        dram: load.and(2 * odd).played_in(fast_cycle),
        fast_space: group.size(),
        fast_written_per_day: load.played_in(Need::DAY),
        disk_cycle,
        fast_cycle: Some(fast_cycle),
    })
}
