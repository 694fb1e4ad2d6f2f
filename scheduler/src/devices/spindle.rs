//! Disks that stop turning when they are left alone.
//!
//! The drive's own timer stops it, and it does not tell. So a disk that has been idle for long enough is
//! taken to be asleep. A stream that needs it starts when it has answered, and keep-alive reads keep it
//! turning for as long as a reservation counts on it.

use tierstream_config::settings::Sleep;
use tierstream_policies::time::Time;

use crate::tuning::DEVICES;

#[derive(Debug, Default)]
pub(super) struct Spindle {
    sleep: Option<Sleep>,
    commands: u32,
    last_answer: Time,
    /// Set while it is spinning up, to when that must have ended.
    waking_until: Option<Time>,
    /// When it last finished spinning up.
    woke: Time,
}

impl Spindle {
    pub(super) fn new(sleep: Option<Sleep>) -> Self {
        Self { sleep, ..Self::default() }
    }

    /// When it would be turning, if it were asked for something now and is not turning already.
    pub(super) fn awake_by(&self, now: Time) -> Option<Time> {
        let sleep = self.sleep?;
        let is_asleep = self.commands == 0 && now.since(self.last_answer) >= sleep.after;
        self.waking_until.or(is_asleep.then(|| now + sleep.spin_up))
    }

    /// The time until which it is excused from answering.
    pub(super) fn excused_until(&self) -> Time {
        self.waking_until.unwrap_or(self.woke)
    }

    pub(super) fn is_awake_since(&self, time: Time) -> bool {
        self.woke <= time
    }

    pub(super) fn is_asleep(&self, now: Time) -> bool {
        self.commands == 0 && self.awake_by(now).is_some()
    }

    /// Whether it is asleep, or has been idle for so long that it soon would be.
    pub(super) fn needs_keep_alive(&self, now: Time) -> bool {
        let interval = self.sleep.map(|sleep| sleep.after / DEVICES.keep_alives_per_timeout);
        self.commands == 0 && interval.is_some_and(|it| now.since(self.last_answer) >= it)
    }

    pub(super) fn note_command(&mut self, now: Time) {
        self.waking_until = self.awake_by(now);
        self.commands += 1;
    }

    /// Returns whether the answer shows that it has woken.
    pub(super) fn note_answer(&mut self, now: Time) -> bool {
        (self.commands, self.last_answer) = (self.commands - 1, now);
        self.waking_until.take().inspect(|_| self.woke = now).is_some()
    }
}
