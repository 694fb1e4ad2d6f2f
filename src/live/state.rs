//! What the IO thread and the streams' handles share, behind one lock.
//!
//! A panic under that lock may leave the scheduler half changed, so it stops the driver for good: no later
//! call reaches the scheduler, and every waiting stream is woken to an error.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::task::Waker;
use std::time::Instant;

use parking_lot::{Mutex, MutexGuard, RwLock};
use slotmap::SecondaryMap;
use tierstream_policies::time::Time;
use tierstream_scheduler::{DeviceId, Event, Scheduler, StreamId};
use tierstream_tiers::Device;
use tokio::sync::Notify;

use super::damage::DamageList;
use super::memory::{BlockPool, Lender};
use crate::activity::Refusal;
use crate::error::{Error, Resource};
use crate::store::{Allocation, Name};

const RECENT_REFUSALS: usize = 20;

/// The live side of one stream.
#[derive(Clone)]
pub(super) struct Client {
    pub(super) name: Name,
    /// Keeps the object's blocks from being given to another while a command may still touch them.
    pub(super) allocation: Arc<Allocation>,
    pub(super) waker: Option<Waker>,
}

impl Client {
    pub(super) fn new(name: Name, allocation: Arc<Allocation>) -> Self {
        Self { name, allocation, waker: None }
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
    pub(crate) late_starts: u64,
    pub(crate) demoted: u64,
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
    pub(super) device_changes: Vec<(DeviceId, Option<Device>)>,
    /// When the IO thread will next wake of its own accord.
    pub(super) wake_at: Option<Time>,
}

/// Why the driver takes no more calls.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Stopped {
    /// The driver has been dropped, or its IO thread has panicked outside the lock.
    IoThreadEnded,
    /// Code has panicked under the lock, on any thread.
    Panicked,
}

impl Stopped {
    pub(crate) fn cause(self) -> &'static str {
        match self {
            Self::IoThreadEnded => "the engine's IO thread has ended",
            Self::Panicked => "the engine has stopped after a panic in its scheduler",
        }
    }
}

impl From<Stopped> for Error {
    fn from(stopped: Stopped) -> Self {
        Self::Io(io::Error::other(format!("{}; open the engine again", stopped.cause())))
    }
}

pub(super) struct Shared {
    state: Mutex<State>,
    /// Set only under the lock, and read with or without it.
    stopped: OnceLock<Stopped>,
    pub(super) epoch: Instant,
    pub(super) maintenance_signal: Notify,
    pub(super) paths: RwLock<Vec<PathBuf>>,
    pub(super) io_thread: tierstream_tiers::Waker,
}

/// What the scheduler has asked for that is done once the lock is free.
#[derive(Default)]
struct Deferred {
    wakers: Vec<Waker>,
    underruns: Vec<Name>,
    late_starts: Vec<Name>,
    demoted: Vec<Name>,
    needs_io: bool,
}

impl Shared {
    pub(super) fn new(
        state: State,
        paths: Vec<PathBuf>,
        io_thread: tierstream_tiers::Waker,
    ) -> Self {
        Self {
            state: Mutex::new(state),
            stopped: OnceLock::new(),
            epoch: Instant::now(),
            maintenance_signal: Notify::new(),
            paths: RwLock::new(paths),
            io_thread,
        }
    }

    pub(super) fn path(&self, device: DeviceId) -> PathBuf {
        self.paths.read()[device.0].clone()
    }

    pub(super) fn check_running(&self) -> Result<(), Stopped> {
        self.stopped.get().map_or(Ok(()), |&stopped| Err(stopped))
    }

    /// Runs `act` under the lock, for a call that gives the scheduler nothing new to do.
    pub(super) fn locked<T>(&self, act: impl FnOnce(&mut State) -> T) -> Result<T, Stopped> {
        let mut state = self.state.lock();
        self.check_running()?;
        // The panic is not passed on, since the caller may be a `Drop` that is unwinding already.
        catch_unwind(AssertUnwindSafe(|| act(&mut state))).map_err(|_| {
            self.stop_with(state, Stopped::Panicked);
            tracing::error!(
                "{}; restart the server, and report this bug",
                Stopped::Panicked.cause()
            );
            Stopped::Panicked
        })
    }

    /// Runs `act` under the lock, and then does what the scheduler asks for as a result.
    pub(super) fn with<T>(&self, act: impl FnOnce(&mut State, Time) -> T) -> Result<T, Stopped> {
        let mut deferred = Deferred::default();
        let outcome = self.locked(|state| {
            // Read under the lock, so that the scheduler never sees time go back.
            let outcome = act(state, Time(self.epoch.elapsed()));
            self.drain_events(state, &mut deferred);
            outcome
        });

        if deferred.needs_io {
            self.io_thread.wake();
        }
        deferred.wakers.into_iter().for_each(Waker::wake);
        for object in deferred.underruns {
            tracing::warn!(
                ?object,
                "underrun: a device is slower than its profile; see its drift in `tierstream status`"
            );
        }
        for object in deferred.late_starts {
            tracing::warn!(
                ?object,
                "late start: a viewer has waited longer than `admission.start_within`"
            );
        }
        for object in deferred.demoted {
            tracing::warn!(
                ?object,
                "demoted: a device cannot keep this stream's rate, so it is best-effort until there is room"
            );
        }
        outcome
    }

    /// The same for a call that has no result, and that is moot once the driver has stopped.
    pub(super) fn tell(&self, act: impl FnOnce(&mut State, Time)) {
        self.with(act).unwrap_or_default();
    }

    /// Ends the IO thread, and wakes every waiting stream to an error.
    pub(super) fn stop(&self) {
        self.stop_with(self.state.lock(), Stopped::IoThreadEnded);
    }

    fn stop_with(&self, mut state: MutexGuard<'_, State>, why: Stopped) {
        self.stopped.get_or_init(|| why);
        let wakers: Vec<_> =
            state.clients.values_mut().filter_map(|client| client.waker.take()).collect();
        drop(state);
        self.io_thread.wake();
        wakers.into_iter().for_each(Waker::wake);
    }

    fn drain_events(&self, state: &mut State, deferred: &mut Deferred) {
        while let Some(event) = state.scheduler.poll_event() {
            match event {
                Event::Ready(id) => {
                    let client = state.clients.get_mut(id);
                    deferred.wakers.extend(client.and_then(|client| client.waker.take()));
                }
                Event::Admitted => state.totals.admitted += 1,
                Event::Started(took) => crate::metrics::record_startup(took),
                Event::Underrun(id) => {
                    state.totals.underruns += 1;
                    let client = state.clients.get(id);
                    deferred.underruns.extend(client.map(|client| client.name.clone()));
                }
                Event::LateStart(id) => {
                    state.totals.late_starts += 1;
                    let client = state.clients.get(id);
                    deferred.late_starts.extend(client.map(|client| client.name.clone()));
                }
                Event::Demoted(id) => {
                    state.totals.demoted += 1;
                    let client = state.clients.get(id);
                    deferred.demoted.extend(client.map(|client| client.name.clone()));
                }
                Event::HealthChanged => self.maintenance_signal.notify_one(),
                Event::Closed(id) => drop(state.clients.remove(id)),
            }
        }
        let is_sooner = |timeout| state.wake_at.is_none_or(|wake_at| timeout < wake_at);
        deferred.needs_io =
            state.scheduler.has_work() || state.scheduler.poll_timeout().is_some_and(is_sooner);
    }
}
