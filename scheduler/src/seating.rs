//! Disks that join and leave while streams play, and devices that go away and come back.
//!
//! A new disk gets a lane behind the fast devices, and the lane of one that has left stays, so no
//! [`DeviceId`] ever changes its meaning. Nor does the length of a chunk, which promises are priced by.

use std::time::Duration;

use tierstream_config::settings::{Buffering, Settings};
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Profile};

use super::Scheduler;
use super::admission::Growth;
use super::bad_sectors::BadSectors;
use super::contract::{Allocator, DeviceId, Event, Fault, FaultKind, Payload};
use super::lane::Lane;
use super::stream::Leg;
use crate::Health;

/// With every stream buffered, long disk cycles cost no DRAM, and short ones would only add seeks.
const SHORTEST_BUFFERED_CYCLE: Duration = Duration::from_secs(1);

impl<P: Payload> Lane<P> {
    pub(super) fn for_disk(
        profile: Profile,
        chunk: Blocks,
        buffering: Buffering,
        settings: &Settings,
    ) -> Self {
        let mut lane = Self::new(Leg::Disk, profile, chunk, settings);
        if buffering == Buffering::Always {
            let limits = &mut lane.limits;
            limits.shortest = SHORTEST_BUFFERED_CYCLE.clamp(limits.shortest, limits.longest);
            lane.cycle.length = limits.shortest;
        }
        lane
    }
}

impl<M: Allocator> Scheduler<M> {
    pub fn add_disk(&mut self, profile: Profile, settings: &Settings, now: Time) -> DeviceId {
        let mut lane = Lane::for_disk(profile, self.division.chunk, self.buffering, settings);
        let others = || self.disks().map(|disk| &self.lanes[disk.0]);
        if self.tolerance > 0 {
            // The stand-ins for a hung disk's buffers were counted for the deepest queue that there was.
            lane.depth = lane.depth.min(others().map(|other| other.depth).max().unwrap_or(1));
        }
        if let Some(other) = others().next() {
            lane.limits = other.limits;
            lane.cycle.length = other.limits.shortest;
            if self.is_striped {
                lane.cycle.length = other.cycle.length;
                lane.cycle.allowance = other.cycle.allowance;
            }
        }
        self.seat(lane, now)
    }

    pub(super) fn seat(&mut self, lane: Lane<M::Payload>, now: Time) -> DeviceId {
        self.lanes.push(lane);
        if self.buffering != Buffering::Never {
            self.widen_transit(now);
        }
        self.retune(Growth::AtOnce, now);
        DeviceId(self.lanes.len() - 1)
    }

    /// Finds one more disk room in transit: out of unreserved DRAM, or else out of the others' room.
    fn widen_transit(&mut self, now: Time) {
        let (disks, room) = (self.spindles().count() as u64, self.division.transit);
        let all = self.division.all_transit - self.division.gathering;
        if all >= room * disks {
            return;
        }
        match self.cede(room, now) {
            Some(()) => self.division.all_transit += room,
            None => self.division.transit = (all / disks).max(self.division.chunk),
        }
    }

    /// Notes, before any stream is opened, that a device is not there.
    pub fn start_without(&mut self, device: DeviceId) {
        let lane = &mut self.lanes[device.0];
        (lane.vitals.is_gone, lane.vitals.health) = (true, Health::Absent);
        if lane.leg == Leg::Fast {
            lane.shunned_until = Time(Duration::MAX);
        }
    }

    /// Gives no more commands to a device that has gone.
    pub fn detach(&mut self, device: DeviceId, now: Time) {
        if self.lanes[device.0].leg == Leg::Fast {
            return self.start_without(device);
        }
        self.lanes[device.0].vitals.is_gone = true;
        self.reassess(device, now);
    }

    /// Takes back a device that was not there, and has been opened anew. For a fast one, `daily_writes` is
    /// its wear budget.
    pub fn reattach(&mut self, device: DeviceId, daily_writes: Option<Blocks>, now: Time) {
        self.write_off_unsynced(device, now);
        let lane = &mut self.lanes[device.0];
        (lane.vitals.is_gone, lane.syncs.failed) = (false, None);
        lane.vitals.note(&Ok(()));
        lane.bad_sectors = BadSectors::default();
        if lane.leg == Leg::Fast {
            (lane.vitals.health, lane.shunned_until) = (Health::Sound, now);
            lane.shelf.wear.daily = daily_writes;
        } else {
            self.reassess(device, now);
        }
    }

    /// What was written to a device before it went may be lost, and its next sync would not say so.
    fn write_off_unsynced(&mut self, device: DeviceId, now: Time) {
        let fault = Fault::new(device, FaultKind::OutOfService);
        for id in self.streams.keys().collect::<Vec<_>>() {
            let Some(stream) = self.streams.get_mut(id) else { continue };
            let lost = Vec::from_iter(stream.unsynced.iter().filter(|it| it.1 == device).copied());
            if !lost.is_empty() {
                lost.into_iter().for_each(|(segment, _)| stream.leave_hole(segment, &fault));
                self.events.push_back(Event::Ready(id));
                self.refresh(id, now);
            }
        }
    }

    /// Stops counting on a disk on which no stream has a block, and stops counting it as a failure.
    pub fn remove_disk(&mut self, disk: DeviceId, now: Time) {
        let vitals = &mut self.lanes[disk.0].vitals;
        let had_failed = vitals.health >= Health::Failed;
        (vitals.has_left, vitals.is_gone, vitals.health) = (true, true, Health::Absent);
        if had_failed && !self.failure_reserve {
            self.reprice(disk, now);
        }
    }
}
