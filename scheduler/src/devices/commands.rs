//! Giving commands to the devices, and taking their outcomes back.

use std::io;
use std::time::Duration;

use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction};

use super::pipeline::Took;
use super::{Device, Devices, Kind, Outcome, State};
use crate::contract::Job;
use crate::step::{Hop, Step, StepNumber};
use crate::streams::Streams;
use crate::{
    Action, Command, DeviceId, Fault, FaultKind, Health, Payload, Purpose, StreamId, Ticket,
};

/// The writers whose wait for a disk's sync has ended, and how.
pub(crate) struct Synced {
    pub(crate) writers: Vec<StreamId>,
    pub(crate) result: Result<(), Fault>,
}

impl<P: Payload> Devices<P> {
    /// The only way in which a command leaves the scheduler.
    fn command(&mut self, device: DeviceId, job: Job, action: Action<P>, now: Time) {
        self[device].spindle.note_command(now);
        self.commands.push_back(Command { ticket: Ticket { device, job }, action });
    }

    pub(crate) fn next_command(&mut self) -> Option<Command<P>> {
        self.commands.pop_front()
    }

    /// Gives `device` the steps that are ready, or fails those that it should not be asked for. With
    /// `is_redundant`, objects can do without a disk.
    pub(crate) fn issue(
        &mut self,
        device: DeviceId,
        streams: &Streams<P>,
        is_redundant: bool,
        now: Time,
    ) {
        while let Some((number, step, payload)) = self[device].pipeline.issue(now) {
            let refusal = self[device].refusal(step.direction, is_redundant);
            if let Some(fault) = refusal.or_else(|| self[device].known_fault(&step, streams, now)) {
                self[device].pipeline.complete(number, payload, Err(fault), now);
                self.wake(device);
                continue;
            }
            let at = step.extent.start;
            let action = match (step.hop, step.direction) {
                (Hop::Stopover, _) => Action::Touch { at, into: payload },
                (_, Direction::Read) => Action::Read { at, into: payload, tag: step.tag },
                (_, Direction::Write) => Action::Write { at, from: payload },
            };
            self.command(device, Job::Step(number), action, now);
        }
    }

    pub(crate) fn begin_sync(&mut self, disk: DeviceId, now: Time) {
        self[disk].syncs.begin(now);
        self.command(disk, Job::Sync, Action::Sync, now);
    }

    /// The disks that a reservation counts on, and that are asleep or would soon be.
    pub(crate) fn in_need_of_keep_alive(&self, now: Time) -> Vec<DeviceId> {
        let is_needed =
            |disk: &Device<P>| disk.load().streams > 0 && disk.health() < Health::Failed;
        let idle = self.iter().filter(|disk| disk.spindle.needs_keep_alive(now) && is_needed(disk));
        idle.map(Device::id).collect()
    }

    /// Reads one block of `disk`, and another each time: one in the drive's own cache might not count as work.
    pub(crate) fn keep_alive(&mut self, disk: DeviceId, into: P, now: Time) {
        let scattered = (now.0.as_micros() as u64).wrapping_mul(0x9e37_79b9);
        let at = Blocks(scattered % self[disk].costs().device_len().0);
        self.command(disk, Job::KeepAlive, Action::Touch { at, into }, now);
    }

    /// Takes the oldest step of `device`, if it is done, and learns from how long it took.
    pub(crate) fn retire(&mut self, device: DeviceId, now: Time) -> Option<Outcome<P>> {
        let device = &mut self.all[device.0];
        let outcome = device.pipeline.retire()?;
        if let Some(predicted) = outcome.predicted {
            device.counters.busy += outcome.took.in_all;
            if outcome.result.is_ok() {
                self.flow.count(&outcome.step, device.kind());
                device.learn(&outcome.step, predicted, outcome.took, now);
            }
        }
        Some(outcome)
    }
}

impl<P: Payload> Device<P> {
    /// Adds a step that is this device's own to do, and returns its cost.
    pub(crate) fn push(&mut self, step: Step, state: State<P>, now: Time) -> Duration {
        if let Some(sequencer) = &mut self.sequencer {
            sequencer.sent(step.direction, step.extent, now);
        }
        self.pipeline.push(step, state, &self.timing.costs, self.schedule.seek_curve(), now)
    }

    pub(crate) fn push_relay(&mut self, now: Time) {
        if let Some((step, payload)) = self.take_relay(0) {
            self.push(step, State::Ready(payload), now);
        }
    }

    /// Takes a chunk out of the [queue](Self::relays).
    pub(crate) fn take_relay(&mut self, index: usize) -> Option<(Step, P)> {
        self.relays.remove(index).map(|(_, step, payload)| (step, payload))
    }

    pub(crate) fn push_fill(&mut self, now: Time) {
        if let Some((step, payload)) = self.fills.pop_front() {
            self.push(step, State::Ready(payload), now);
        }
    }

    /// Takes back the payload of a step, and returns the step.
    pub(crate) fn complete(
        &mut self,
        number: StepNumber,
        payload: P,
        result: &Result<(), Fault>,
        now: Time,
    ) -> Step {
        let moved = if result.is_ok() { payload.len() } else { Blocks::ZERO };
        let (step, issued) = self.pipeline.complete(number, payload, result.clone(), now);
        match step.direction {
            Direction::Read => self.counters.read += moved,
            Direction::Write => self.counters.written += moved,
        }
        let was_slow = now.since(issued) >= self.timing.patience;
        match result {
            Ok(()) => self.bad_sectors.clear(step.extent),
            Err(fault) if fault.cause.kind() == io::ErrorKind::InvalidData => {}
            Err(fault) if was_slow && step.reads_disk() && self.kind() != Kind::Drive => {
                self.bad_sectors.record(step.extent, fault.clone(), now)
            }
            Err(_) => {}
        }
        step
    }

    pub(crate) fn complete_sync(&mut self, result: Result<(), Fault>, now: Time) -> Synced {
        Synced { result: self.syncs.end(result, now), writers: self.syncs.take_running() }
    }

    /// Stops waiting for the sync in flight.
    pub(crate) fn abandon_sync(&mut self) -> Synced {
        let result = Err(Fault::new(self.id(), FaultKind::Overdue));
        Synced { result, writers: self.syncs.take_running() }
    }

    /// Fails the syncs that it is in no state to be asked for.
    pub(crate) fn refuse_syncs(&mut self, is_redundant: bool) -> Option<Synced> {
        let fault =
            self.syncs.has_waiting().then(|| self.refusal(Direction::Write, is_redundant))??;
        Some(Synced { result: Err(fault), writers: self.syncs.take_waiting() })
    }

    /// Counts an outcome that is the device's own doing towards its health.
    pub(crate) fn count_outcome(&mut self, result: &Result<(), Fault>) {
        self.counters.errors += u64::from(result.is_err());
        self.monitor.note(result);
    }

    /// Notes that a command has ended, and returns whether that shows that the disk has spun up.
    pub(crate) fn note_answer(&mut self, now: Time) -> bool {
        self.spindle.note_answer(now)
    }

    /// A step that had to wait for a sync or for the platters says nothing about the profile.
    fn learn(&mut self, step: &Step, predicted: Duration, took: Took, now: Time) {
        let began = now - took.in_all;
        let was_undisturbed = self.syncs.is_idle_since(began) && self.spindle.is_awake_since(began);
        if was_undisturbed && self.health() == Health::Sound {
            self.schedule.record(predicted, took, now);
            if let Some(sequencer) = &mut self.sequencer {
                sequencer.served(step.direction, step.extent, took.in_all, now);
            }
        }
    }

    /// Why it would not be given a command in this direction.
    fn refusal(&self, direction: Direction, is_redundant: bool) -> Option<Fault> {
        let refuses = match self.health() {
            Health::Absent => true,
            Health::Failed => direction == Direction::Write && is_redundant,
            Health::Sound | Health::Slow => false,
        };
        let kind =
            if self.monitor.is_silent() { FaultKind::Overdue } else { FaultKind::OutOfService };
        refuses
            .then(|| self.syncs.failure().cloned().unwrap_or_else(|| Fault::new(self.id(), kind)))
    }

    /// The fault with which `step` fails unasked, for lying on a bad sector. A scrub always asks, and so
    /// does a client if that can stall no other stream.
    fn known_fault(&self, step: &Step, streams: &Streams<P>, now: Time) -> Option<Fault> {
        let fault = self.bad_sectors.fault_in(step.extent, now).filter(|_| step.reads_disk())?;
        let stream = streams.get(step.stream)?;
        let asks = match stream.spec().purpose {
            Purpose::Scrub => true,
            Purpose::Client | Purpose::Probe => {
                self.load().streams <= usize::from(stream.is_reserved())
            }
            Purpose::Maintenance | Purpose::Promotion => false,
        };
        (!asks).then(|| fault.clone())
    }
}
