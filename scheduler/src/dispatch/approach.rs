//! Semi-preemptible IO: keeping a disk free to be given something else while interactive reads are about.
//!
//! Its transfers go in short commands. And where the profile can time a seek, the wait for the platter that
//! would follow it is spent before it: on a stop half way, on more of the run that the head is in, or idle.

use tierstream_config::Class;
use tierstream_policies::positioning::Seek;
use tierstream_tiers::Blocks;

use super::{Decision, Dispatch};
use crate::devices::Visit;
use crate::step::Leg;
use crate::tuning::DISPATCH;
use crate::{Allocator, StreamId};

impl<M: Allocator> Dispatch<'_, M> {
    /// What to do first, if the visit's next step begins with a seek that should not be given to the disk yet.
    pub(super) fn approach(&self, visit: &Visit) -> Option<Decision> {
        let disk = Some(self.device).filter(|_| visit.has_short_commands)?;
        let (id, stream, pipeline) = (visit.stream, &self.streams[visit.stream], disk.pipeline());
        let (mechanics, (_, from)) = (disk.costs().mechanics()?, pipeline.head()?);
        let target = disk.target(stream).filter(|target| target.extent.start != from)?;
        let most = self.memory.movable(stream, Leg::Disk).min(self.memory.chunk());
        if most == Blocks::ZERO || self.cache_hit(id, most).is_some() {
            return None;
        }
        let seek = Seek { mechanics, from, to: target.extent.start, direction: target.direction };
        let (is_moving, is_awaited) = (pipeline.len() > 0, self.class(id) == Class::Interactive);

        let may_stop =
            self.policy.split_seeks && self.memory.can_read_dummy() && is_moving && !is_awaited;
        if may_stop && let Some(stop) = seek.split_point(disk.costs()) {
            return Some(Decision::Stopover(id, stop));
        }
        if !self.policy.just_in_time {
            return None;
        }
        if let Some((last, most)) = self.run_to_go_on(from)
            && let len @ Blocks(1..) = seek.free_blocks(most, disk.costs())
            && let Some(step) = self.plan_step(last, len)
        {
            return Some(Decision::Prefetch(last, step));
        }
        let (slack, sets_out) = (seek.slack(), pipeline.last_done() + seek.slack());
        let waits =
            !is_awaited && slack >= DISPATCH.least_idle && (is_moving || self.now < sets_out);
        waits.then_some(Decision::Wait(Some(sets_out).filter(|_| !is_moving)))
    }

    /// The stream that the head is moving blocks for, and a short command's worth of those at `head`, if it has
    /// room for them.
    fn run_to_go_on(&self, head: Blocks) -> Option<(StreamId, Blocks)> {
        let (disk, id) = (self.device, self.device.pipeline().last_stream()?);
        let stream =
            self.streams.get(id).filter(|stream| stream.assignment().device == disk.id())?;
        let target = disk.target(stream).filter(|target| target.extent.start == head)?;
        let most = self
            .memory
            .movable(stream, Leg::Disk)
            .min(target.extent.len)
            .min(disk.timing().short_chunk);
        let has_way = stream.stage().is_none() || self.memory.has_transit(disk.id(), false, most);
        (has_way && self.others_have_time(id)).then_some((id, most))
    }
}
