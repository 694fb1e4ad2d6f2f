//! The drives beneath libraries, and the remote store, which is scheduled as one.
//!
//! They are scheduled like any disk. But they are no part of the pool's array, so they keep a cycle of
//! their own, and their failure uses up none of the time that is kept for one of its disks.

use std::time::Duration;

use tierstream_config::settings::Settings;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Profile};

use super::Scheduler;
use super::contract::{Allocator, DeviceId, Guard, Job, Ticket};
use super::lane::Lane;

/// A block for each command that the drive can have.
pub(super) fn left_to_driver(drive: &Profile) -> Blocks {
    Blocks(drive.queue_depth() as u64)
}

impl<P> Lane<P> {
    pub(super) fn beneath_library(mut self) -> Self {
        (self.is_drive, self.rescue) = (true, None);
        self
    }
}

impl<M: Allocator> Scheduler<M> {
    /// Puts one more drive to work, unless all DRAM is reserved.
    pub fn add_drive(
        &mut self,
        profile: Profile,
        settings: &Settings,
        now: Time,
    ) -> Option<DeviceId> {
        self.cede(left_to_driver(&profile), now)?;
        let lane = Lane::for_disk(profile, self.division.chunk, self.buffering, settings);
        Some(self.seat(lane.beneath_library(), now))
    }

    /// Has the streams of `drive` keep enough lead to play through a `pause` of it. It has none yet.
    pub fn expect_pauses(&mut self, drive: DeviceId, pause: Duration) {
        let lane = &mut self.lanes[drive.0];
        (lane.pause, lane.cycle.allowance, lane.alert_until) = (pause, pause, None);
    }

    pub fn is_drive(&self, device: DeviceId) -> bool {
        self.lanes[device.0].is_drive
    }

    /// For a command that a drive has just been given, the anchor of the stream that it is for.
    pub fn guard_on_drive(&self, Ticket { device, job }: Ticket) -> Option<&Guard> {
        let lane = Some(&self.lanes[device.0]).filter(|lane| lane.is_drive)?;
        let stream = match job {
            Job::Step(number) => lane.pipeline.stream_of(number),
            Job::Nudge | Job::Sync => lane.members.first().copied(),
        };
        self.streams.get(stream?)?.spec.guard.as_ref()
    }
}
