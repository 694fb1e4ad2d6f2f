//! Whether a device answers: errors, silences, and the health that follows from them.
//!
//! A disk is given up lightly, since reading around it costs only time that has been kept for that. It is
//! written to for as long as there is hope, since a write that is skipped costs an object its protection.

use std::io;
use std::time::Duration;

use tierstream_policies::time::Time;

use crate::tuning::HEALTH;
use crate::{Fault, Health};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Presence {
    #[default]
    Present,
    /// It is not there at all.
    Gone,
    /// It is no longer the pool's.
    Left,
}

#[derive(Debug, Default)]
pub(crate) struct HealthMonitor {
    health: Health,
    presence: Presence,
    errors_in_a_row: u32,
    silent_since: Option<Time>,
    /// Whether that silence is no longer waited out.
    is_given_up: bool,
    /// Until when a disk is read around, although it answers.
    resting_until: Option<Time>,
    /// Until when a fast device that has failed is given no new work.
    suspended_until: Time,
    /// When the readers that were waiting for it were last timed out.
    last_expiry: Time,
}

impl HealthMonitor {
    pub(super) fn health(&self) -> Health {
        self.health
    }

    /// Since when it has had a command that is overdue, if it is being read around for that.
    pub(crate) fn silent_since(&self) -> Option<Time> {
        self.silent_since
    }

    pub(crate) fn is_silent(&self) -> bool {
        self.silent_since.is_some()
    }

    /// Whether a read can be expected to succeed, and soon.
    pub(crate) fn answers(&self) -> bool {
        self.health < Health::Failed && !self.is_silent()
    }

    pub(crate) fn is_failing(&self) -> bool {
        self.errors_in_a_row >= HEALTH.errors_in_a_row
    }

    pub(crate) fn is_present(&self) -> bool {
        self.presence == Presence::Present
    }

    pub(super) fn has_left(&self) -> bool {
        self.presence == Presence::Left
    }

    pub(crate) fn resting_until(&self) -> Option<Time> {
        self.resting_until
    }

    pub(super) fn is_suspended(&self, now: Time) -> bool {
        self.suspended_until > now
    }

    pub(super) fn next_expiry(&self) -> Time {
        self.last_expiry + HEALTH.expiry_interval
    }

    /// Wrong data is no sign of a failing device: it may well have been written that way.
    pub(super) fn note(&mut self, result: &Result<(), Fault>) {
        match result {
            Ok(()) => self.errors_in_a_row = 0,
            Err(fault) if fault.cause.kind() == io::ErrorKind::InvalidData => {}
            Err(_) => self.errors_in_a_row += 1,
        }
    }

    pub(super) fn note_silence(&mut self, since: Time) {
        self.silent_since = Some(since);
    }

    pub(super) fn note_expiry(&mut self, now: Time) {
        self.last_expiry = now;
    }

    /// Waits no longer for a silent disk.
    pub(crate) fn give_up(&mut self) {
        self.is_given_up = true;
    }

    /// Has a slow disk read around for a while.
    pub(crate) fn rest(&mut self, now: Time) {
        self.resting_until = Some(now + HEALTH.rest_after_slowness);
    }

    /// Gives a fast device that has failed no new work for a while.
    pub(crate) fn suspend(&mut self, now: Time) {
        self.suspended_until = self.suspended_until.max(now + HEALTH.suspension);
    }

    /// Brings a disk's health up to date. It `is_stuck` while it has an overdue or an abandoned command.
    pub(super) fn reassess(&mut self, is_stuck: bool, has_failed_sync: bool, now: Time) {
        if !is_stuck && self.silent_since.take().is_some() {
            self.is_given_up = false;
            self.resting_until = self.resting_until.max(Some(now + HEALTH.rest_after_hang));
        }
        self.resting_until = self.resting_until.filter(|&until| until > now);
        self.health = if !self.is_present() || (self.is_silent() && self.is_given_up) {
            Health::Absent
        } else if self.is_failing() || has_failed_sync {
            Health::Failed
        } else if self.is_silent() || self.resting_until.is_some() {
            Health::Slow
        } else {
            Health::Sound
        };
    }

    /// Notes that a disk has gone. Its health follows when it is reassessed.
    pub(super) fn note_gone(&mut self) {
        if self.is_present() {
            self.presence = Presence::Gone;
        }
    }

    /// Notes that a device is not there, with no health in between.
    pub(super) fn set_absent(&mut self, is_fast: bool) {
        self.note_gone();
        self.health = Health::Absent;
        if is_fast {
            self.suspended_until = Time(Duration::MAX);
        }
    }

    pub(super) fn set_left(&mut self) {
        (self.presence, self.health) = (Presence::Left, Health::Absent);
    }

    /// Notes that it is back. A disk's health follows when it is reassessed.
    pub(super) fn note_back(&mut self, is_fast: bool, now: Time) {
        if self.presence == Presence::Gone {
            self.presence = Presence::Present;
        }
        self.errors_in_a_row = 0;
        if is_fast {
            (self.health, self.suspended_until) = (Health::Sound, now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::DeviceId;
    use crate::testing::at;

    fn after(monitor: &mut HealthMonitor, is_stuck: bool, seconds: f64) -> Health {
        monitor.reassess(is_stuck, false, at(seconds));
        monitor.health()
    }

    fn fail(monitor: &mut HealthMonitor, kind: io::ErrorKind, times: u32) {
        let fault = Fault { device: DeviceId(0), cause: io::Error::from(kind).into() };
        (0..times).for_each(|_| monitor.note(&Err(fault.clone())));
    }

    #[test]
    fn a_disk_that_hangs_is_slow_then_absent_and_rests_when_it_answers() {
        let mut monitor = HealthMonitor::default();
        monitor.note_silence(at(0.0));
        assert_eq!(after(&mut monitor, true, 1.0), Health::Slow);
        monitor.give_up();
        assert_eq!(after(&mut monitor, true, 10.0), Health::Absent);
        let later = [20.0, 21.9, 22.0].map(|seconds| after(&mut monitor, false, seconds));
        assert_eq!(later, [Health::Slow, Health::Slow, Health::Sound]);
    }

    #[test]
    fn only_errors_in_a_row_fail_a_disk_and_wrong_data_is_none() {
        let mut monitor = HealthMonitor::default();
        fail(&mut monitor, io::ErrorKind::Other, 7);
        fail(&mut monitor, io::ErrorKind::InvalidData, 100);
        assert_eq!(after(&mut monitor, false, 0.0), Health::Sound);
        fail(&mut monitor, io::ErrorKind::Other, 1);
        assert_eq!(after(&mut monitor, false, 0.0), Health::Failed);
        monitor.note(&Ok(()));
        assert_eq!(after(&mut monitor, false, 0.0), Health::Sound);
    }
}
