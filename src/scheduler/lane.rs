//! One device as the scheduler sees it: its cycle, its load and its queues.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use tierstream_config::Class;
use tierstream_config::settings::{AdmissionMode, Settings};
use tierstream_policies::admission::Limits;
use tierstream_policies::cycle::Cycle;
use tierstream_policies::drift::Drift;
use tierstream_policies::floor::Floor;
use tierstream_policies::round::Round;
use tierstream_policies::sharing::Sharing;
use tierstream_policies::tariff::{Demand, Tariff};
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::{Blocks, Direction, Estimate, Profile};

use super::agenda::Agenda;
use super::contract::{Fault, Payload, StreamId};
use super::pipeline::{Pipeline, Step};
use super::stage::Shelf;
use super::stream::Leg;

/// A visit ends when it has taken this many times as long as the access that began it. By then the
/// access has been paid for, and others have waited long enough.
const ACCESSES_PER_VISIT: u32 = 10;

/// A device that reaches its data sooner than this has no moving parts.
const SHORTEST_SEEK: Duration = Duration::from_millis(1);

/// The sum of the promises on a device.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Load {
    pub(super) demand: Demand,
    /// In whole blocks an hour, so that the sum is exact.
    pub(super) bandwidth: u64,
    pub(super) streams: usize,
}

impl Load {
    pub(super) fn add(&mut self, demand: Demand, pace: Pace) {
        self.demand += demand;
        self.bandwidth += Self::hourly(pace);
        self.streams += 1;
    }

    pub(super) fn remove(&mut self, demand: Demand, pace: Pace) {
        self.demand -= demand;
        self.bandwidth -= Self::hourly(pace);
        self.streams -= 1;
    }

    fn hourly(pace: Pace) -> u64 {
        pace.blocks_in(Duration::from_secs(3600)).0
    }
}

/// The device's stay with one stream: a turn, and what follows it for as long as there is slack.
#[derive(Clone, Copy, Debug)]
pub(super) struct Visit {
    pub(super) stream: StreamId,
    pub(super) spent: Duration,
    /// How long it may last without being a luxury.
    pub(super) allowed: Duration,
}

/// The writers that are waiting for the device to make their blocks durable. One sync serves them all.
#[derive(Debug, Default)]
pub(super) struct Syncs {
    pub(super) waiting: Vec<StreamId>,
    /// Those that the sync in flight will serve.
    pub(super) running: Vec<StreamId>,
    pub(super) last_ended: Time,
    /// After one failure the kernel may have dropped any unsynced write, and a later sync would not say
    /// so. The first failure therefore stands for all that follow.
    pub(super) failed: Option<Fault>,
}

/// Totals since the start.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    pub(crate) read: Blocks,
    pub(crate) written: Blocks,
    pub(crate) busy: Duration,
    pub(crate) errors: u64,
}

#[derive(Debug)]
pub(super) struct Lane<P> {
    /// The leg of streams that this device serves.
    pub(super) leg: Leg,
    pub(super) tariff: Tariff,
    pub(super) limits: Limits,
    mode: AdmissionMode,
    jitter: Duration,
    pub(super) depth: usize,
    /// The most that one step can cost.
    pub(super) step_cost: Duration,
    pub(super) longest_visit: Duration,

    pub(super) load: Load,
    pub(super) members: BTreeSet<StreamId>,
    pub(super) cycle: Cycle,
    pub(super) drift: Drift,
    pub(super) floors: BTreeMap<Class, Floor>,

    pub(super) agenda: Agenda,
    pub(super) visit: Option<Visit>,
    pub(super) sharing: Sharing,
    pub(super) pipeline: Pipeline<P>,
    pub(super) syncs: Syncs,
    pub(super) tally: Tally,

    /// On a disk: the room left for chunks on their way to or from the fast tier.
    pub(super) transit: Blocks,
    /// On a fast device: its half of those chunks' journeys.
    pub(super) relays: VecDeque<(Step, P)>,
    pub(super) shelf: Shelf,
    /// A fast device that has failed takes no new streams until then.
    pub(super) shunned_until: Time,
}

impl<P: Payload> Lane<P> {
    pub(super) fn new(leg: Leg, profile: Profile, chunk: Blocks, settings: &Settings) -> Self {
        let (admission, floors) = (&settings.admission, &settings.floors);
        let depth = profile.queue_depth();
        let has_arm = profile.access(Direction::Read, Estimate::Typical) >= SHORTEST_SEEK;
        let reorders = leg == Leg::Disk && has_arm && !profile.is_modelled();
        let tariff = Tariff::new(profile, admission.mode);
        let step_cost = tariff.worst_case(1, chunk);
        let longest_visit = (tariff.access(Direction::Read) * ACCESSES_PER_VISIT).max(step_cost);
        let floors = [
            (Class::Interactive, floors.interactive.fraction()),
            (Class::BestEffort, floors.best_effort.fraction()),
            (Class::Background, floors.background.fraction()),
        ];
        // Only streams use a fast device, so nothing is kept from them there.
        let kept: f64 = floors.iter().filter(|_| leg == Leg::Disk).map(|(_, share)| share).sum();
        let limits = Limits {
            share: 1.0 - kept,
            shortest: admission.jitter.max(Duration::from_millis(1)).min(admission.max_cycle),
            longest: admission.max_cycle,
        };
        // A turn may find the pipeline full, one more step just chosen, and a long first turn ahead.
        let margin = step_cost * (depth as u32 + 2) + admission.jitter;
        Self {
            leg,
            tariff,
            limits,
            mode: admission.mode,
            jitter: admission.jitter,
            depth,
            step_cost,
            longest_visit,
            load: Load::default(),
            members: BTreeSet::new(),
            cycle: Cycle { length: limits.shortest, margin, backlog: Duration::ZERO },
            drift: Drift::default(),
            floors: floors.map(|(class, share)| (class, Floor::new(share, longest_visit))).into(),
            agenda: Agenda::default(),
            visit: None,
            sharing: Sharing::new(longest_visit),
            pipeline: Pipeline::new(reorders),
            syncs: Syncs::default(),
            tally: Tally::default(),
            transit: Blocks::ZERO,
            relays: VecDeque::new(),
            shelf: Shelf::default(),
            shunned_until: Time::default(),
        }
    }

    pub(super) fn has_room(&self) -> bool {
        self.pipeline.len() < self.depth
    }

    pub(super) fn slowdown(&self, now: Time) -> f64 {
        self.drift.slowdown(now, self.mode)
    }

    /// The cycle in which this device would carry `demand`, as it is running now.
    pub(super) fn cycle_for(&self, demand: Demand, now: Time) -> Option<Cycle> {
        let at_any_cost = (self.mode == AdmissionMode::Off).then_some(self.limits.longest);
        let length = self.limits.cycle_for(demand, self.slowdown(now)).or(at_any_cost)?;
        Some(Cycle { length, ..self.cycle })
    }

    /// The cycle that is the fraction `step` of the way to `goal`, from the shortest one on that way
    /// that keeps the promises of `demand` by suspending the floors.
    pub(super) fn cycle_towards(&self, goal: Cycle, step: f64, demand: Demand, now: Time) -> Cycle {
        let bare = Limits { share: 1.0, ..self.limits }.cycle_for(demand, self.slowdown(now));
        let from = bare.unwrap_or(goal.length).max(self.cycle.length).min(goal.length);
        Cycle { length: from + (goal.length - from).mul_f64(step), ..goal }
    }

    /// A sync goes to the file system's journal and back.
    pub(super) fn sync_cost(&self) -> Duration {
        self.tariff.access(Direction::Write) * 2
    }

    /// How the round would run after the work in hand and `other` work.
    pub(super) fn round_after(&self, other: Duration, now: Time) -> Round {
        self.round_of(self.load.demand, self.cycle, other + self.agenda.round_excess(), now)
    }

    /// The same with another load and cycle. Turns are stretched to leave the lower classes their
    /// floors between them, as far as the cycle is long enough for that.
    pub(super) fn round_of(
        &self,
        demand: Demand,
        cycle: Cycle,
        other: Duration,
        now: Time,
    ) -> Round {
        let slowdown = self.slowdown(now);
        let syncing = if self.syncs.running.is_empty() { Duration::ZERO } else { self.sync_cost() };
        let first = (self.pipeline.cost() + syncing + other).mul_f64(slowdown);
        let claimed = demand.cost(cycle.length).div_duration_f64(cycle.length) * slowdown;
        Round {
            start: now + first + self.jitter,
            stretch: slowdown / claimed.clamp(self.limits.share, 1.0),
        }
    }
}
