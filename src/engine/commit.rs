//! The order of writes by which an object comes to exist, and ceases to.
//!
//! The catalog decides what exists. The disks must never tell a different story to someone who has lost
//! the catalog: a manifest reaches the disk only after its data, and leaves it before that data's space
//! is used again. `docs/format.md` goes through a crash at each step.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use tierstream_config::Class;
use tierstream_tiers::{Blocks, Direction};
use tokio::sync::{Mutex, MutexGuard};

use super::writer::Stored;
use super::{Engine, Writer};
use crate::error::{Error, Result};
use crate::live::Channel;
use crate::object::Condition;
use crate::scheduler::{Opening, Service};
use crate::store::block::Kind;
use crate::store::{Name, Object};

/// Lets only one change to a name be under way at a time. Names that hash alike share a lock.
pub(super) struct NameLocks {
    hasher: RandomState,
    locks: Vec<Mutex<()>>,
}

impl NameLocks {
    pub(super) fn new() -> Self {
        Self { hasher: RandomState::new(), locks: (0..1024).map(|_| Mutex::new(())).collect() }
    }

    async fn lock(&self, name: &Name) -> MutexGuard<'_, ()> {
        self.locks[self.hasher.hash_one(name) as usize % self.locks.len()].lock().await
    }
}

impl Writer {
    pub(super) async fn commit(self) -> Result<Stored> {
        let Self { engine, name, options, mut sink, written, .. } = self;
        sink.complete(&[]).await?;

        let _changing = engine.0.names.lock(&name).await;
        engine.check(&name, options.condition).await?;
        let manifest = engine.0.store.describe(&name, &sink.holding, written, options.content_type);
        let (bytes, info) = (manifest.to_bytes(), manifest.info());
        sink.end_after(bytes.len())?;

        let new = Arc::new((manifest, sink.holding.clone()));
        let announced = new.clone();
        engine.in_store(move |store| store.announce(&announced.0, &announced.1)).await?;
        sink.kind = Kind::Manifest;
        sink.complete(&bytes).await?;
        drop(sink);

        let replaced = name.clone();
        let old =
            engine.in_store(move |store| store.replace(&replaced, Some((&new.0, &new.1)))).await?;
        let has_replaced = old.is_some();
        engine.bury(old).await;
        Ok(Stored { info, has_replaced })
    }
}

impl Engine {
    pub(super) async fn unlink(self, name: Name, condition: Option<Condition>) -> Result<()> {
        let _changing = self.0.names.lock(&name).await;
        self.check(&name, condition).await?;
        let removed = name.clone();
        let old = self.in_store(move |store| store.replace(&removed, None)).await?;
        self.bury(Some(old.ok_or_else(|| name.not_found())?)).await;
        Ok(())
    }

    pub(super) async fn check(&self, name: &Name, condition: Option<Condition>) -> Result<()> {
        let Some(condition) = condition else { return Ok(()) };
        let current = self.find(name).await?;
        if condition.holds_for(current.as_ref().map(|object| &object.info)) {
            return Ok(());
        }
        Err(Error::ConditionFailed { name: name.as_str().to_owned() })
    }

    /// Erases the manifest of an object that has left the catalog, and frees its space. The change has
    /// been made by now, so a failure here is not the caller's.
    async fn bury(&self, old: Option<Object>) {
        let Some(old) = old else { return };
        match self.erase_manifest(&old).await {
            Ok(()) => self.0.store.release(old),
            Err(error) => {
                tracing::error!(object = ?old.name, "its space stays in use until the next start: {error}")
            }
        }
    }

    async fn erase_manifest(&self, old: &Object) -> Result<()> {
        self.0.driver.check_writable(old.holding.disk)?;
        let (_, site) = old.layouts();
        let mut left = site.len();
        let opening = Opening {
            direction: Direction::Write,
            object: old.holding.id,
            disk: old.holding.disk,
            layout: Arc::new(site),
            blocks: Blocks::ZERO..left,
            service: Service::Unpaced(Class::Interactive),
            viewer: None,
            may_be_seek: false,
        };
        let channel =
            Channel::open(&self.0.driver, opening, old.name.clone(), old.holding.clone())?;
        while left > Blocks::ZERO {
            let erase = |blocks: &mut tierstream_tiers::Buffer| {
                blocks.runs_mut().for_each(|run| run.fill(0));
                blocks.len()
            };
            left -= std::future::poll_fn(|cx| channel.poll_put(cx, left, erase)).await?;
        }
        channel.flush().await
    }
}
