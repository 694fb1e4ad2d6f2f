//! Which disks to stop waiting for, and when: those that hang, and one that is much slower than the others.

use std::time::Duration;

use tierstream_policies::time::Time;

use super::Array;
use crate::devices::{Device, Devices};
use crate::streams::Streams;
use crate::tuning::HEALTH;
use crate::{DeviceId, Health, Payload, StreamId};

impl<P: Payload> Array<P> {
    /// How many more disks may be read around for their silence. Beyond what the layout can spare, the cause
    /// is more likely the machine, and there is nothing to do but wait.
    pub(crate) fn silences_to_spare(&self, devices: &Devices<P>) -> usize {
        let silent = devices.iter().filter(|device| device.monitor().is_silent());
        self.tolerance.saturating_sub(silent.count())
    }

    /// When a disk's health next changes by nothing happening.
    pub(crate) fn next_change(&self, devices: &Devices<P>) -> Option<Time> {
        if !self.is_redundant() {
            return None;
        }
        let may_hang = self.silences_to_spare(devices) > 0;
        let next = |disk: &Device<P>| {
            if disk.monitor().is_silent() {
                return self.gives_up_at(disk, devices).filter(|_| disk.health() < Health::Absent);
            }
            let overdue = disk.overdue_at().filter(|_| may_hang);
            overdue.into_iter().chain(disk.monitor().resting_until()).min()
        };
        devices.disks().filter_map(next).min()
    }

    /// When `disk` is to be taken for absent, if it is silent.
    pub(crate) fn gives_up_at(&self, disk: &Device<P>, devices: &Devices<P>) -> Option<Time> {
        let since = disk.monitor().silent_since()?;
        let lost =
            devices.disks().filter(|it| it.id() != disk.id() && it.health() >= Health::Failed);
        let is_spare = lost.count() < self.tolerance;
        Some(
            since
                + if is_spare {
                    HEALTH.longest_silence
                } else {
                    HEALTH.longest_silence_of_last_copy
                },
        )
    }

    /// Whether a recorder that can do without the silent `disk` would be about to run out of room by the
    /// `next_look`. One whose turn the disk has already is in no queue, so this goes by the room itself.
    pub(crate) fn holds_up_recorder(
        &self,
        disk: &Device<P>,
        next_look: Duration,
        (devices, streams): (&Devices<P>, &Streams<P>),
        now: Time,
    ) -> bool {
        let remains = |other| other != disk.id() && devices[other].health() < Health::Failed;
        let is_pressed = |&id: &StreamId| {
            let (stream, least) = (&streams[id], disk.cycle().allowance / 2 + next_look);
            stream.room_lasts(now).is_some_and(|lasts| lasts <= least)
                && stream.spec().layout.segments().last().is_some_and(|it| it.is_readable(remains))
        };
        disk.monitor().is_silent() && disk.members().iter().any(is_pressed)
    }

    /// The slowest disk, if it is slow and the others have time kept to stand in for it.
    pub(crate) fn slow_disk(&self, devices: &Devices<P>, now: Time) -> Option<DeviceId> {
        let (sound, unsound): (Vec<_>, Vec<_>) =
            devices.disks().partition(|disk| disk.health() == Health::Sound);
        if !self.has_failure_reserve || unsound.len() >= self.tolerance {
            return None;
        }
        let mut drifts: Vec<_> =
            sound.into_iter().map(|it| (it.schedule().drift(now), it)).collect();
        drifts.sort_by(|a, b| b.0.total_cmp(&a.0));
        let [(worst, disk), (next, _), ..] = drifts[..] else { return None };
        let first = disk.queue().round().next();
        let is_behind =
            first.is_some_and(|(turn, _)| turn.deadline + disk.cycle().allowance / 3 < now);
        let ratio = if is_behind { HEALTH.slow_ratio_while_behind } else { HEALTH.slow_ratio };
        (worst > next.max(1.0) * ratio).then(|| disk.id())
    }
}
