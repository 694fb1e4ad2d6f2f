//! The order of writes by which an object comes to exist, moves, and ceases to exist.
//!
//! The catalog decides what exists. The disks must never tell a different story to someone who has lost
//! the catalog: a manifest reaches the disks only after its data, and leaves them before that data's
//! space is used again. `docs/reference/format.md` goes through a crash at each step.

use std::sync::Arc;

use tierstream_config::Class;
use tierstream_config::settings::RemoteUse;
use tierstream_scheduler::layout::Content;
use tierstream_scheduler::{DeviceId, ObjectId, Service, StreamSpec};
use tierstream_tiers::Direction;

use super::pen::Pen;
use super::placing::Plan;
use super::writer::Stored;
use super::{Engine, Writer};
use crate::arrival::Arrival;
use crate::error::{Error, Result};
use crate::object::{Condition, ObjectInfo, Version};
use crate::status::Health;
use crate::store::block::{self, Kind, PAYLOAD_BYTES};
use crate::store::{Holding, Manifest, ManifestCopy, Name, Object, witness};

impl Writer {
    pub(super) async fn commit(self) -> Result<Stored> {
        let Self { engine, name, options, sink, written, .. } = self;
        let (holding, plan) = sink.complete().await?;

        let info = ObjectInfo { size: written, ..options.describe(&engine, &name, &holding) };
        let mut object = Object { name: name.clone(), info, holding };
        let shipment = match engine.below(name.as_str()) {
            Some((below, RemoteUse::WriteThrough)) => {
                Some(engine.send(below, &object, Class::BestEffort).await?)
            }
            _ => None,
        };

        let _changing = engine.0.names.lock(&name).await;
        engine.check(&name, options.condition).await?;
        match shipment {
            Some(shipment) => object.info.copy = Some(engine.deliver(shipment).await?),
            None => {
                let now = engine.0.clock.now();
                (object.info.modified, object.info.arrival) =
                    (now.wall, Some(Arrival::at(now.steady)));
            }
        }
        engine.store(object, &plan).await
    }
}

impl Engine {
    /// Installs `new`, and leaves to the keeper whatever it still needs.
    pub(super) async fn store(&self, new: Object, plan: &Plan) -> Result<Stored> {
        self.install(new.clone(), plan).await.inspect(|_| self.review(&new))
    }

    /// Makes a name stand for `new`, whose data is durable. The caller has the name's lock.
    pub(super) async fn install(&self, new: Object, plan: &Plan) -> Result<Stored> {
        let manifest = self.0.store.describe(&new);
        if plan.is_landing {
            self.0.store.adopt(&manifest, &new.holding);
        } else {
            self.publish(&new, &manifest, plan).await?;
        }
        let change = self.0.store.replacement(&new.name, Some((&manifest, &new.holding)));
        let (old, info) = (self.enter(change).await?, manifest.info());
        self.note_change(&info.name);
        let replaced = old.as_ref().map(|old| old.info.version);
        let buried = self.bury(old, Some(&new.holding)).await;
        self.honour_pins(&info);
        buried.map(|()| Stored { info: self.locate(info), replaced })
    }

    /// Gives an object a manifest that says what its `info` now does. The caller has the name's lock.
    ///
    /// On a full pool the new manifest takes the old one's place, and between the two only the catalog
    /// knows of the object. Should a reader or a writer have that place, the keeper finds another.
    pub(super) async fn restate(&self, object: Object) -> Result<()> {
        let (name, plan) = (object.name.clone(), Plan::like(self, &object.holding.layout()));
        let anew = |Object { name, info, holding }| Object {
            name,
            info,
            holding: holding.successor(holding.layout()),
        };
        if object.info.tiers.fast_bytes > 0 {
            return self.store(anew(object), &plan.without_manifest()).await.map(drop);
        }
        match self.store(anew(object.clone()), &plan).await {
            Err(Error::Full { .. }) => self.store(anew(object), &plan.without_manifest()).await?,
            stored => return stored.map(drop),
        };
        let object = self.find(&name).await?.ok_or_else(|| name.not_found())?;
        match self.store(anew(object), &plan).await {
            Err(Error::Full { .. }) => Ok(()),
            stored => stored.map(drop),
        }
    }

    /// Puts `manifest` on the disks, on as many as will take it.
    async fn publish(&self, new: &Object, manifest: &Manifest, plan: &Plan) -> Result<()> {
        let mut payloads = manifest.to_bytes();
        payloads.resize(payloads.len().next_multiple_of(PAYLOAD_BYTES), 0);
        plan.place_manifest(self, &new.holding, block::block_at(payloads.len() as u64))?;

        self.enter(self.0.store.announcement(manifest, &new.holding)).await?;
        self.0.store.adopt(manifest, &new.holding);
        // Of the commits that are under way together, one goes to the edge of its disks for all.
        let witnessing = self.0.witnessing.try_lock();
        let filled = new.holding.copies().into_iter().map(|mut copy| {
            let mut payloads = payloads.clone();
            if witnessing.is_ok() {
                copy.extents.push(witness::PLACE);
                payloads.extend(self.0.store.witness_of(manifest, copy.disk));
            }
            (copy, Some(payloads))
        });
        let mut failures = self.write_manifests(new, manifest.mark(), filled.collect()).await;
        failures.iter().for_each(|&(disk, _)| new.holding.note_missing_copy(disk));
        let is_nowhere = failures.len() == new.holding.copies().len();
        failures.pop().filter(|_| is_nowhere).map_or(Ok(()), |(_, error)| Err(error))
    }

    pub(super) async fn unlink(self, name: Name, condition: Option<Condition>) -> Result<()> {
        self.check_changeable(&name)?;
        let version = {
            let _changing = self.0.names.lock(&name).await;
            self.check(&name, condition).await?;
            // The bucket goes first, or a crash would leave an older object there to be seen.
            if let Some((below, _)) = self.below(name.as_str()) {
                self.look_up(&name).await?.ok_or_else(|| name.not_found())?;
                below.remote.remove(&name).await?;
                if self.find(&name).await?.is_none() {
                    return Ok(());
                }
            }
            self.strike(&name).await?
        };
        if let Err(error) = self.remove_scans(version).await {
            tracing::warn!(object = ?name, "its scans stay until the next start: {error}");
        }
        Ok(())
    }

    /// Removes an object of the engine's own.
    pub(super) async fn erase(&self, name: Name) -> Result<Version> {
        let _changing = self.0.names.lock(&name).await;
        self.strike(&name).await
    }

    /// The caller has the name's lock.
    pub(super) async fn strike(&self, name: &Name) -> Result<Version> {
        let old = self.enter(self.0.store.replacement(name, None)).await?;
        let old = old.ok_or_else(|| name.not_found())?;
        let version = old.info.version;
        self.bury(Some(old), None).await.map(|()| version)
    }

    /// Fails unless what `name` stands for may be replaced or removed.
    pub(super) async fn check(&self, name: &Name, condition: Option<Condition>) -> Result<()> {
        let here = self.look_up_here(name).await?;
        let is_held = here.as_ref().is_some_and(|object| self.is_held(&object.info));
        let current = if condition.is_some() { self.with_remote(name, here).await? } else { here };
        let current = current.map(|object| object.info);
        let name = name.as_str().to_owned();
        match &current {
            Some(info) if info.is_growing() => Err(Error::Recording { name }),
            _ if is_held => Err(Error::Held { name }),
            _ if condition.is_none_or(|it| it.holds_for(current.as_ref())) => Ok(()),
            _ => Err(Error::ConditionFailed { name }),
        }
    }

    /// Erases the manifests of a placement that has left the catalog, and frees what its `successor` does
    /// not share. The change has been made by now. It fails only if the disks cannot be made to tell of it.
    async fn bury(&self, old: Option<Object>, successor: Option<&Arc<Holding>>) -> Result<()> {
        let Some(old) = old else { return Ok(()) };
        let has_moved = successor.is_some_and(|new| new.id == old.holding.id);
        self.0.driver.note_departure(old.holding.id, has_moved);
        if !has_moved {
            self.0.examiner.forget(&old.info);
        }
        let blank = old.holding.copies().into_iter().map(|copy| (copy, None)).collect();
        let failures = self.write_manifests(&old, old.holding.id, blank).await;
        for (_, error) in &failures {
            tracing::debug!(object = ?old.name, "an old manifest stays until the next start: {error}");
        }
        if !failures.is_empty() && self.0.settings.disks.layout.tolerance() > 0 {
            // A driver that has stopped fails every write, which says nothing about the disks.
            self.0.driver.check_running()?;
            let stale = Vec::from_iter(failures.iter().map(|&(disk, _)| disk));
            let failed = self.failed_disks();
            self.in_store(move |store| store.mark_stale(&stale, &failed)).await?;
        }
        self.0.store.release(&old.holding, successor, failures.is_empty());
        Ok(())
    }

    pub(super) fn failed_disks(&self) -> Vec<DeviceId> {
        let mut disks = self.0.store.disks();
        disks.retain(|&disk| self.0.driver.health(disk) >= Health::Failed);
        disks
    }

    /// Durably writes each copy of an object's manifest with its payloads, or without any erases it.
    /// Returns the disks on which that failed.
    async fn write_manifests(
        &self,
        object: &Object,
        mark: ObjectId,
        copies: Vec<(ManifestCopy, Option<Vec<u8>>)>,
    ) -> Vec<(DeviceId, Error)> {
        let write = async |copy: &ManifestCopy, payloads: Option<Vec<u8>>| {
            self.0.driver.check_writable(copy.disk)?;
            let service = Service::Unpaced(Class::Interactive);
            let spec = StreamSpec::new(
                Direction::Write,
                mark,
                Arc::new(copy.layout()),
                Content::Data,
                service,
            );
            let zeros = vec![0; block::offset_of(spec.blocks.end) as usize];
            let kind = payloads.as_ref().map(|_| Kind::Manifest);
            let mut pen = Pen::open(self, spec, kind, &object.name, &object.holding)?;
            pen.copy(&payloads.unwrap_or(zeros)).await.map(|()| pen)
        };
        let (mut pens, mut failures) = (Vec::new(), Vec::new());
        for (copy, payloads) in copies {
            match write(&copy, payloads).await {
                Ok(pen) => pens.push((copy.disk, pen)),
                Err(error) => failures.push((copy.disk, error)),
            }
        }
        let flushed = Pen::flush_all(&pens.iter().map(|(_, pen)| pen).collect::<Vec<_>>()).await;
        let outcomes = pens.iter().zip(flushed);
        failures.extend(outcomes.filter_map(|(&(disk, _), flushed)| Some((disk, flushed.err()?))));
        failures
    }
}
