//! What is set aside for an admitted stream: time on its devices, and room for its buffers.

use std::collections::BTreeSet;
use std::time::Duration;

use tierstream_policies::array::overlap::Overlap;
use tierstream_policies::cost_model::Demand;
use tierstream_policies::cycle::{LegSizing, Sizing};
use tierstream_policies::time::Pace;
use tierstream_tiers::Blocks;

use crate::layout::Footprint;
use crate::step::Leg;
use crate::tuning::{STREAMS, SWEEP};
use crate::{DeviceId, Load};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Reservation {
    pub(crate) pace: Pace,
    /// The first of the stream's disks, and what it asks of any of them while it is there.
    pub(crate) disk: LegDemand,
    /// The fraction of the time for which it may be on each.
    pub(crate) share: f64,
    /// How long it takes there to move a stripe unit.
    pub(crate) unit_time: Duration,
    /// Present on the buffered route.
    pub(crate) fast: Option<LegDemand>,
    /// Present on the cached route, where these devices stand in for the disks.
    pub(crate) cached: Option<DeviceSpan>,
    /// The further lead on its stage with which a reader decodes lost units there. Zero for any other stream.
    pub(crate) row_lead: Blocks,
    pub(crate) sizing: Sizing,
}

impl Reservation {
    pub(crate) fn demand(&self, leg: Leg) -> Option<LegDemand> {
        match leg {
            Leg::Disk => Some(self.disk),
            Leg::Fast => self.fast,
        }
    }

    pub(crate) fn leg_sizing(&self, leg: Leg) -> LegSizing {
        match leg {
            Leg::Disk => self.sizing.disk,
            Leg::Fast => self.sizing.fast,
        }
    }

    /// How long before its start the last `blocks` of a reader's lead on `leg` must begin to come, if it is to start
    /// `within` this time. A row of lead cannot come at the playing rate, so it is spread evenly over the wait.
    /// Readers that arrive together then start together, and none uses up the time that the others' rows need.
    pub(crate) fn priming_time(&self, leg: Leg, blocks: Blocks, within: Duration) -> Duration {
        let playing = self.pace.time_for(blocks);
        if leg == Leg::Fast || self.row_lead == Blocks::ZERO {
            return playing;
        }
        let Sizing { disk, fast, staging, .. } = self.sizing;
        let lead = disk.low_water + fast.window() + staging + self.row_lead;
        let kept = self.pace.time_for(staging + fast.low_water).min(within / 2)
            + self.pace.time_for(disk.allowance).min(within / 4);
        playing.min((within - kept).mul_f64(blocks.0 as f64 / lead.0 as f64))
    }

    /// The device that has the stream's stage, on the buffered route.
    pub(crate) fn stage_device(&self) -> Option<DeviceId> {
        self.fast.map(|fast| fast.device)
    }

    /// The leg that ends in DRAM.
    pub(crate) fn dram_leg(&self) -> Leg {
        if self.fast.is_some() { Leg::Fast } else { Leg::Disk }
    }

    /// What it adds to the load of each device. A stream is on its stage all the time, and so counts as a
    /// resident there; which of its disks it is on is not for the reservation to say.
    pub(crate) fn loads<'a>(
        &self,
        footprint: &'a Footprint,
    ) -> impl Iterator<Item = (DeviceId, Load)> + use<'a> {
        let blocks_per_hour = self.pace.blocks_in(Duration::from_secs(3600)).0;
        let one = Load { blocks_per_hour, streams: 1, ..Load::default() };
        let on_each = Load {
            demand: self.disk.demand.times(self.share),
            overlap: Overlap::of(self.share, self.unit_time),
            roaming: self.cached.is_some_and(DeviceSpan::is_striped).into(),
            ..one
        };
        let on_stage = self.fast.map(|LegDemand { device, demand }| {
            (
                device,
                Load { demand, overlap: Overlap::of(1.0, Duration::ZERO), residents: 1, ..one },
            )
        });
        self.sources(footprint).map(move |device| (device, on_each)).chain(on_stage)
    }

    /// The devices that it counts on.
    pub(crate) fn devices<'a>(
        &self,
        footprint: &'a Footprint,
    ) -> impl Iterator<Item = DeviceId> + use<'a> {
        self.sources(footprint).chain(self.stage_device())
    }

    /// The stream's disks, or the fast devices that stand in for them.
    fn sources<'a>(&self, footprint: &'a Footprint) -> impl Iterator<Item = DeviceId> + use<'a> {
        let disks = if self.cached.is_some() { &[][..] } else { &footprint.disks };
        disks.iter().copied().chain(self.cached.into_iter().flat_map(DeviceSpan::devices))
    }

    /// The playing time of its wider window.
    pub(crate) fn window_time(&self) -> Duration {
        self.pace.time_for(self.sizing.disk.window().max(self.sizing.stage))
    }

    /// The lead with which `leg` can wait for the very end of a round or a sweep, even though its client has
    /// been playing since the turn before it began.
    pub(crate) fn full_lead(&self, leg: Leg) -> Blocks {
        let LegSizing { turn, low_water, .. } = self.leg_sizing(leg);
        let turn_time = self.demand(leg).map(|it| it.cost(turn, self.pace)).unwrap_or_default();
        low_water + self.pace.blocks_in(turn_time).min(turn)
    }

    /// The most that the stream holds in DRAM without a loan.
    pub(crate) fn dram_window(&self) -> Blocks {
        let Sizing { dram, disk, is_pooled, .. } = self.sizing;
        let top_up =
            Blocks((disk.turn.0 as f64 * SWEEP.top_up) as u64) + (disk.low_water - disk.turn);
        if is_pooled { self.full_lead(Leg::Disk) + top_up } else { dram }
    }

    /// The most that a client's running ahead of its pace is held against it. Without this bound, a
    /// burst while the disk was idle would cost the client its rate for minutes afterwards.
    pub(crate) fn longest_advance(&self) -> Duration {
        self.window_time().max(STREAMS.least_advance)
    }
}

/// What a `row_lead` adds to a stage.
pub(crate) fn row_room(row_lead: Blocks) -> Blocks {
    row_lead + stage_padding(row_lead)
}

/// The part of its stage that a reader with this `row_lead` never uses. A row is held all the time, unlike a turn, so
/// without this a full device would have its little free space in ever shorter pieces.
pub(crate) fn stage_padding(row_lead: Blocks) -> Blocks {
    row_lead / STREAMS.rows_per_padding
}

/// What one leg of a stream asks of its device in every cycle.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LegDemand {
    pub(crate) device: DeviceId,
    pub(crate) demand: Demand,
}

impl LegDemand {
    /// The device time for a turn of `blocks`. The demand's access has paid for one of them already.
    pub(crate) fn cost(self, blocks: Blocks, pace: Pace) -> Duration {
        self.demand.cost(pace.time_for(blocks.saturating_sub(Blocks::ONE)))
    }
}

/// The fast devices on which a title lies: `count` of them, every `step`th from `first` on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct DeviceSpan {
    first: u16,
    step: u16,
    count: u16,
}

impl DeviceSpan {
    pub(crate) fn consecutive(first: DeviceId, count: usize) -> Self {
        Self { first: first.0 as u16, step: 1, count: count as u16 }
    }

    /// The shortest span that has all of `devices`, with this `step` if that fits them.
    pub(crate) fn covering(devices: &BTreeSet<DeviceId>, step: usize) -> Option<Self> {
        let (first, last) = (devices.first()?.0, devices.last()?.0);
        let step = if devices.iter().all(|it| (it.0 - first) % step == 0) { step } else { 1 };
        let count = (last - first) / step + 1;
        Some(Self { first: first as u16, step: step as u16, count: count as u16 })
    }

    pub(crate) fn devices(self) -> impl Iterator<Item = DeviceId> + Clone {
        (0..self.count).map(move |index| DeviceId((self.first + index * self.step).into()))
    }

    pub(crate) fn contains(self, device: DeviceId) -> bool {
        self.devices().any(|it| it == device)
    }

    /// Whether a stream has to go from device to device.
    pub(crate) fn is_striped(self) -> bool {
        self.count > 1
    }
}
