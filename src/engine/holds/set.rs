//! The holds that are in force, which every read, removal and retention walk consults.

use std::sync::Arc;

use parking_lot::RwLock;

use super::list::HoldList;
use crate::engine::devices::Devices;
use crate::engine::handles::Handles;
use crate::engine::namespace::LibraryFiles;
use crate::engine::tasks::blocking_on;
use crate::engine::walks::RuleChanges;
use crate::error::{Error, Result};
use crate::object::{ObjectInfo, SteadyTime};
use crate::store::{MOST_HOLDS_BYTES, Store};

pub(crate) struct HoldSet {
    store: Arc<Store>,
    devices: Arc<Devices>,
    libraries: Arc<LibraryFiles>,
    rule_changes: Arc<RuleChanges>,
    list: RwLock<Arc<HoldList>>,
}

impl HoldSet {
    /// This blocks.
    pub(crate) fn load(
        Handles { store, .. }: &Handles,
        devices: &Arc<Devices>,
        libraries: &Arc<LibraryFiles>,
        rule_changes: &Arc<RuleChanges>,
    ) -> Result<Arc<Self>> {
        let list = store.holds.load()?.map(|json| HoldList::parse(&json)).transpose();
        let list = list.map_err(|error| store.holds.unreadable(error))?.unwrap_or_default();
        Ok(Arc::new(Self {
            store: store.clone(),
            devices: devices.clone(),
            libraries: libraries.clone(),
            rule_changes: rule_changes.clone(),
            list: RwLock::new(Arc::new(list)),
        }))
    }

    /// Whether `object` is held. Holds are for the pool's objects, and not for a library's or those that only
    /// the bucket has.
    pub(crate) fn covers(&self, object: &ObjectInfo) -> bool {
        object.held
            || self.list.read().covering(object).next().is_some()
                && (object.tiers.remote_bytes == 0 || object.copy.is_some())
                && self.libraries.of(&object.name).is_none()
    }

    /// The steady clock must not fall behind this, or a hold with no end would cover new objects.
    pub(crate) fn last_made(&self) -> SteadyTime {
        self.current().entries().iter().map(|entry| entry.made_steady).max().unwrap_or_default()
    }

    pub(super) fn current(&self) -> Arc<HoldList> {
        self.list.read().clone()
    }

    /// Puts `list` in force once the catalog has it, and then writes it to the disks.
    pub(super) async fn replace(&self, list: HoldList) -> Result<()> {
        let json = list.to_json();
        if json.len() > MOST_HOLDS_BYTES {
            return Err(Error::invalid(
                "too many parts of holds have been released one by one; release a whole hold, as \
                 `tierstream holds` shows it",
            ));
        }
        blocking_on(&self.store, |store| store.holds.set(json)).await?;
        *self.list.write() = Arc::new(list);
        self.rule_changes.note_all();
        let failed = self.devices.failed_disks();
        blocking_on(&self.store, move |store| store.holds.publish(&failed)).await
    }
}
