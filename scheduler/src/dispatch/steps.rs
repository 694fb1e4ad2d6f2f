//! What a visit's next step moves, and from where.

use tierstream_config::Class;
use tierstream_tiers::{Blocks, Direction, Extent};

use super::Dispatch;
use crate::step::{Hop, Leg, Step};
use crate::streams::{Source, Stream};
use crate::tuning::DISPATCH;
use crate::{Allocator, BlockTag, DeviceId, StreamId};

/// A step for which no memory has been taken yet.
pub(crate) enum StepPlan {
    /// Between the stage and DRAM, of at most this length.
    Staged(Blocks),
    /// From a cell to DRAM.
    Cached(Step),
    Disk(DiskStep),
}

pub(crate) struct DiskStep {
    /// As it would be on the direct route.
    pub(crate) step: Step,
    /// The segment of the layout that it lies in.
    pub(crate) segment: usize,
    /// Whether its blocks go to the stream's stage, or come from there, instead.
    pub(crate) crosses_transit: bool,
    /// The run on a fast device that is to be asked for them first.
    ///
    /// The step waits in the disk's pipeline meanwhile. So it needs no reservation on that device: if the device
    /// fails or has become busy, the disk carries the step out after all.
    pub(crate) hit: Option<(DeviceId, Extent)>,
}

impl<M: Allocator> Dispatch<'_, M> {
    /// The stream's next step, of at most `most` blocks. There is none while it has no room in transit.
    pub(crate) fn plan_step(&self, id: StreamId, most: Blocks) -> Option<StepPlan> {
        let stream = &self.streams[id];
        if self.device.leg_of(stream) == Leg::Fast {
            return Some(StepPlan::Staged(self.shortened(id, most)));
        }
        if stream.assignment().source == Source::Cached {
            let (run, first) = (self.next_in_cell(stream)?, stream[Leg::Disk].issued);
            return Some(StepPlan::Cached(Step {
                stream: id,
                hop: Hop::Cached,
                direction: Direction::Read,
                first,
                disk: self.device.id(),
                extent: Extent { len: run.len.min(self.shortened(id, most)), ..run },
                tag: BlockTag { object: stream.spec().object, first },
            }));
        }
        let hit = self.cache_hit(id, most);
        let most = hit.map_or_else(|| self.shortened(id, most), |(_, run)| most.min(run.len));
        self.plan_disk_step(id, most, hit).map(StepPlan::Disk)
    }

    /// The run in which this device has the stream's next block cached.
    pub(super) fn next_in_cell(&self, stream: &Stream<M::Payload>) -> Option<Extent> {
        self.cache.locate(
            self.memory.fast(),
            self.device.id(),
            stream.spec().object,
            stream[Leg::Disk].issued,
        )
    }

    fn plan_disk_step(
        &self,
        id: StreamId,
        most: Blocks,
        hit: Option<(DeviceId, Extent)>,
    ) -> Option<DiskStep> {
        let (stream, disk) = (&self.streams[id], self.device);
        let (spec, first, is_reconstructed) =
            (stream.spec(), stream[Leg::Disk].issued, stream.is_reconstructed());
        let (direction, address) = (spec.direction, spec.address(first));
        let piece = if is_reconstructed {
            spec.piece(address)
        } else {
            stream.piece_on(disk.id(), address)
        };
        let mut extent = Extent { len: piece.extent.len.min(most), ..piece.extent };
        if !is_reconstructed || disk.visits().is_new() {
            extent = disk.pipeline().fit(direction, extent);
        }
        let step = Step {
            stream: id,
            hop: Hop::Direct,
            direction,
            first,
            disk: piece.disk,
            extent,
            tag: piece.tag,
        };
        let crosses_transit = if stream.is_reader() {
            stream.is_buffered()
        } else {
            first < stream[Leg::Fast].issued
        };
        (!crosses_transit || self.memory.has_transit(step.disk, is_reconstructed, most))
            .then_some(DiskStep { step, segment: address.segment, crosses_transit, hit })
    }

    /// Cuts a step's length to a short command, if its visit is to be ready for an interruption.
    fn shortened(&self, id: StreamId, most: Blocks) -> Blocks {
        let (visit, timing) = (self.device.visits().current(), self.device.timing());
        // A stage is priced by whole chunks, so smaller ones come out of its device's spare time. The disk waits for
        // each, so they come out of its slack too.
        let can_wait =
            || self.slack().affords(self.device.committed_cost(self.streams) + timing.step_cost);
        let may_cut = visit.is_some_and(|visit| visit.has_short_commands && visit.stream == id)
            && self.class(id) != Class::Interactive
            && !self.streams[id].is_reconstructed()
            && self.others_have_time(id)
            && (self.streams[id].stage().is_none() || can_wait());
        if may_cut { most.min(timing.short_chunk) } else { most }
    }

    /// Where the next blocks of a reader on this disk are cached, if it is better to fetch them from there.
    pub(super) fn cache_hit(&self, id: StreamId, most: Blocks) -> Option<(DeviceId, Extent)> {
        let (disk, stream, now) = (self.device, &self.streams[id], self.now);
        // A visit has paid for one access, so once it has turned to the disk it stays there.
        let has_turned = !disk.visits().is_new() && disk.pipeline().head().is_some();
        let is_stored = stream.assignment().source == Source::Stored;
        if !self.cache.is_cacheable(stream.spec()) || !is_stored || has_turned {
            return None;
        }
        let lookup = self.cache.lookup(self.memory.fast(), self.devices, now);
        let (holder, run) = lookup.nearest_copy(stream.spec().object, stream[Leg::Disk].issued)?;
        let (fast, len) = (&self.devices[holder], run.len.min(most));
        let queue = fast.timing().step_cost * fast.relays().len() as u32 + fast.pipeline().cost();
        let wait = (queue + fast.costs().fetch(Extent { len, ..run }))
            .mul_f64(fast.schedule().slowdown(now));
        let is_quicker =
            wait <= disk.costs().transfer(Direction::Read, Extent { start: Blocks::ZERO, len });
        let playing_time = stream.wanted_pace().map(|pace| pace.time_for(most));
        let is_quick_enough =
            playing_time.is_none_or(|time| wait * DISPATCH.hit_speed_ratio <= time);
        let is_worth_it = is_quicker || (is_quick_enough && self.slack().affords_optional(wait));
        (is_worth_it && !fast.is_overdue(now) && fast.slack(now).affords_optional_step())
            .then_some((holder, run))
    }
}
