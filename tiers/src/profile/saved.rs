//! A profile to and from the form in which it is kept in a file.

use std::sync::Arc;
use std::time::Duration;

use tierstream_config::Size;
use tierstream_config::settings::model::{SavedCosts, SavedProfile, SizeCost};

use super::{Costs, Estimates, Profile};
use crate::Blocks;

impl From<Profile> for SavedProfile {
    fn from(profile: Profile) -> Self {
        Self {
            format: Self::FORMAT,
            len_blocks: profile.len.0,
            queue_depth: profile.queue_depth,
            modelled: profile.modelled,
            read: profile.read.into(),
            write: profile.write.into(),
            warnings: profile.warnings,
            best_chunk_blocks: profile.best_chunk.map(|chunk| chunk.0),
            short_access_nanos: profile.short_access.map(|access| access.map(nanos)),
            deep: profile.findings.map(Arc::unwrap_or_clone),
        }
    }
}

fn nanos(time: Duration) -> u64 {
    u64::try_from(time.as_nanos()).unwrap_or(u64::MAX)
}

pub(super) fn short_access(saved: &SavedProfile) -> Option<Estimates<Duration>> {
    saved.short_access_nanos.map(|access| access.map(Duration::from_nanos))
}

impl From<Costs> for SavedCosts {
    fn from(costs: Costs) -> Self {
        let size_cost =
            |(size, time): (Size, Duration)| SizeCost { bytes: size.bytes(), nanos: nanos(time) };
        Self {
            access_nanos: costs.access.map(nanos),
            zone_bytes_per_second: costs.zones,
            cost_by_size: costs.by_size.into_iter().map(size_cost).collect(),
        }
    }
}

impl TryFrom<SavedProfile> for Profile {
    type Error = String;

    fn try_from(saved: SavedProfile) -> Result<Self, String> {
        saved.check()?;
        let profile = Self {
            len: Blocks(saved.len_blocks),
            read: Costs::from(&saved.read),
            write: Costs::from(&saved.write),
            short_access: short_access(&saved),
            queue_depth: saved.queue_depth,
            modelled: saved.modelled,
            warnings: saved.warnings,
            best_chunk: saved.best_chunk_blocks.map(Blocks),
            tracks: None,
            mechanics: None,
            findings: None,
        };
        Ok(profile.with_findings(saved.deep.map(Arc::new)))
    }
}

impl From<&SavedCosts> for Costs {
    fn from(saved: &SavedCosts) -> Self {
        let size_cost =
            |cost: &SizeCost| (Size::from_bytes(cost.bytes), Duration::from_nanos(cost.nanos));
        Self {
            access: saved.access_nanos.map(Duration::from_nanos),
            zones: saved.zone_bytes_per_second.clone(),
            by_size: saved.cost_by_size.iter().map(size_cost).collect(),
        }
    }
}
