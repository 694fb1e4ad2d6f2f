//! Devices that join, leave and come back.
//!
//! A new disk comes after all others, and one that has left keeps its place, so no [`DeviceId`] ever changes
//! its meaning. Nor does the length of a chunk, which reservations are priced by.

use std::time::Duration;

use tierstream_config::settings::{Buffering, Settings};
use tierstream_policies::borrowing::DramSplit;
use tierstream_policies::time::Time;
use tierstream_tiers::Profile;

use super::bad_sectors::BadSectors;
use super::{Device, Devices, Kind};
use crate::{DeviceId, Payload};

impl<P: Payload> Devices<P> {
    pub(crate) fn add(
        &mut self,
        kind: Kind,
        profile: Profile,
        settings: &Settings,
        buffering: Buffering,
        split: &DramSplit,
    ) -> DeviceId {
        let id = DeviceId(self.all.len());
        let mut device = Device::new(id, kind, profile, settings, buffering, split);
        if kind == Kind::Disk {
            if settings.disks.layout.tolerance() > 0 {
                // The stand-ins for a hung disk's buffers were counted for the deepest queue that there was.
                let deepest = self.disks().map(|other| other.timing.depth).max();
                device.timing.depth = device.timing.depth.min(deepest.unwrap_or(1));
            }
            if let Some(other) = self.disks().next() {
                device.schedule.follow(&other.schedule, self.is_striped);
            }
        }
        self.all.push(device);
        id
    }
}

impl<P: Payload> Device<P> {
    /// Notes that it is not there, where no stream has to be moved for that.
    pub(crate) fn set_absent(&mut self) {
        self.monitor.set_absent(self.is_fast());
    }

    /// Notes that a disk has gone. It must be reassessed afterwards.
    pub(crate) fn detach(&mut self) {
        self.monitor.note_gone();
    }

    /// Notes that it has been opened anew. A disk must be reassessed afterwards.
    pub(crate) fn reattach(&mut self, now: Time) {
        self.monitor.note_back(self.is_fast(), now);
        self.syncs.forget_failure();
        self.bad_sectors = BadSectors::default();
    }

    /// Notes that a disk is no longer the pool's.
    pub(crate) fn remove(&mut self) {
        self.monitor.set_left();
    }

    /// Has its streams keep enough lead to play through a `pause` of it.
    pub(crate) fn expect_pauses(&mut self, pause: Duration) {
        self.schedule.expect_pauses(pause, self.timing.step_cost);
        self.visits.never_shorten_commands();
    }
}
