//! A client's view of the objects, whether they are in the pool, in a library or in the bucket.

mod lister;

use std::sync::Arc;

use tierstream_config::Class;
use tierstream_config::settings::RemoteUse;

pub(crate) use self::lister::Lister;
use super::allocator::Plan;
use super::clock::Clock;
use super::committer::{Committer, Stored};
use super::handles::Handles;
use super::namespace::Namespace;
use super::reading::Annotator;
use super::remote::{RemoteTier, Shipper};
use crate::error::{Error, Result};
use crate::object::{Arrival, Condition, ObjectInfo};
use crate::store::{DERIVED, Name, Object, Store};

/// Applies the rules that a client meets: conditions, holds, read-only names and write-through.
pub(crate) struct Objects {
    store: Arc<Store>,
    namespace: Arc<Namespace>,
    remote: Arc<RemoteTier>,
    shipper: Option<Arc<Shipper>>,
    committer: Arc<Committer>,
    annotator: Arc<Annotator>,
    clock: Arc<Clock>,
    lister: Lister,
}

impl Objects {
    pub(crate) fn new(
        base: &Handles,
        namespace: &Arc<Namespace>,
        remote: &Arc<RemoteTier>,
        shipper: Option<Arc<Shipper>>,
        committer: &Arc<Committer>,
        annotator: &Arc<Annotator>,
        clock: &Arc<Clock>,
    ) -> Arc<Self> {
        Arc::new(Self {
            store: base.store.clone(),
            namespace: namespace.clone(),
            remote: remote.clone(),
            shipper,
            committer: committer.clone(),
            annotator: annotator.clone(),
            clock: clock.clone(),
            lister: Lister::new(namespace, remote, annotator),
        })
    }

    pub(crate) fn lister(&self) -> &Lister {
        &self.lister
    }

    /// What a client gets for `name`.
    pub(crate) async fn look_up(&self, name: &Name) -> Result<Option<Object>> {
        self.remote.resolve(name, self.namespace.look_up(name).await?).await
    }

    /// The same, with [`Error::NotFound`] if there is nothing.
    pub(crate) async fn get(&self, name: &str) -> Result<Object> {
        let name = Name::new(name)?;
        self.look_up(&name).await?.ok_or_else(|| name.not_found())
    }

    pub(crate) async fn stat(&self, name: &str) -> Result<ObjectInfo> {
        let name = Name::new(name)?;
        let info = match self.namespace.stat_file(&name).await {
            Some(file) => file?,
            None => self.look_up(&name).await?.map(|object| object.info),
        };
        Ok(self.annotator.annotate(info.ok_or_else(|| name.not_found())?))
    }

    /// Fails for a name that belongs to a library, to a read-only bucket or to the engine.
    pub(crate) fn check_changeable(&self, name: &Name) -> Result<()> {
        if name.is_derived() {
            return Err(Error::invalid(format!(
                "names under {DERIVED} are the engine's own; use another"
            )));
        }
        if let Some((bucket, RemoteUse::ReadOnly)) = self.remote.bucket_for(name.as_str()) {
            let message = format!(
                "{name:?} is served read-only from {}; change it there",
                bucket.path().display()
            );
            return Err(Error::ReadOnly { message });
        }
        let Some(library) = self.namespace.libraries().of(name.as_str()) else { return Ok(()) };
        let message = format!(
            "{name:?} is in the library {:?}, which is served read-only; change the file in its folder",
            library.config.name
        );
        Err(Error::ReadOnly { message })
    }

    /// The same, and for any name if there is no disk to store it on.
    pub(crate) fn check_storable(&self, name: &Name) -> Result<()> {
        self.check_changeable(name)?;
        if self.store.membership.disks().is_empty() {
            let message = "there are only libraries here, which are served read-only; put the file in \
                a library's folder, or add a disk with `tierstream disk add`";
            return Err(Error::ReadOnly { message: message.to_owned() });
        }
        Ok(())
    }

    /// Fails unless what `name` stands for may be replaced or removed.
    pub(crate) async fn check_replaceable(
        &self,
        name: &Name,
        condition: Option<Condition>,
    ) -> Result<()> {
        let local = self.namespace.look_up(name).await?;
        let is_held = local.as_ref().is_some_and(|object| self.annotator.is_held(&object.info));
        let current =
            if condition.is_some() { self.remote.resolve(name, local).await? } else { local };
        let current = current.map(|object| object.info);
        let name = name.as_str().to_owned();
        match &current {
            Some(info) if info.is_growing() => Err(Error::Recording { name }),
            _ if is_held => Err(Error::Held { name }),
            _ if condition.is_none_or(|it| it.holds_for(current.as_ref())) => Ok(()),
            _ => Err(Error::ConditionFailed { name }),
        }
    }

    /// Stores a client's `object`, whose data is durable, if `condition` still holds. Under a write-through
    /// rule it goes to the bucket first.
    pub(crate) async fn commit(
        &self,
        mut object: Object,
        plan: &Plan,
        condition: Option<Condition>,
    ) -> Result<Stored> {
        let upload = match (&self.shipper, self.remote.bucket_for(object.name.as_str())) {
            (Some(shipper), Some((_, RemoteUse::WriteThrough))) => {
                Some(shipper.upload(&object, Class::BestEffort).await?)
            }
            _ => None,
        };

        let _changing = self.namespace.lock(&object.name).await;
        self.check_replaceable(&object.name, condition).await?;
        match upload {
            Some(upload) => object.info.copy = Some(upload.complete().await?),
            None => {
                let now = self.clock.now();
                (object.info.modified, object.info.arrival) =
                    (now.wall, Some(Arrival::at(now.steady)));
            }
        }
        self.committer.store(object, plan).await
    }

    /// Removes an object from the bucket and from the pool, and then its scans.
    pub(crate) async fn remove(
        self: Arc<Self>,
        name: Name,
        condition: Option<Condition>,
    ) -> Result<()> {
        self.check_changeable(&name)?;
        let version = {
            let _changing = self.namespace.lock(&name).await;
            self.check_replaceable(&name, condition).await?;
            // The bucket goes first, or a crash would leave an older object there to be seen.
            if let Some((bucket, _)) = self.remote.bucket_for(name.as_str()) {
                self.look_up(&name).await?.ok_or_else(|| name.not_found())?;
                bucket.remove(&name).await?;
                if self.namespace.find(&name).await?.is_none() {
                    return Ok(());
                }
            }
            self.committer.remove(&name).await?
        };
        if let Err(error) = self.committer.remove_scans(version).await {
            tracing::warn!(object = ?name, "its scans stay until the next start: {error}");
        }
        Ok(())
    }

    /// Frees the pool's space of a `listed` object, which stays in the bucket if its rule has one. Returns
    /// `false` if it has been spared, as when it has been held or replaced since it was listed.
    pub(crate) async fn expire(self: &Arc<Self>, listed: &ObjectInfo) -> Result<bool> {
        if let Some((shipper, _)) = self.shipper.as_ref().zip(self.remote.bucket_for(&listed.name))
        {
            return shipper.evict(listed).await;
        }
        match self.remove_version(listed).await {
            Err(Error::ConditionFailed { .. } | Error::Held { .. } | Error::Recording { .. }) => {
                Ok(false)
            }
            outcome => outcome.map(|()| true),
        }
    }

    /// Removes the objects that an operator has given up with their disk, unless they have been replaced.
    pub(crate) async fn remove_lost(self: &Arc<Self>, lost: &[ObjectInfo]) -> Result<()> {
        for object in lost {
            match self.remove_version(object).await {
                Ok(()) => tracing::info!(object = ?object.name, "it is lost with its disk"),
                Err(Error::ConditionFailed { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    async fn remove_version(self: &Arc<Self>, listed: &ObjectInfo) -> Result<()> {
        self.clone().remove(Name::new(&listed.name)?, Some(Condition::Is(listed.version))).await
    }
}
