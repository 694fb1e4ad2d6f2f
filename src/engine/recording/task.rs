//! A recording from its first byte to its last: the checkpoints, and the ways in which it can end.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;
use tierstream_config::Class;
use tierstream_scheduler::layout::Content;
use tierstream_scheduler::{Purpose, Service, StreamId, StreamSpec};
use tierstream_tiers::{Blocks, Direction};
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::Recordings;
use crate::engine::allocator::{Plan, Sink};
use crate::engine::committer::Stored;
use crate::engine::namespace::GrowingObject;
use crate::error::{Error, Result};
use crate::live::Channel;
use crate::object::{ObjectInfo, RecordingState};
use crate::store::{Allocation, Name, Object, block};

pub(super) struct RecordingTask {
    name: Name,
    growing: Arc<GrowingObject>,
    received: Arc<Mutex<ObjectInfo>>,
    /// The placement that is being written, of which each checkpoint is a beginning.
    whole: Arc<Allocation>,
    /// The data's stream, then those of the checks.
    writers: Vec<StreamId>,
    recordings: Arc<Recordings>,
}

impl RecordingTask {
    /// From here on, readers of the name get the recording, which starts `empty`.
    pub(super) fn new(
        recordings: &Arc<Recordings>,
        empty: Object,
        received: &Arc<Mutex<ObjectInfo>>,
        sink: &mut Sink,
    ) -> Self {
        Self {
            name: empty.name.clone(),
            growing: recordings.namespace.growing().open(empty),
            received: received.clone(),
            whole: sink.allocation().clone(),
            writers: sink.streams(),
            recordings: recordings.clone(),
        }
    }

    /// Makes checkpoints until the writer has `ended`, and stores the recording.
    pub(super) async fn run(
        self,
        mut ended: oneshot::Receiver<(Sink, RecordingState)>,
    ) -> Result<Stored> {
        let ending = loop {
            let wait = self.recordings.time_to_next_checkpoint();
            let began = tokio::select! {
                ending = &mut ended => break ending,
                () = tokio::time::sleep(wait) => Instant::now(),
            };
            let synced = tokio::select! {
                ending = &mut ended => break ending,
                synced = self.sync() => synced,
            };
            if let Err(error) = async { self.checkpoint(synced?, began).await }.await {
                tracing::warn!(object = ?self.name, "its recording has missed a checkpoint: {error}");
            }
        };
        let stored = match ending {
            Ok((sink, state)) => self.complete(sink, state).await,
            Err(_) => Err(Error::invalid("its writer has been dropped")),
        };
        if let Err(cause) = &stored {
            tracing::warn!(object = ?self.name, "its recording ends at the last checkpoint: {cause}");
            if let Err(error) = self.fall_back().await {
                tracing::warn!(object = ?self.name, "it stays hidden until the next start: {error}");
            }
        }
        if !stored.as_ref().is_ok_and(|it| it.info.state() == Some(RecordingState::Complete)) {
            self.recordings.cut_short.fetch_add(1, Ordering::Relaxed);
        }
        stored
    }

    /// Makes durable what has come by now, or as much as fills blocks and rows. `None` if that is no more
    /// than before.
    async fn sync(&self) -> Result<Option<Object>> {
        let (driver, before) = (&self.recordings.driver, self.growing.durable().info.size);
        let mut info = self.mark_time();
        if block::block_at(info.size) <= block::blocks_for(before) {
            return Ok(None);
        }
        driver.await_written(&self.writers).await;

        let (whole, service) = (&self.whole, Service::Unpaced(Class::Interactive));
        let spec = StreamSpec {
            blocks: Blocks::ZERO..Blocks::ZERO,
            purpose: Purpose::Probe,
            ..StreamSpec::new(Direction::Write, whole.id, whole.layout(), Content::Data, service)
        };
        let proxy = Channel::open(driver, spec, self.name.clone(), whole.clone())?;
        let Some((written, holes)) = driver.sync_writers(proxy, &self.writers).await? else {
            return Ok(None);
        };
        let checks = written[1..].iter().copied().min();
        // The last block of all is filled up with zeros, so only those that had come in full can count.
        let data = written[0].min(block::block_at(info.size));
        let allocation = whole.prefix(whole.layout().protected_len(data, checks));
        let segments = allocation.layout().segments().len();
        let holes = holes.into_iter().filter(|&(segment, _)| segment < segments).collect();
        allocation.note_holes(&holes).map_err(|disk| driver.out_of_service(disk))?;
        // A packet is shorter than a block, so the object needs all of these blocks still.
        info.size = info.boundary_before(block::offset_of(allocation.layout().len()));
        info.tiers.disk_bytes = info.size;
        Ok((info.size > before).then(|| Object { name: self.name.clone(), info, allocation }))
    }

    /// Notes how much has come by now, and returns that.
    fn mark_time(&self) -> ObjectInfo {
        let mut received = self.received.lock();
        let (size, arrival) = (received.size, received.arrival);
        if let Some((recording, arrival)) = received.recording.as_mut().zip(arrival) {
            recording.marks.add(self.recordings.clock.now().steady.since(arrival.first), size);
        }
        received.clone()
    }

    /// Records the `longer` durable part in the catalog, if there is one, and then shows it to readers.
    async fn checkpoint(&self, longer: Option<Object>, began: Instant) -> Result<()> {
        if let Some(longer) = &longer {
            self.recordings.committer.checkpoint(longer, &self.whole).await?;
        }
        self.growing.advance(longer, began);
        self.recordings.rule_changes.note(self.name.as_str());
        Ok(())
    }

    async fn complete(&self, mut sink: Sink, state: RecordingState) -> Result<Stored> {
        let mut size = self.received.lock().size;
        if state == RecordingState::CutShort {
            size -= sink.drop_unplaced_bytes();
            if size == 0 {
                return Err(Error::invalid("nothing had come, so nothing was stored"));
            }
        }
        let (allocation, plan) = sink.complete().await?;
        match self.install(allocation.clone(), size, state, &plan).await {
            // Maintenance writes its manifest once there is room.
            Err(Error::Full { .. }) => {
                self.install(allocation, size, state, &plan.without_manifest()).await
            }
            stored => stored,
        }
    }

    /// Makes the last checkpoint the object. The catalog alone has to work for that.
    async fn fall_back(&self) -> Result<()> {
        let Object { info, allocation, .. } = self.growing.durable();
        if info.size > 0 {
            let plan =
                Plan::for_manifests(self.recordings.settings.disks.layout, &allocation.layout())
                    .without_manifest();
            self.install(allocation.clone(), info.size, RecordingState::CutShort, &plan).await?;
            self.whole.truncate_to(allocation);
        }
        Ok(())
    }

    async fn install(
        &self,
        allocation: Arc<Allocation>,
        size: u64,
        state: RecordingState,
        plan: &Plan,
    ) -> Result<Stored> {
        let Recordings { namespace, committer, backlog, .. } = &*self.recordings;
        let _changing = namespace.lock(&self.name).await;
        let mut info = ObjectInfo { size, ..self.received.lock().clone() };
        info.recording.iter_mut().for_each(|recording| recording.state = state);
        let object = Object { name: self.name.clone(), info, allocation };
        let stored = committer.install(object.clone(), plan).await;
        // It may have failed only to clear away the object that it has replaced.
        let current = namespace.find(&self.name).await?;
        if current.is_some_and(|it| it.allocation.id == object.allocation.id) {
            backlog.review(&object);
            let fallback = Stored { info: object.info.clone(), replaced: None };
            self.growing.set_stored(object);
            self.close();
            return Ok(stored.unwrap_or(fallback));
        }
        stored
    }

    fn close(&self) {
        if self.recordings.namespace.growing().close(&self.growing) {
            self.recordings.rule_changes.note(self.name.as_str());
        }
    }
}

impl Drop for RecordingTask {
    fn drop(&mut self) {
        self.close();
    }
}
