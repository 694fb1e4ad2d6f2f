//! Interrupting a long IO for an interactive request.
//!
//! The policy says whether that is worth its further access, and the slack whether the reservations can bear
//! it. The rest of a reserved turn stays committed, and goes on as soon as the requests have been served or
//! the slack has run out. On a mirror it may go on at the other copy instead.

use std::time::Duration;

use tierstream_config::Class;
use tierstream_config::settings::Migration;
use tierstream_policies::preemption::{Contender, preempts};
use tierstream_policies::round::Turn;
use tierstream_policies::yields::Yield;
use tierstream_tiers::{Blocks, Direction, Extent};

use super::{Decision, Dispatch};
use crate::array::other_copy;
use crate::devices::{Slack, Visit, Wait};
use crate::step::Leg;
use crate::{Allocator, DeviceId, StreamId};

impl<M: Allocator> Dispatch<'_, M> {
    /// How to cut short a visit that would go on, if a request is waiting and it should be.
    pub(super) fn interruption(&self, visit: &Visit) -> Option<Decision> {
        let disk = Some(self.device).filter(|device| !device.is_fast())?;
        let ((wait, request), stream) = (self.next_request()?, &self.streams[visit.stream]);
        // A floor that could be cut to an access at a time would move no data.
        let is_owed = visit.is_floor
            && stream[Leg::Disk].is_in_turn()
            && !disk.visits().is_below_floor(Class::Interactive, self.now);
        if is_owed || stream.is_reconstructed() || self.class(visit.stream) == Class::Interactive {
            return None;
        }
        let ongoing = self.ongoing(visit)?;
        let resumption = if visit.spent.is_zero() {
            Duration::ZERO
        } else {
            disk.costs().access(stream.spec().direction)
        };
        let rest = match stream.reservation() {
            Some(_) if self.must_end_turn() => return None,
            // A first turn has no deadline for this, since its client plays it as it comes.
            Some(_) => Some(Turn {
                deadline: visit.deadline.filter(|_| disk.visits().interrupted().is_none())?,
                cost: ongoing.needs + resumption,
                excess: Duration::ZERO,
            }),
            None => None,
        };

        let new = self.newcomer(request, wait);
        if preempts(self.policy.preemption, ongoing, new, resumption, self.now)
            && self.slack().with_rest(rest).affords_request(new.needs)
        {
            return Some(Decision::Preempt { request, rest, resumption });
        }
        let to = self.takes_over(Migration::JustInTime, visit.stream, rest)?;
        let first = self.until_taken_over(to, visit.stream, ongoing.needs)?;
        Some(Decision::Migrate { to, first, rest })
    }

    /// If streams migrate by this `policy`: the disk of the other copy, if that can take over a reader's turn
    /// with this `rest`, or has nothing better to do than to serve a reader without a reservation.
    pub(crate) fn takes_over(
        &self,
        policy: Migration,
        id: StreamId,
        rest: Option<Turn>,
    ) -> Option<DeviceId> {
        let other = (self.policy.migration == policy)
            .then(|| other_copy(&self.streams[id], self.devices))??;
        let disk = &self.devices[other];
        let is_free =
            disk.visits().interrupted().is_none() && disk.queue().count(Class::Interactive) == 0;
        let slack = disk.slack(self.now).with_rest(rest);
        (is_free && slack.affords_optional(disk.committed_cost(self.streams))).then_some(other)
    }

    /// Whether a starting stream or a floor is waiting. They wait behind the rest of an interrupted turn, so a flood
    /// of requests would keep them out for as long as there is slack.
    fn must_end_turn(&self) -> bool {
        let disk = self.device;
        let is_owed =
            |class| disk.queue().count(class) > 0 && disk.visits().is_below_floor(class, self.now);
        is_owed(Class::BestEffort)
            || is_owed(Class::Background)
            || disk.sweep().stops().any(|(_, stop)| stop.is_urgent)
    }

    /// A further request that may go before the rest of an interrupted turn.
    pub(super) fn next_interrupter(&self, slack: &Slack<M::Payload>) -> Option<StreamId> {
        let (_, request) = self.next_request().filter(|_| !self.must_end_turn())?;
        slack.affords_request(self.request_cost(request)).then_some(request)
    }

    /// What it takes to serve a stream without a reservation, before the device can choose again.
    pub(super) fn request_cost(&self, id: StreamId) -> Duration {
        let (stream, costs) = (&self.streams[id], self.device.costs());
        let Some(target) = self.device.target(stream) else {
            return self.device.timing().step_cost;
        };
        let len = self.memory.movable(stream, Leg::Disk).min(self.memory.chunk());
        costs.access(target.direction)
            + costs.transfer(target.direction, Extent { len, ..target.extent })
    }

    fn next_request(&self) -> Option<(Wait, StreamId)> {
        let next = self.device.next_in_line(Class::Interactive, self.now);
        next.filter(|&(_, id)| !self.streams[id].is_reserved() && self.others_have_time(id))
    }

    /// The visit as one IO: a turn, or for a stream without a reservation all that it may stay for.
    fn ongoing(&self, visit: &Visit) -> Option<Contender> {
        let (costs, stream) = (self.device.costs(), &self.streams[visit.stream]);
        let (target, committed) = (self.device.target(stream)?, stream[Leg::Disk].committed);
        let time_for = |len| costs.transfer(target.direction, Extent { len, ..target.extent });
        let mut needs = time_for(committed);
        if !stream.is_reserved() {
            let more = stream.remaining_if(Leg::Disk, false).unwrap_or(target.extent.len);
            needs = needs
                .max(time_for(committed + more).min(visit.allowed.saturating_sub(visit.spent)));
        }
        if visit.spent.is_zero() {
            needs += costs.access(target.direction);
        }
        let value = Yield {
            class: self.class(visit.stream),
            priority: stream.spec().urgency.priority,
            asked: self.now,
            deadline: stream.deadline().filter(|&deadline| deadline > self.now),
            size: visit.spent + needs,
            fill: stream.fill(),
        };
        Some(Contender { value, needs })
    }

    fn newcomer(&self, id: StreamId, Wait { class, priority, since, .. }: Wait) -> Contender {
        let needs = self.request_cost(id);
        // One that is late has been begun, or is a write, and is better late than never.
        let deadline = self.streams[id].deadline().filter(|&deadline| deadline >= since + needs);
        let value = Yield { class, priority, asked: since, deadline, size: needs, fill: 0.0 };
        Contender { value, needs }
    }

    /// What this disk moves for a reader until `other` can take over, if that saves half of the time that its
    /// IO still `needs`.
    fn until_taken_over(&self, other: DeviceId, id: StreamId, needs: Duration) -> Option<Blocks> {
        let (here, there, stream) = (self.device, &self.devices[other], &self.streams[id]);
        let arrives = there.pipeline().cost()
            + there.committed_cost(self.streams)
            + there.costs().access(Direction::Read);
        let block = Extent { len: Blocks::ONE, ..here.target(stream)?.extent };
        let gap = arrives.saturating_sub(here.pipeline().cost());
        let first =
            Blocks(gap.div_duration_f64(here.costs().transfer(Direction::Read, block)) as u64);
        let in_unit = stream.assignment().blocks.end - stream[Leg::Disk].issued;
        (gap * 2 < needs && first <= self.memory.chunk() && first < in_unit).then_some(first)
    }
}
