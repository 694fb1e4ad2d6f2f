//! The order of writes by which an object comes to exist, moves, and ceases to exist.
//!
//! The catalog decides what exists. A catalog that is rebuilt from the disks must agree with it, so a manifest
//! reaches the disks only after its data, and leaves them before that data's space is used again.
//! `docs/reference/format.md` goes through a crash at each step.
//!
//! Unless a method says otherwise, its caller holds the name's [lock](Namespace::lock).

mod group_commit;
mod manifests;

use std::sync::Arc;

use tierstream_config::settings::Settings;

use self::group_commit::GroupCommit;
use self::manifests::ManifestWriter;
use super::allocator::{Allocator, Plan};
use super::cache::Pins;
use super::derived;
use super::devices::Devices;
use super::handles::Handles;
use super::maintenance::Backlog;
use super::namespace::Namespace;
use super::reading::Annotator;
use super::tasks::blocking_on;
use super::tuning::PAGING;
use super::walks::RuleChanges;
use crate::error::{Error, Result};
use crate::live::Driver;
use crate::object::{ObjectInfo, Version};
use crate::store::block::{self, PAYLOAD_BYTES};
use crate::store::{Allocation, Manifest, Name, Object, Store};

/// What storing an object did.
pub(crate) struct Stored {
    pub(crate) info: ObjectInfo,
    /// What the name stood for until then.
    pub(crate) replaced: Option<Version>,
}

/// The parts that are told of each object that is stored or removed.
pub(crate) struct Observers {
    pub(crate) rule_changes: Arc<RuleChanges>,
    pub(crate) pins: Arc<Pins>,
    pub(crate) backlog: Arc<Backlog>,
    pub(crate) annotator: Arc<Annotator>,
}

/// Makes every change to what the pool holds.
pub(crate) struct Committer {
    settings: Arc<Settings>,
    driver: Arc<Driver>,
    store: Arc<Store>,
    devices: Arc<Devices>,
    allocator: Arc<Allocator>,
    namespace: Arc<Namespace>,
    observers: Observers,
    catalog: GroupCommit,
    manifests: ManifestWriter,
}

impl Committer {
    pub(crate) fn new(
        base: &Handles,
        devices: &Arc<Devices>,
        allocator: &Arc<Allocator>,
        namespace: &Arc<Namespace>,
        observers: Observers,
    ) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            driver: base.driver.clone(),
            store: base.store.clone(),
            devices: devices.clone(),
            allocator: allocator.clone(),
            namespace: namespace.clone(),
            observers,
            catalog: GroupCommit::new(base),
            manifests: ManifestWriter::new(base),
        })
    }

    /// Installs `new`, and queues it for maintenance if it lacks anything.
    pub(crate) async fn store(&self, new: Object, plan: &Plan) -> Result<Stored> {
        self.install(new.clone(), plan).await.inspect(|_| self.observers.backlog.review(&new))
    }

    /// Makes a name stand for `new`, whose data is durable.
    pub(crate) async fn install(&self, new: Object, plan: &Plan) -> Result<Stored> {
        let manifest = self.store.describe(&new);
        if plan.has_manifest() {
            self.publish(&new, &manifest, plan).await?;
        } else {
            self.store.adopt(&manifest, &new.allocation);
        }
        let change = self.store.replacement(&new.name, Some((&manifest, &new.allocation)));
        let (old, info) = (self.catalog.apply(change).await?, manifest.info());
        self.observers.rule_changes.note(&info.name);
        let replaced = old.as_ref().map(|old| old.info.version);
        let retired = self.retire(old, Some(&new.allocation)).await;
        self.observers.pins.apply_to(&info);
        retired.map(|()| Stored { info: self.observers.annotator.annotate(info), replaced })
    }

    /// Gives an object a new manifest that says what its `info` now does.
    ///
    /// On a full pool the new manifest takes the old one's place, and between the two only the catalog
    /// knows of the object. Should a reader or a writer have that place, maintenance finds another.
    pub(crate) async fn update_info(&self, object: Object) -> Result<()> {
        let (name, plan) = (
            object.name.clone(),
            Plan::for_manifests(self.settings.disks.layout, &object.allocation.layout()),
        );
        let anew = |Object { name, info, allocation }| Object {
            name,
            info,
            allocation: allocation.successor(allocation.layout()),
        };
        if object.info.tiers.fast_bytes > 0 {
            return self.store(anew(object), &plan.without_manifest()).await.map(drop);
        }
        match self.store(anew(object.clone()), &plan).await {
            Err(Error::Full { .. }) => self.store(anew(object), &plan.without_manifest()).await?,
            stored => return stored.map(drop),
        };
        let object = self.namespace.find(&name).await?.ok_or_else(|| name.not_found())?;
        match self.store(anew(object), &plan).await {
            Err(Error::Full { .. }) => Ok(()),
            stored => stored.map(drop),
        }
    }

    /// Records that the `durable` beginning of a recording, which is being written to `whole`, survives a
    /// crash. This needs no lock.
    pub(crate) async fn checkpoint(&self, durable: &Object, whole: &Arc<Allocation>) -> Result<()> {
        self.catalog.apply(self.store.checkpoint(durable, whole)).await.map(drop)
    }

    /// Removes the pool's object of this name, and returns its version.
    pub(crate) async fn remove(&self, name: &Name) -> Result<Version> {
        let old = self.catalog.apply(self.store.replacement(name, None)).await?;
        let old = old.ok_or_else(|| name.not_found())?;
        let version = old.info.version;
        self.retire(Some(old), None).await.map(|()| version)
    }

    /// Removes the scans of an object that has gone. This takes their locks itself.
    pub(crate) async fn remove_scans(&self, owner: Version) -> Result<()> {
        let list =
            move |store: &Store| store.list(&derived::folder_of(owner), None, PAGING.objects);
        for part in blocking_on(&self.store, list).await? {
            let name = Name::new(&part.name)?;
            let _changing = self.namespace.lock(&name).await;
            match self.remove(&name).await {
                Ok(_) | Err(Error::NotFound { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Puts `manifest` on the disks, on as many as will take it.
    async fn publish(&self, new: &Object, manifest: &Manifest, plan: &Plan) -> Result<()> {
        let mut payloads = manifest.to_bytes();
        payloads.resize(payloads.len().next_multiple_of(PAYLOAD_BYTES), 0);
        self.allocator.place_manifest(
            plan,
            &new.allocation,
            block::block_at(payloads.len() as u64),
        )?;

        self.catalog.apply(self.store.announcement(manifest, &new.allocation)).await?;
        self.store.adopt(manifest, &new.allocation);
        let mut failures = self.manifests.write(new, manifest, &payloads).await;
        failures.iter().for_each(|&(disk, _)| new.allocation.note_missing_copy(disk));
        let is_nowhere = failures.len() == new.allocation.copies().len();
        failures.pop().filter(|_| is_nowhere).map_or(Ok(()), |(_, error)| Err(error))
    }

    /// Erases the manifests of a placement that has left the catalog, and frees what its `successor` does not
    /// share. The change has been made by now, so this fails only if the disks cannot be made to show it.
    async fn retire(&self, old: Option<Object>, successor: Option<&Arc<Allocation>>) -> Result<()> {
        let Some(old) = old else { return Ok(()) };
        if successor.is_some_and(|new| new.id == old.allocation.id) {
            self.driver.note_moved(old.allocation.id);
        } else {
            self.driver.forget(old.allocation.id);
            self.observers.annotator.forget(&old.info);
        }
        let failures = self.manifests.erase(&old).await;
        for (_, error) in &failures {
            tracing::debug!(object = ?old.name, "an old manifest stays until the next start: {error}");
        }
        if !failures.is_empty() && self.settings.disks.layout.tolerance() > 0 {
            // A driver that has stopped fails every write, which says nothing about the disks.
            self.driver.check_running()?;
            let stale = Vec::from_iter(failures.iter().map(|&(disk, _)| disk));
            let failed = self.devices.failed_disks();
            blocking_on(&self.store, move |store| store.membership.mark_stale(&stale, &failed))
                .await?;
        }
        self.store.release(&old.allocation, successor, failures.is_empty());
        Ok(())
    }
}
