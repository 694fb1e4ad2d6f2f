//! A device's cycle: the one that it runs, the reservations that it carries, and the one that a load needs.

use std::collections::BTreeSet;
use std::time::Duration;

use tierstream_config::settings::{AdmissionMode, ArrayLayout, Buffering, Ordering, Settings};
use tierstream_policies::admission::Limits;
use tierstream_policies::borrowing::DramSplit;
use tierstream_policies::cost_model::Demand;
use tierstream_policies::cycle::Cycle;
use tierstream_policies::drift::Drift;
use tierstream_policies::overload::LastingDrift;
use tierstream_policies::round::Round;
use tierstream_policies::seek_curve::SeekCurve;
use tierstream_policies::sweep::{AMPLE_SLACK, Fill};
use tierstream_policies::time::Time;
use tierstream_tiers::Direction;

use super::Kind;
use super::pipeline::Took;
use super::timing::Timing;
use crate::tuning::{DEVICES, SWEEP};
use crate::{Health, Load, StreamId};

#[derive(Debug)]
pub(crate) struct Schedule {
    rules: Rules,
    cycle: Cycle,
    load: Load,
    /// The streams whose reservations make up the load.
    members: BTreeSet<StreamId>,
    drift: Drift,
    lasting_drift: LastingDrift,
    /// The fraction of its time that seeks have taken of late.
    seeking: f64,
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
    start_within: Duration,
    /// On a disk that sweeps, if it is known what that saves.
    curve: Option<SeekCurve>,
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
        // A sweep needs streams that stay on their disk. It saves no DRAM if all are buffered, and a bank of slow
        // fast devices needs the disk to choose among its streams.
        let sweeps = timing.has_arm
            && rescue.is_none()
            && settings.scheduling.ordering == Ordering::CLook
            && buffering != Buffering::Always;
        let fill = sweeps.then(|| Fill::even(0));
        // A turn may find the pipeline full. In a round, one more step may just have been chosen too, and a long
        // first turn be ahead; a sweep's timetable has those.
        let steps = timing.depth as u32 + if sweeps { 0 } else { 2 };
        let margin = timing.step_cost * steps + admission.jitter;
        Self {
            rules: Rules {
                limits,
                mode: admission.mode,
                jitter: admission.jitter,
                access: timing.costs.access(Direction::Read),
                usual: timing.costs.usual(),
                pause: Duration::ZERO,
                rescue,
                start_within: admission.start_within,
                curve: timing.costs.seek_curve().filter(|_| sweeps),
            },
            cycle: Cycle {
                length: limits.shortest,
                margin,
                backlog,
                allowance: Duration::ZERO,
                fill,
            },
            load: Load::default(),
            members: BTreeSet::new(),
            drift: Drift::default(),
            lasting_drift: LastingDrift::default(),
            seeking: 0.0,
        }
    }

    pub(crate) fn limits(&self) -> Limits {
        let limits = self.rules.limits;
        Limits { share: limits.share * (1.0 - self.share_of_seeks()), ..limits }
    }

    /// The fraction of its time that streams may not reserve, because their seeks need it.
    fn share_of_seeks(&self) -> f64 {
        let (least, most) = SWEEP.share_of_seeks;
        if self.sweeps() { self.seeking.clamp(least, most) } else { 0.0 }
    }

    /// The fraction of DRAM that its newcomers leave to viewers who seek when their reservations have ended. It
    /// follows the seeks of late, as their share of the time does.
    pub(crate) fn dram_for_seeks(&self) -> f64 {
        if self.sweeps() { self.seeking.min(SWEEP.share_of_seeks.1) } else { 0.0 }
    }

    /// How soon a stream is owed its first block.
    pub(crate) fn start_within(&self) -> Duration {
        self.rules.start_within
    }

    /// Notes the seek of a stream with this `demand`. It drops half a cycle of lead and the slack, and takes a detour.
    pub(super) fn note_seek(&mut self, demand: Demand) {
        let dropped = self.cycle.length / 2 + AMPLE_SLACK.min(self.cycle.length);
        self.seeking +=
            (demand.access() + demand.cost(dropped)).div_duration_f64(SWEEP.seek_memory);
    }

    /// Notes that `span` has passed.
    pub(super) fn age(&mut self, span: Duration) {
        self.seeking *= (-span.div_duration_f64(SWEEP.seek_memory)).exp();
    }

    /// Whether it gives turns in the order of their places, and not of their deadlines.
    pub(crate) fn sweeps(&self) -> bool {
        self.cycle.fill.is_some()
    }

    pub(crate) fn seek_curve(&self) -> Option<SeekCurve> {
        self.rules.curve
    }

    /// By how much each turn of so many `streams` takes less than its price, which has a random access.
    pub(crate) fn saving(&self, streams: usize) -> Duration {
        self.rules.curve.map_or(Duration::ZERO, |curve| curve.saving(streams))
    }

    /// What `load` asks of it in each cycle.
    fn demand(&self, load: &Load) -> Demand {
        load.demand.less_access(self.saving(load.streams).mul_f64(load.streams as f64))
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
        (cycle.allowance / 2).min(self.start_within() / 4)
    }

    /// The time in each cycle that no reservation has.
    pub(crate) fn unreserved_time(&self, now: Time) -> Duration {
        let reserved = self.demand(&self.load).cost(self.cycle.length).mul_f64(self.slowdown(now));
        self.cycle.length.saturating_sub(reserved)
    }

    /// The ratio of real to predicted time that the device has kept up.
    pub(super) fn lasting_drift(&self) -> f64 {
        self.lasting_drift.ratio()
    }

    /// How many times the device's time its load takes at that, if it is more than all of it.
    pub(super) fn overload(&self) -> Option<f64> {
        let busy = busy_fraction(self.demand(&self.load), self.cycle, self.lasting_drift());
        let has_slowed = match self.rules.mode {
            AdmissionMode::Conservative => self.lasting_drift() > DEVICES.least_overload_drift,
            // It has counted on the device being quicker than its profile, so keeping to that may be too slow.
            AdmissionMode::Aggressive => true,
            AdmissionMode::Off => false,
        };
        (has_slowed && busy > 1.0).then_some(busy)
    }

    /// Whether the present cycle holds the load as the device is running now, if the floors are suspended.
    pub(crate) fn carries_load(&self, now: Time) -> bool {
        busy_fraction(self.demand(&self.load), self.cycle, self.slowdown(now)) <= 1.0
    }

    /// How far the turns fall behind in `span`, with the present cycle and as the device is running now.
    pub(crate) fn shortfall_in(&self, span: Duration, now: Time) -> Duration {
        let busy = busy_fraction(self.demand(&self.load), self.cycle, self.slowdown(now));
        span.mul_f64(busy).saturating_sub(span)
    }

    /// The shortest cycle that carries `load`. The drift of a disk that is being read around has no say.
    pub(super) fn cycle_for(&self, load: &Load, health: Health, now: Time) -> Option<Cycle> {
        let (Rules { mode, access, pause, rescue, .. }, limits) = (&self.rules, self.limits());
        let (mode, pause, rescue) = (*mode, *pause, *rescue);
        let is_read_around = rescue.is_some() && health > Health::Sound;
        let slowdown = if is_read_around { 1.0 } else { self.slowdown(now) };

        // Streams that go from device to device may bunch here, and each of those takes an access.
        let (excess, mut demand) = (load.overlap.excess(load.residents, mode), self.demand(load));
        demand += Demand::new(access.mul_f64(excess.streams), 0.0);
        let lengths = limits.cycle_for(demand, slowdown).zip(self.convoy_cycle(load, slowdown));
        let at_any_cost = (mode == AdmissionMode::Off).then_some(limits.longest);
        let length = lengths.map(|(mean, convoy)| mean.max(convoy)).or(at_any_cost)?;

        // A stream may come from another disk with its turn already due, and so unplanned for by a cycle.
        let allowance = (rescue.filter(|_| load.streams > 0))
            .or((load.roaming > 0).then_some(Duration::ZERO))
            .map(|rescue| limits.rung_for(length + excess.work.mul_f64(slowdown) + rescue));
        let fill = self.cycle.fill.map(|fill| {
            if load.streams == self.load.streams { fill } else { Fill::even(load.streams) }
        });
        Some(Cycle {
            length,
            allowance: allowance.unwrap_or_default().max(pause),
            fill,
            ..self.cycle
        })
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
        Limits { share: 1.0 - self.share_of_seeks(), ..self.limits() }.cycle_for(demand, slowdown)
    }

    /// The cycle that is the fraction `step` of the way to `goal`, from the shortest one on that way
    /// that carries `load` by suspending the floors.
    pub(crate) fn cycle_towards(&self, goal: Cycle, step: f64, load: &Load, now: Time) -> Cycle {
        let towards =
            |from: Duration, to: Duration| from.min(to) + to.saturating_sub(from).mul_f64(step);
        let bare = self.cycle_without_floors(self.demand(load), self.slowdown(now));
        Cycle {
            length: towards(bare.unwrap_or(goal.length).max(self.cycle.length), goal.length),
            allowance: towards(self.cycle.allowance.max(goal.allowance / 2), goal.allowance),
            ..goal
        }
    }

    /// How a round of `load` would run in `cycle`, after `work` that can begin at `start`. Turns are
    /// stretched to leave the lower classes their floors between them, as far as the cycle is long enough.
    pub(super) fn round(
        &self,
        load: &Load,
        cycle: Cycle,
        start: Time,
        work: Duration,
        now: Time,
    ) -> Round {
        let slowdown = self.slowdown(now);
        let busy = busy_fraction(self.demand(load), cycle, slowdown);
        Round {
            start: start + work.mul_f64(slowdown) + self.rules.jitter,
            stretch: slowdown / busy.clamp(self.limits().share, 1.0),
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

    pub(super) fn record(&mut self, predicted: Duration, took: Took, now: Time) {
        self.drift.record(now, predicted, took.in_all);
        self.lasting_drift.record(predicted, took.on_device);
    }

    /// Has all costs follow the lasting drift at once, where the mean has not caught up with it.
    pub(super) fn adopt_lasting_drift(&mut self, now: Time) {
        self.drift.raise_to(self.lasting_drift.ratio(), now);
    }

    /// Has a new disk keep to the limits of an `other`, and to its cycle too if streams go round both.
    pub(super) fn follow(&mut self, other: &Self, is_striped: bool) {
        self.rules.limits = other.rules.limits;
        self.cycle.length = other.limits().shortest;
        if is_striped {
            (self.cycle.length, self.cycle.allowance) = (other.cycle.length, other.cycle.allowance);
        }
    }

    pub(super) fn expect_pauses(&mut self, pause: Duration, step_cost: Duration) {
        (self.rules.pause, self.cycle.allowance) = (pause, pause);
        if self.sweeps() {
            (self.rules.curve, self.cycle.fill) = (None, None);
            self.cycle.margin += step_cost * 2;
        }
    }
}

/// The fraction of `cycle` that the turns of `demand` take on a device with this `slowdown`.
fn busy_fraction(demand: Demand, cycle: Cycle, slowdown: f64) -> f64 {
    demand.cost(cycle.length).div_duration_f64(cycle.length) * slowdown
}
