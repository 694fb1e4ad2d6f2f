//! A command has ended: counting its outcome for its device, and passing it on to whatever is waiting for it.

use std::io;
use std::sync::Arc;

use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Extent};

use crate::array::{Lost, Tried, failed_partner};
use crate::contract::Job;
use crate::devices::{Kind, Outcome, State, Synced};
use crate::step::{Hop, Leg, Step};
use crate::streams::{Arrival, Stream};
use crate::{Allocator, DeviceId, Event, Fault, Payload, Scheduler, Ticket};

impl<M: Allocator> Scheduler<M> {
    /// Takes back a command's payload, which is empty for a sync, with its outcome. Returns the failure if
    /// that is the device's own, even if the command was no longer waited for.
    pub fn handle_completion(
        &mut self,
        Ticket { device, job }: Ticket,
        payload: M::Payload,
        result: io::Result<()>,
        now: Time,
    ) -> Option<Fault> {
        let result = result.map_err(|cause| Fault { device, cause: Arc::new(cause) });
        let (is_fast, len) = (self.devices[device].is_fast(), payload.len());
        self.devices.wake(device);
        if is_fast || self.array.is_redundant() {
            self.devices.wake_deferred();
        }
        let mut step = None;
        match job {
            Job::Step(number) => {
                let done =
                    step.insert(self.devices[device].complete(number, payload, &result, now));
                if is_fast && done.direction == Direction::Write {
                    let written = if result.is_ok() { len } else { Blocks::ZERO };
                    self.memory.fast_mut()[device].wear_mut().spend(written, now);
                }
            }
            Job::Sync => {
                let synced = self.devices[device].complete_sync(result.clone(), now);
                self.end_syncs(device, synced, now);
            }
            Job::KeepAlive => {
                drop(payload);
                self.devices[device].counters_mut().read += len;
                self.memory.free_dummy();
            }
        }
        let counts = !result.as_ref().is_err_and(|fault| self.is_excused(fault, step.as_ref()));
        if counts {
            self.devices[device].count_outcome(&result);
        }
        if self.devices[device].note_answer(now) {
            self.note_spun_up(device, now);
        }
        if !is_fast {
            self.reassess(device, now);
        }
        result.err().filter(|_| counts)
    }

    pub(crate) fn retire_steps(&mut self, device: DeviceId, now: Time) {
        while let Some(Outcome { step, payload, result, .. }) = self.devices.retire(device, now) {
            self.then_refresh(now, |this| this.retire(device, step, payload, result, now));
        }
    }

    /// Passes a step that has left `device` on to whatever is waiting for it.
    pub(super) fn retire(
        &mut self,
        device: DeviceId,
        step: Step,
        payload: M::Payload,
        result: Result<(), Fault>,
        now: Time,
    ) {
        match (step.hop, result) {
            (Hop::StageToTransit { waiting }, Ok(())) => {
                self.devices.resolve(step.disk, waiting, State::Ready(payload))
            }
            (Hop::StageToTransit { waiting }, result) => {
                self.devices.resolve(step.disk, waiting, State::Done { done: now, payload, result })
            }
            (Hop::CacheHit { waiting }, result) => {
                self.cache.count_source(
                    self.streams[step.stream].spec(),
                    step.extent.len,
                    result.is_ok(),
                );
                let state = if result.is_ok() {
                    State::Done { done: now, payload, result }
                } else {
                    self.distrust(device, &step, now);
                    State::Ready(payload)
                };
                self.devices.resolve(step.disk, waiting, state);
            }
            (Hop::Stopover, _) => self.memory.free_dummy(),
            (Hop::Fill, result) => self.end_fill(device, step, payload, result, now),
            (Hop::Cached, Err(_)) => {
                self.distrust(device, &step, now);
                self.streams[step.stream].rewind();
                self.deliver(step, payload, now);
            }
            (Hop::Term { of, weight }, result) => {
                self.memory.free_scratch(step.extent.len);
                self.devices.wake_deferred();
                let reconstructions = self.array.reconstructions_mut();
                if let Err(fault) = result {
                    reconstructions
                        .abandon(of, fault)
                        .into_iter()
                        .for_each(|lost| self.read_around(lost, now));
                } else if let Some((step, sum)) = reconstructions.add_term(of, payload, weight) {
                    self.devices[step.disk].counters_mut().read_around += sum.len();
                    self.deliver(step, sum, now);
                }
            }
            (Hop::StagedTerm { .. }, result) => self.add_staged_term(step, payload, result, now),
            (Hop::Decoded, Ok(())) => self.end_decoded(step),
            (_, Err(fault)) if step.reads_disk() => {
                self.read_around(Lost::new(step, payload, Tried::default(), fault), now)
            }
            (_, Err(fault)) => self.fail_step(step, payload, fault, now),
            (_, Ok(())) => self.deliver(step, payload, now),
        }
    }

    /// Has a step reconstructed from other disks, or else fails it.
    pub(super) fn read_around(&mut self, lost: Lost<M::Payload>, now: Time) {
        let unreadable =
            self.array.reconstructions_mut().begin(lost, &self.streams, &mut self.devices);
        if let Some(Lost { step, payload, fault, .. }) = unreadable {
            self.fail_step(step, payload, fault, now);
        }
    }

    /// Tells the writers that were waiting for a sync of `disk` how it has gone.
    pub(super) fn end_syncs(
        &mut self,
        disk: DeviceId,
        Synced { writers, result }: Synced,
        now: Time,
    ) {
        self.for_each_then_refresh(writers, now, |this, id| {
            let is_flushed = this.streams.touch(id).end_sync(disk, &result);
            this.events.extend(is_flushed.then_some(Event::Ready(id)));
        });
    }

    /// Gives a stream the blocks of its step, if it still wants them.
    fn deliver(&mut self, step: Step, payload: M::Payload, now: Time) {
        let (id, len) = (step.stream, step.extent.len);
        let is_wanted = self.streams[id].wants(&step);
        if let (Hop::DiskToTransit { stage, at }, true) = (step.hop, is_wanted) {
            let (hop, extent) = (Hop::TransitToStage, Extent { start: at, len });
            return self.relay(
                stage,
                Step { hop, direction: Direction::Write, extent, ..step },
                payload,
                now,
            );
        }
        let stream = self.streams.touch(id);
        stream.end_command();
        let is_kept = step.hop.uses_window() && is_wanted && stream.is_reader();
        let data = Some(payload).filter(|_| is_kept);
        if let Some(data) = &data {
            self.memory.keep_hot(stream, step.first, data);
        } else if step.hop.uses_window() {
            self.memory.free(stream, len);
        } else {
            self.memory.free_transit(step.disk, len);
            self.devices.wake(step.disk);
        }
        if is_wanted {
            let before = stream.staged_end();
            stream.receive(
                step.first,
                Arrival { len, legs: step.hop.legs(), data: data.unwrap_or_default() },
            );
            self.cache.keep_staged(stream, before..stream.staged_end(), self.memory.fast_mut());
        }
    }

    /// Deals with the loss of a step's blocks, for which there is no other way.
    fn fail_step(&mut self, step: Step, payload: M::Payload, fault: Fault, now: Time) {
        let (id, device, stream) =
            (step.stream, &mut self.devices[fault.device], &mut self.streams[step.stream]);
        match (stream.is_reader(), device.leg_of(stream)) {
            (true, _) if !stream.wants(&step) => {}
            (true, Leg::Disk) if stream.has_substitute_beside(step.first) => {
                stream.read_again_without_substitutes(step.first, now)
            }
            (true, Leg::Disk) => stream.fail_at(step.first, fault),
            // The disk still has everything that the stage has lost.
            (true, Leg::Fast) => {
                self.cache.lose_cell(
                    stream.spec(),
                    fault.device,
                    step.first,
                    self.memory.fast_mut(),
                );
                let has_failed = !device.is_in_service(now) || device.monitor().is_failing();
                if stream.note_stage_failure(has_failed, now) {
                    self.evacuate(fault.device, now);
                }
            }
            (false, Leg::Disk) => {
                stream.leave_hole(stream.spec().address(step.first).segment, &fault)
            }
            (false, Leg::Fast) => {
                device.monitor_mut().suspend(now);
                stream.fail_writer(fault);
            }
        }
        self.events.extend((!self.streams[id].is_reader()).then_some(Event::Ready(id)));
        self.deliver(step, payload, now);
    }

    /// Acts on the failure of `fast` to give the cached blocks of `step`.
    fn distrust(&mut self, fast: DeviceId, step: &Step, now: Time) {
        let monitor = self.devices[fast].monitor_mut();
        if monitor.is_failing() {
            monitor.suspend(now);
        }
        self.cache.lose_cell(
            self.streams[step.stream].spec(),
            fast,
            step.first,
            self.memory.fast_mut(),
        );
    }

    /// Whether a command has failed because its data was taken away meanwhile: a file has changed, or the
    /// space of a dropped cell, or of an object that nobody reads any more, has been used again. Nor is a
    /// disk to blame for lacking what it was never given.
    fn is_excused(&self, fault: &Fault, step: Option<&Step>) -> bool {
        let was_overwritten = |step: &Step| match step.hop {
            Hop::Cached | Hop::CacheHit { .. } => {
                !self.cache.still_has(self.memory.fast(), fault.device, step)
            }
            // It may outlive its reconstruction, and then nothing keeps the stream from closing.
            Hop::Term { .. } => self.streams.get(step.stream).is_none_or(Stream::is_closed),
            _ => false,
        };
        let is_last_resort = |step| failed_partner(step, &self.streams, &self.devices).is_some();
        match fault.cause.kind() {
            io::ErrorKind::StaleNetworkFileHandle => {
                self.devices[fault.device].kind() == Kind::Drive
            }
            io::ErrorKind::InvalidData => {
                step.is_some_and(|step| was_overwritten(step) || is_last_resort(step))
            }
            _ => false,
        }
    }

    /// Lets the streams start that were waiting only for `disk` to spin up.
    fn note_spun_up(&mut self, disk: DeviceId, now: Time) {
        self.for_each_then_refresh(self.devices[disk].members().clone(), now, |this, id| {
            let stream = &this.streams[id];
            if stream.clock().awaits_disks
                && this.devices.awake_by(&stream.footprint().disks, now).is_none()
            {
                this.streams.touch(id).stop_awaiting_disks(now);
            }
        });
    }
}
