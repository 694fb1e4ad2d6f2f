//! A device's cycle: the one that it runs, the reservations that it carries, and the one that a load needs.

use std::collections::BTreeSet;
use std::time::Duration;

use tierstream_config::settings::{AdmissionMode, ArrayLayout, Buffering, Settings};
use tierstream_policies::admission::Limits;
use tierstream_policies::borrowing::DramSplit;
use tierstream_policies::cost_model::Demand;
use tierstream_policies::cycle::Cycle;
use tierstream_policies::drift::Drift;
use tierstream_policies::round::Round;
use tierstream_policies::time::Time;
use tierstream_tiers::Direction;

use super::Kind;
use super::timing::Timing;
use crate::tuning::DEVICES;
use crate::{Health, Load, StreamId};

#[derive(Debug)]
pub(crate) struct Schedule {
    rules: Rules,
    cycle: Cycle,
    load: Load,
    /// The streams whose reservations make up the load.
    members: BTreeSet<StreamId>,
    drift: Drift,
}

/// What a device's cycles are chosen by.
#[derive(Debug)]
struct Rules {
    limits: Limits,
    mode: AdmissionMode,
    /// The operating system's delays.
    jitter: Duration,
    /// The cost of an access for a read.
    access: Duration,
    /// The fraction of its price that a transfer takes on average.
    usual: f64,
    /// The longest pause of the device that its streams keep a lead for.
    pause: Duration,
    /// On a disk of an array: the part of the allowance that is for reading around a hang.
    rescue: Option<Duration>,
    /// The most of the allowance that a starting stream may use up.
    most_grace: Duration,
}

impl Schedule {
    pub(super) fn new(
        kind: Kind,
        timing: &Timing,
        settings: &Settings,
        buffering: Buffering,
        split: &DramSplit,
    ) -> Self {
        let (admission, floors) = (&settings.admission, &settings.floors);
        let floors = [floors.interactive, floors.best_effort, floors.background];
        let mut limits = Limits {
            share: 1.0,
            shortest: admission.jitter.max(Duration::from_millis(1)).min(admission.max_cycle),
            longest: admission.max_cycle,
        };
        let mut backlog = Duration::ZERO;
        if kind == Kind::Fast {
            backlog = timing.costs.intake(split.transit, split.chunk);
        } else {
            // Only streams use a fast device, so nothing is kept from them there.
            limits.share -= floors.iter().map(|floor| floor.fraction()).sum::<f64>();
            if buffering == Buffering::Always {
                limits.shortest =
                    DEVICES.shortest_buffered_cycle.clamp(limits.shortest, limits.longest);
            }
        }
        let rescue = match settings.disks.layout {
            layout if kind != Kind::Disk || layout == ArrayLayout::Spread => None,
            ArrayLayout::Stripe => Some(Duration::ZERO),
            _ => Some(timing.patience + timing.longest_visit * 2),
        };
        // A turn may find the pipeline full, one more step just chosen, and a long first turn ahead.
        let margin = timing.step_cost * (timing.depth as u32 + 2) + admission.jitter;
        Self {
            rules: Rules {
                limits,
                mode: admission.mode,
                jitter: admission.jitter,
                access: timing.costs.access(Direction::Read),
                usual: timing.costs.usual(),
                pause: Duration::ZERO,
                rescue,
                most_grace: admission.start_within / 4,
            },
            cycle: Cycle { length: limits.shortest, margin, backlog, allowance: Duration::ZERO },
            load: Load::default(),
            members: BTreeSet::new(),
            drift: Drift::default(),
        }
    }

    pub(crate) fn limits(&self) -> Limits {
        self.rules.limits
    }

    pub(super) fn cycle(&self) -> Cycle {
        self.cycle
    }

    pub(super) fn load(&self) -> &Load {
        &self.load
    }

    pub(super) fn members(&self) -> &BTreeSet<StreamId> {
        &self.members
    }

    /// Real over predicted time, of late.
    pub(crate) fn drift(&self, now: Time) -> f64 {
        self.drift.ratio(now)
    }

    /// How many times its price work is expected to take.
    pub(crate) fn slowdown(&self, now: Time) -> f64 {
        self.drift.slowdown(now, self.rules.mode, self.rules.usual)
    }

    /// By how much the turns on a disk of an array may be planned to run late for a starting stream's sake.
    pub(crate) fn grace(&self, cycle: Cycle) -> Duration {
        (cycle.allowance / 2).min(self.rules.most_grace)
    }

    /// The time in each cycle that no reservation has.
    pub(crate) fn unreserved_time(&self, now: Time) -> Duration {
        let reserved = self.load.demand.cost(self.cycle.length).mul_f64(self.slowdown(now));
        self.cycle.length.saturating_sub(reserved)
    }

    /// How far the turns fall behind in `span`, with the present cycle and as the device is running now.
    pub(crate) fn shortfall_in(&self, span: Duration, now: Time) -> Duration {
        let busy = busy_fraction(self.load.demand, self.cycle, self.slowdown(now));
        span.mul_f64(busy).saturating_sub(span)
    }

    /// The shortest cycle that carries `load`. The drift of a disk that is being read around has no say.
    pub(super) fn cycle_for(&self, load: &Load, health: Health, now: Time) -> Option<Cycle> {
        let Rules { limits, mode, access, pause, rescue, .. } = self.rules;
        let is_read_around = rescue.is_some() && health > Health::Sound;
        let slowdown = if is_read_around { 1.0 } else { self.slowdown(now) };

        // Streams that go from device to device may bunch here, and each of those takes an access.
        let (excess, mut demand) = (load.overlap.excess(load.residents, mode), load.demand);
        demand += Demand::new(access.mul_f64(excess.streams), 0.0);
        let lengths = limits.cycle_for(demand, slowdown).zip(self.convoy_cycle(load, slowdown));
        let at_any_cost = (mode == AdmissionMode::Off).then_some(limits.longest);
        let length = lengths.map(|(mean, convoy)| mean.max(convoy)).or(at_any_cost)?;

        // A stream may come from another disk with its turn already due, and so unplanned for by a cycle.
        let allowance = (rescue.filter(|_| load.streams > 0))
            .or((load.roaming > 0).then_some(Duration::ZERO))
            .map(|rescue| limits.rung_for(length + excess.work.mul_f64(slowdown) + rescue));
        Some(Cycle { length, allowance: allowance.unwrap_or_default().max(pause), ..self.cycle })
    }

    /// The shortest cycle that carries the streams that are here just now, or else disperses them. They
    /// may take the floors, which the lower classes get back when they have moved on.
    fn convoy_cycle(&self, load: &Load, slowdown: f64) -> Option<Duration> {
        let Some(convoy) = load.overlap.convoy(load.residents, load.demand) else {
            return Some(Duration::ZERO);
        };
        let limits = self.limits();
        let carrying = self.cycle_without_floors(convoy.demand, slowdown);
        let dispersing = Some(limits.rung_for(convoy.unit));
        carrying.into_iter().chain(dispersing).min().filter(|&it| it <= limits.longest)
    }

    fn cycle_without_floors(&self, demand: Demand, slowdown: f64) -> Option<Duration> {
        Limits { share: 1.0, ..self.limits() }.cycle_for(demand, slowdown)
    }

    /// The cycle that is the fraction `step` of the way to `goal`, from the shortest one on that way
    /// that carries `demand` by suspending the floors.
    pub(crate) fn cycle_towards(&self, goal: Cycle, step: f64, demand: Demand, now: Time) -> Cycle {
        let towards =
            |from: Duration, to: Duration| from.min(to) + to.saturating_sub(from).mul_f64(step);
        let bare = self.cycle_without_floors(demand, self.slowdown(now));
        Cycle {
            length: towards(bare.unwrap_or(goal.length).max(self.cycle.length), goal.length),
            allowance: towards(self.cycle.allowance.max(goal.allowance / 2), goal.allowance),
            ..goal
        }
    }

    /// How a round of `demand` would run in `cycle`, after `work` that can begin at `start`. Turns are
    /// stretched to leave the lower classes their floors between them, as far as the cycle is long enough.
    pub(super) fn round(
        &self,
        demand: Demand,
        cycle: Cycle,
        start: Time,
        work: Duration,
        now: Time,
    ) -> Round {
        let slowdown = self.slowdown(now);
        let busy = busy_fraction(demand, cycle, slowdown);
        Round {
            start: start + work.mul_f64(slowdown) + self.rules.jitter,
            stretch: slowdown / busy.clamp(self.rules.limits.share, 1.0),
        }
    }

    pub(super) fn set_cycle(&mut self, cycle: Cycle) {
        self.cycle = cycle;
    }

    pub(super) fn add(&mut self, id: StreamId, load: Load) {
        self.load += load;
        self.members.insert(id);
    }

    pub(super) fn remove(&mut self, id: StreamId, load: Load) {
        self.load -= load;
        self.members.remove(&id);
    }

    pub(super) fn add_resident(&mut self) {
        self.load.residents += 1;
    }

    pub(super) fn remove_resident(&mut self) {
        self.load.residents -= 1;
    }

    pub(super) fn record(&mut self, predicted: Duration, actual: Duration, now: Time) {
        self.drift.record(now, predicted, actual);
    }

    /// Has a new disk keep to the limits of an `other`, and to its cycle too if streams go round both.
    pub(super) fn follow(&mut self, other: &Self, is_striped: bool) {
        self.rules.limits = other.limits();
        self.cycle.length = other.limits().shortest;
        if is_striped {
            (self.cycle.length, self.cycle.allowance) = (other.cycle.length, other.cycle.allowance);
        }
    }

    pub(super) fn expect_pauses(&mut self, pause: Duration) {
        (self.rules.pause, self.cycle.allowance) = (pause, pause);
    }
}

/// The fraction of `cycle` that the turns of `demand` take on a device with this `slowdown`.
fn busy_fraction(demand: Demand, cycle: Cycle, slowdown: f64) -> f64 {
    demand.cost(cycle.length).div_duration_f64(cycle.length) * slowdown
}
