//! Making a writer's blocks durable, on every disk that has some.

use std::collections::BTreeSet;
use std::task::Poll;

use tierstream_policies::time::Time;
use tierstream_tiers::Direction;

use super::Scheduler;
use super::contract::{Action, Allocator, DeviceId, Event, Fault, Holes, Job, StreamId};
use super::stream::{Flush, Leg};

/// The writers that are waiting for a device to make their blocks durable. One sync serves them all.
#[derive(Debug, Default)]
pub(super) struct Syncs {
    waiting: Vec<StreamId>,
    /// Those that the sync in flight will serve.
    running: Vec<StreamId>,
    /// When the sync in flight, if there is one, was given.
    pub(super) began: Option<Time>,
    pub(super) last_ended: Time,
    /// After one failure the kernel may have dropped any unsynced write, and a later sync would not say
    /// so. The first failure therefore stands for all that follow.
    pub(super) failed: Option<Fault>,
}

impl Syncs {
    pub(super) fn is_due(&self) -> bool {
        !self.waiting.is_empty() && self.began.is_none()
    }
}

impl<M: Allocator> Scheduler<M> {
    /// Ready when all that a writer has handed in is on stable storage, but for the holes.
    pub fn flush(&mut self, id: StreamId, now: Time) -> Poll<Result<Holes, Fault>> {
        let stream = &mut self.streams[id];
        match (&stream.fault, stream.flush) {
            (Some(fault), _) => return Poll::Ready(Err(fault.clone())),
            (None, Flush::SyncedTo(block)) if block == stream.client => {
                return Poll::Ready(Ok(stream.holes.clone()));
            }
            (None, Flush::SyncedTo(_)) => stream.flush = Flush::Writing,
            (None, Flush::Writing | Flush::Syncing) => {}
        }
        self.refresh(id, now);
        Poll::Pending
    }

    /// Asks for the syncs of a flushing writer, once all its blocks have been written.
    pub(super) fn request_syncs(&mut self, id: StreamId) {
        let stream = &mut self.streams[id];
        if stream.flush != Flush::Writing || stream[Leg::Disk].done != stream.client {
            return;
        }
        stream.flush = Flush::Syncing;
        for disk in stream.unsynced.iter().map(|&(_, disk)| disk).collect::<BTreeSet<_>>() {
            stream.in_flight += 1;
            let lane = &mut self.lanes[disk.0];
            lane.syncs.waiting.push(id);
            self.stirred.insert(disk);
        }
    }

    /// Fails the syncs that `device` is in no state to be asked for.
    pub(super) fn refuse_syncs(&mut self, device: DeviceId, now: Time) {
        let lane = &mut self.lanes[device.0];
        if !lane.syncs.waiting.is_empty()
            && let Some(fault) = lane.refusal(device, Direction::Write, self.tolerance > 0)
        {
            for id in std::mem::take(&mut lane.syncs.waiting) {
                self.end_wait(id, device, Err(fault.clone()), now);
            }
        }
    }

    pub(super) fn begin_sync(&mut self, device: DeviceId, now: Time) {
        let syncs = &mut self.lanes[device.0].syncs;
        (syncs.running, syncs.began) = (std::mem::take(&mut syncs.waiting), Some(now));
        self.command(device, Job::Sync, Action::Sync, now);
    }

    pub(super) fn end_sync(&mut self, device: DeviceId, result: Result<(), Fault>, now: Time) {
        let syncs = &mut self.lanes[device.0].syncs;
        (syncs.began, syncs.last_ended) = (None, now);
        syncs.failed = syncs.failed.take().or(result.err());
        let result = syncs.failed.clone().map_or(Ok(()), Err);
        self.release_syncers(device, result, now);
    }

    /// Tells the writers that the sync in flight was to serve how it has gone.
    pub(super) fn release_syncers(
        &mut self,
        device: DeviceId,
        result: Result<(), Fault>,
        now: Time,
    ) {
        for id in std::mem::take(&mut self.lanes[device.0].syncs.running) {
            self.end_wait(id, device, result.clone(), now);
        }
    }

    fn end_wait(&mut self, id: StreamId, device: DeviceId, result: Result<(), Fault>, now: Time) {
        let stream = &mut self.streams[id];
        stream.in_flight -= 1;
        let (synced, others): (Holes, _) =
            std::mem::take(&mut stream.unsynced).into_iter().partition(|&(_, disk)| disk == device);
        stream.unsynced = others;
        if let Err(fault) = result {
            synced.into_iter().for_each(|(segment, _)| stream.leave_hole(segment, &fault));
        }
        if stream.unsynced.is_empty() {
            stream.flush = Flush::SyncedTo(stream.client);
            self.events.push_back(Event::Ready(id));
        }
        self.refresh(id, now);
    }
}
