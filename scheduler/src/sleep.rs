//! Disks that stop turning when they are left alone.
//!
//! The drive's own timer stops it, and it does not tell. So a disk that has been idle for long enough is
//! taken to be asleep. A stream that needs it starts when it has answered, and it is kept awake for as
//! long as a promise counts on it.

use tierstream_config::settings::Sleep;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::contract::{Action, Allocator, Command, DeviceId, Job, StreamId, Ticket};
use super::stream::Leg;
use crate::Health;

/// A disk that must stay awake is read when it has been idle for this part of its time.
const NUDGE_AFTER: u32 = 3;

/// How many disks may be being nudged at once. Each takes a block of DRAM.
pub(super) fn most_nudges(disks: usize) -> Blocks {
    Blocks(disks as u64 + 8)
}

/// What is known of a disk's spindle.
#[derive(Debug, Default)]
pub(super) struct Spindle {
    sleep: Option<Sleep>,
    commands: u32,
    last_answer: Time,
    /// Set while it is spinning up, to when that must have ended.
    waking_until: Option<Time>,
    /// When it last finished spinning up.
    pub(super) woke: Time,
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

    pub(super) fn is_asleep(&self, now: Time) -> bool {
        self.commands == 0 && self.awake_by(now).is_some()
    }

    /// Returns whether the answer shows that it has woken.
    fn answered(&mut self, now: Time) -> bool {
        (self.commands, self.last_answer) = (self.commands - 1, now);
        self.waking_until.take().inspect(|_| self.woke = now).is_some()
    }
}

impl<M: Allocator> Scheduler<M> {
    /// The only way in which a command leaves the scheduler.
    pub(super) fn command(
        &mut self,
        device: DeviceId,
        job: Job,
        action: Action<M::Payload>,
        now: Time,
    ) {
        let spindle = &mut self.lanes[device.0].spindle;
        spindle.waking_until = spindle.awake_by(now);
        spindle.commands += 1;
        self.commands.push_back(Command { ticket: Ticket { device, job }, action });
    }

    /// Notes that a device has answered, and lets the streams start that were waiting for it to wake.
    pub(super) fn note_answer(&mut self, device: DeviceId, now: Time) {
        if !self.lanes[device.0].spindle.answered(now) {
            return;
        }
        for id in self.lanes[device.0].members.clone() {
            if self.streams[id].clock.awaits_disks && self.disks_awake_by(id, now).is_none() {
                let clock = &mut self.streams[id].clock;
                (clock.awaits_disks, clock.due) = (false, now);
                self.refresh(id, now);
            }
        }
    }

    /// Allows, in the clock of a stream that is about to be promised its disks, for their spinning up.
    pub(super) fn allow_spin_up(&mut self, id: StreamId, now: Time) {
        if let Some(awake) = self.disks_awake_by(id, now) {
            let clock = &mut self.streams[id].clock;
            (clock.awaits_disks, clock.due, clock.start_by) =
                (true, awake, awake + self.startup.within);
        }
    }

    fn disks_awake_by(&self, id: StreamId, now: Time) -> Option<Time> {
        let lanes = self.streams[id].footprint.disks.iter().map(|disk| &self.lanes[disk.0]);
        let sound = lanes.filter(|lane| lane.vitals.health == Health::Sound);
        sound.filter_map(|lane| lane.spindle.awake_by(now)).max()
    }

    /// Reads a block of each disk that a promise counts on, if it is asleep or would soon be.
    pub(super) fn nudge_disks(&mut self, now: Time) {
        let Some(Sleep { after, .. }) = self.sleep else { return };
        for index in 0..self.lanes.len() {
            let lane = &self.lanes[index];
            let is_idle = lane.spindle.commands == 0
                && now.since(lane.spindle.last_answer) >= after / NUDGE_AFTER;
            let is_needed = lane.leg == Leg::Disk
                && lane.load.streams > 0
                && lane.vitals.health < Health::Failed;
            if is_idle && is_needed && self.nudges < most_nudges(self.fast.start) {
                // A block that the drive has in its own cache might not count as work.
                let at = Blocks(
                    (now.0.as_micros() as u64).wrapping_mul(0x9e37_79b9)
                        % lane.costs.device_len().0,
                );
                self.nudges += Blocks::ONE;
                let into = self.memory.take(Blocks::ONE);
                self.command(DeviceId(index), Job::Nudge, Action::Touch { at, into }, now);
            }
        }
    }
}
