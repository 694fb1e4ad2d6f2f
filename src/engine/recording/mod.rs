//! Objects that can be read while they are written, and that keep what they have if their writer is lost.
//! `docs/reference/recording.md` is the manual.

mod budget;
mod clock;
mod holds;
mod order;
mod recorder;
mod retention;

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;

use self::budget::Budgets;
pub(super) use self::clock::{Clock, Now};
pub(super) use self::holds::Holds;
pub(crate) use self::holds::Released;
#[cfg(any(test, fuzzing))]
pub(crate) use self::holds::fuzz_holds;
pub use self::holds::{Hold, HoldRange};
pub(super) use self::recorder::Recorder;
use crate::library::Page;
use crate::object::ObjectInfo;
use crate::status::RecordingStatus;
use crate::store::Object;

/// The recordings that are under way. Each hides any stored object of its name from readers.
#[derive(Default)]
pub(super) struct Recordings {
    tapes: Mutex<BTreeMap<String, Arc<Tape>>>,
    cut_short: AtomicU64,
    retention_removed_bytes: AtomicU64,
    budgets: Budgets,
}

/// What a recording's writer, its checkpoints and its readers share.
pub(super) struct Tape {
    pub(super) durable: watch::Sender<Durable>,
    /// All that has come, whether or not it is durable.
    received: Mutex<ObjectInfo>,
}

/// The part of a recording that may be read.
#[derive(Clone)]
pub(super) struct Durable {
    pub(super) object: Object,
    /// Its size one checkpoint earlier.
    pub(super) size_before: u64,
    /// When the checkpoint was begun.
    as_of: Instant,
    pub(super) is_final: bool,
}

impl Tape {
    pub(super) fn object(&self) -> Object {
        self.durable.borrow().object.clone()
    }

    fn note_arrival(&self, total: u64, now: Now) {
        let mut received = self.received.lock();
        (received.size, received.modified) = (total, now.wall);
        received.arrival.iter_mut().for_each(|arrival| arrival.last = now.steady);
    }
}

impl Recordings {
    pub(super) fn get(&self, name: &str) -> Option<Arc<Tape>> {
        self.tapes.lock().get(name).cloned()
    }

    /// Those of a page, as they are now.
    pub(super) fn within(&self, Page { prefix, after, limit }: Page<'_>) -> Vec<ObjectInfo> {
        let from =
            after.filter(|&it| it >= prefix).map_or(Bound::Included(prefix), Bound::Excluded);
        let tapes = self.tapes.lock();
        let tapes = tapes.range::<str, _>((from, Bound::Unbounded));
        let tapes = tapes.take_while(|(name, _)| name.starts_with(prefix)).take(limit);
        tapes.map(|(_, tape)| tape.object().info).collect()
    }

    pub(super) fn status(&self) -> RecordingStatus {
        let tapes = self.tapes.lock();
        let oldest = tapes.values().map(|tape| tape.durable.borrow().as_of).min();
        RecordingStatus {
            active: tapes.len() as u64,
            lag_seconds: oldest.map_or(0.0, |oldest| oldest.elapsed().as_secs_f64()),
            cut_short: self.cut_short.load(Ordering::Relaxed),
        }
    }
}
