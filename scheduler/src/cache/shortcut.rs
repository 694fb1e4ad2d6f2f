//! Cached blocks for a stream whose promise is with the disks.
//!
//! The step is made for the disk as usual, and waits in its pipeline while a fast device is asked. So it
//! needs no promise from that device: if the device is busy it is not asked, and if it fails or has
//! become busy since, the disk carries out the step after all.

use std::time::Duration;

use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Extent};

use crate::outlook::Outlook;
use crate::pipeline::State;
use crate::step::{Hop, Step};
use crate::stream::Leg;
use crate::{Allocator, DeviceId, Fault, Scheduler, StreamId};

/// A fast device that is slower than the disk must still be this many times as fast as the stream.
const AMPLE: u32 = 4;

impl<M: Allocator> Scheduler<M> {
    /// Where the next blocks of a reader on `disk` are cached, if it is better to fetch them from there.
    pub(crate) fn shortcut(
        &self,
        disk: DeviceId,
        id: StreamId,
        most: Blocks,
        now: Time,
    ) -> Option<(DeviceId, Extent)> {
        let (lane, stream) = (&self.lanes[disk.0], &self.streams[id]);
        // A visit has paid for one access, so once it has turned to the disk it stays there.
        let has_turned = !lane.is_new_visit() && lane.pipeline.head().is_some();
        if !self.is_cacheable(&stream.spec) || stream.post.gathers || has_turned {
            return None;
        }
        let (fast, run) = self.nearest_copy(stream.spec.object, stream[Leg::Disk].issued, now)?;
        let (other, len) = (&self.lanes[fast.0], run.len.min(most));
        let queue = other.step_cost * other.relays.len() as u32 + other.pipeline.cost();
        let wait = (queue + other.costs.fetch(Extent { len, ..run })).mul_f64(other.slowdown(now));
        let is_quicker =
            wait <= lane.costs.transfer(Direction::Read, Extent { start: Blocks::ZERO, len });
        let playing_time = stream.wanted_pace().map(|pace| pace.time_for(most));
        let is_quick_enough = playing_time.is_none_or(|time| wait * AMPLE <= time);
        let is_worth_it =
            is_quicker || (is_quick_enough && Outlook::new(lane, now).affords_luxury_of(wait));
        (is_worth_it && !other.is_overdue(now) && Outlook::new(other, now).affords_luxury())
            .then_some((fast, run))
    }

    /// Queues `step` on `disk`, and asks `fast` for its blocks, which lie there from `run` on.
    pub(crate) fn take_shortcut(
        &mut self,
        disk: DeviceId,
        step: Step,
        payload: M::Payload,
        (fast, run): (DeviceId, Extent),
        now: Time,
    ) -> Duration {
        let extent = Extent { len: step.extent.len, ..run };
        let cost = self.lanes[fast.0].costs.fetch(extent);
        let number = self.lanes[disk.0].pipeline.push_elsewhere(step, cost, now);
        self.streams[step.stream].clock.has_hit = true;
        let hop = Hop::Shortcut { step: number };
        self.relay(fast, Step { hop, disk, extent, ..step }, payload, now);
        cost
    }

    /// Hands back the steps that `fast` no longer has the time for. A disk would stand still behind one
    /// until the round had earned that time, which may take all of a cycle.
    pub(crate) fn turn_down_shortcuts(&mut self, fast: DeviceId, now: Time) {
        let shortcut = |(index, (_, step, _)): (usize, &(_, Step, _))| match step.hop {
            Hop::Shortcut { step: waiting } => Some((index, waiting)),
            _ => None,
        };
        while let Some((index, waiting)) =
            self.lanes[fast.0].relays.iter().enumerate().find_map(shortcut)
            && !Outlook::new(&self.lanes[fast.0], now).affords_step()
            && let Some((_, step, payload)) = self.lanes[fast.0].relays.remove(index)
        {
            self.count_source(step.stream, step.extent.len, false);
            self.lanes[step.disk.0].pipeline.resolve(waiting, State::Ready(payload));
            self.stirred.insert(step.disk);
        }
    }

    /// Gives the disk's step number `waiting` its blocks, or has the disk read them.
    pub(crate) fn end_shortcut(
        &mut self,
        step: Step,
        waiting: u64,
        payload: M::Payload,
        result: Result<(), Fault>,
        now: Time,
    ) {
        self.count_source(step.stream, step.extent.len, result.is_ok());
        let state = match result {
            Ok(()) => State::Done { done: now, payload, result: Ok(()) },
            Err(fault) => {
                self.distrust(step.stream, step.first, &fault, now);
                State::Ready(payload)
            }
        };
        self.lanes[step.disk.0].pipeline.resolve(waiting, state);
        self.stirred.insert(step.disk);
    }
}
