//! The blocks that disks have failed to give, until they are repaired.

use std::collections::BTreeMap;

use tierstream_scheduler::{DeviceId, ObjectId};
use tierstream_tiers::{Blocks, Extent};

use super::tuning::TUNING;
use crate::status::Health;
use crate::store::Name;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Damage {
    pub(crate) disk: DeviceId,
    pub(crate) extent: Extent,
    pub(crate) name: Name,
    /// The version that the name stood for.
    pub(crate) object: ObjectId,
}

#[derive(Default)]
pub(super) struct DamageList(BTreeMap<(DeviceId, Blocks), Damage>);

impl DamageList {
    pub(super) fn add(&mut self, new: Damage) {
        let key = (new.disk, new.extent.start);
        let joins = |old: &&mut Damage| {
            (old.disk, old.object) == (new.disk, new.object) && old.extent.end() >= key.1
        };
        if let Some(old) = self.0.range_mut(..=key).next_back().map(|(_, old)| old).filter(joins) {
            old.extent.len = old.extent.end().max(new.extent.end()) - old.extent.start;
        } else if self.0.len() < TUNING.most_damage_entries {
            self.0.insert(key, new);
        }
    }

    /// The next that can be repaired. A disk that was given up over a slow bad sector is still absent when
    /// its error comes, so that is kept for when it is back.
    pub(super) fn take(&mut self, health: impl Fn(DeviceId) -> Health) -> Option<Damage> {
        while let Some(&key) = self.0.keys().find(|(disk, _)| health(*disk) != Health::Absent) {
            let damage = self.0.remove(&key);
            if health(key.0) != Health::Failed {
                return damage;
            }
        }
        None
    }
}
