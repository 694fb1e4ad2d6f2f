//! Interrupting a long IO for an interactive request.
//!
//! The policy says whether that is worth its further access, and the outlook whether the promises can bear
//! it. The rest of a promised turn stays committed, and goes on as soon as the requests have been served or
//! the slack has run out.

use std::time::Duration;

use tierstream_config::Class;
use tierstream_config::settings::Migration;
use tierstream_policies::preemption::{Contender, preempts};
use tierstream_policies::round::Turn;
use tierstream_policies::time::Time;
use tierstream_policies::yields::Yield;
use tierstream_tiers::{Blocks, Extent};

use super::Scheduler;
use super::agenda::Wait;
use super::contract::{Allocator, DeviceId, StreamId};
use super::lane::{Interruption, Visit};
use super::outlook::Outlook;
use super::stream::Leg;

/// What comes of a request's meeting a visit.
pub(super) enum Challenge {
    /// The request goes first. A promised turn is left with a `rest`.
    Preempt { request: StreamId, rest: Option<Turn>, resumption: Duration },
    /// The visit moves this much more, and then goes on at the other copy.
    Migrate { to: DeviceId, first: Blocks, rest: Option<Turn> },
}

impl<M: Allocator> Scheduler<M> {
    /// How to cut short a visit that would go on, if a request is waiting and it should be.
    pub(super) fn challenge(&self, disk: DeviceId, visit: &Visit, now: Time) -> Option<Challenge> {
        let lane = &self.lanes[disk.0];
        let (wait, request) = self.next_request(disk, now).filter(|_| lane.leg == Leg::Disk)?;
        let stream = &self.streams[visit.stream];
        // A floor that could be cut to an access at a time would move no data.
        let is_owed = visit.is_floor
            && stream[Leg::Disk].committed > Blocks::ZERO
            && !lane.is_below_floor(Class::Interactive, now);
        if is_owed || stream.post.gathers || stream.class() == Class::Interactive {
            return None;
        }
        let resumption = lane.costs.access(stream.spec.direction);
        let (ongoing, resumption) = (
            self.ongoing(disk, visit, now)?,
            if visit.spent.is_zero() { Duration::ZERO } else { resumption },
        );
        let rest = match stream.promise {
            // A first turn has no deadline for this, since its client plays it as it comes.
            Some(_) => Some(Turn {
                deadline: visit.deadline.filter(|_| lane.interrupted.is_none())?,
                cost: ongoing.needs + resumption,
                excess: Duration::ZERO,
            }),
            None => None,
        };

        let new = self.newcomer(disk, request, wait);
        let outlook = Outlook::new(lane, now).with_rest(rest);
        if preempts(self.scheduling.preemption, ongoing, new, resumption, now)
            && outlook.affords_request(new.needs)
        {
            return Some(Challenge::Preempt { request, rest, resumption });
        }
        if self.scheduling.migration != Migration::JustInTime {
            return None;
        }
        let to = self.refuge(visit.stream, rest, now)?;
        let first = self.until_taken_over(disk, to, visit.stream, ongoing.needs)?;
        Some(Challenge::Migrate { to, first, rest })
    }

    pub(super) fn interrupt(&mut self, disk: DeviceId, challenge: Challenge, now: Time) {
        let lane = &mut self.lanes[disk.0];
        let visit = lane.visit.take().expect("a visit was challenged");
        match challenge {
            Challenge::Migrate { to, first, rest } => {
                self.carry_on(disk, visit.stream, first, now);
                self.migrate(visit, rest, to, now);
            }
            Challenge::Preempt { request, rest, resumption } => {
                lane.counters.preemptions += 1;
                let reserve = lane.floors.entry(Class::Interactive);
                reserve.and_modify(|floor| floor.spend(now, resumption));
                let migrates = self.scheduling.migration == Migration::Preempt;
                match migrates.then(|| self.refuge(visit.stream, rest, now)).flatten() {
                    Some(to) => self.migrate(visit, rest, to, now),
                    None => self.set_aside(disk, visit, rest, now),
                }
                self.begin_visit(disk, request, now);
            }
        }
    }

    /// Leaves the `rest` of a turn for `disk` to serve before its round. With none the stream gets in line.
    pub(super) fn set_aside(
        &mut self,
        disk: DeviceId,
        visit: Visit,
        rest: Option<Turn>,
        now: Time,
    ) {
        match rest {
            Some(rest) => self.lanes[disk.0].interrupted = Some(Interruption { visit, rest }),
            None => self.streams[visit.stream][Leg::Disk].committed = Blocks::ZERO,
        }
        self.refresh(visit.stream, now);
    }

    /// A further request that may go before the rest of an interrupted turn.
    pub(super) fn next_intruder(&self, disk: DeviceId, now: Time) -> Option<StreamId> {
        let (_, request) = self.next_request(disk, now)?;
        let outlook = Outlook::new(&self.lanes[disk.0], now);
        outlook.affords_request(self.request_cost(disk, request)).then_some(request)
    }

    /// What it takes `device` to serve a stream without a promise, before it can choose again.
    pub(super) fn request_cost(&self, device: DeviceId, id: StreamId) -> Duration {
        let (lane, most) = (&self.lanes[device.0], self.division.chunk);
        let Some(target) = self.target(device, id) else { return lane.step_cost };
        let len = self.work(&self.streams[id], Leg::Disk).min(most);
        lane.costs.access(target.direction)
            + lane.costs.transfer(target.direction, Extent { len, ..target.extent })
    }

    fn next_request(&self, disk: DeviceId, now: Time) -> Option<(Wait, StreamId)> {
        self.lanes[disk.0]
            .next_in_line(Class::Interactive, now)
            .filter(|&(_, id)| self.streams[id].promise.is_none() && self.others_have_time(id, now))
    }

    /// The visit as one IO: a turn, or for a stream without a promise all that it may stay for.
    fn ongoing(&self, disk: DeviceId, visit: &Visit, now: Time) -> Option<Contender> {
        let (lane, stream) = (&self.lanes[disk.0], &self.streams[visit.stream]);
        let (target, committed) = (self.target(disk, visit.stream)?, stream[Leg::Disk].committed);
        let time_for = |len| lane.costs.transfer(target.direction, Extent { len, ..target.extent });
        let mut needs = time_for(committed);
        if stream.promise.is_none() {
            let more = stream.remaining(Leg::Disk, false).unwrap_or(target.extent.len);
            needs = needs
                .max(time_for(committed + more).min(visit.allowed.saturating_sub(visit.spent)));
        }
        if visit.spent.is_zero() {
            needs += lane.costs.access(target.direction);
        }
        let value = Yield {
            class: if stream.promise.is_some() { Class::Stream } else { stream.class() },
            priority: stream.spec.urgency.priority,
            asked: now,
            deadline: stream.deadline.filter(|&deadline| deadline > now),
            size: visit.spent + needs,
            fill: stream.fill(),
        };
        Some(Contender { value, needs })
    }

    fn newcomer(&self, disk: DeviceId, id: StreamId, wait: Wait) -> Contender {
        let (Wait { class, priority, since, .. }, needs) = (wait, self.request_cost(disk, id));
        // One that is late has been begun, or is a write, and is better late than never.
        let deadline = self.streams[id].deadline.filter(|&deadline| deadline >= since + needs);
        let value = Yield { class, priority, asked: since, deadline, size: needs, fill: 0.0 };
        Contender { value, needs }
    }
}
