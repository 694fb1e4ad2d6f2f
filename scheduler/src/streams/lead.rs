//! How far a stream is ahead of its client, and so what it is owed, and by when.
//!
//! Most of this takes the reservation as an argument, so that admission can ask how a stream would stand
//! under one that it does not have yet.

use std::time::Duration;

use tierstream_policies::cycle::Sizing;
use tierstream_policies::round::Turn;
use tierstream_policies::sweep::{LeadTime, Stop};
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::Blocks;

use super::Stream;
use crate::reservation::Reservation;
use crate::space::{Room, Stage};
use crate::step::Leg;
use crate::{DeviceId, Payload};

/// The settings that shape a stream's first turns.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Startup {
    /// How soon after admission the first block is owed.
    pub(crate) within: Duration,
    /// By how much a first turn may be longer than an ordinary one. Cycles have margin for this.
    pub(crate) extra: Blocks,
    /// How long a delay of the host a reader must have the blocks for when it starts.
    pub(crate) jitter: Duration,
}

/// A leg's next turn.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Need {
    pub(crate) blocks: Blocks,
    pub(crate) turn: Turn,
}

/// How many blocks the client can move before it needs a leg's next turn. Negative when that is late.
#[derive(Clone, Copy, Debug)]
struct Lead(i64);

impl Lead {
    fn new(have: Blocks, less: Blocks) -> Self {
        Self(have.0.cast_signed() - less.0.cast_signed())
    }

    /// How far it is below `mark`, if it is not above it.
    fn below(self, mark: Blocks) -> Option<Blocks> {
        u64::try_from(mark.0.cast_signed() - self.0).ok().map(Blocks)
    }

    fn time(self, pace: Pace) -> LeadTime {
        let span = |blocks: i64| pace.time_for(Blocks(blocks.max(0).unsigned_abs()));
        LeadTime::new(span(self.0), span(-self.0))
    }

    fn runs_out(self, from: Time, pace: Pace) -> Time {
        let span = pace.time_for(Blocks(self.0.unsigned_abs()));
        if self.0 < 0 { from - span } else { from + span }
    }
}

impl<P: Payload> Stream<P> {
    /// The device on which `leg` has its next turn.
    pub(crate) fn device_for(&self, leg: Leg, reservation: &Reservation) -> Option<DeviceId> {
        match leg {
            Leg::Disk if reservation.cached.is_some() && !self.is_cached() => {
                Some(reservation.disk.device)
            }
            Leg::Disk => Some(self.assignment.device),
            Leg::Fast => reservation.stage_device(),
        }
    }

    /// How much `leg` has left to move on the present route. There is no end to a writer that may yet hand
    /// in more.
    pub(crate) fn remaining(&self, leg: Leg) -> Blocks {
        self.remaining_if(leg, self.is_buffered()).unwrap_or(Blocks(u64::MAX))
    }

    /// The same on either route, or `None` for such a writer.
    pub(crate) fn remaining_if(&self, leg: Leg, is_buffered: bool) -> Option<Blocks> {
        let end = if !self.is_open() {
            Blocks::ZERO
        } else if self.is_reader() {
            self.spec.blocks.end
        } else if self.fault.is_some() {
            Blocks::ZERO
        } else if self.is_flushing() || self.is_paused() {
            self.position()
        } else {
            return None;
        };
        Some(end.saturating_sub(self.next_block(leg, is_buffered)))
    }

    /// The next block that `leg` has to move, once the turn in hand is over.
    fn next_block(&self, leg: Leg, is_buffered: bool) -> Blocks {
        // A reader that leaves the buffered route leaves behind what is on its stage.
        let mark = if self.is_reader() && !is_buffered { Leg::Fast } else { leg };
        self[mark].issued + self[leg].committed
    }

    /// Whether `leg` is a reader's that has yet to build up its lead.
    pub(crate) fn is_starting(&self, leg: Leg) -> bool {
        self.is_reader() && !self[leg].is_primed
    }

    /// Whether `leg` has so little lead that it must ask for its next turn.
    pub(crate) fn is_low(&self, leg: Leg, reservation: &Reservation) -> bool {
        let low_water = reservation.leg_sizing(leg).low_water;
        self.is_starting(leg) || self.lead(leg, reservation).below(low_water).is_some()
    }

    /// Whether its reservation owes `leg` a turn in the next round.
    pub(crate) fn is_owed_a_turn(&self, leg: Leg) -> bool {
        let reservation = self
            .reservation()
            .filter(|it| it.demand(leg).is_some() && !it.leg_sizing(leg).is_swept);
        reservation.is_some_and(|it| self.is_low(leg, it) && self.remaining(leg) > Blocks::ZERO)
    }

    fn lead(&self, leg: Leg, reservation: &Reservation) -> Lead {
        let Sizing { fast, staging, .. } = reservation.sizing;
        let (is_buffered, row) = (reservation.fast.is_some(), reservation.row_lead);
        let (next, client) = (self.next_block(leg, is_buffered), self.position());
        // The disk of a buffered stream must be early by the time that the rest of the route takes.
        match (self.is_reader(), is_buffered && leg == Leg::Disk) {
            (true, false) => Lead::new(next, client),
            (true, true) => Lead::new(next, client + fast.window() + staging + row),
            (false, false) => Lead::new(next + self.grants(reservation).dram, client),
            (false, true) => Lead::new(next + self.grants(reservation).stage, client + staging),
        }
    }

    /// How much a reader's `leg` lacks of its [full lead](Reservation::full_lead), while it is starting.
    pub(crate) fn shortfall(&self, leg: Leg, reservation: &Reservation) -> Blocks {
        if reservation.demand(leg).is_none() || !self.is_starting(leg) {
            return Blocks::ZERO;
        }
        let missing = self.lead(leg, reservation).below(reservation.full_lead(leg));
        missing.min(self.remaining_if(leg, reservation.fast.is_some())).unwrap_or_default()
    }

    /// Marks the legs that have no shortfall left as primed.
    pub(crate) fn note_priming(&mut self) {
        let Some(reservation) = self.reservation().filter(|_| !self.is_primed()) else { return };
        let has_lead = |leg| self.shortfall(leg, reservation) == Blocks::ZERO;
        let disk = has_lead(Leg::Disk);
        let fast = match reservation.fast {
            Some(_) => has_lead(Leg::Fast) || self.clock().is_running,
            None => disk,
        };
        self.progress_mut(Leg::Disk).is_primed = disk;
        self.progress_mut(Leg::Fast).is_primed = fast;
    }

    /// The next turn of `leg`, if it will ever need one.
    pub(crate) fn need(&self, leg: Leg, reservation: &Reservation, now: Time) -> Option<Need> {
        let (demand, pace) = (reservation.demand(leg)?, reservation.pace);
        let (sizing, clock) = (reservation.leg_sizing(leg), self.clock());
        let remaining = self.remaining_if(leg, reservation.fast.is_some());
        if remaining == Some(Blocks::ZERO) {
            return None;
        }
        let (missing, allowance) =
            (self.shortfall(leg, reservation), pace.time_for(sizing.allowance));
        let runs_out = self.lead(leg, reservation).runs_out(clock.due.max(now), pace);
        let (blocks, deadline) = if missing == Blocks::ZERO {
            (remaining.map_or(sizing.turn, |left| left.min(sizing.turn)), runs_out - allowance)
        } else {
            let Startup { within, extra, .. } = self.startup;
            let blocks = missing.min(sizing.turn + sizing.allowance + extra);
            let onward = match leg {
                Leg::Disk => self.onward_time(reservation),
                Leg::Fast => Duration::ZERO,
            };
            let rest = reservation.priming_time(leg, missing - blocks, within);
            let mut needed = clock.start_by - (rest + onward);
            if clock.is_running && !allowance.is_zero() {
                needed = needed.min(runs_out);
            }
            (blocks, needed - allowance.min(within / 4))
        };
        let cost = demand.cost(blocks.min(sizing.turn), pace);
        let excess =
            if blocks > sizing.turn { demand.cost(blocks, pace) - cost } else { Duration::ZERO };
        Some(Need { blocks, turn: Turn { deadline, cost, excess } })
    }

    /// What a start has to allow for the way from the disk through the stage.
    fn onward_time(&self, Reservation { pace, sizing, .. }: &Reservation) -> Duration {
        pace.time_for(sizing.staging + sizing.fast.low_water).min(self.startup.within / 2)
    }

    /// Its stop in the sweep of its disk, if it needs one.
    pub(crate) fn stop(&self, reservation: &Reservation) -> Option<Stop> {
        let Reservation { pace, disk, sizing, .. } = *reservation;
        let cycle = pace.time_for(sizing.disk.turn - Blocks::ONE);
        if self.remaining_if(Leg::Disk, reservation.fast.is_some()) == Some(Blocks::ZERO) {
            return (sizing.is_pooled && self.is_open())
                .then(|| Stop::finished(disk.demand, cycle));
        }
        let (lead, clock) = (self.lead(Leg::Disk, reservation).time(pace), self.clock());
        Some(match self.shortfall(Leg::Disk, reservation) {
            Blocks::ZERO if sizing.is_pooled => Stop::playing(disk.demand, cycle, clock.due, lead),
            Blocks::ZERO => Stop::playing(disk.demand, cycle, clock.due, lead).keeping_lead(),
            // It is waiting for another device, which may have hung.
            _ if self.is_rewinding() => Stop::finished(disk.demand, cycle),
            missing => {
                let by = clock.wanted_by - self.onward_time(reservation);
                Stop::starting(disk.demand, pace.time_for(missing).max(cycle), by, lead)
            }
        })
    }

    /// How many blocks a reader with a reservation needs in hand to last `until` then.
    pub(crate) fn blocks_until(&self, until: Time, now: Time) -> Blocks {
        let span = until.since(self.clock().due.max(now));
        self.reservation().map_or(Blocks::ZERO, |it| it.pace.blocks_in(span))
    }

    /// When a reader that keeps to its pace will ask its fast device for `block`.
    pub(crate) fn wants_staged(&self, block: Blocks, now: Time) -> Option<Time> {
        let Reservation { pace, sizing, .. } = self.reservation().filter(|_| self.is_reader())?;
        let (lead, clock) =
            (Lead::new(block, self.position() + sizing.fast.window()), self.clock());
        let asks = lead.runs_out(clock.due.max(now), *pace);
        // In an array it does not start until its lead is on the stage.
        let starts = clock.start_by - pace.time_for(sizing.staging);
        Some(if clock.is_running { asks } else { asks.min(starts) })
    }

    /// What the stream can count on at the moment when it is given `reservation`. A writer must also have
    /// room for the blocks that it holds already.
    pub(crate) fn grants(&self, reservation: &Reservation) -> Room {
        let Sizing { dram, stage, is_pooled, .. } = reservation.sizing;
        if is_pooled {
            return Room { dram: self.dram().held() + self[Leg::Disk].committed, stage };
        } else if self.is_reader() {
            return Room { dram, stage };
        }
        let window = self.dram();
        Room {
            dram: if self.is_reserved() {
                dram.max(window.granted())
            } else {
                dram + window.held()
            },
            stage: match self.stage() {
                _ if reservation.fast.is_none() => stage,
                Some(present) => stage.max(present.window().granted()),
                None => stage + window.held(),
            },
        }
    }

    /// The least to which its windows could be cut at once under `reservation`; in the pool, on average.
    pub(crate) fn least_room(&self, reservation: Option<&Reservation>, now: Time) -> Room {
        match reservation {
            _ if self.is_reader() => self.least_room_of_reader(reservation),
            Some(reservation) => self.least_room_of_writer(reservation, now),
            None => Room::default(),
        }
    }

    fn least_room_of_reader(&self, reservation: Option<&Reservation>) -> Room {
        let sizing = reservation.map(|it| it.sizing).unwrap_or_default();
        // What never was on the stage is all that a buffered reader has of the disk's cycle.
        let unstaged = match (self.stage(), reservation.and_then(|it| it.fast)) {
            (_, None) => Blocks::ZERO,
            (Some(stage), Some(_)) => stage.first().saturating_sub(self.position()),
            (None, Some(_)) => self.dram().held(),
        };
        let (dram, stage) = if self.is_quiet() {
            (unstaged, Blocks::ZERO)
        } else {
            (self.dram().held(), self.stage().map(Stage::window).unwrap_or_default().held())
        };
        Room { dram: dram.max(sizing.dram), stage: stage.max(sizing.stage) }
    }

    /// A writer must be left the lead with which its turn can wait for the end of the round.
    fn least_room_of_writer(&self, reservation: &Reservation, now: Time) -> Room {
        let (sizing, grants) = (reservation.sizing, self.grants(reservation));
        let ahead = reservation.pace.blocks_in(self.clock().due.since(now));
        let advance = ahead.saturating_sub(Blocks::ONE);
        let least = |reserved: Blocks, turn: Blocks, granted: Blocks, backlog: Blocks| {
            (backlog + reserved).saturating_sub(turn + advance).min(granted).max(reserved)
        };
        let (backlog, held) = (self.position() - self[Leg::Disk].done, self.dram().held());
        let in_dram = if reservation.fast.is_some() { held } else { backlog.max(held) };
        let dram_turn = reservation.leg_sizing(reservation.dram_leg()).turn;
        Room {
            dram: least(sizing.dram, dram_turn, grants.dram, in_dram),
            stage: least(sizing.stage, sizing.disk.turn, grants.stage, backlog),
        }
    }

    /// For a writer with a reservation, the fraction of its room that is waiting to reach the disk.
    pub(crate) fn fill(&self) -> f64 {
        let Some(reservation) = self.reservation().filter(|_| !self.is_reader()) else {
            return 0.0;
        };
        (self.position() - self[Leg::Disk].issued).0 as f64 / self.write_room(reservation).0 as f64
    }

    /// For such a writer, how long it would have all that it is owed if nothing more reached its disks.
    pub(crate) fn room_lasts(&self, now: Time) -> Option<Duration> {
        let reservation = self.reservation().filter(|_| !self.is_reader() && self.is_open())?;
        let end = self[Leg::Disk].done + self.write_room(reservation);
        Some(
            self.clock().due.since(now)
                + reservation.pace.time_for(end.saturating_sub(self.position())),
        )
    }

    /// How far a writer may be ahead of its disks.
    fn write_room(&self, reservation: &Reservation) -> Blocks {
        let Room { dram, stage } = self.grants(reservation);
        dram.max(stage)
    }

    /// Whether a buffered stream could change to the direct route at once. A reader must have in DRAM what
    /// carries it to its next turn on the disk; a writer must have no more to write than one such turn.
    pub(crate) fn can_go_direct(&self, reservation: &Reservation) -> bool {
        let disk = reservation.sizing.disk;
        if !self.is_reader() {
            return self.position() - self[Leg::Disk].done <= disk.turn;
        }
        let unread = self.spec.blocks.end.saturating_sub(self.position());
        self.in_hand() >= disk.low_water.min(unread) && self.is_quiet() && self.clock().is_running
    }
}
