//! Pins, which keep objects on the fast tier.
//!
//! A pin is on a name or a prefix, not on an object, so it also holds for what is stored there later. A
//! library's files change without notice, so those that are pinned are listed again now and then.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tierstream_scheduler::ObjectId;
use tierstream_tiers::Blocks;
use tokio::sync::Notify;

use super::MOST_OBJECTS;
use crate::engine::handles::Handles;
use crate::engine::namespace::LibraryFiles;
use crate::engine::tasks::blocking_on;
use crate::engine::tuning::PINNING;
use crate::engine::{Selected, Selection};
use crate::error::{Error, Result};
use crate::library::{Library, Page};
use crate::live::Driver;
use crate::object::ObjectInfo;
use crate::store::Store;
use crate::store::block::blocks_for;

const NOTE: &str = "pins";
const MOST_PINS: usize = 10_000;

pub(crate) struct Pins {
    driver: Arc<Driver>,
    store: Arc<Store>,
    libraries: Arc<LibraryFiles>,
    /// None covers another.
    pins: Mutex<BTreeSet<Selection>>,
    editing: tokio::sync::Mutex<()>,
    /// The versions of the libraries' files that are pinned, by name.
    files: Mutex<BTreeMap<String, ObjectInfo>>,
    /// Pinned objects that may not be whole on the fast tier.
    unfetched: Mutex<BTreeSet<String>>,
    has_unfetched: Notify,
}

/// The right to change the pins, which one caller has at a time.
pub(super) struct PinEditor<'a> {
    pins: &'a Pins,
    _editing: tokio::sync::MutexGuard<'a, ()>,
}

impl Pins {
    pub(crate) fn load(base: &Handles, libraries: &Arc<LibraryFiles>) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            driver: base.driver.clone(),
            store: base.store.clone(),
            libraries: libraries.clone(),
            pins: Mutex::new(base.store.note(NOTE)?.unwrap_or_default()),
            editing: Default::default(),
            files: Mutex::default(),
            unfetched: Mutex::default(),
            has_unfetched: Notify::new(),
        }))
    }

    /// Tells the scheduler of every pinned object, before any stream can evict it. This blocks.
    pub(crate) fn restore(&self) -> Result<()> {
        for pin in self.list() {
            stored_under(&self.store, &pin)?.iter().for_each(|object| self.pin_object(object));
        }
        self.refresh_files();
        Ok(())
    }

    /// Pins an object that has just been stored, if a pin covers it.
    pub(crate) fn apply_to(&self, object: &ObjectInfo) {
        if self.covers(&object.name) {
            self.pin_object(object);
        }
    }

    pub(super) fn list(&self) -> Vec<Selection> {
        self.pins.lock().iter().cloned().collect()
    }

    pub(super) fn covers(&self, name: &str) -> bool {
        self.covering(&Selection::name(name)).is_some()
    }

    pub(super) async fn lock(&self) -> PinEditor<'_> {
        PinEditor { pins: self, _editing: self.editing.lock().await }
    }

    /// Waits until objects have been pinned, and takes their names.
    pub(super) async fn next_unfetched(&self) -> BTreeSet<String> {
        self.has_unfetched.notified().await;
        std::mem::take(&mut *self.unfetched.lock())
    }

    /// Puts `names` back after `delay`, or as soon as another object is pinned.
    pub(super) async fn requeue(&self, mut names: BTreeSet<String>, delay: Duration) {
        tokio::time::timeout(delay, self.has_unfetched.notified()).await.ok();
        self.unfetched.lock().append(&mut names);
        self.has_unfetched.notify_one();
    }

    /// Keeps the pins on the current versions of the libraries' files, for as long as it is polled.
    pub(super) async fn run(self: &Arc<Self>) {
        while !self.libraries.all().is_empty() {
            let files = self.files.lock().len() as u32;
            tokio::time::sleep(PINNING.refresh_every + PINNING.refresh_delay_per_file * files)
                .await;
            if self.list().is_empty() {
                continue;
            }
            let _editor = self.lock().await;
            let refresh = |pins: &Self| {
                pins.refresh_files();
                Ok(())
            };
            blocking_on(self, refresh).await.ok();
        }
    }

    fn covering(&self, selection: &Selection) -> Option<Selection> {
        self.pins.lock().iter().find(|pin| pin.covers(selection)).cloned()
    }

    fn pin_object(&self, object: &ObjectInfo) {
        if self.libraries.of(&object.name).is_some() {
            let old = self.files.lock().insert(object.name.clone(), object.clone());
            if let Some(old) = old.filter(|old| old.version != object.version) {
                self.driver.forget(ObjectId(old.version.0));
            }
        }
        if self.driver.pin(ObjectId(object.version.0), blocks_for(object.size)).is_ok() {
            self.unfetched.lock().insert(object.name.clone());
            self.has_unfetched.notify_one();
        } else if self.driver.pin_budget().is_ok_and(|budget| budget.limit > Blocks::ZERO) {
            tracing::warn!(object = ?object.name, "there is no room to pin this; unpin something, or enlarge the fast tier");
        }
    }

    /// Pins the files that are new or have changed, and unpins those that are gone. The pins in a library that
    /// is not mounted stay as they are. This blocks.
    fn refresh_files(&self) {
        let pins = self.list();
        for library in self.libraries.all() {
            let selected = pins.iter().map(|pin| files_under(library, pin));
            let Ok(selected) = selected.collect::<Result<Vec<_>>>() else { continue };
            let present =
                BTreeSet::from_iter(selected.iter().flatten().map(|file| file.name.as_str()));
            let is_gone = |name: &str| name.starts_with(&library.prefix) && !present.contains(name);
            for file in self.take_files(is_gone) {
                self.driver.forget(ObjectId(file.version.0));
            }
            for file in selected.iter().flatten() {
                let pinned = self.files.lock().get(&file.name).map(|pinned| pinned.version);
                if pinned != Some(file.version) {
                    self.pin_object(file);
                }
            }
        }
    }

    /// Removes the matching files from the list of those that are pinned, and returns them.
    fn take_files(&self, matches: impl Fn(&str) -> bool) -> Vec<ObjectInfo> {
        let mut files = self.files.lock();
        let names = Vec::from_iter(files.keys().filter(|name| matches(name)).cloned());
        names.iter().filter_map(|name| files.remove(name)).collect()
    }
}

impl PinEditor<'_> {
    /// Durably adds a pin in place of those that it covers, unless it is covered itself.
    pub(super) async fn add(&self, selection: &Selection) -> Result<()> {
        if self.pins.covering(selection).is_some() {
            return Ok(());
        }
        let mut pins = self.pins.pins.lock().clone();
        pins.retain(|pin| !selection.covers(pin));
        pins.insert(selection.clone());
        if pins.len() > MOST_PINS {
            return Err(Error::invalid(format!(
                "there are {MOST_PINS} pins already; pin prefixes in place of names"
            )));
        }
        self.set(pins).await
    }

    /// Durably ends every pin within `selection`, and unpins their objects.
    pub(super) async fn remove(&self, selection: &Selection) -> Result<Selected> {
        let Pins { driver, store, pins, .. } = self.pins;
        driver.check_running()?;
        if let Some(wider) = self.pins.covering(selection).filter(|pin| pin != selection) {
            return Err(Error::invalid(format!(
                "{selection} is pinned through {wider}; unpin that"
            )));
        }
        let (ended, kept): (BTreeSet<_>, _) =
            pins.lock().iter().cloned().partition(|pin| selection.covers(pin));
        self.set(kept).await?;
        let mut released = self.pins.take_files(|name| selection.covers(&Selection::name(name)));
        for pin in ended {
            released.extend(blocking_on(store, move |store| stored_under(store, &pin)).await?);
        }
        released.iter().for_each(|object| driver.unpin(ObjectId(object.version.0)));
        Ok(Selected::of(&released))
    }

    async fn set(&self, pins: BTreeSet<Selection>) -> Result<()> {
        let saved = pins.clone();
        blocking_on(&self.pins.store, move |store| store.set_note(NOTE, || saved)).await?;
        *self.pins.pins.lock() = pins;
        Ok(())
    }
}

fn stored_under(store: &Store, pin: &Selection) -> Result<Vec<ObjectInfo>> {
    let most = if matches!(pin, Selection::Name(_)) { 1 } else { MOST_OBJECTS };
    let mut objects = store.list(pin.text(), None, most)?;
    objects.retain(|object| pin.covers(&Selection::name(&object.name)));
    Ok(objects)
}

fn files_under(library: &Library, pin: &Selection) -> Result<Vec<ObjectInfo>> {
    match pin {
        Selection::Name(name) if name.starts_with(&library.prefix) => {
            library.stat(name).map(Vec::from_iter)
        }
        Selection::Name(_) => Ok(Vec::new()),
        Selection::Prefix(prefix) => {
            library.list(Page { prefix, after: None, limit: MOST_OBJECTS }, Instant::now()).whole()
        }
    }
}
