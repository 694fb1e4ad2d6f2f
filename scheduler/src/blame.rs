//! Which failed commands count against their device, and which reads it is spared for them.

use std::io;

use tierstream_policies::time::Time;

use super::Scheduler;
use super::contract::{Allocator, DeviceId, Fault, Purpose};
use super::step::{Hop, Step};
use super::stream::Phase;
use crate::Health;

impl<M: Allocator> Scheduler<M> {
    /// Whether a command has failed because its data was taken away meanwhile: a file has changed, or the
    /// space of a dropped cell, or of an object that nobody reads any more, has been used again. Nor is a
    /// disk to blame for lacking what it was never given.
    pub(super) fn is_excused(&self, fault: &Fault, step: Option<&Step>) -> bool {
        let was_overwritten = |step: &Step| match step.hop {
            Hop::Cached | Hop::Shortcut { .. } => self
                .locate(fault.device, step.tag.object, step.first)
                .is_none_or(|run| run.start != step.extent.start || run.len < step.extent.len),
            // It may outlive its gather, and then nothing keeps the stream from closing.
            Hop::Errand { .. } => {
                self.streams.get(step.stream).is_none_or(|stream| stream.phase == Phase::Closed)
            }
            _ => false,
        };
        match fault.cause.kind() {
            io::ErrorKind::StaleNetworkFileHandle => self.is_drive(fault.device),
            io::ErrorKind::InvalidData => {
                step.is_some_and(|step| was_overwritten(step) || self.stands_in_for(step).is_some())
            }
            _ => false,
        }
    }

    /// The disk that is out of service, if `step` is a last resort for lack of it: a read of a column that
    /// has missed some writes.
    pub(super) fn stands_in_for(&self, step: &Step) -> Option<DeviceId> {
        let spec = &self.streams.get(step.stream).filter(|_| step.reads_disk())?.spec;
        let address = spec.layout.address(spec.content, step.first)?;
        let columns = &spec.layout.segments()[address.segment].columns;
        columns.iter().find(|column| column.disk == step.disk && column.is_missing)?;
        let mut others = columns.iter().map(|column| column.disk).filter(|&disk| disk != step.disk);
        others.find(|&disk| self.health(disk) >= Health::Failed)
    }

    /// Keeps the bad sectors of `device` up to date with a step that it was given at `issued`.
    pub(super) fn track_bad_sectors(
        &mut self,
        device: DeviceId,
        (step, issued): (Step, Time),
        result: &Result<(), Fault>,
        now: Time,
    ) {
        let lane = &mut self.lanes[device.0];
        let was_slow = now.since(issued) >= lane.patience;
        match result {
            Ok(()) => lane.bad_sectors.clear(step.extent),
            Err(fault) if fault.cause.kind() == io::ErrorKind::InvalidData => {}
            Err(fault) if was_slow && step.reads_disk() && !lane.is_drive => {
                lane.bad_sectors.record(step.extent, fault.clone(), now)
            }
            Err(_) => {}
        }
    }

    /// The fault with which `step` fails unasked, for lying on a bad sector. A scrub always asks, and so
    /// does a client if that can stall no other stream.
    pub(super) fn known_fault(&self, device: DeviceId, step: &Step, now: Time) -> Option<Fault> {
        let lane = &self.lanes[device.0];
        let fault = lane.bad_sectors.fault_in(step.extent, now).filter(|_| step.reads_disk())?;
        let stream = self.streams.get(step.stream)?;
        let asks = match stream.spec.purpose {
            Purpose::Scrub => true,
            Purpose::Client | Purpose::Probe => {
                lane.load.streams <= usize::from(stream.promise.is_some())
            }
            Purpose::Maintenance | Purpose::Promotion => false,
        };
        (!asks).then(|| fault.clone())
    }
}
