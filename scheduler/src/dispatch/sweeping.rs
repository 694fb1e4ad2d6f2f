//! The next turn of a disk that sweeps: which stop it goes to, when it leaves its order, and when it rests.

use std::cell::Cell;
use std::time::Duration;

use tierstream_policies::sweep::{AMPLE_SLACK, Timetable};
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::{Decision, Dispatch};
use crate::devices::{Slack, StopRequest};
use crate::reservation::Reservation;
use crate::step::Leg;
use crate::tuning::SWEEP;
use crate::{Allocator, StreamId};

#[derive(Clone, Copy, Debug)]
pub(crate) struct SweepTurn {
    pub(crate) stream: StreamId,
    /// For a reader that shares the sweep's DRAM, room may have to be made for these.
    pub(crate) blocks: Blocks,
    pub(crate) course: Course,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Course {
    /// The sweep has come to the stream's stop, which moves to a `new_place` if the stream has left it behind.
    InOrder { new_place: Option<Blocks> },
    /// The sweep goes on from where it was, after the time that this `takes`.
    Detour { takes: Duration },
}

/// The time until which a sweep has no turn to give.
pub(super) struct Rest(pub(super) Option<Time>);

impl<M: Allocator> Dispatch<'_, M> {
    /// What to do while a client can do nothing until its next turn, or a stream would not last until its stop.
    pub(super) fn urgent_in_sweep(&self, slack: &Slack<M::Payload>) -> Option<Decision> {
        let urgent = self.device.sweep().stops().enumerate().filter(|(_, (_, it))| it.is_urgent);
        // A writer that is finishing has no deadline, so it goes after every start.
        let deadline = |it: &StopRequest| it.stop.starts_by().unwrap_or(Time(Duration::MAX));
        let Some((index, _)) = urgent.min_by_key(|(_, (_, it))| deadline(it)) else {
            return self.rescue(slack, false).map(Decision::Sweep);
        };
        let detour = (self.urgent_detour(index))
            .or_else(|| self.rescue(slack, true))
            .or_else(|| self.rescue(slack, false));
        Some(match detour.map_or_else(|| self.next_stop(slack, true), Ok) {
            Ok(turn) => Decision::Sweep(turn),
            Err(Rest(until)) => Decision::Idle(until),
        })
    }

    /// A turn at once for the urgent stop at `index`, if the others can spare the time.
    fn urgent_detour(&self, index: usize) -> Option<SweepTurn> {
        let (id, request) = self.device.sweep().stop(index);
        let table = self.device.timetable(Some(id), self.now);
        let (slack, Reservation { pace, sizing, .. }) = (table.slack()?, self.reservation(id));
        let turns = match request.stop.starts_by() {
            Some(by) => {
                // The other starts hold the sweep up too.
                let delay =
                    table.detours(self.device.cycle().margin, true, usize::MAX).map(|it| it.delay);
                let least = self.until_stop(&table, index, delay.unwrap_or_default());
                let is_pressed = by.since(self.now) <= self.device.schedule().start_within() / 2;
                [Some(self.with_cushion(id, least)), Some(least).filter(|_| is_pressed)]
            }
            None => [Some(sizing.disk.turn), None],
        };
        let mut turns = turns.into_iter().flatten().map(|it| self.most_of(id, it).max(Blocks::ONE));
        let blocks = turns.find(|&it| table.detour_time(index, pace.time_for(it)) <= slack)?;
        Some(self.detour(&table, index, blocks))
    }

    fn detour(&self, table: &Timetable, index: usize, blocks: Blocks) -> SweepTurn {
        let (stream, _) = self.device.sweep().stop(index);
        let takes = table.detour_time(index, self.reservation(stream).pace.time_for(blocks));
        SweepTurn { stream, blocks, course: Course::Detour { takes } }
    }

    /// A detour of the `least` length, and what else there is room for of a cushion. A stream that only just lasted
    /// until its stop would leave the whole sweep without slack.
    fn with_cushion(&self, id: StreamId, least: Blocks) -> Blocks {
        let cushion = self.device.cycle().length.mul_f64(SWEEP.start_cushion).min(AMPLE_SLACK * 2);
        let cushion = self.reservation(id).pace.blocks_in(cushion);
        // A client with a buffer takes it at once, so it may pass through the DRAM that is kept for other work.
        let stream = &self.streams[id];
        let room = if stream.dram().is_pooled() {
            self.memory.most_pool_room(stream)
        } else {
            self.at_hand(id)
        };
        (least + cushion).min(room).max(least)
    }

    /// A turn at once for a stream that the sweep would get to too late, if that makes no other late. Those that
    /// have not started count only `with_starts`.
    fn rescue(&self, slack: &Slack<M::Payload>, with_starts: bool) -> Option<SweepTurn> {
        let table = (!self.device.sweep().is_empty()).then(|| slack.timetable())?;
        let may_be_late = with_starts || table.slack().is_none();
        let detours = may_be_late
            .then(|| table.detours(self.device.cycle().margin, with_starts, usize::MAX))??;
        let (index, id) = detours.first.map(|index| (index, self.device.sweep().stop(index).0))?;
        let blocks =
            self.most_of(id, self.until_stop(table, index, detours.delay).max(Blocks::ONE));
        (blocks > Blocks::ZERO).then(|| self.detour(table, index, blocks))
    }

    /// The sweep's next turn in order. While a stream `is_waiting` for slack, it rests only if it must.
    pub(super) fn next_stop(
        &self,
        slack: &Slack<M::Payload>,
        is_waiting: bool,
    ) -> Result<SweepTurn, Rest> {
        let sweep = Some(self.device.sweep()).filter(|it| !it.is_empty()).ok_or(Rest(None))?;
        let table = slack.timetable();
        let slack_from = |first| table.slack_from(first).unwrap_or_default();
        let (best, least_slack) = (table.best(), self.least_slack());
        // A stream with a window of its own is passed by while its lead is long for the turn that it would get.
        let spare = if is_waiting {
            Duration::ZERO
        } else {
            slack_from(best).saturating_sub(self.kept_slack())
        };
        let level =
            self.now + self.device.cycle().horizon() + AMPLE_SLACK + spare.saturating_mul(2);
        let is_stage_busy = Cell::new(false);
        let has_way = |id| {
            let has_time = self.others_have_time(id);
            is_stage_busy.update(|is_busy| is_busy || !has_time);
            has_time
        };
        let rest_for =
            |span| self.rest_for(if is_stage_busy.get() { Duration::ZERO } else { span });
        let is_keen = |(id, request): (_, &StopRequest)| {
            let is_paid = self.streams[id].dram().is_pooled()
                || !request.stop.lacks(level, self.now).is_zero();
            request.wants_turn && is_paid && request.counts_from <= self.now && has_way(id)
        };
        // It goes to the next stream that wants a turn, unless the ones on the way would then be short.
        let first = match sweep.stops().position(is_keen) {
            Some(keen) => match table.best_up_to(keen) {
                safest if slack_from(safest) <= least_slack => best,
                safest if slack_from(keen) < slack_from(safest).min(AMPLE_SLACK) => safest,
                _ => keen,
            },
            None if is_waiting || slack_from(best) <= least_slack => best,
            None => return Err(rest_for(slack_from(best) - least_slack)),
        };
        let mut ahead = table.order_from(first).map(|index| sweep.stop(index));
        let next = ahead.find_map(|stop @ (id, request)| {
            let owed = self.owed_at_stop(id, request, table);
            (owed > Blocks::ZERO || is_keen(stop)).then_some((id, request, owed))
        });
        let (id, request, owed) = next.ok_or_else(|| rest_for(slack_from(best) / 2))?;
        let slack = slack_from(first);
        let blocks =
            self.turn_at_stop(id, owed, self.levelling(id, request, table, slack), slack)?;
        let new_place = self.new_place(id, slack.saturating_sub(least_slack));
        Ok(SweepTurn { stream: id, blocks, course: Course::InOrder { new_place } })
    }

    /// What the stream must be given now to last until the sweep is back.
    fn owed_at_stop(&self, id: StreamId, request: &StopRequest, table: &Timetable) -> Blocks {
        if request.counts_from > self.now {
            return Blocks::ZERO;
        }
        let (Reservation { pace, sizing, disk, .. }, cycle) =
            (self.reservation(id), self.device.cycle());
        let back = disk.demand.cost(cycle.length) + cycle.length.max(table.length()) + cycle.margin;
        let lacks = pace.blocks_in(request.stop.lacks(self.now + back, self.now));
        // A seek that has waited for slack in vain has only its price, and builds its lead over several sweeps.
        let is_forced = request.counts_from > Time::default() && table.slack().is_none();
        if request.stop.starts_by().is_none() || is_forced {
            return self.most_of(id, lacks.min(sizing.disk.turn));
        }
        // The first turns of others make this sweep longer than a cycle, which its own price does not cover.
        let extra = table.slack().unwrap_or_default().min(cycle.margin) + disk.demand.access();
        self.most_of(id, lacks.min(pace.blocks_in(request.stop.longest_turn(extra))))
    }

    /// By how much a stream's turn may be longer than a full one, so that it catches up with the others' slack. The
    /// poorest stream decides what pause the sweep rides out, and with full turns alone it would stay the poorest.
    fn levelling(
        &self,
        id: StreamId,
        request: &StopRequest,
        table: &Timetable,
        slack: Duration,
    ) -> Blocks {
        let Reservation { pace, sizing, disk, .. } = self.reservation(id);
        let level = self.now + self.device.cycle().horizon() + table.mean_slack();
        let lacks =
            pace.blocks_in(request.stop.lacks(level, self.now)).saturating_sub(sizing.disk.turn);
        lacks.min(pace.blocks_in(self.share_of(slack).div_f64(disk.demand.transfer())))
    }

    /// As much of a full turn and the `extra` as there is room for. With too little, the disk waits for clients to take
    /// more, for as long as it has the `slack`.
    fn turn_at_stop(
        &self,
        id: StreamId,
        owed: Blocks,
        extra: Blocks,
        slack: Duration,
    ) -> Result<Blocks, Rest> {
        let (stream, full) = (&self.streams[id], self.reservation(id).sizing.disk.turn);
        let Reservation { pace, disk, .. } = *self.reservation(id);
        let priced =
            if stream.dram().is_pooled() || slack >= self.kept_slack() + disk.cost(full, pace) {
                full + extra
            } else {
                // The timetable has ample slack in each top-up. A sweep that has been held up needs that time back.
                full.min(owed + pace.blocks_in(AMPLE_SLACK.min(slack.saturating_mul(4))))
            };
        let wanted = self.memory.wanted(stream).min(priced).max(owed);
        let (least, at_hand) = (wanted.max(Blocks::ONE), self.at_hand(id));
        if at_hand >= least {
            Ok(least)
        } else if slack <= self.least_slack() && at_hand >= owed.max(least / 2).max(Blocks::ONE) {
            Ok(at_hand)
        } else if slack > SWEEP.shortest_rest || owed == Blocks::ZERO {
            Err(self.rest_for(self.device.load().time_to_play(least - at_hand).min(slack / 2)))
        } else {
            Ok(owed)
        }
    }

    /// Where the stream's stop should move to, if it has left that behind and an earlier turn is within `slack`.
    fn new_place(&self, id: StreamId, slack: Duration) -> Option<Blocks> {
        let (disk, target) = (self.device, self.device.target(&self.streams[id])?.extent.start);
        let is_far = disk.are_far_apart(target, disk.sweep().place_of(id)?);
        (is_far && self.reservation(id).disk.demand.cost(disk.cycle().length) <= slack)
            .then_some(target)
    }

    /// What the stream at `index` lacks to last until its stop, if the sweep starts after this `delay`.
    fn until_stop(&self, table: &Timetable, index: usize, delay: Duration) -> Blocks {
        let (id, request) = self.device.sweep().stop(index);
        let Reservation { pace, disk, .. } = self.reservation(id);
        let wait = table.time_to(index, table.best()) + self.device.cycle().margin;
        let own = table.detour_time(index, wait).max(disk.demand.access());
        pace.blocks_in(request.stop.lacks(table.start() + wait + delay.max(own), self.now))
    }

    /// As many of `blocks` as the stream could move if room were made in the sweep's DRAM.
    fn most_of(&self, id: StreamId, blocks: Blocks) -> Blocks {
        let stream = &self.streams[id];
        if stream.dram().is_pooled() && !stream.is_rewinding() {
            blocks.min(stream.remaining(Leg::Disk))
        } else {
            blocks.min(self.memory.movable(stream, Leg::Disk))
        }
    }

    /// What the stream could move without room being made.
    fn at_hand(&self, id: StreamId) -> Blocks {
        let stream = &self.streams[id];
        if stream.dram().is_pooled() {
            self.memory.pool_room(stream)
        } else {
            self.memory.movable(stream, Leg::Disk)
        }
    }

    /// By how long a visit may go on beyond its turn.
    pub(super) fn share_of_slack(&self, slack: &Slack<M::Payload>) -> Duration {
        self.share_of(
            slack.timetable().slack().unwrap_or_default().saturating_sub(self.kept_slack()),
        )
    }

    /// The part of `slack` that one turn may take.
    fn share_of(&self, slack: Duration) -> Duration {
        slack.div_f64((self.device.load().streams as f64 * SWEEP.sharing_slack).max(2.0))
    }

    /// The slack that is not spent on longer turns.
    fn kept_slack(&self) -> Duration {
        AMPLE_SLACK.min(self.device.cycle().length.mul_f64(SWEEP.kept_slack))
    }

    /// With less slack than this, the sweep neither rests nor passes a stop by to its own loss.
    fn least_slack(&self) -> Duration {
        self.device.cushion(SWEEP.least_slack)
    }

    fn rest_for(&self, span: Duration) -> Rest {
        Rest(Some(self.now + span.clamp(SWEEP.shortest_rest, AMPLE_SLACK)))
    }

    fn reservation(&self, id: StreamId) -> &Reservation {
        self.streams[id].reservation().expect("a stream with a stop has a reservation")
    }
}
