//! Building the tree of a transport stream while that is being stored.
//!
//! The tree never fails a write, and never holds up one with a rate. A level that cannot keep up, or finds
//! no room, is left out, and its speeds are served from the one below.

use std::task::{Context, Poll};
use std::time::Duration;

use tierstream_config::{Class, Rate};
use tierstream_policies::yields::Urgency;
use tierstream_scheduler::Service;

use super::name_of;
use crate::engine::sink::{Intent, Sink};
use crate::engine::{Engine, WriteOptions};
use crate::error::Result;
use crate::media::SYNC;
use crate::object::{ObjectInfo, Version};
use crate::scan::{Demux, Index, KeyFrame, Stride};
use crate::store::{Name, Object, block};

/// A segment of HLS is shorter, and is not worth a second object.
const SHORTEST: Duration = Duration::from_secs(20);

/// How much may wait for a level's disk, outside `dram.size`.
const MOST_WAITING_BYTES: usize = 1 << 20;

/// A level is placed as if it were played at so many frames a second.
const USUAL_FRAMES_PER_SECOND: u64 = 4;

pub(in crate::engine) struct Builder {
    engine: Engine,
    owner: Version,
    may_wait: bool,
    demux: Demux,
    index: Option<Index>,
    /// The levels to begin with the first frame.
    planned: Vec<Stride>,
    levels: Vec<Level>,
}

struct Level {
    stride: Stride,
    part: Part,
    waiting: Vec<u8>,
}

struct Part {
    name: Name,
    sink: Sink,
    len: u64,
}

impl Builder {
    /// `None` unless the object that begins with `first` may be a transport stream, and is to have a tree.
    pub(in crate::engine) fn new(
        engine: &Engine,
        name: &Name,
        owner: &Sink,
        first: u8,
    ) -> Option<Self> {
        let settings = &engine.0.settings;
        let density = settings.rule_for(name.as_str()).and_then(|rule| rule.scan);
        let density = density.unwrap_or(settings.media.scan);
        (first == SYNC && density.has_index() && !owner.plan.is_landing).then(|| Self {
            engine: engine.clone(),
            owner: Version(owner.holding.id.0),
            may_wait: !owner.is_paced,
            demux: Demux::default(),
            index: None,
            planned: Stride::all(density, settings.media.scan_height),
            levels: Vec::new(),
        })
    }

    /// Hands the levels' disks what they will take. Ready when the stream may go on.
    pub(in crate::engine) fn poll_ready(&mut self, cx: &Context<'_>) -> Poll<()> {
        let may_wait = self.may_wait;
        self.levels.retain_mut(|Level { part, waiting, .. }| {
            while !waiting.is_empty() {
                match part.sink.poll_write(cx, waiting) {
                    Poll::Ready(Ok(taken)) => drop(waiting.drain(..taken)),
                    Poll::Pending if may_wait || waiting.len() <= MOST_WAITING_BYTES => break,
                    outcome => {
                        tracing::warn!(level = ?part.name, "a scan level is left out: {outcome:?}");
                        return false;
                    }
                }
            }
            true
        });
        let is_behind = may_wait && self.levels.iter().any(|level| !level.waiting.is_empty());
        if is_behind { Poll::Pending } else { Poll::Ready(()) }
    }

    pub(in crate::engine) fn push(&mut self, bytes: &[u8]) {
        if !self.demux.is_hopeless() {
            self.demux.push(bytes).iter().for_each(|frame| self.add(frame));
        }
    }

    fn add(&mut self, frame: &KeyFrame) {
        self.index = self.index.take().or_else(|| self.demux.video().map(Index::new));
        let Some(number) = self.index.as_mut().and_then(|index| index.add(frame)) else { return };
        let rate = Rate::from_bytes_per_second(frame.bytes.len() as u64 * USUAL_FRAMES_PER_SECOND);
        for stride in std::mem::take(&mut self.planned) {
            let part = Part::open(&self.engine, name_of(self.owner, Some(stride)), None, rate);
            self.levels.extend(part.map(|part| Level { stride, part, waiting: Vec::new() }));
        }
        for level in self.levels.iter_mut().filter(|level| level.stride.has(number)) {
            level.waiting.extend_from_slice(&frame.bytes);
            level.part.len += frame.bytes.len() as u64;
        }
    }

    /// Stores the levels and then the index, now that `owner` has been stored.
    pub(in crate::engine) async fn finish(mut self, owner: &ObjectInfo) -> Result<()> {
        // The last frame of a recording that was cut short may be so too, and is left out.
        let is_whole = owner.state().is_none_or(|it| it == crate::RecordingState::Complete);
        self.demux.finish().filter(|_| is_whole).iter().for_each(|frame| self.add(frame));
        let Self { engine, index, levels, .. } = self;
        let Some(mut index) = index.filter(|index| index.duration() >= SHORTEST) else {
            return Ok(());
        };
        for Level { stride, part, waiting } in levels {
            index.levels.extend(part.store(&engine, &waiting).await.map(|()| stride));
        }
        let json = serde_json::to_vec(&index).expect("an index is plain data");
        let part =
            Part::open(&engine, name_of(owner.version, None), Some(json.len() as u64), None)?;
        part.store(&engine, &json).await?;

        let current = engine.find(&Name::new(&owner.name)?).await?;
        if current.is_none_or(|current| current.info.version != owner.version) {
            engine.remove_scans(owner.version).await?;
        }
        Ok(())
    }
}

impl Part {
    fn open(engine: &Engine, name: Name, len: Option<u64>, rate: Option<Rate>) -> Result<Self> {
        let intent = Intent {
            name: &name,
            len: len.map(block::blocks_for),
            service: Service::Unpaced(Class::BestEffort),
            urgency: Urgency::default(),
            succeeds: None,
            played_at: rate,
        };
        Ok(Self { sink: Sink::open(engine, intent)?, name, len: len.unwrap_or_default() })
    }

    async fn store(mut self, engine: &Engine, rest: &[u8]) -> Result<()> {
        self.sink.write(rest).await?;
        let (holding, plan) = self.sink.complete().await?;
        let info = ObjectInfo {
            size: self.len,
            ..WriteOptions::new().describe(engine, &self.name, &holding)
        };
        let _changing = engine.0.names.lock(&self.name).await;
        let object = Object { name: self.name.clone(), info, holding };
        engine.store(object, &plan).await.map(drop)
    }
}
