//! The recordings that are under way, as their readers see them.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;

use crate::library::Page;
use crate::object::ObjectInfo;
use crate::store::Object;

/// By name.
#[derive(Default)]
pub(crate) struct GrowingObjects(Mutex<BTreeMap<String, Arc<GrowingObject>>>);

/// Publishes one recording's checkpoints to its readers.
pub(crate) struct GrowingObject(watch::Sender<Checkpoint>);

/// The part of a recording that is durable, and so may be read.
#[derive(Clone)]
pub(crate) struct Checkpoint {
    pub(crate) object: Object,
    /// Its size one checkpoint earlier.
    pub(crate) size_before: u64,
    pub(crate) is_final: bool,
    began: Instant,
}

impl GrowingObjects {
    /// Adds a recording, of which `empty` is the start.
    pub(crate) fn open(&self, empty: Object) -> Arc<GrowingObject> {
        let name = empty.name.as_str().to_owned();
        let first =
            Checkpoint { object: empty, size_before: 0, is_final: false, began: Instant::now() };
        let growing = Arc::new(GrowingObject(watch::Sender::new(first)));
        self.0.lock().insert(name, growing.clone());
        growing
    }

    /// Tells a recording's readers that it has ended, and removes it. Returns `false` if that was done already.
    pub(crate) fn close(&self, growing: &GrowingObject) -> bool {
        let was_open = growing.0.send_if_modified(|it| !std::mem::replace(&mut it.is_final, true));
        if was_open {
            let name = growing.0.borrow().object.name.clone();
            self.0.lock().remove(name.as_str());
        }
        was_open
    }

    pub(crate) fn get(&self, name: &str) -> Option<Arc<GrowingObject>> {
        self.0.lock().get(name).cloned()
    }

    /// How many there are, and the age of the oldest of their last checkpoints.
    pub(crate) fn count_and_lag(&self) -> (usize, Duration) {
        let all = self.0.lock();
        let oldest = all.values().map(|growing| growing.0.borrow().began).min();
        (all.len(), oldest.map_or(Duration::ZERO, |oldest| oldest.elapsed()))
    }

    pub(super) fn list(&self, Page { prefix, after, limit }: Page<'_>) -> Vec<ObjectInfo> {
        let from =
            after.filter(|&it| it >= prefix).map_or(Bound::Included(prefix), Bound::Excluded);
        let all = self.0.lock();
        let rest = all.range::<str, _>((from, Bound::Unbounded));
        let page = rest.take_while(|(name, _)| name.starts_with(prefix)).take(limit);
        page.map(|(_, growing)| growing.durable().info).collect()
    }
}

impl GrowingObject {
    /// The recording as of its last checkpoint.
    pub(crate) fn durable(&self) -> Object {
        self.0.borrow().object.clone()
    }

    pub(crate) fn subscribe(&self) -> watch::Receiver<Checkpoint> {
        self.0.subscribe()
    }

    /// Notes a checkpoint that `began` at that time, with the `longer` object if it has added anything.
    pub(crate) fn advance(&self, longer: Option<Object>, began: Instant) {
        self.0.send_modify(|checkpoint| {
            checkpoint.began = began;
            if let Some(longer) = longer {
                checkpoint.size_before =
                    std::mem::replace(&mut checkpoint.object, longer).info.size;
            }
        });
    }

    /// Gives the readers the object that the recording has been stored as.
    pub(crate) fn set_stored(&self, stored: Object) {
        self.0.send_modify(|checkpoint| checkpoint.object = stored);
    }
}
