//! Steering the scheduler's cache: prefetching and pinning, and carrying it over a restart.

mod index;
mod pins;

use std::collections::BTreeSet;
use std::future::poll_fn;
use std::sync::Arc;

use tierstream_config::Class;
use tierstream_config::settings::{CacheLayout, Settings};
use tierstream_scheduler::Service;
use tierstream_tiers::Blocks;

pub(crate) use self::index::CacheIndex;
pub(crate) use self::pins::Pins;
use super::content::playing;
use super::handles::Handles;
use super::job_failures::{Job, JobFailures};
use super::namespace::{NameLocks, Namespace};
use super::objects::Objects;
use super::tasks::to_completion;
use super::tuning::PINNING;
use super::{ListOptions, Selected, Selection};
use crate::error::{Error, Result};
use crate::live::{Channel, Driver};
use crate::object::ObjectInfo;
use crate::store::block::blocks_for;
use crate::store::{MAX_NAME_BYTES, Name};

/// The most objects that one selection may stand for.
const MOST_OBJECTS: usize = 30_000;

/// Copies chosen objects to the fast tier. What else is cached is up to the scheduler.
pub(crate) struct Cache {
    settings: Arc<Settings>,
    driver: Arc<Driver>,
    pins: Arc<Pins>,
    index: Arc<CacheIndex>,
    namespace: Arc<Namespace>,
    objects: Arc<Objects>,
    failures: Arc<JobFailures>,
    /// Keeps two callers from copying one object to the fast tier at once, which would write it twice.
    fetching: NameLocks,
}

impl Cache {
    pub(crate) fn new(
        base: &Handles,
        pins: &Arc<Pins>,
        index: Arc<CacheIndex>,
        namespace: &Arc<Namespace>,
        objects: &Arc<Objects>,
        failures: &Arc<JobFailures>,
    ) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            driver: base.driver.clone(),
            pins: pins.clone(),
            index,
            namespace: namespace.clone(),
            objects: objects.clone(),
            failures: failures.clone(),
            fetching: NameLocks::default(),
        })
    }

    pub(crate) async fn prefetch(&self, selection: Selection) -> Result<Selected> {
        let objects = self.select(&selection).await?;
        self.check_room(&objects)?;
        self.fetch_all(&objects, true).await
    }

    pub(crate) async fn pin(self: &Arc<Self>, selection: Selection) -> Result<Selected> {
        let objects = to_completion(self.clone().add_pin(selection)).await?;
        self.fetch_all(&objects, false).await
    }

    pub(crate) async fn unpin(&self, selection: Selection) -> Result<Selected> {
        let pins = self.pins.clone();
        to_completion(async move { pins.lock().await.remove(&selection).await }).await
    }

    pub(crate) fn pins(&self) -> Vec<Selection> {
        self.pins.list()
    }

    /// Copies pinned objects up, follows the pinned files and saves the index, for as long as it is polled.
    pub(crate) async fn run(&self) {
        tokio::join!(self.fetch_pinned(), self.pins.run(), self.index.run());
    }

    /// Returns the objects that the pin stands for now.
    async fn add_pin(self: Arc<Self>, selection: Selection) -> Result<Vec<ObjectInfo>> {
        let editor = self.pins.lock().await;
        if selection.text().len() > MAX_NAME_BYTES {
            return Err(Error::invalid(format!(
                "no name is longer than {MAX_NAME_BYTES} bytes; give a shorter one"
            )));
        }
        self.check_room(&self.select(&selection).await?)?;
        editor.add(&selection).await?;
        // What is stored from here on is pinned as it comes.
        let objects = self.select(&selection).await?;
        objects.iter().for_each(|object| self.pins.apply_to(object));
        Ok(objects)
    }

    /// The objects of `selection` that can be cached.
    async fn select(&self, selection: &Selection) -> Result<Vec<ObjectInfo>> {
        if self.driver.pin_budget()?.limit == Blocks::ZERO {
            return Err(Error::invalid(if self.settings.fast.cache == CacheLayout::Off {
                r#"the cache is off; set `fast.cache` to "striped" or "replicated""#
            } else {
                "there is no fast device to cache on; add a `[[fast.devices]]` section"
            }));
        }
        let mut objects = match selection {
            Selection::Name(name) => vec![self.objects.stat(name).await?],
            Selection::Prefix(prefix) => {
                let options = ListOptions::new().prefix(prefix).limit(MOST_OBJECTS + 1);
                self.objects.lister().list(options).await?
            }
        };
        let is_only_remote =
            |object: &ObjectInfo| object.tiers.remote_bytes > 0 && object.copy.is_none();
        objects.retain(|object| !object.is_growing() && !is_only_remote(object));
        if objects.len() > MOST_OBJECTS {
            return Err(Error::invalid(format!(
                "{selection} stands for more than {MOST_OBJECTS} objects; give a longer prefix"
            )));
        }
        Ok(objects)
    }

    /// Fails unless those of `objects` that are not pinned fit beside the pinned ones.
    fn check_room(&self, objects: &[ObjectInfo]) -> Result<()> {
        let unpinned = objects.iter().filter(|object| !object.pinned);
        let needed: Blocks = unpinned.map(|object| blocks_for(object.size)).sum();
        match self.driver.pin_budget()?.free() {
            free if needed > free => {
                Err(Error::CacheFull { needed: needed.size(), free: free.size() })
            }
            _ => Ok(()),
        }
    }

    async fn fetch_all(&self, objects: &[ObjectInfo], boosts: bool) -> Result<Selected> {
        let fetched = async {
            for object in objects {
                self.fetch(&Name::new(&object.name)?, boosts).await?;
            }
            Ok(Selected::of(objects))
        };
        let fetched = fetched.await;
        self.index.save().await.and(fetched)
    }

    /// Copies what is not yet cached of an object, if it still exists. If it `boosts` the object, that then
    /// counts as one of the most popular.
    async fn fetch(&self, name: &Name, boosts: bool) -> Result<()> {
        let _fetching = self.fetching.lock(name).await;
        let Some(object) = self.namespace.find(name).await? else { return Ok(()) };
        object.check_within_reach()?;
        let spec = playing(&object, Service::Unpaced(Class::BestEffort));
        if boosts {
            self.driver.boost(&spec);
        }
        let channel = Channel::fetch(&self.driver, spec, object.name, object.allocation)?;
        poll_fn(|cx| channel.poll_fetched(cx)).await
    }

    /// Copies the pinned objects that no caller is waiting for.
    async fn fetch_pinned(&self) {
        loop {
            let (mut failed, mut failure) = (BTreeSet::new(), None);
            let names = self.pins.next_unfetched().await;
            for name in names.into_iter().filter(|name| self.pins.covers(name)) {
                if let Err(error) = async { self.fetch(&Name::new(&name)?, false).await }.await {
                    failure.get_or_insert_with(|| format!("for {name:?}, {error}"));
                    failed.insert(name);
                }
            }
            self.failures.report(Job::Pinning, failure);
            if !failed.is_empty() {
                self.pins.requeue(failed, PINNING.retry_after).await;
            }
        }
    }
}
