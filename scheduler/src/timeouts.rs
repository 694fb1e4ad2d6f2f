//! Failing the readers of a device that has stopped answering and cannot be read around.
//!
//! Its commands and their buffers stay where they are, so this needs no memory, and the device carries on
//! if it ever answers.

use std::collections::BTreeSet;
use std::time::Duration;

use tierstream_policies::time::Time;

use super::Scheduler;
use super::contract::{Allocator, DeviceId, Fault, FaultKind, Payload};
use super::health::LONGEST_SILENCE_OF_LAST_COPY;
use super::lane::Lane;
use super::stream::{Leg, Stream};

/// How often such a device is looked at for readers that have come since.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

impl<P> Lane<P> {
    /// When the oldest read or write that it has times out. A library's file system and the remote have
    /// timeouts of their own.
    fn times_out_at(&self) -> Option<Time> {
        let oldest = self.pipeline.oldest_issue().filter(|_| !self.is_drive)?;
        Some(
            oldest.max(self.spindle.excused_until()) + self.patience + LONGEST_SILENCE_OF_LAST_COPY,
        )
    }

    fn sweep_due(&self) -> Option<Time> {
        Some(self.times_out_at()?.max(self.last_sweep + SWEEP_INTERVAL))
    }
}

impl<M: Allocator> Scheduler<M> {
    /// Of the devices that are read around or have timed out for want of an answer, for how long the
    /// latest has been silent.
    pub fn shortest_silence(&self, now: Time) -> Option<Duration> {
        let silent_since = |lane: &Lane<M::Payload>| {
            let timed_out = lane.times_out_at().filter(|&due| due <= now);
            lane.vitals.silent_since.or(timed_out.and(lane.pipeline.oldest_issue()))
        };
        let present = self.lanes.iter().filter(|lane| !lane.vitals.is_gone);
        present.filter_map(silent_since).max().map(|since| now.since(since))
    }

    pub(super) fn next_sweep(&self) -> Option<Time> {
        self.lanes.iter().filter_map(Lane::sweep_due).min()
    }

    pub(super) fn time_out_readers(&mut self, now: Time) {
        for device in (0..self.lanes.len()).map(DeviceId) {
            let lane = &mut self.lanes[device.0];
            if lane.sweep_due().is_some_and(|due| due <= now) {
                lane.last_sweep = now;
                if lane.leg == Leg::Fast {
                    lane.shun(now);
                }
                self.fail_readers_of(device, now);
            }
        }
    }

    fn fail_readers_of(&mut self, device: DeviceId, now: Time) {
        let lane = &self.lanes[device.0];
        let steps = lane.pipeline.pending().map(|(_, step)| step);
        let steps = steps.chain(lane.relays.iter().map(|(_, step, _)| step));
        let gathering = lane.errands.iter().filter_map(|errand| self.reader_of(errand));
        let queued: BTreeSet<_> = steps.map(|step| step.stream).chain(gathering).collect();
        let waiting = self.streams.iter().filter(|&(id, stream)| {
            stream.is_reader() && stream.blocked && (queued.contains(&id) || stream.is_at(device))
        });
        for id in waiting.map(|(id, _)| id).collect::<Vec<_>>() {
            let stream = &mut self.streams[id];
            stream.fault = Some(Fault::new(device, FaultKind::Overdue));
            stream.spec.blocks.end = stream.client;
            self.refresh(id, now);
        }
    }
}

impl<P: Payload> Stream<P> {
    /// Whether one of its legs is on `device`.
    pub(super) fn is_at(&self, device: DeviceId) -> bool {
        self.post.disk == device || self.stage.as_ref().is_some_and(|stage| stage.device == device)
    }
}
