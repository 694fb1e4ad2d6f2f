//! Semi-preemptible IO: keeping every command of a disk short while interactive reads are about.
//!
//! Transfers go in small chunks. Where the profile can time a seek, the wait for the platter that would
//! follow it is spent before it: on a stop half way, on more of the run that the head is in, or idle. All
//! of that leaves the disk free to be given something else.

use std::time::Duration;

use tierstream_config::Class;
use tierstream_policies::positioning::Seek;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Extent};

use super::Scheduler;
use super::contract::{Allocator, BlockTag, DeviceId, StreamId};
use super::pipeline::State;
use super::sleep::most_nudges;
use super::step::{Hop, Step};
use super::stream::Leg;

/// A shorter wait is not worth letting the disk's queue run dry for.
const LEAST_IDLE: Duration = Duration::from_micros(500);

/// What a disk does before the step that it has chosen, if that begins with a seek.
pub(super) enum Approach {
    /// It reads this block on the way.
    Stopover(Blocks),
    /// It moves this much more for the stream whose run it is in.
    Prefetch(StreamId, Blocks),
    /// It waits for this time, or with none for its commands to end.
    Idle(Option<Time>),
}

impl<M: Allocator> Scheduler<M> {
    /// The most of `most` that the visited stream's next step on `device` should move.
    pub(super) fn chunked(
        &self,
        device: DeviceId,
        id: StreamId,
        most: Blocks,
        now: Time,
    ) -> Blocks {
        let (lane, stream) = (&self.lanes[device.0], &self.streams[id]);
        let is_fine = lane.visit.is_some_and(|visit| visit.is_fine && visit.stream == id);
        // A stage is priced by whole chunks, so smaller ones come out of its device's spare time.
        let may_cut = is_fine
            && stream.class() != Class::Interactive
            && !stream.post.gathers
            && self.others_have_time(id, now);
        if may_cut { most.min(lane.fine_chunk) } else { most }
    }

    /// What to do first, if the visited stream's next step should not be given to `disk` yet.
    pub(super) fn approach(&self, disk: DeviceId, id: StreamId, now: Time) -> Option<Approach> {
        let (lane, scheduling) = (&self.lanes[disk.0], &self.scheduling);
        lane.visit.filter(|visit| visit.is_fine)?;
        let (mechanics, (_, from)) = (lane.costs.mechanics()?, lane.pipeline.head()?);
        let target = self.target(disk, id).filter(|target| target.extent.start != from)?;
        let most = self.work(&self.streams[id], Leg::Disk).min(self.division.chunk);
        if most == Blocks::ZERO || self.shortcut(disk, id, most, now).is_some() {
            return None;
        }
        let seek = Seek { mechanics, from, to: target.extent.start, direction: target.direction };
        let is_moving = lane.pipeline.len() > 0;
        let is_awaited = self.streams[id].class() == Class::Interactive;

        let may_stop = scheduling.split_seeks && self.nudges < most_nudges(self.fast.start);
        if may_stop
            && is_moving
            && !is_awaited
            && let Some(stop) = seek.stopover(&lane.costs)
        {
            return Some(Approach::Stopover(stop));
        }
        if !scheduling.just_in_time {
            return None;
        }
        if let Some((last, most)) = self.run_to_go_on(disk, from, now)
            && let len @ Blocks(1..) = seek.free_blocks(most, &lane.costs)
        {
            return Some(Approach::Prefetch(last, len));
        }
        let (slack, sets_out) = (seek.slack(), lane.pipeline.last_done() + seek.slack());
        let waits = !is_awaited && slack >= LEAST_IDLE && (is_moving || now < sets_out);
        waits.then_some(Approach::Idle(Some(sets_out).filter(|_| !is_moving)))
    }

    /// Returns whether that has given `disk` a step.
    pub(super) fn make_approach(
        &mut self,
        disk: DeviceId,
        id: StreamId,
        approach: Approach,
        now: Time,
    ) -> bool {
        match approach {
            Approach::Stopover(start) => {
                let (first, extent) = (Blocks::ZERO, Extent { start, len: Blocks::ONE });
                let tag = BlockTag { object: self.streams[id].spec.object, first };
                let (hop, direction) = (Hop::Stopover, Direction::Read);
                let step = Step { stream: id, hop, direction, first, disk, extent, tag };
                self.nudges += extent.len;
                self.lanes[disk.0].push(step, State::Ready(self.memory.take(extent.len)), now);
                true
            }
            Approach::Prefetch(last, len) => {
                let moved = self.carry_on(disk, last, len, now);
                self.lanes[disk.0].counters.prefetched += moved;
                moved > Blocks::ZERO
            }
            Approach::Idle(until) => {
                self.lanes[disk.0].pipeline.hold_up(now);
                self.departures.extend(until.map(|until| (until, disk)));
                false
            }
        }
    }

    /// Moves up to `len` more for a stream that `disk` is not visiting, and says how much.
    pub(super) fn carry_on(
        &mut self,
        disk: DeviceId,
        id: StreamId,
        len: Blocks,
        now: Time,
    ) -> Blocks {
        let len = len.min(self.work(&self.streams[id], Leg::Disk));
        let step = (len > Blocks::ZERO).then(|| self.start_step(disk, id, len, now)).flatten();
        let Some((moved, _)) = step else { return Blocks::ZERO };
        let committed = &mut self.streams[id][Leg::Disk].committed;
        *committed = committed.saturating_sub(moved);
        self.refresh(id, now);
        moved
    }

    /// Wakes the disks whose time to set out has come.
    pub(super) fn depart(&mut self, now: Time) {
        while let Some(&(time, disk)) = self.departures.first()
            && time <= now
        {
            self.departures.pop_first();
            self.stirred.insert(disk);
        }
    }

    /// The stream that the head is moving blocks for, and a chunk's worth of those at `head`, if it has room.
    fn run_to_go_on(&self, disk: DeviceId, head: Blocks, now: Time) -> Option<(StreamId, Blocks)> {
        let lane = &self.lanes[disk.0];
        let id = lane.pipeline.last_stream()?;
        let stream = self.streams.get(id).filter(|stream| stream.post.disk == disk)?;
        let target = self.target(disk, id).filter(|target| target.extent.start == head)?;
        let most = self.work(stream, Leg::Disk).min(target.extent.len).min(lane.fine_chunk);
        let has_way = stream.stage.is_none() || self.has_transit(disk, false, most);
        (has_way && self.others_have_time(id, now)).then_some((id, most))
    }
}
