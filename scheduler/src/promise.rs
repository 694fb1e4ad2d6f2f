//! What an admitted stream is owed, and by when.
//!
//! Everything here takes the promise as an argument, so that admission can ask how a stream would
//! stand under a promise that it does not have yet.

use std::time::Duration;

use tierstream_policies::array::overlap::Overlap;
use tierstream_policies::cost_model::Demand;
use tierstream_policies::cycle::{LegSizing, Sizing};
use tierstream_policies::round::Turn;
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::Blocks;

use super::cache::Span;
use super::contract::{DeviceId, Payload};
use super::stream::{Leg, Phase, Stream};
use crate::layout::Footprint;

/// A client that is this far ahead does not notice a device's hiccup, so that is not counted as an underrun.
const LEAST_ADVANCE: Duration = Duration::from_secs(2);

/// A stream's claim on one device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Claim {
    pub(super) device: DeviceId,
    pub(super) demand: Demand,
}

impl Claim {
    /// The device time for a turn of `blocks`. The demand's access has paid for one of them already.
    pub(super) fn cost(self, blocks: Blocks, pace: Pace) -> Duration {
        self.demand.cost(pace.time_for(blocks.saturating_sub(Blocks::ONE)))
    }
}

/// What a promise adds to the load of one device.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stake {
    pub(super) device: DeviceId,
    pub(super) demand: Demand,
    pub(super) overlap: Overlap,
    /// Whether the stream is here all the time besides being at its post, as on a stage.
    pub(super) is_fixed: bool,
    /// Whether it goes from one fast device to the next.
    pub(super) roams: bool,
}

/// A reservation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Promise {
    pub(super) pace: Pace,
    /// The first of its disks, and what it asks of any of them while it is there.
    pub(super) disk: Claim,
    /// The part of the time for which it may be on each, and how long it takes there to move a unit.
    pub(super) share: f64,
    pub(super) unit_time: Duration,
    /// Present on the buffered route.
    pub(super) fast: Option<Claim>,
    /// Present on the cached route, where these devices stand in for the disks.
    pub(super) cached: Option<Span>,
    pub(super) terms: Sizing,
}

impl Promise {
    pub(super) fn claim(&self, leg: Leg) -> Option<Claim> {
        match leg {
            Leg::Disk => Some(self.disk),
            Leg::Fast => self.fast,
        }
    }

    pub(super) fn stakes<'a>(
        &self,
        footprint: &'a Footprint,
    ) -> impl Iterator<Item = Stake> + use<'a> {
        let (demand, overlap) =
            (self.disk.demand.times(self.share), Overlap::of(self.share, self.unit_time));
        let fast = self.fast.map(|Claim { device, demand }| Stake {
            device,
            demand,
            overlap: Overlap::of(1.0, Duration::ZERO),
            is_fixed: true,
            roams: false,
        });
        let roams = self.cached.is_some_and(Span::is_striped);
        let disks = if self.cached.is_some() { &[][..] } else { &footprint.disks };
        let devices = disks.iter().copied().chain(self.cached.into_iter().flat_map(Span::devices));
        devices
            .map(move |device| Stake { device, demand, overlap, is_fixed: false, roams })
            .chain(fast)
    }

    pub(super) fn leg_sizing(&self, leg: Leg) -> LegSizing {
        match leg {
            Leg::Disk => self.terms.disk,
            Leg::Fast => self.terms.fast,
        }
    }

    /// The part in the cycle of the device that faces DRAM.
    pub(super) fn near_ration(&self) -> LegSizing {
        self.leg_sizing(if self.fast.is_some() { Leg::Fast } else { Leg::Disk })
    }

    /// The most that a client's running ahead of its pace is held against it. Without this bound, a
    /// burst while the disk was idle would cost the client its rate for minutes afterwards.
    pub(super) fn longest_advance(&self) -> Duration {
        self.span().max(LEAST_ADVANCE)
    }

    /// The playing time of its wider window.
    pub(super) fn span(&self) -> Duration {
        self.pace.time_for(self.terms.dram.max(self.terms.stage))
    }
}

/// How many blocks the client can move before it needs a leg's next turn. Negative when that is late.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lead(i64);

impl Lead {
    fn new(have: Blocks, less: Blocks) -> Self {
        Self(have.0.cast_signed() - less.0.cast_signed())
    }

    /// How far it is below `tag`, if it is not above it.
    pub(super) fn below(self, tag: Blocks) -> Option<Blocks> {
        u64::try_from(tag.0.cast_signed() - self.0).ok().map(Blocks)
    }

    fn runs_out(self, from: Time, pace: Pace) -> Time {
        let span = pace.time_for(Blocks(self.0.unsigned_abs()));
        if self.0 < 0 { from - span } else { from + span }
    }
}

/// A leg's next turn.
#[derive(Clone, Copy, Debug)]
pub(super) struct Need {
    pub(super) blocks: Blocks,
    pub(super) turn: Turn,
}

/// The settings that shape a stream's first turns.
#[derive(Clone, Copy, Debug)]
pub(super) struct Startup {
    pub(super) within: Duration,
    /// By how much a first turn may be longer than an ordinary one. Cycles have margin for this.
    pub(super) extra: Blocks,
}

impl<P: Payload> Stream<P> {
    /// The device on which `leg` has its next turn.
    pub(super) fn device_for(&self, leg: Leg, promise: &Promise) -> Option<DeviceId> {
        match leg {
            Leg::Disk if promise.cached.is_some() && !self.is_cached() => Some(promise.disk.device),
            Leg::Disk => Some(self.post.disk),
            Leg::Fast => promise.fast.map(|claim| claim.device),
        }
    }

    /// When a reader that keeps to its pace will ask its fast device for `block`.
    pub(super) fn wants_staged(&self, block: Blocks, now: Time) -> Option<Time> {
        let promise = self.promise.as_ref().filter(|_| self.is_reader())?;
        let Promise { pace, terms, .. } = promise;
        let lead = Lead::new(block, self.client + terms.fast.window());
        let asks = lead.runs_out(self.clock.due.max(now), *pace);
        // In an array it does not start until its lead is on the stage.
        let starts = self.clock.start_by - pace.time_for(terms.crossing);
        Some(if self.clock.running { asks } else { asks.min(starts) })
    }

    /// The next block that `leg` has to move, once the turn in hand is over.
    fn next_block(&self, leg: Leg, buffered: bool) -> Blocks {
        // A reader that leaves the buffered route leaves behind what is on its stage.
        let tag = if self.is_reader() && !buffered { Leg::Fast } else { leg };
        self[tag].issued + self[leg].committed
    }

    /// How much `leg` has left to move, or `None` for a writer that may yet hand in more.
    pub(super) fn remaining(&self, leg: Leg, buffered: bool) -> Option<Blocks> {
        let end = if !self.is_open() {
            Blocks::ZERO
        } else if self.is_reader() {
            self.spec.blocks.end
        } else if self.fault.is_some() {
            Blocks::ZERO
        } else if self.is_flushing() || self.phase == Phase::Dormant {
            self.client
        } else {
            return None;
        };
        Some(end.saturating_sub(self.next_block(leg, buffered)))
    }

    /// The DRAM that the stream can count on at the moment when it is given `promise`.
    pub(super) fn dram_grant(&self, promise: &Promise) -> Blocks {
        match (self.is_reader(), self.promise) {
            (true, _) => promise.terms.dram,
            (false, Some(_)) => promise.terms.dram.max(self.dram.granted),
            (false, None) => promise.terms.dram + self.dram.held,
        }
    }

    /// The same for its stage. A writer's new stage must also take in what it has in DRAM.
    pub(super) fn stage_grant(&self, promise: &Promise) -> Blocks {
        match &self.stage {
            _ if self.is_reader() || promise.fast.is_none() => promise.terms.stage,
            Some(stage) => promise.terms.stage.max(stage.window.granted),
            None => promise.terms.stage + self.dram.held,
        }
    }

    pub(super) fn lead(&self, leg: Leg, promise: &Promise) -> Lead {
        let Sizing { fast, crossing, .. } = promise.terms;
        let buffered = promise.fast.is_some();
        let next = self.next_block(leg, buffered);
        // The disk of a buffered stream must be early by the time that the rest of the way takes.
        match (self.is_reader(), buffered && leg == Leg::Disk) {
            (true, false) => Lead::new(next, self.client),
            (true, true) => Lead::new(next, self.client + fast.window() + crossing),
            (false, false) => Lead::new(next + self.dram_grant(promise), self.client),
            (false, true) => Lead::new(next + self.stage_grant(promise), self.client + crossing),
        }
    }

    /// How much more lead a reader's `leg` must have before its next turn can wait for the very end of
    /// the round, even though the client may have been playing since the turn before it began.
    pub(super) fn shortfall(&self, leg: Leg, promise: &Promise) -> Blocks {
        if self[leg].primed || !self.is_reader() {
            return Blocks::ZERO;
        }
        let Some(claim) = promise.claim(leg) else { return Blocks::ZERO };
        let (pace, leg_sizing) = (promise.pace, promise.leg_sizing(leg));
        let during_turn = pace.blocks_in(claim.cost(leg_sizing.turn, pace)).min(leg_sizing.turn);
        let missing = self.lead(leg, promise).below(leg_sizing.low_water + during_turn);
        missing.min(self.remaining(leg, promise.fast.is_some())).unwrap_or_default()
    }

    /// Marks the legs that have no shortfall left as primed.
    pub(super) fn note_priming(&mut self) {
        let Some(promise) =
            self.promise.as_ref().filter(|_| !self.legs.iter().all(|leg| leg.primed))
        else {
            return;
        };
        let disk = self.shortfall(Leg::Disk, promise) == Blocks::ZERO;
        let fast = if promise.fast.is_some() {
            self.shortfall(Leg::Fast, promise) == Blocks::ZERO
        } else {
            disk
        };
        (self[Leg::Disk].primed, self[Leg::Fast].primed) =
            (disk, fast || self.clock.running && promise.fast.is_some());
    }

    /// The next turn of `leg`, if it will ever need one.
    pub(super) fn need(
        &self,
        leg: Leg,
        promise: &Promise,
        startup: Startup,
        now: Time,
    ) -> Option<Need> {
        let (claim, pace, leg_sizing) =
            (promise.claim(leg)?, promise.pace, promise.leg_sizing(leg));
        let remaining = self.remaining(leg, promise.fast.is_some()).unwrap_or(Blocks(u64::MAX));
        if remaining == Blocks::ZERO {
            return None;
        }
        let (missing, allowance) =
            (self.shortfall(leg, promise), pace.time_for(leg_sizing.allowance));
        let runs_out = self.lead(leg, promise).runs_out(self.clock.due.max(now), pace);
        let (blocks, deadline) = if missing == Blocks::ZERO {
            (leg_sizing.turn.min(remaining), runs_out - allowance)
        } else {
            let blocks = missing.min(leg_sizing.turn + leg_sizing.allowance + startup.extra);
            let onward = match leg {
                Leg::Disk => pace
                    .time_for(promise.terms.crossing + promise.terms.fast.low_water)
                    .min(startup.within / 2),
                Leg::Fast => Duration::ZERO,
            };
            let mut needed = self.clock.start_by - (pace.time_for(missing - blocks) + onward);
            if self.clock.running && !allowance.is_zero() {
                needed = needed.min(runs_out);
            }
            (blocks, needed - allowance.min(startup.within / 4))
        };
        let cost = claim.cost(blocks.min(leg_sizing.turn), pace);
        let excess =
            if blocks > leg_sizing.turn { claim.cost(blocks, pace) - cost } else { Duration::ZERO };
        Some(Need { blocks, turn: Turn { deadline, cost, excess } })
    }
}
