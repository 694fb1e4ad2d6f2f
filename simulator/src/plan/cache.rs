//! The streams that the engine would play from its cache, once that holds the most popular titles.

use std::ops::Range;

use tierstream_config::Size;
use tierstream_policies::payload::offset_of;
use tierstream_scheduler::LengthOnly;
use tierstream_scheduler::{DeviceId, Load, Scheduler, StreamSpec};

use super::groups::StreamGroup;
use crate::scenario::{Design, Machine, Scenario, best_hit_rate};

pub(super) struct CacheEstimate {
    /// The titles that it can keep, and the part of the viewers who play those.
    pub(super) room: Size,
    pub(super) hit_rate: f64,
    pub(super) devices: Range<usize>,
    /// On how many of them one stream is played.
    pub(super) width: usize,
}

impl CacheEstimate {
    pub(super) fn new(
        scenario: &Scenario,
        machine: &Machine,
        design: Design,
        scheduler: &Scheduler<LengthOnly>,
    ) -> Self {
        let (room, disks) = (scheduler.cache_room(), machine.disks.len());
        Self {
            room: room.size(),
            hit_rate: best_hit_rate(scenario, machine, Size::from_bytes(offset_of(room))),
            devices: disks..disks + machine.fast.len(),
            width: if design == Design::StripedCache { machine.fast.len() } else { 1 },
        }
    }

    /// What a stream like `sample` asks of each device that it is played on, by the first of those.
    pub(super) fn quote(
        &self,
        group: &StreamGroup,
        sample: &StreamSpec,
        scheduler: &Scheduler<LengthOnly>,
    ) -> Vec<(DeviceId, Load)> {
        let firsts = self.devices.clone().step_by(self.width).map(DeviceId);
        firsts.map(|it| (it, scheduler.quote_cached(sample, group.pace, it, self.width))).collect()
    }
}
