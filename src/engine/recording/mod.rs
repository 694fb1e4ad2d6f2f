//! Objects that can be read while they are written, and that keep what they have if their writer is lost.
//! `docs/reference/recording.md` is the manual.

mod task;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tierstream_config::settings::Settings;
use tierstream_tiers::Blocks;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use self::task::RecordingTask;
use super::allocator::Sink;
use super::clock::Clock;
use super::committer::{Committer, Stored};
use super::handles::Handles;
use super::maintenance::Backlog;
use super::namespace::Namespace;
use super::tasks::joined;
use super::walks::RuleChanges;
use crate::error::Result;
use crate::live::Driver;
use crate::object::{Marks, ObjectInfo, Recording, RecordingState};
use crate::status::RecordingStatus;
use crate::store::{Name, Object};

/// Starts a task for each recording, which makes its checkpoints and stores it in the end.
pub(crate) struct Recordings {
    settings: Arc<Settings>,
    driver: Arc<Driver>,
    namespace: Arc<Namespace>,
    committer: Arc<Committer>,
    backlog: Arc<Backlog>,
    rule_changes: Arc<RuleChanges>,
    clock: Arc<Clock>,
    /// What the checkpoints' schedule counts from.
    epoch: Instant,
    cut_short: AtomicU64,
}

impl Recordings {
    pub(crate) fn new(
        base: &Handles,
        namespace: &Arc<Namespace>,
        committer: &Arc<Committer>,
        backlog: &Arc<Backlog>,
        rule_changes: &Arc<RuleChanges>,
        clock: &Arc<Clock>,
    ) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            driver: base.driver.clone(),
            namespace: namespace.clone(),
            committer: committer.clone(),
            backlog: backlog.clone(),
            rule_changes: rule_changes.clone(),
            clock: clock.clone(),
            epoch: Instant::now(),
            cut_short: AtomicU64::default(),
        })
    }

    /// Makes `sink` a recording. The caller has the name's lock, and has found no other recording under it.
    pub(crate) fn begin(
        self: &Arc<Self>,
        name: &Name,
        mut info: ObjectInfo,
        sink: &mut Sink,
    ) -> Recorder {
        let (began, state) = (info.modified, RecordingState::Growing);
        info.recording = Some(Recording { began, state, marks: Marks::default() });
        let allocation = sink.allocation().prefix(Blocks::ZERO);
        let empty = Object { name: name.clone(), info: info.clone(), allocation };
        let received = Arc::new(Mutex::new(info));
        let task = RecordingTask::new(self, empty, &received, sink);
        let (ending, ended) = oneshot::channel();
        Recorder {
            clock: self.clock.clone(),
            received,
            ending,
            task: tokio::spawn(task.run(ended)),
        }
    }

    pub(crate) fn status(&self) -> RecordingStatus {
        let (active, lag) = self.namespace.growing().count_and_lag();
        RecordingStatus {
            active: active as u64,
            lag_seconds: lag.as_secs_f64(),
            cut_short: self.cut_short.load(Ordering::Relaxed),
        }
    }

    /// All recordings keep one schedule, so that they share the syncs of the disks and of the catalog.
    fn time_to_next_checkpoint(&self) -> Duration {
        let interval = self.settings.recording.sync_every;
        let since_last = self.epoch.elapsed().as_nanos() % interval.as_nanos();
        interval - Duration::from_nanos(since_last as u64)
    }
}

/// A writer's handle to its recording's task. If it is dropped, the recording ends at its last checkpoint.
pub(crate) struct Recorder {
    clock: Arc<Clock>,
    /// All that has come, whether or not it is durable.
    received: Arc<Mutex<ObjectInfo>>,
    ending: oneshot::Sender<(Sink, RecordingState)>,
    task: JoinHandle<Result<Stored>>,
}

impl Recorder {
    /// Notes that `total` bytes have come by now.
    pub(crate) fn note_arrival(&self, total: u64) {
        let (now, mut received) = (self.clock.now(), self.received.lock());
        (received.size, received.modified) = (total, now.wall);
        received.arrival.iter_mut().for_each(|arrival| arrival.last = now.steady);
    }

    pub(crate) async fn end(self, sink: Sink, state: RecordingState) -> Result<Stored> {
        drop(self.ending.send((sink, state)));
        joined(self.task.await)
    }
}
