//! What each name stands for on this machine, and the right to change that.
//!
//! A name belongs to a library or to the pool. In the pool, a recording that is under way hides any stored
//! object of its name. The bucket's objects are added further up, by `objects`.

mod growing;
mod libraries;
mod locks;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::OwnedMutexGuard;

pub(crate) use self::growing::{Checkpoint, GrowingObject, GrowingObjects};
pub(crate) use self::libraries::{LibraryFiles, check_unshadowed};
pub(crate) use self::locks::NameLocks;
use super::handles::Handles;
use super::tasks::blocking_on;
use crate::error::Result;
use crate::library::{Listed, Page};
use crate::live::Driver;
use crate::object::ObjectInfo;
use crate::store::{Name, Object, Store};

/// Look-ups, listings and name locks over the pool and the libraries.
pub(crate) struct Namespace {
    driver: Arc<Driver>,
    store: Arc<Store>,
    libraries: Arc<LibraryFiles>,
    growing: GrowingObjects,
    locks: NameLocks,
}

impl Namespace {
    pub(crate) fn new(base: &Handles, libraries: &Arc<LibraryFiles>) -> Arc<Self> {
        Arc::new(Self {
            driver: base.driver.clone(),
            store: base.store.clone(),
            libraries: libraries.clone(),
            growing: GrowingObjects::default(),
            locks: NameLocks::default(),
        })
    }

    pub(crate) fn libraries(&self) -> &Arc<LibraryFiles> {
        &self.libraries
    }

    pub(crate) fn growing(&self) -> &GrowingObjects {
        &self.growing
    }

    /// Whoever changes what `name` stands for holds this lock.
    pub(crate) async fn lock(&self, name: &Name) -> OwnedMutexGuard<()> {
        self.locks.lock(name).await
    }

    /// Waits until the changes that are under way to the matching names have ended.
    pub(crate) async fn wait_for_changes(&self, matches: impl Fn(&Name) -> bool) {
        self.locks.wait_for_holders(matches).await;
    }

    /// The object that a reader gets for `name`.
    pub(crate) async fn look_up(&self, name: &Name) -> Result<Option<Object>> {
        match self.growing.get(name.as_str()) {
            Some(growing) => Ok(Some(growing.durable())),
            None => self.find(name).await,
        }
    }

    /// The same without the recordings under way, which only their writers may change.
    pub(crate) async fn find(&self, name: &Name) -> Result<Option<Object>> {
        self.driver.check_running()?;
        match self.libraries.open(name).await {
            Some(file) => file,
            None => self.find_stored(name).await,
        }
    }

    /// The same without the libraries either.
    pub(crate) async fn find_stored(&self, name: &Name) -> Result<Option<Object>> {
        if let Some(object) = self.store.recall(name) {
            return Ok(Some(object));
        }
        let name = name.clone();
        blocking_on(&self.store, move |store| store.find(&name)).await
    }

    /// The object that was `listed`, unless it has been removed or replaced since.
    pub(crate) async fn find_same(&self, listed: &ObjectInfo) -> Result<Option<Object>> {
        let current = self.find(&Name::new(&listed.name)?).await?;
        Ok(current.filter(|it| it.info.version == listed.version))
    }

    /// What is known of `name` if it is in a library. Unlike finding the file, this does not need its drive.
    pub(crate) async fn stat_file(&self, name: &Name) -> Option<Result<Option<ObjectInfo>>> {
        match self.driver.check_running() {
            Ok(()) => self.libraries.stat(name).await,
            Err(stopped) => Some(Err(stopped.into())),
        }
    }

    /// A page up to the first library that is not mounted, with every change from before it was `asked` for.
    pub(crate) async fn list(self: &Arc<Self>, page: Page<'_>, asked: Instant) -> Result<Listed> {
        self.with_pool_page(page, move |namespace, page, pool| {
            namespace.libraries.merge_into(pool, page, asked)
        })
        .await
    }

    /// A page of the pool alone, with the recordings under way.
    pub(crate) async fn list_pool(self: &Arc<Self>, page: Page<'_>) -> Result<Vec<ObjectInfo>> {
        self.with_pool_page(page, |_, _, pool| pool).await
    }

    /// Lists the pool's part of `page` and runs `then` on it, both on a thread that may block.
    async fn with_pool_page<T: Send + 'static>(
        self: &Arc<Self>,
        Page { prefix, after, limit }: Page<'_>,
        then: impl FnOnce(&Self, Page<'_>, Vec<ObjectInfo>) -> T + Send + 'static,
    ) -> Result<T> {
        let (prefix, after) = (prefix.to_owned(), after.map(str::to_owned));
        blocking_on(self, move |namespace| {
            let page = Page { prefix: &prefix, after: after.as_deref(), limit };
            Ok(then(namespace, page, namespace.pool_page(page)?))
        })
        .await
    }

    fn pool_page(&self, page: Page<'_>) -> Result<Vec<ObjectInfo>> {
        self.driver.check_running()?;
        // In this order, a recording that ends meanwhile is in one or both.
        let growing = self.growing.list(page);
        let stored = self.store.list(page.prefix, page.after, page.limit)?;
        if growing.is_empty() {
            return Ok(stored);
        }
        let by_name: BTreeMap<_, _> =
            stored.into_iter().chain(growing).map(|it| (it.name.clone(), it)).collect();
        Ok(by_name.into_values().take(page.limit).collect())
    }
}
