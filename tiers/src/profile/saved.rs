//! A profile as it is kept in a file, and the checks on the way back in.
//!
//! Figures are whole numbers with the unit in the key, so that a profile comes back exactly as it
//! was saved.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tierstream_config::{Rate, Size};

use super::{Costs, Estimates, MAX_QUEUE_DEPTH, Profile};
use crate::Blocks;

const FORMAT: u32 = 1;

/// Far beyond any device, and small enough that sums of access times cannot overflow.
const MAX_ACCESS: Duration = Duration::from_secs(3600);

#[derive(Serialize, Deserialize)]
pub(super) struct Saved {
    format: u32,
    len_blocks: Blocks,
    queue_depth: usize,
    modelled: bool,
    read: SavedCosts,
    write: SavedCosts,
    warnings: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct SavedCosts {
    access_nanos: Estimates<u64>,
    zone_bytes_per_second: Vec<Estimates<u64>>,
    cost_by_size: Vec<SizeCost>,
}

#[derive(Serialize, Deserialize)]
struct SizeCost {
    bytes: u64,
    nanos: u64,
}

impl From<Profile> for Saved {
    fn from(profile: Profile) -> Self {
        Self {
            format: FORMAT,
            len_blocks: profile.len,
            queue_depth: profile.queue_depth,
            modelled: profile.modelled,
            read: profile.read.into(),
            write: profile.write.into(),
            warnings: profile.warnings,
        }
    }
}

impl From<Costs> for SavedCosts {
    fn from(costs: Costs) -> Self {
        let nanos = |time: Duration| u64::try_from(time.as_nanos()).unwrap_or(u64::MAX);
        let zone = |zone: Estimates<Rate>| zone.map(|rate| rate.bytes_per_second());
        let size_cost =
            |(size, time): (Size, Duration)| SizeCost { bytes: size.bytes(), nanos: nanos(time) };
        Self {
            access_nanos: costs.access.map(nanos),
            zone_bytes_per_second: costs.zones.into_iter().map(zone).collect(),
            cost_by_size: costs.by_size.into_iter().map(size_cost).collect(),
        }
    }
}

impl TryFrom<Saved> for Profile {
    type Error = String;

    fn try_from(saved: Saved) -> Result<Self, String> {
        if saved.format != FORMAT {
            let found = saved.format;
            return Err(format!("the profile has format {found}, not {FORMAT}"));
        }
        if !(1..=MAX_QUEUE_DEPTH).contains(&saved.queue_depth) {
            return Err(format!("queue_depth is not from 1 to {MAX_QUEUE_DEPTH}"));
        }
        Ok(Self {
            len: saved.len_blocks,
            read: saved.read.try_into()?,
            write: saved.write.try_into()?,
            queue_depth: saved.queue_depth,
            modelled: saved.modelled,
            warnings: saved.warnings,
        })
    }
}

impl TryFrom<SavedCosts> for Costs {
    type Error = &'static str;

    fn try_from(saved: SavedCosts) -> Result<Self, Self::Error> {
        let access = saved.access_nanos.map(Duration::from_nanos);
        if access.slow < access.typical {
            return Err("the slow access time is shorter than the typical one");
        }
        if access.slow > MAX_ACCESS {
            return Err("an access time is longer than an hour");
        }
        if saved.zone_bytes_per_second.is_empty() {
            return Err("the profile has no zones");
        }
        let zones = saved.zone_bytes_per_second.into_iter().map(checked_zone);
        let size_cost = |SizeCost { bytes, nanos }: SizeCost| {
            (Size::from_bytes(bytes), Duration::from_nanos(nanos))
        };
        Ok(Self {
            access,
            zones: zones.collect::<Result<_, _>>()?,
            by_size: saved.cost_by_size.into_iter().map(size_cost).collect(),
        })
    }
}

fn checked_zone(zone: Estimates<u64>) -> Result<Estimates<Rate>, &'static str> {
    if zone.slow > zone.typical {
        return Err("a zone's slow rate is above its typical one");
    }
    let rate = |value| Rate::from_bytes_per_second(value).ok_or("a zone's rate is zero");
    Ok(Estimates { typical: rate(zone.typical)?, slow: rate(zone.slow)? })
}
