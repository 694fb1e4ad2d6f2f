//! What the IO thread and the streams' handles share, behind one lock.

use std::collections::{BTreeMap, VecDeque};
use std::path::PathBuf;
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

use parking_lot::{Mutex, RwLock};
use slotmap::SecondaryMap;
use tierstream_policies::time::Time;
use tierstream_scheduler::{DeviceId, Event, Scheduler, StreamId};
use tierstream_tiers::Device;
use tokio::sync::Notify;

use super::damage::DamageList;
use super::memory::{BlockPool, Lender};
use crate::activity::Refusal;
use crate::error::Resource;
use crate::store::{Holding, Name};

const RECENT_REFUSALS: usize = 20;

/// The live side of one stream.
#[derive(Clone)]
pub(super) struct Client {
    pub(super) name: Name,
    /// Keeps the object's blocks from being given to another while a command may still touch them.
    pub(super) holding: Arc<Holding>,
    pub(super) waker: Option<Waker>,
}

impl Client {
    pub(super) fn new(name: Name, holding: Arc<Holding>) -> Self {
        Self { name, holding, waker: None }
    }
}

/// Totals since the start.
#[derive(Clone, Debug, Default)]
pub(crate) struct Totals {
    pub(crate) admitted: u64,
    pub(crate) refused: BTreeMap<Resource, u64>,
    /// The latest first.
    pub(crate) recent_refusals: VecDeque<Refusal>,
    pub(crate) underruns: u64,
}

impl Totals {
    pub(super) fn count(&mut self, refusal: Refusal) {
        *self.refused.entry(refusal.resource).or_default() += 1;
        self.recent_refusals.truncate(RECENT_REFUSALS - 1);
        self.recent_refusals.push_front(refusal);
    }
}

pub(super) struct State {
    pub(super) scheduler: Scheduler<BlockPool>,
    pub(super) lender: Lender,
    pub(super) clients: SecondaryMap<StreamId, Client>,
    pub(super) totals: Totals,
    pub(super) damage: DamageList,
    /// Disks that have joined or left, for the IO thread to tell its queue of.
    pub(super) swaps: Vec<(DeviceId, Option<Device>)>,
    /// When the IO thread will next wake of its own accord.
    pub(super) alarm: Option<Time>,
    /// Set to ask the IO thread to end, and by that thread if it ends for any other reason.
    pub(super) stopped: bool,
}

pub(super) struct Shared {
    pub(super) state: Mutex<State>,
    pub(super) epoch: Instant,
    pub(super) bell: Notify,
    pub(super) paths: RwLock<Vec<PathBuf>>,
    pub(super) io_thread: tierstream_tiers::Waker,
}

impl Shared {
    pub(super) fn path(&self, device: DeviceId) -> PathBuf {
        self.paths.read()[device.0].clone()
    }

    /// Runs `act` under the lock, and then does what the scheduler asks for as a result.
    pub(super) fn with<T>(&self, act: impl FnOnce(&mut State, Time) -> T) -> T {
        let mut state = self.state.lock();
        // Read under the lock, so that the scheduler never sees time go back.
        let outcome = act(&mut state, Time(self.epoch.elapsed()));

        let (mut woken, mut late) = (Vec::new(), Vec::new());
        while let Some(event) = state.scheduler.poll_event() {
            match event {
                Event::Ready(id) => {
                    woken.extend(state.clients.get_mut(id).and_then(|client| client.waker.take()))
                }
                Event::Admitted => state.totals.admitted += 1,
                Event::Started(took) => crate::metrics::record_startup(took),
                Event::Underrun(id) => {
                    state.totals.underruns += 1;
                    late.extend(state.clients.get(id).map(|client| client.name.clone()));
                }
                Event::HealthChanged => self.bell.notify_one(),
                Event::Closed(id) => drop(state.clients.remove(id)),
            }
        }
        let is_sooner = |timeout| state.alarm.is_none_or(|alarm| timeout < alarm);
        let needs_io =
            state.scheduler.has_work() || state.scheduler.poll_timeout().is_some_and(is_sooner);
        drop(state);

        if needs_io {
            self.io_thread.wake();
        }
        woken.into_iter().for_each(Waker::wake);
        for object in late {
            tracing::warn!(
                ?object,
                "underrun: a device is slower than its profile; see its drift in `tierstream status`"
            );
        }
        outcome
    }
}
