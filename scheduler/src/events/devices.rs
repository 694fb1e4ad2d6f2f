//! Devices that join, leave, hang, fail and come back while streams play.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::{Buffering, Settings};
use tierstream_policies::ordering::Mimic;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Profile};

use crate::admission::Growth;
use crate::devices::{Device, Kind};
use crate::memory::left_to_driver;
use crate::step::{Step, StepNumber};
use crate::{Allocator, DeviceId, Event, Fault, FaultKind, Health, Scheduler};

impl<M: Allocator> Scheduler<M> {
    /// Puts one more disk of the pool to work.
    pub fn add_disk(&mut self, profile: Profile, settings: &Settings, now: Time) -> DeviceId {
        self.add_device(Kind::Disk, profile, settings, now)
    }

    /// Puts one more library's drive to work, unless all DRAM is reserved.
    pub fn add_drive(
        &mut self,
        profile: Profile,
        settings: &Settings,
        now: Time,
    ) -> Option<DeviceId> {
        let ceded = self.lease(left_to_driver(&profile), now)?;
        self.memory.cede(ceded);
        Some(self.add_device(Kind::Drive, profile, settings, now))
    }

    /// Has the streams of `drive` keep enough lead to play through a `pause` of it. Call it before it has any.
    pub fn expect_pauses(&mut self, drive: DeviceId, pause: Duration) {
        self.devices[drive].expect_pauses(pause);
    }

    /// Gives a disk that goes by `smtf` the table that it had learned before.
    pub fn restore_mimic(&mut self, disk: DeviceId, mimic: Arc<Mimic>) {
        if let Some(sequencer) = self.devices[disk].sequencer_mut() {
            sequencer.restore_mimic(mimic);
        }
    }

    /// Notes, before any stream is opened, that a device is not there.
    pub fn start_without(&mut self, device: DeviceId) {
        self.devices[device].set_absent();
    }

    /// Gives no more commands to a device that has gone.
    pub fn detach(&mut self, device: DeviceId, now: Time) {
        if self.devices[device].is_fast() {
            return self.devices[device].set_absent();
        }
        self.devices[device].detach();
        self.reassess(device, now);
    }

    /// Takes back a device that was not there, and has been opened anew. For a fast one, `daily_writes` is
    /// its wear budget.
    pub fn reattach(&mut self, device: DeviceId, daily_writes: Option<Blocks>, now: Time) {
        // What was written to it before it went may be lost, and its next sync would not say so.
        let fault = Fault::new(device, FaultKind::OutOfService);
        self.for_each_then_refresh(
            self.streams.select(|stream| stream.has_unsynced_on(device)),
            now,
            |this, id| {
                this.streams.touch(id).lose_unsynced(&fault, device);
                this.events.push_back(Event::Ready(id));
            },
        );
        self.devices[device].reattach(now);
        if self.devices[device].is_fast() {
            self.memory.fast_mut()[device].wear_mut().daily = daily_writes;
        } else {
            self.reassess(device, now);
        }
    }

    /// Stops counting on a disk on which no stream has a block, and stops counting it as a failure.
    pub fn remove_disk(&mut self, disk: DeviceId, now: Time) {
        let had_failed = self.devices[disk].health() >= Health::Failed;
        self.devices[disk].remove();
        if had_failed && !self.array.has_failure_reserve() {
            self.reprice(disk, now);
        }
    }

    fn add_device(
        &mut self,
        kind: Kind,
        profile: Profile,
        settings: &Settings,
        now: Time,
    ) -> DeviceId {
        let buffering = self.admission.buffering();
        let id = self.devices.add(kind, profile, settings, buffering, self.memory.split());
        // Its room in transit comes out of unreserved DRAM, or else out of the other disks' room.
        let disks = self.devices.spinning().count();
        if let Some(lacking) =
            self.memory.transit_lacking(disks).filter(|_| buffering != Buffering::Never)
        {
            match self.lease(lacking, now) {
                Some(ceded) => self.memory.cede_to_transit(ceded),
                None => self.memory.divide_transit(disks),
            }
        }
        self.retune(Growth::AtOnce, now);
        id
    }

    /// Reads around the disks whose commands have become overdue, and goes back to those that have rested.
    pub(super) fn watch_disks(&mut self, now: Time) {
        let mut to_spare = self.array.silences_to_spare(&self.devices);
        for disk in self.devices.disks().map(Device::id).collect::<Vec<_>>() {
            let was_silent = self.devices[disk].monitor().is_silent();
            if to_spare > 0
                && self.devices[disk].notice_silence(now)
                && self.devices[disk].health() > Health::Sound
            {
                // Its health stays as it is, but what was left to it may be better off elsewhere.
                self.reassign_all(disk, now);
            }
            self.reassess(disk, now);
            to_spare = to_spare + usize::from(was_silent)
                - usize::from(self.devices[disk].monitor().is_silent());
        }
    }

    /// Waits no longer for a silent disk that would hold a recorder up by the `next_look`, and reads around one
    /// that is much slower than the others.
    pub(super) fn review_disks(&mut self, next_look: Duration, now: Time) {
        for disk in self.devices.disks().map(Device::id).collect::<Vec<_>>() {
            if self.array.holds_up_recorder(
                &self.devices[disk],
                next_look,
                (&self.devices, &self.streams),
                now,
            ) {
                self.devices[disk].monitor_mut().give_up();
                self.reassess(disk, now);
            }
        }
        if let Some(slow) = self.array.slow_disk(&self.devices, now) {
            self.devices[slow].monitor_mut().rest(now);
            self.reassess(slow, now);
        }
    }

    /// Brings a disk's health up to date, and acts on any change.
    pub(super) fn reassess(&mut self, disk: DeviceId, now: Time) {
        let has_waited_enough = self
            .array
            .gives_up_at(&self.devices[disk], &self.devices)
            .is_some_and(|due| due <= now);
        let device = &mut self.devices[disk];
        if has_waited_enough {
            device.monitor_mut().give_up();
        }
        let was = device.health();
        device.reassess(now);
        let (health, is_silent) = (device.health(), device.monitor().is_silent());
        if health != was {
            self.events.push_back(Event::HealthChanged);
            self.reassign_all(disk, now);
            if !self.array.has_failure_reserve()
                && (health >= Health::Failed) != (was >= Health::Failed)
            {
                self.reprice(disk, now);
            }
        }
        if is_silent {
            self.abandon_commands(disk, now);
        }
    }

    /// Has every stream choose its disk again, and restarts the reconstructions with reads queued on `disk`.
    fn reassign_all(&mut self, disk: DeviceId, now: Time) {
        let recalled = self.array.reconstructions_mut().recall(disk);
        self.for_each_then_refresh(recalled, now, |this, id| {
            let lost = this
                .array
                .reconstructions_mut()
                .abandon(id, Fault::new(disk, FaultKind::OutOfService));
            lost.into_iter().for_each(|lost| this.read_around(lost, now));
        });
        self.for_each_then_refresh(self.streams.select(|_| true), now, |this, id| {
            this.streams.touch(id).unassign()
        });
        self.devices.wake_all();
    }

    /// Stops waiting for those reads of a silent disk that others can stand in for, and once it is absent for
    /// everything else too. Their buffers stay with the kernel, so the steps go on with others.
    fn abandon_commands(&mut self, disk: DeviceId, now: Time) {
        while let Some((number, step)) = self.next_to_abandon(disk) {
            let (payload, result) = self.devices[disk].pipeline_mut().abandon(number);
            let payload = payload.unwrap_or_else(|| self.memory.allocate_stand_in(step.extent.len));
            let result = result.unwrap_or_else(|| Err(Fault::new(disk, FaultKind::Overdue)));
            self.then_refresh(now, |this| this.retire(disk, step, payload, result, now));
        }
        if self.devices[disk].health() == Health::Absent {
            let abandoned = self.devices[disk].abandon_sync();
            self.end_syncs(disk, abandoned, now);
        }
    }

    fn next_to_abandon(&self, disk: DeviceId) -> Option<(StepNumber, Step)> {
        let Self { array, streams, devices, .. } = self;
        let can_go = |step: &Step| {
            devices[disk].health() == Health::Absent
                || (step.reads_disk()
                    && array.reconstructions().can_read_around(disk, step, streams, devices))
        };
        devices[disk]
            .pipeline()
            .pending()
            .find(|(_, step)| can_go(step))
            .map(|(number, &step)| (number, step))
    }

    /// Fails the readers of each device that has stopped answering and cannot be read around. Its commands and
    /// their buffers stay where they are, so this needs no memory, and it carries on if it ever answers.
    pub(super) fn time_out_readers(&mut self, now: Time) {
        let due = self.devices.iter().filter(|it| it.expiry_due().is_some_and(|due| due <= now));
        for id in due.map(Device::id).collect::<Vec<_>>() {
            self.devices[id].note_expiry(now);
            let device = &self.devices[id];
            let steps = device.pipeline().pending().map(|(_, step)| step).chain(device.relays());
            let queued: BTreeSet<_> = steps
                .map(|it| it.stream)
                .chain(self.array.reconstructions().readers_on(id))
                .collect();
            let waiting = self.streams.iter().filter(|(reader, stream)| {
                stream.is_reader()
                    && stream.is_blocked()
                    && (queued.contains(reader) || stream.is_at(id))
            });
            self.for_each_then_refresh(
                waiting.map(|(reader, _)| reader).collect::<Vec<_>>(),
                now,
                |this, reader| {
                    let stream = this.streams.touch(reader);
                    stream.fail_at(stream.position(), Fault::new(id, FaultKind::Overdue));
                },
            );
        }
    }
}
