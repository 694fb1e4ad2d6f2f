//! Theorem 1: from a disk straight to DRAM. Each stream buffers one cycle of the disk.

use super::drive::shortest_cycle;
use super::{Drive, Limit, Load, Need};

pub(super) fn need(disk: Drive, load: Load) -> Result<Need, Limit> {
    let cycle = |load| shortest_cycle(disk.accesses(load), disk.transfers(load));
    let disk_cycle = cycle(load.whole()).and(cycle(load)).ok_or(Limit::DiskTime)?;
    Ok(Need { dram: load.played_in(disk_cycle), disk_cycle, ..Need::default() })
}
