//! Building the scan levels of a transport stream while that is being stored.
//!
//! This never fails a write, and never holds up one with a rate. A level that cannot keep up, or finds no
//! room, is left out, and its speeds are served from the level below.

use std::sync::Arc;
use std::task::{Context, Poll};

use tierstream_config::{Class, Rate};
use tierstream_media::scan::{Demux, Index, KeyFrame, Stride};

use super::Scans;
use crate::engine::WriteOptions;
use crate::engine::allocator::{Sink, SinkSpec};
use crate::engine::derived::name_of;
use crate::engine::tuning::SCANNING;
use crate::error::Result;
use crate::object::{ObjectInfo, Version};
use crate::store::{Name, Object, block};

pub(crate) struct ScanBuilder {
    scans: Arc<Scans>,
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
    writer: DerivedWriter,
    waiting: Vec<u8>,
}

/// A level or the index, as it is being written.
struct DerivedWriter {
    name: Name,
    sink: Sink,
    len: u64,
}

impl ScanBuilder {
    pub(super) fn new(scans: &Arc<Scans>, owner: &Sink, planned: Vec<Stride>) -> Self {
        Self {
            scans: scans.clone(),
            owner: Version(owner.allocation().id.0),
            may_wait: !owner.is_paced(),
            demux: Demux::default(),
            index: None,
            planned,
            levels: Vec::new(),
        }
    }

    /// Hands the levels' disks what they will take. Ready when the stream may go on.
    pub(crate) fn poll_ready(&mut self, cx: &Context<'_>) -> Poll<()> {
        let (may_wait, limit) = (self.may_wait, SCANNING.most_waiting_bytes);
        self.levels.retain_mut(|Level { writer, waiting, .. }| {
            while !waiting.is_empty() {
                match writer.sink.poll_write(cx, waiting) {
                    Poll::Ready(Ok(taken)) => drop(waiting.drain(..taken)),
                    Poll::Pending if may_wait || waiting.len() <= limit => break,
                    outcome => {
                        tracing::warn!(level = ?writer.name, "a scan level is left out: {outcome:?}");
                        return false;
                    }
                }
            }
            true
        });
        let is_behind = may_wait && self.levels.iter().any(|level| !level.waiting.is_empty());
        if is_behind { Poll::Pending } else { Poll::Ready(()) }
    }

    pub(crate) fn push(&mut self, bytes: &[u8]) {
        if !self.demux.is_hopeless() {
            self.demux.push(bytes).iter().for_each(|frame| self.add(frame));
        }
    }

    fn add(&mut self, frame: &KeyFrame) {
        self.index = self.index.take().or_else(|| self.demux.video().map(Index::new));
        let Some(number) = self.index.as_mut().and_then(|index| index.add(frame)) else { return };
        let rate = Rate::from_bytes_per_second(
            frame.bytes.len() as u64 * SCANNING.usual_frames_per_second,
        );
        for stride in std::mem::take(&mut self.planned) {
            let writer =
                DerivedWriter::open(&self.scans, name_of(self.owner, Some(stride)), None, rate);
            self.levels.extend(writer.map(|writer| Level { stride, writer, waiting: Vec::new() }));
        }
        for level in self.levels.iter_mut().filter(|level| level.stride.has(number)) {
            level.waiting.extend_from_slice(&frame.bytes);
            level.writer.len += frame.bytes.len() as u64;
        }
    }

    /// Stores the levels and then the index, now that `owner` has been stored.
    pub(super) async fn finish(mut self, owner: &ObjectInfo) -> Result<()> {
        // The last frame of a recording that was cut short may be so too, and is left out.
        let is_whole = owner.state().is_none_or(|it| it == crate::RecordingState::Complete);
        self.demux.finish().filter(|_| is_whole).iter().for_each(|frame| self.add(frame));
        let Self { scans, index, levels, .. } = self;
        let Some(mut index) = index.filter(|index| index.duration() >= SCANNING.shortest_object)
        else {
            return Ok(());
        };
        for Level { stride, writer, waiting } in levels {
            index.levels.extend(writer.store(&scans, &waiting).await.map(|()| stride));
        }
        let json = serde_json::to_vec(&index).expect("an index is plain data");
        let writer = DerivedWriter::open(
            &scans,
            name_of(owner.version, None),
            Some(json.len() as u64),
            None,
        )?;
        writer.store(&scans, &json).await?;

        let current = scans.namespace.find(&Name::new(&owner.name)?).await?;
        if current.is_none_or(|current| current.info.version != owner.version) {
            scans.committer.remove_scans(owner.version).await?;
        }
        Ok(())
    }
}

impl DerivedWriter {
    fn open(scans: &Scans, name: Name, len: Option<u64>, played_at: Option<Rate>) -> Result<Self> {
        let spec = SinkSpec::unpaced(&name, len.map(block::blocks_for), Class::BestEffort);
        let sink = scans.allocator.open(SinkSpec { played_at, ..spec })?;
        Ok(Self { sink, name, len: len.unwrap_or_default() })
    }

    async fn store(self, scans: &Scans, rest: &[u8]) -> Result<()> {
        let Self { name, mut sink, len } = self;
        sink.write(rest).await?;
        let (allocation, plan) = sink.complete().await?;
        let info = ObjectInfo {
            size: len,
            ..WriteOptions::new().describe(&name, &allocation, scans.clock.now())
        };
        let _changing = scans.namespace.lock(&name).await;
        scans.committer.store(Object { name, info, allocation }, &plan).await.map(drop)
    }
}
