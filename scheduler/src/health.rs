//! Noticing that a disk has failed, hangs or crawls, and carrying on without it.
//!
//! A disk is given up lightly, since reading around it costs only time that has been kept for that. It is
//! written to for as long as there is hope, since a write that is skipped costs an object its protection.

use std::io;
use std::time::Duration;

use tierstream_policies::time::Time;
use tierstream_tiers::Direction;

use super::Scheduler;
use super::contract::{Allocator, DeviceId, Event, Fault, FaultKind, StreamId};
use super::lane::Lane;
use super::step::Step;
use crate::Health;

/// After this many failed commands in a row, the fault is taken to be the disk's and not some blocks'.
const ERRORS_IN_A_ROW: u32 = 8;

/// A disk that has not answered for this long is failed until it does.
const LONGEST_SILENCE: Duration = Duration::from_secs(10);

/// The same for one that the layout cannot spare, whose readers then get errors. It is Linux's default
/// timeout for a command.
pub(super) const LONGEST_SILENCE_OF_LAST_COPY: Duration = Duration::from_secs(30);

/// How long a disk is read around after it has hung, and after it has been found to crawl.
const REST_AFTER_HANG: Duration = Duration::from_secs(2);
const REST_AFTER_CRAWL: Duration = Duration::from_secs(30);

/// How long a fast device that has failed is given no new streams.
const SHUNNED_FOR: Duration = Duration::from_secs(60);

/// A disk crawls when it is this many times as slow as the others, or less so but behind with its turns.
const CRAWL: f64 = 2.0;
const CRAWL_WHILE_BEHIND: f64 = 1.25;

#[derive(Debug, Default)]
pub(super) struct Vitals {
    pub(super) health: Health,
    /// Set for a disk that is not there at all.
    pub(super) is_gone: bool,
    /// Set for one that is no longer the pool's.
    pub(super) has_left: bool,
    errors_in_a_row: u32,
    /// Since when it has had a command that is overdue.
    pub(super) silent_since: Option<Time>,
    /// Whether that silence is no longer waited out.
    is_given_up: bool,
    resting_until: Option<Time>,
}

impl Vitals {
    pub(super) fn is_silent(&self) -> bool {
        self.silent_since.is_some()
    }

    /// Whether a read can be expected to succeed, and soon.
    pub(super) fn answers(&self) -> bool {
        self.health < Health::Failed && !self.is_silent()
    }

    pub(super) fn is_failing(&self) -> bool {
        self.errors_in_a_row >= ERRORS_IN_A_ROW
    }

    /// Wrong data is no sign of a failing disk: it may well have been written that way.
    pub(super) fn note(&mut self, result: &Result<(), Fault>) {
        match result {
            Ok(()) => self.errors_in_a_row = 0,
            Err(fault) if fault.cause.kind() == io::ErrorKind::InvalidData => {}
            Err(_) => self.errors_in_a_row += 1,
        }
    }
}

impl<P> Lane<P> {
    /// When the oldest command that it has, if any, becomes overdue.
    fn overdue_at(&self) -> Option<Time> {
        let oldest = self.pipeline.oldest_issue().into_iter().chain(self.syncs.began).min()?;
        Some(oldest.max(self.spindle.excused_until()) + self.patience)
    }

    pub(super) fn is_overdue(&self, now: Time) -> bool {
        self.overdue_at().is_some_and(|due| due <= now)
    }

    /// Gives a fast device that has failed no new work for a while.
    pub(super) fn shun(&mut self, now: Time) {
        self.shunned_until = self.shunned_until.max(now + SHUNNED_FOR);
    }

    /// Why a command in this direction would not be given to it.
    pub(super) fn refusal(
        &self,
        device: DeviceId,
        direction: Direction,
        is_spare: bool,
    ) -> Option<Fault> {
        let refuses = match self.vitals.health {
            Health::Absent => true,
            Health::Failed => direction == Direction::Write && is_spare,
            Health::Sound | Health::Slow => false,
        };
        let kind =
            if self.vitals.is_silent() { FaultKind::Overdue } else { FaultKind::OutOfService };
        refuses.then(|| self.syncs.failed.clone().unwrap_or_else(|| Fault::new(device, kind)))
    }
}

impl<M: Allocator> Scheduler<M> {
    pub fn health(&self, device: DeviceId) -> Health {
        self.lanes[device.0].vitals.health
    }

    /// When [`watch_disks`](Self::watch_disks) next has something to look for.
    pub(super) fn next_watch(&self) -> Option<Time> {
        if self.tolerance == 0 {
            return None;
        }
        let next = |disk: DeviceId| match &self.lanes[disk.0] {
            lane if lane.vitals.is_silent() => {
                self.gives_up_at(disk).filter(|_| lane.vitals.health < Health::Absent)
            }
            lane => lane
                .overdue_at()
                .filter(|_| self.silent_disks() < self.tolerance)
                .into_iter()
                .chain(lane.vitals.resting_until)
                .min(),
        };
        self.disks().filter_map(next).min()
    }

    /// When a silent disk is to be taken for absent.
    fn gives_up_at(&self, disk: DeviceId) -> Option<Time> {
        let since = self.lanes[disk.0].vitals.silent_since?;
        let lost = self.disks().filter(|&it| it != disk && self.health(it) >= Health::Failed);
        let is_spare = lost.count() < self.tolerance;
        Some(since + if is_spare { LONGEST_SILENCE } else { LONGEST_SILENCE_OF_LAST_COPY })
    }

    /// No more disks are given up for silence than the layout can spare. Beyond that, the cause is more
    /// likely the machine, and there is nothing to do but wait.
    fn silent_disks(&self) -> usize {
        self.lanes.iter().filter(|lane| lane.vitals.silent_since.is_some()).count()
    }

    pub(super) fn watch_disks(&mut self, now: Time) {
        for disk in self.disks().collect::<Vec<_>>() {
            let may_hang = self.silent_disks() < self.tolerance;
            let lane = &mut self.lanes[disk.0];
            if let Some(due) = lane.overdue_at().filter(|&due| may_hang && due <= now)
                && !lane.vitals.is_silent()
            {
                lane.vitals.silent_since = Some(due - lane.patience);
                if lane.vitals.health > Health::Sound {
                    // Its health stays as it is, but what was left to it may be better off elsewhere.
                    self.rearrange(disk, now);
                }
            }
            self.reassess(disk, now);
        }
    }

    /// Waits no longer for a silent disk on which a recorder would be about to run out of room by the
    /// `next_look`, if it can do without that disk. One whose turn the disk has already is on no agenda, so
    /// this goes by the room itself.
    pub(super) fn spare_recorders(&mut self, next_look: Duration, now: Time) {
        for disk in self.disks().collect::<Vec<_>>() {
            let lane = &self.lanes[disk.0];
            let is_pressed = |&id: &StreamId| {
                let stream = &self.streams[id];
                let remains = |other| other != disk && self.health(other) < Health::Failed;
                stream.room_lasts(now).is_some_and(|it| it <= lane.cycle.allowance / 2 + next_look)
                    && stream
                        .spec
                        .layout
                        .segments()
                        .last()
                        .is_some_and(|it| it.is_readable(remains))
            };
            if lane.vitals.is_silent() && lane.members.iter().any(is_pressed) {
                self.lanes[disk.0].vitals.is_given_up = true;
                self.reassess(disk, now);
            }
        }
    }

    /// Rests the slowest disk, if it crawls and the others have time kept to stand in for it.
    pub(super) fn rest_crawler(&mut self, now: Time) {
        let (sound, unsound): (Vec<_>, Vec<_>) =
            self.disks().partition(|&disk| self.health(disk) == Health::Sound);
        if !self.failure_reserve || unsound.len() >= self.tolerance {
            return;
        }
        let mut ratios: Vec<_> =
            sound.into_iter().map(|disk| (self.lanes[disk.0].drift.ratio(now), disk)).collect();
        ratios.sort_by(|a, b| b.0.total_cmp(&a.0));
        let [(worst, disk), (next, _), ..] = ratios[..] else { return };
        let lane = &mut self.lanes[disk.0];
        let first = lane.agenda.round().next();
        let is_behind =
            first.is_some_and(|(turn, _)| turn.deadline + lane.cycle.allowance / 3 < now);
        if worst > next.max(1.0) * if is_behind { CRAWL_WHILE_BEHIND } else { CRAWL } {
            lane.vitals.resting_until = Some(now + REST_AFTER_CRAWL);
            self.reassess(disk, now);
        }
    }

    /// Brings a disk's health up to date with its vitals, and acts on any change.
    pub(super) fn reassess(&mut self, disk: DeviceId, now: Time) {
        let has_waited_enough = self.gives_up_at(disk).is_some_and(|due| due <= now);
        let lane = &mut self.lanes[disk.0];
        let is_stuck = lane.pipeline.has_orphans() || lane.is_overdue(now);
        let vitals = &mut lane.vitals;
        vitals.is_given_up |= has_waited_enough;
        if !is_stuck && vitals.silent_since.take().is_some() {
            vitals.is_given_up = false;
            vitals.resting_until = vitals.resting_until.max(Some(now + REST_AFTER_HANG));
        }
        vitals.resting_until = vitals.resting_until.filter(|&until| until > now);
        let health = match vitals.silent_since {
            _ if vitals.is_gone => Health::Absent,
            Some(_) if vitals.is_given_up => Health::Absent,
            _ if vitals.is_failing() || lane.syncs.failed.is_some() => Health::Failed,
            Some(_) => Health::Slow,
            None if vitals.resting_until.is_some() => Health::Slow,
            None => Health::Sound,
        };
        let (was, is_silent) =
            (std::mem::replace(&mut vitals.health, health), vitals.silent_since.is_some());
        if health != was {
            self.events.push_back(Event::HealthChanged);
            self.rearrange(disk, now);
            if !self.failure_reserve && (health >= Health::Failed) != (was >= Health::Failed) {
                self.reprice(disk, now);
            }
        }
        if is_silent {
            self.abandon_commands(disk, now);
        }
    }

    /// Has every stream choose its disk again.
    fn rearrange(&mut self, disk: DeviceId, now: Time) {
        self.recall_errands(disk, now);
        for id in self.streams.keys().collect::<Vec<_>>() {
            self.streams[id].leave_post();
            self.refresh(id, now);
        }
        self.stirred.extend((0..self.lanes.len()).map(DeviceId));
    }

    /// Stops waiting for those reads of a silent disk that others can stand in for, and once it is absent
    /// for everything else too. Their buffers stay with the kernel, so the steps go on with others that are
    /// kept for this.
    fn abandon_commands(&mut self, disk: DeviceId, now: Time) {
        let is_absent = self.health(disk) == Health::Absent;
        let next = |this: &Self| {
            let mut pending = this.lanes[disk.0].pipeline.pending();
            let can_go = |(_, step): &(u64, &Step)| {
                is_absent || (step.reads_disk() && this.can_read_around(disk, step))
            };
            pending.find(can_go).map(|(number, &step)| (number, step))
        };
        while let Some((number, step)) = next(self) {
            let (payload, result) = self.lanes[disk.0].pipeline.abandon(number);
            let payload = payload.unwrap_or_else(|| self.memory.take(step.extent.len));
            let result = result.unwrap_or_else(|| Err(Fault::new(disk, FaultKind::Overdue)));
            self.retire(disk, step, payload, result, now);
        }
        if is_absent {
            self.release_syncers(disk, Err(Fault::new(disk, FaultKind::Overdue)), now);
        }
    }
}
