//! Carrying a promotion out.
//!
//! It is a reader without a rate whose client is the scheduler itself. Each chunk that it reads is written
//! to the fast devices that want it, one after the other, when they have time to spare.

use std::ops::Range;

use tierstream_policies::cache::Cell;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Extent};

use super::promotion::Urge;
use crate::Resource;
use crate::step::{Hop, Step};
use crate::stream::Stream;
use crate::{
    Allocator, BlockTag, DeviceId, Event, Fault, ObjectId, Payload, Purpose, Scheduler, Service,
    StreamId, StreamSpec,
};

/// Why a title has not been copied whole.
#[derive(Clone, Debug)]
pub enum FetchError {
    Short(Resource),
    Failed(Fault),
}

#[derive(Debug)]
pub(super) struct Job {
    pub(super) stream: StreamId,
    pub(super) object: ObjectId,
    pub(super) urge: Urge,
    /// The places that the chunk in hand has still to be written to. The last is being written.
    places: Vec<(DeviceId, Extent)>,
    is_holding: bool,
    pub(super) outcome: Option<Result<(), FetchError>>,
}

impl<M: Allocator> Scheduler<M> {
    pub(super) fn begin_job(
        &mut self,
        spec: StreamSpec,
        cells: Range<u64>,
        urge: Urge,
        now: Time,
    ) -> StreamId {
        let (object, len) = (spec.object, spec.layout.len());
        let first = Cell { title: object.into(), index: cells.start };
        let targets = self.targets(&spec, first, urge, now).unwrap_or_default();
        let known = targets.iter().map(|fast| self.lanes[fast.0].shelf.rack.len_of(first)).min();
        let start = self.cache.start_of(first) + known.unwrap_or_default();
        let spec = StreamSpec {
            blocks: start.min(len)..(self.cache.cell * cells.end).min(len),
            service: Service::Unpaced(urge.class()),
            purpose: Purpose::Promotion,
            viewer: None,
            ..spec
        };
        let stream = self.streams.insert(Stream::new(spec, now));
        // What is copied regardless of its count must not make way for the rest of itself.
        let is_holding = urge != Urge::Popular && self.try_hold(object).is_ok();
        let job = Job { stream, object, urge, places: Vec::new(), is_holding, outcome: None };
        self.cache.promotions.jobs.push(job);
        self.refresh(stream, now);
        stream
    }

    /// Has [`advance_promotions`](Self::advance_promotions) look at them.
    pub(crate) fn stir_promotions(&mut self) {
        self.cache.promotions.is_stirred = true;
    }

    pub(crate) fn are_promotions_stirred(&self) -> bool {
        self.cache.promotions.is_stirred
    }

    pub(crate) fn advance_promotions(&mut self, now: Time) {
        while std::mem::take(&mut self.cache.promotions.is_stirred) {
            for index in (0..self.cache.promotions.jobs.len()).rev() {
                self.advance_job(index, now);
            }
            self.begin_promotions(now);
        }
    }

    fn advance_job(&mut self, index: usize, now: Time) {
        let job = &self.cache.promotions.jobs[index];
        let (id, object, urge) = (job.stream, job.object, job.urge);
        if !job.places.is_empty() {
            return;
        }
        if !self.streams.get(id).is_some_and(Stream::is_open) {
            if self.cache.promotions.jobs.remove(index).is_holding {
                self.let_go(object);
            }
            return;
        }
        if job.outcome.is_none()
            && let Some(outcome) = self.begin_fill(index, now).transpose()
        {
            self.cache.promotions.jobs[index].outcome = Some(outcome);
            match urge {
                Urge::Asked => self.events.push_back(Event::Ready(id)),
                _ => self.close(id, now),
            }
        }
    }

    /// Sets about writing the job's next chunk, if it has one. `Some` is the end.
    fn begin_fill(&mut self, index: usize, now: Time) -> Result<Option<()>, FetchError> {
        let Job { stream: id, urge, .. } = self.cache.promotions.jobs[index];
        let stream = &self.streams[id];
        let (spec, first) = (&stream.spec, stream.client);
        if first >= spec.blocks.end {
            return stream
                .fault
                .clone()
                .map_or(Ok(Some(())), |fault| Err(FetchError::Failed(fault)));
        }
        let (cell, skip) = self.cache.cell_of(spec.object, first);
        let mut len = stream.data.len().min(self.division.chunk).min(self.cache.cell - skip);
        if len == Blocks::ZERO {
            return Ok(None);
        }
        let mut targets = self.targets(spec, cell, urge, now).map_err(FetchError::Short)?;
        let has = |fast: &DeviceId| self.lanes[fast.0].shelf.rack.len_of(cell);
        len = targets
            .iter()
            .map(has)
            .filter(|&has| has > skip)
            .fold(len, |len, has| len.min(has - skip));
        targets.retain(|fast| has(fast) == skip);
        if targets.iter().any(|fast| !self.lanes[fast.0].shelf.can_spare(len)) {
            return Ok(None);
        }

        let places = self.make_places(cell, &mut len, &targets, urge);
        let stream = &mut self.streams[id];
        let (payload, disk) = (stream.data.split_front(len), stream.post.disk);
        let tag = BlockTag { object: stream.spec.object, first };
        stream.client += len;
        stream.in_flight += 1;
        self.cache.promotions.jobs[index].places = places;
        let (direction, extent) = (Direction::Write, Extent { start: Blocks::ZERO, len });
        let step = Step { stream: id, hop: Hop::Fill, direction, first, disk, extent, tag };
        self.fill_next(index, step, payload, now);
        Ok(None)
    }

    /// Takes room for the next blocks of `cell` on each of `targets`, and cuts `len` to what all have in one run.
    pub(super) fn make_places(
        &mut self,
        cell: Cell,
        len: &mut Blocks,
        targets: &[DeviceId],
        urge: Urge,
    ) -> Vec<(DeviceId, Extent)> {
        let (plays, mut places) = (self.cache.popularity.of(cell), Vec::new());
        for &fast in targets {
            let shelf = &mut self.lanes[fast.0].shelf;
            let keep = shelf.keep();
            if urge != Urge::Popular || shelf.change(|rack| rack.make_room(plays, *len, keep)) {
                let last = shelf.rack.len_of(cell).saturating_sub(Blocks::ONE);
                let after = shelf.rack.locate(cell, last).map(|run| run.end());
                let extent = shelf.begin_filling(*len, after);
                *len = extent.len;
                places.push((fast, extent));
            }
        }
        for (fast, extent) in places.iter_mut().filter(|(_, extent)| extent.len > *len) {
            let excess = Extent { start: extent.start + *len, len: extent.len - *len };
            self.lanes[fast.0].shelf.end_filling(excess.len).change(|rack| rack.give_back(excess));
            extent.len = *len;
        }
        places
    }

    /// Passes a chunk on to the next device that wants it.
    fn fill_next(&mut self, index: usize, step: Step, payload: M::Payload, now: Time) {
        if let Some(&(fast, extent)) = self.cache.promotions.jobs[index].places.last() {
            self.lanes[fast.0].fills.push_back((Step { extent, ..step }, payload));
            self.stirred.insert(fast);
            return;
        }
        drop(payload);
        self.streams[step.stream].in_flight -= 1;
        self.free_dram(step.stream, step.extent.len);
        self.refresh(step.stream, now);
    }

    pub(crate) fn end_fill(
        &mut self,
        fast: DeviceId,
        step: Step,
        payload: M::Payload,
        result: Result<(), Fault>,
        now: Time,
    ) {
        let jobs = &mut self.cache.promotions.jobs;
        let index = jobs
            .iter()
            .position(|job| job.stream == step.stream)
            .expect("a job outlasts its writes");
        jobs[index].places.pop();
        let lane = &mut self.lanes[fast.0];
        lane.shelf.end_filling(step.extent.len);
        if result.is_err() {
            lane.shun(now);
        }
        if result.is_ok() && self.streams[step.stream].is_open() {
            self.cache.counters.promoted += step.extent.len;
            self.shelve(fast, step.tag.object, step.first, step.extent);
        } else {
            lane.shelf.change(|rack| rack.give_back(step.extent));
        }
        self.fill_next(index, step, payload, now);
    }
}
