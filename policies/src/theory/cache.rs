//! Theorems 3 and 4: popular titles played from a group of fast devices.
//!
//! Striping holds more titles, and replication needs fewer accesses.

use tierstream_config::Size;

use super::drive::shortest_cycle;
use super::{Group, Limit, Load, Need};

/// How titles lie on the devices of a cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Caching {
    /// Each across all devices, which make every access together.
    Striped,
    /// Each whole on every device, and any one of them serves a stream.
    Replicated,
}

impl Caching {
    /// The size of the titles that `group` can hold.
    pub fn room(self, group: Group) -> Size {
        match self {
            Self::Striped => group.size(),
            Self::Replicated => group.drive.size,
        }
    }

    /// What the streams that hit need.
    pub(super) fn need(self, group: Group, hits: Load) -> Result<Need, Limit> {
        let (drive, devices) = (group.drive, group.devices as f64);
        let cycle = match self {
            Self::Striped => shortest_cycle(drive.accesses(hits), drive.transfers(hits) / devices),
            Self::Replicated => {
                let busiest = hits.and(group.devices - 1).times(devices.recip());
                shortest_cycle(drive.accesses(busiest), drive.transfers(busiest))
            }
        };
        let cycle = cycle.ok_or(Limit::FastTime)?;
        Ok(Need {
            dram: hits.played_in(cycle),
            fast_space: group.size(),
            fast_cycle: Some(cycle),
            ..Need::default()
        })
    }
}
