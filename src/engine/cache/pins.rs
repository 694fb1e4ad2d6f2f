//! Pins: standing orders to keep objects on the fast tier.
//!
//! A pin is on a name or a prefix, not on an object, so it also holds for what is stored there later.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use parking_lot::Mutex;
use tierstream_scheduler::ObjectId;
use tierstream_tiers::Blocks;
use tokio::sync::{Mutex as Turnstile, Notify};

use super::{MOST_OBJECTS, Selected, Selection};
use crate::engine::conditions::Job;
use crate::engine::{Engine, to_completion};
use crate::error::{Error, Result};
use crate::object::ObjectInfo;
use crate::store::block::blocks_for;
use crate::store::{MAX_NAME_BYTES, Name, Store};

const NOTE: &str = "pins";
const MOST_PINS: usize = 10_000;

/// How long a pinned object that could not be copied waits for the next try.
const RETRY_AFTER: Duration = Duration::from_secs(600);

pub(in crate::engine) struct Pins {
    /// None covers another.
    orders: Mutex<BTreeSet<Selection>>,
    /// Lets one change to the orders be under way at a time.
    pub(super) changing: Turnstile<()>,
    /// The editions of the libraries' files that are pinned, by name.
    pub(super) files: Mutex<BTreeMap<String, ObjectInfo>>,
    /// Pinned objects that may not be whole on the fast tier.
    unfetched: Mutex<BTreeSet<String>>,
    bell: Notify,
}

impl Pins {
    pub(in crate::engine) fn load(store: &Store) -> Result<Self> {
        let orders = Mutex::new(store.note(NOTE)?.unwrap_or_default());
        Ok(Self {
            orders,
            changing: Turnstile::default(),
            files: Mutex::default(),
            unfetched: Mutex::default(),
            bell: Notify::new(),
        })
    }

    fn covering(&self, selection: &Selection) -> Option<Selection> {
        self.orders.lock().iter().find(|order| order.covers(selection)).cloned()
    }
}

impl Engine {
    /// Copies objects to the fast tier and keeps them there, through restarts, until they are unpinned.
    /// What is stored under a pinned name or prefix later is pinned too, as far as there is room.
    ///
    /// It returns when they are there. If it is cancelled or fails once the pin has been made, the copying
    /// goes on in the background.
    ///
    /// # Errors
    /// [`Error::NotFound`] for a name, or [`Error::CacheFull`].
    pub async fn pin(&self, selection: Selection) -> Result<Selected> {
        let objects = to_completion(self.clone().order_pin(selection)).await?;
        self.fetch_all(&objects, false).await
    }

    async fn order_pin(self, selection: Selection) -> Result<Vec<ObjectInfo>> {
        let pins = &self.0.pins;
        let _changing = pins.changing.lock().await;
        if selection.text().len() > MAX_NAME_BYTES {
            return Err(Error::invalid(format!(
                "no name is longer than {MAX_NAME_BYTES} bytes; give a shorter one"
            )));
        }
        let (limit, pinned) = self.0.driver.pin_room();
        self.check_room(&self.select_for_cache(&selection).await?, limit - pinned)?;
        if pins.covering(&selection).is_none() {
            let mut orders = pins.orders.lock().clone();
            orders.retain(|order| !selection.covers(order));
            orders.insert(selection.clone());
            if orders.len() > MOST_PINS {
                return Err(Error::invalid(format!(
                    "there are {MOST_PINS} pins already; pin prefixes in place of names"
                )));
            }
            self.set_orders(orders).await?;
        }
        // What is stored from here on is pinned as it comes.
        let objects = self.select_for_cache(&selection).await?;
        objects.iter().for_each(|object| self.honour_pins(object));
        Ok(objects)
    }

    /// Ends every pin within `selection`. The objects stay cached for as long as they are popular.
    ///
    /// # Errors
    /// [`Error::Invalid`] if a shorter prefix is pinned, which would go on holding them.
    pub async fn unpin(&self, selection: Selection) -> Result<Selected> {
        to_completion(self.clone().withdraw_pin(selection)).await
    }

    async fn withdraw_pin(self, selection: Selection) -> Result<Selected> {
        let pins = &self.0.pins;
        let _changing = pins.changing.lock().await;
        if let Some(wider) = pins.covering(&selection).filter(|order| *order != selection) {
            return Err(Error::invalid(format!(
                "{selection} is pinned through {wider}; unpin that"
            )));
        }
        let (ended, kept): (BTreeSet<_>, _) =
            pins.orders.lock().iter().cloned().partition(|order| selection.covers(order));
        self.set_orders(kept).await?;
        let mut released = self.release_files(|name| selection.covers(&Selection::name(name)));
        for order in ended {
            released.extend(self.in_store(move |store| pinned_by(store, &order)).await?);
        }
        released.iter().for_each(|object| self.0.driver.unpin(ObjectId(object.version.0)));
        Ok(Selected::of(&released))
    }

    /// The names and prefixes that are pinned.
    pub fn pins(&self) -> Vec<Selection> {
        self.0.pins.orders.lock().iter().cloned().collect()
    }

    async fn set_orders(&self, orders: BTreeSet<Selection>) -> Result<()> {
        let stored = orders.clone();
        self.in_store(move |store| store.set_note(NOTE, || stored)).await?;
        *self.0.pins.orders.lock() = orders;
        Ok(())
    }

    /// Pins the objects of all orders, before any stream can evict them.
    pub(in crate::engine) fn restore_pins(&self) -> Result<()> {
        for order in self.pins() {
            pinned_by(&self.0.store, &order)?.iter().for_each(|object| self.hold_pinned(object));
        }
        self.review_pinned_files();
        Ok(())
    }

    /// Pins an object that has just been stored, if an order stands for it.
    pub(in crate::engine) fn honour_pins(&self, object: &ObjectInfo) {
        if self.0.pins.covering(&Selection::name(&object.name)).is_some() {
            self.hold_pinned(object);
        }
    }

    pub(super) fn hold_pinned(&self, object: &ObjectInfo) {
        self.note_pinned_file(object);
        let (driver, pins) = (&self.0.driver, &self.0.pins);
        match driver.pin(ObjectId(object.version.0), blocks_for(object.size)) {
            Ok(()) => {
                pins.unfetched.lock().insert(object.name.clone());
                pins.bell.notify_one();
            }
            Err(_) if driver.pin_room().0 == Blocks::ZERO => {}
            Err(_) => {
                tracing::warn!(object = ?object.name, "there is no room to pin this; unpin something, or enlarge the fast tier")
            }
        }
    }

    /// Copies the pinned objects that nobody is waiting for, for as long as it is polled.
    pub(in crate::engine) async fn keep_fetching(&self) {
        let pins = &self.0.pins;
        loop {
            pins.bell.notified().await;
            let names = std::mem::take(&mut *pins.unfetched.lock());
            let (mut failed, mut failure) = (BTreeSet::new(), None);
            for name in
                names.into_iter().filter(|name| pins.covering(&Selection::name(name)).is_some())
            {
                if let Err(error) = async { self.fetch(&Name::new(&name)?, false).await }.await {
                    failure.get_or_insert_with(|| format!("for {name:?}, {error}"));
                    failed.insert(name);
                }
            }
            self.0.monitor.jobs.report(Job::Pinning, failure);
            if !failed.is_empty() {
                tokio::time::timeout(RETRY_AFTER, pins.bell.notified()).await.ok();
                pins.unfetched.lock().append(&mut failed);
                pins.bell.notify_one();
            }
        }
    }
}

fn pinned_by(store: &Store, order: &Selection) -> Result<Vec<ObjectInfo>> {
    let most = if matches!(order, Selection::Name(_)) { 1 } else { MOST_OBJECTS };
    let mut objects = store.list(order.text(), None, most)?;
    objects.retain(|object| order.covers(&Selection::name(&object.name)));
    Ok(objects)
}
