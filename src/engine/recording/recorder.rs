//! A recording from its first byte to its last: the checkpoints, and the ways in which it can end.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use parking_lot::Mutex;
use tierstream_config::Class;
use tierstream_scheduler::layout::Content;
use tierstream_scheduler::{Purpose, Service, StreamId, StreamSpec};
use tierstream_tiers::{Blocks, Direction};
use tokio::sync::{oneshot, watch};
use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::{Durable, Tape};
use crate::engine::placing::Plan;
use crate::engine::sink::Sink;
use crate::engine::writer::Stored;
use crate::engine::{Engine, joined};
use crate::error::{Error, Result};
use crate::footage::{Marks, Recording, RecordingState};
use crate::live::Channel;
use crate::object::ObjectInfo;
use crate::store::{Holding, Name, Object, block};

/// A writer's hold on the task that keeps its recording. If it is dropped, that ends at the last checkpoint.
pub(in crate::engine) struct Recorder {
    engine: Engine,
    tape: Arc<Tape>,
    ending: oneshot::Sender<(Sink, RecordingState)>,
    task: JoinHandle<Result<Stored>>,
}

impl Recorder {
    /// The caller has the name's lock, and has found that nobody else is recording under it.
    pub(in crate::engine) fn begin(
        engine: &Engine,
        name: &Name,
        mut info: ObjectInfo,
        sink: &mut Sink,
    ) -> Self {
        let (began, state) = (info.modified, RecordingState::Growing);
        info.recording = Some(Recording { began, state, marks: Marks::default() });
        let holding = sink.holding.beginning(Blocks::ZERO);
        let object = Object { name: name.clone(), info: info.clone(), holding };
        let durable = Durable { object, size_before: 0, as_of: Instant::now(), is_final: false };
        let tape =
            Arc::new(Tape { durable: watch::Sender::new(durable), received: Mutex::new(info) });
        engine.0.recordings.tapes.lock().insert(name.as_str().to_owned(), tape.clone());

        let keeping = Keeping {
            engine: engine.clone(),
            name: name.clone(),
            tape: tape.clone(),
            whole: sink.holding.clone(),
            writers: sink.streams(),
        };
        let (ending, ended) = oneshot::channel();
        Self { engine: engine.clone(), tape, ending, task: tokio::spawn(keeping.run(ended)) }
    }

    pub(in crate::engine) fn note_arrival(&self, total: u64) {
        self.tape.note_arrival(total, self.engine.0.clock.now());
    }

    pub(in crate::engine) async fn end(self, sink: Sink, state: RecordingState) -> Result<Stored> {
        drop(self.ending.send((sink, state)));
        joined(self.task.await)
    }
}

struct Keeping {
    engine: Engine,
    name: Name,
    tape: Arc<Tape>,
    whole: Arc<Holding>,
    /// That of the data, then those of the checks.
    writers: Vec<StreamId>,
}

impl Keeping {
    async fn run(self, mut ended: oneshot::Receiver<(Sink, RecordingState)>) -> Result<Stored> {
        let ending = loop {
            let as_of = tokio::select! {
                ending = &mut ended => break ending,
                () = tokio::time::sleep(self.time_to_next_checkpoint()) => Instant::now(),
            };
            let synced = tokio::select! {
                ending = &mut ended => break ending,
                synced = self.sync() => synced,
            };
            if let Err(error) = async { self.enter(synced?, as_of).await }.await {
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
            self.engine.0.recordings.cut_short.fetch_add(1, Ordering::Relaxed);
        }
        stored
    }

    /// All recordings keep one beat, so that they share the syncs of the disks and of the catalog.
    fn time_to_next_checkpoint(&self) -> Duration {
        let interval = self.engine.0.settings.recording.sync_every;
        let into_beat = self.engine.0.started.elapsed().as_nanos() % interval.as_nanos();
        interval - Duration::from_nanos(into_beat as u64)
    }

    /// Makes durable what has come by now, or as much as fills blocks and rows. `None` if that is no more
    /// than before.
    async fn sync(&self) -> Result<Option<Object>> {
        let (driver, before) = (&self.engine.0.driver, self.tape.object().info.size);
        let mut info = self.mark_time();
        if block::block_at(info.size) <= block::blocks_for(before) {
            return Ok(None);
        }
        driver.urge(&self.writers).await;

        let (whole, service) = (&self.whole, Service::Unpaced(Class::Interactive));
        let spec = StreamSpec {
            blocks: Blocks::ZERO..Blocks::ZERO,
            purpose: Purpose::Probe,
            ..StreamSpec::new(Direction::Write, whole.id, whole.layout(), Content::Data, service)
        };
        let proxy = Channel::open(driver, spec, self.name.clone(), whole.clone())?;
        let Some((written, holes)) = driver.sync_for(proxy, &self.writers).await? else {
            return Ok(None);
        };
        let checks = written[1..].iter().copied().min();
        // The last block of all is filled up with zeros, so only those that had come in full can count.
        let data = written[0].min(block::block_at(info.size));
        let holding = whole.beginning(whole.layout().protected_len(data, checks));
        let segments = holding.layout().segments().len();
        let holes = holes.into_iter().filter(|&(segment, _)| segment < segments).collect();
        holding.note_holes(&holes).map_err(|disk| driver.out_of_service(disk))?;
        // A packet is shorter than a block, so the object needs all of these blocks still.
        info.size = info.boundary_before(block::offset_of(holding.layout().len()));
        info.tiers.disk_bytes = info.size;
        Ok((info.size > before).then(|| Object { name: self.name.clone(), info, holding }))
    }

    /// Notes how much has come by now, and returns that.
    fn mark_time(&self) -> ObjectInfo {
        let mut received = self.tape.received.lock();
        let (size, arrival) = (received.size, received.arrival);
        if let Some((recording, arrival)) = received.recording.as_mut().zip(arrival) {
            recording.marks.add(self.engine.0.clock.now().steady.since(arrival.first), size);
        }
        received.clone()
    }

    async fn enter(&self, part: Option<Object>, as_of: Instant) -> Result<()> {
        if let Some(part) = &part {
            self.engine.enter(self.engine.0.store.checkpoint(part, &self.whole)).await?;
        }
        self.tape.durable.send_modify(|durable| {
            durable.as_of = as_of;
            if let Some(part) = part {
                durable.size_before = std::mem::replace(&mut durable.object, part).info.size;
            }
        });
        self.engine.note_change(self.name.as_str());
        Ok(())
    }

    async fn complete(&self, mut sink: Sink, state: RecordingState) -> Result<Stored> {
        let mut size = self.tape.received.lock().size;
        if state == RecordingState::CutShort {
            size -= sink.shed_what_has_no_room();
            if size == 0 {
                return Err(Error::invalid("nothing had come, so nothing was stored"));
            }
        }
        let (holding, plan) = sink.complete().await?;
        match self.install(holding.clone(), size, state, &plan).await {
            // The keeper writes its manifest once there is room.
            Err(Error::Full { .. }) => {
                self.install(holding, size, state, &plan.without_manifest()).await
            }
            stored => stored,
        }
    }

    /// Makes the last checkpoint the object. The catalog alone has to work for that.
    async fn fall_back(&self) -> Result<()> {
        let Object { info, holding, .. } = self.tape.object();
        if info.size > 0 {
            let plan = Plan::like(&self.engine, &holding.layout()).without_manifest();
            self.install(holding.clone(), info.size, RecordingState::CutShort, &plan).await?;
            self.whole.give_way_to(holding);
        }
        Ok(())
    }

    async fn install(
        &self,
        holding: Arc<Holding>,
        size: u64,
        state: RecordingState,
        plan: &Plan,
    ) -> Result<Stored> {
        let _changing = self.engine.0.names.lock(&self.name).await;
        let mut info = ObjectInfo { size, ..self.tape.received.lock().clone() };
        info.recording.iter_mut().for_each(|recording| recording.state = state);
        let object = Object { name: self.name.clone(), info, holding };
        let stored = self.engine.install(object.clone(), plan).await;
        // It may have failed only to clear away the object that it has replaced.
        let current = self.engine.find(&self.name).await?;
        if current.is_some_and(|it| it.holding.id == object.holding.id) {
            self.engine.review(&object);
            let fallback = Stored { info: object.info.clone(), replaced: None };
            self.tape.durable.send_modify(|durable| durable.object = object);
            self.close();
            return Ok(stored.unwrap_or(fallback));
        }
        stored
    }

    fn close(&self) {
        if self.tape.durable.send_if_modified(|it| !std::mem::replace(&mut it.is_final, true)) {
            self.engine.0.recordings.tapes.lock().remove(self.name.as_str());
            self.engine.note_change(self.name.as_str());
        }
    }
}

impl Drop for Keeping {
    fn drop(&mut self) {
        self.close();
    }
}
