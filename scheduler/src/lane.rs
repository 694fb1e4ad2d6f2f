//! One device as the scheduler sees it: its cycle, its load and its queues.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use tierstream_config::Class;
use tierstream_config::settings::{AdmissionMode, ArrayLayout, Ordering, Scheduling, Settings};
use tierstream_policies::admission::Limits;
use tierstream_policies::chunking;
use tierstream_policies::cost_model::{CostModel, Demand};
use tierstream_policies::cycle::Cycle;
use tierstream_policies::drift::Drift;
use tierstream_policies::floor::Floor;
use tierstream_policies::ordering::{Sequencer, has_places};
use tierstream_policies::round::{Round, Turn};
use tierstream_policies::sharing::Sharing;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Estimate, Profile, Tracks};

use super::agenda::Agenda;
use super::bad_sectors::BadSectors;
use super::contract::{Payload, StreamId};
use super::gathering::Errand;
use super::health::Vitals;
use super::load::Load;
use super::pipeline::{Pipeline, State};
use super::shelf::Shelf;
use super::sleep::Spindle;
use super::step::Step;
use super::stream::Leg;
use super::syncing::Syncs;
use crate::Health;

/// A visit ends when it has taken this many times as long as the access that began it. By then the
/// access has been paid for, and others have waited long enough.
const ACCESSES_PER_VISIT: u32 = 10;

/// A device that reaches its data sooner than this has no moving parts.
const SHORTEST_SEEK: Duration = Duration::from_millis(1);

/// A command is overdue when it has taken as long as this many full pipelines, but not before
/// [`LEAST_PATIENCE`].
const PIPELINES_OF_PATIENCE: u32 = 4;
const LEAST_PATIENCE: Duration = Duration::from_millis(250);

/// A disk keeps its commands short for this long after an interactive read. The rest of the time it saves
/// the host the work.
const ALERT_FOR: Duration = Duration::from_secs(60);

/// The commands that such a disk holds at a time: the fewest that keep a transfer going.
const FINE_DEPTH: usize = 2;

/// The device's stay with one stream: a turn, and what follows it for as long as there is slack.
#[derive(Clone, Copy, Debug)]
pub(super) struct Visit {
    pub(super) stream: StreamId,
    pub(super) spent: Duration,
    /// How long it may last without being a luxury.
    pub(super) allowed: Duration,
    /// When its turn must have ended, if that is one that may be interrupted.
    pub(super) deadline: Option<Time>,
    /// Whether it is what a class below its floor is owed.
    pub(super) is_floor: bool,
    /// Whether its commands are kept short.
    pub(super) is_fine: bool,
}

/// A promised turn that has been broken off. What is left of it stays committed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Interruption {
    pub(super) visit: Visit,
    pub(super) rest: Turn,
}

/// Totals since the start.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    pub read: Blocks,
    pub written: Blocks,
    pub busy: Duration,
    pub errors: u64,
    /// The blocks of this disk that have been made good from others.
    pub read_around: Blocks,
    /// The IOs that it has interrupted, and those that it has taken over from the other copy.
    pub preemptions: u64,
    pub migrations: u64,
    /// What it has moved in time that a seek would have spent waiting.
    pub prefetched: Blocks,
    /// The reads that it did not get to before their deadlines.
    pub expired: u64,
}

#[derive(Debug)]
pub(super) struct Lane<P> {
    /// The leg of streams that this device serves.
    pub(super) leg: Leg,
    /// Whether it is a drive beneath a library.
    pub(super) is_drive: bool,
    /// The longest pause of it that its streams keep a lead for.
    pub(super) pause: Duration,
    pub(super) costs: CostModel,
    pub(super) limits: Limits,
    mode: AdmissionMode,
    jitter: Duration,
    pub(super) depth: usize,
    /// The most that one step can cost.
    pub(super) step_cost: Duration,
    pub(super) longest_visit: Duration,
    /// The longest step of a visit that is ready to be interrupted.
    pub(super) fine_chunk: Blocks,
    /// On a disk with an arm: until when visits are.
    pub(super) alert_until: Option<Time>,
    /// How long a command may take before it is overdue.
    pub(super) patience: Duration,
    /// On a disk of an array: the part of the allowance that is for reading around a hang.
    pub(super) rescue: Option<Duration>,
    /// The part of the allowance that a starting stream may use up.
    most_grace: Duration,

    pub(super) load: Load,
    pub(super) members: BTreeSet<StreamId>,
    pub(super) cycle: Cycle,
    pub(super) drift: Drift,
    pub(super) floors: BTreeMap<Class, Floor>,

    pub(super) agenda: Agenda,
    pub(super) visit: Option<Visit>,
    pub(super) interrupted: Option<Interruption>,
    /// On a disk that goes by place.
    pub(super) sequencer: Option<Sequencer>,
    /// On a disk whose reads keep to them.
    pub(super) tracks: Option<Tracks>,
    pub(super) sharing: Sharing,
    pub(super) pipeline: Pipeline<P>,
    pub(super) syncs: Syncs,
    pub(super) counters: Counters,

    pub(super) vitals: Vitals,
    pub(super) bad_sectors: BadSectors,
    /// When the readers that were waiting for it were last timed out.
    pub(super) last_sweep: Time,
    pub(super) spindle: Spindle,
    pub(super) errands: VecDeque<Errand>,

    /// On a disk: its chunks that are on their way to or from the fast tier.
    pub(super) in_transit: Blocks,
    /// On a fast device: its half of those chunks' journeys, by when they are needed.
    pub(super) relays: VecDeque<(Time, Step, P)>,
    /// On a fast device: the chunks that promotions have for it.
    pub(super) fills: VecDeque<(Step, P)>,
    pub(super) shelf: Shelf,
    /// A fast device that has failed takes no new streams until then.
    pub(super) shunned_until: Time,
}

impl<P: Payload> Lane<P> {
    pub(super) fn new(leg: Leg, profile: Profile, chunk: Blocks, settings: &Settings) -> Self {
        let (admission, floors) = (&settings.admission, &settings.floors);
        let depth = profile.queue_depth();
        let has_arm =
            leg == Leg::Disk && profile.access(Direction::Read, Estimate::Typical) >= SHORTEST_SEEK;
        let reorders = has_arm && !profile.is_modelled();
        let Scheduling { ordering, learn, chunk: fine_chunk, .. } = settings.scheduling;
        let sequencer = (leg == Leg::Disk && has_places(&profile) && ordering != Ordering::Fcfs)
            .then(|| Sequencer::new(ordering, learn, &profile));
        let aligns = leg == Leg::Disk && settings.placement.align_to_tracks;
        let tracks = profile.tracks().filter(|_| aligns).cloned();
        let fine_chunk = fine_chunk.map_or_else(|| chunking::chunk(&profile), Blocks::within);
        let costs = CostModel::new(profile, admission.mode);
        let step_cost = costs.worst_case(1, chunk);
        let longest_visit = (costs.access(Direction::Read) * ACCESSES_PER_VISIT).max(step_cost);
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
        let patience = (step_cost * depth as u32 * PIPELINES_OF_PATIENCE).max(LEAST_PATIENCE);
        let rescue = match settings.disks.layout {
            layout if leg == Leg::Fast || layout == ArrayLayout::Spread => None,
            ArrayLayout::Stripe => Some(Duration::ZERO),
            _ => Some(patience + longest_visit * 2),
        };
        Self {
            patience,
            rescue,
            most_grace: admission.start_within / 4,
            leg,
            is_drive: false,
            pause: Duration::ZERO,
            costs,
            limits,
            mode: admission.mode,
            jitter: admission.jitter,
            depth,
            step_cost,
            longest_visit,
            fine_chunk,
            alert_until: has_arm.then(Time::default),
            load: Load::default(),
            members: BTreeSet::new(),
            cycle: Cycle {
                length: limits.shortest,
                margin,
                backlog: Duration::ZERO,
                allowance: Duration::ZERO,
            },
            drift: Drift::default(),
            floors: floors.map(|(class, share)| (class, Floor::new(share, longest_visit))).into(),
            agenda: Agenda::default(),
            visit: None,
            interrupted: None,
            sequencer,
            tracks,
            sharing: Sharing::new(longest_visit),
            pipeline: Pipeline::new(reorders),
            syncs: Syncs::default(),
            counters: Counters::default(),
            vitals: Vitals::default(),
            bad_sectors: BadSectors::default(),
            last_sweep: Time::default(),
            spindle: Spindle::new(settings.disks.sleep.filter(|_| leg == Leg::Disk)),
            errands: VecDeque::new(),
            in_transit: Blocks::ZERO,
            relays: VecDeque::new(),
            fills: VecDeque::new(),
            shelf: Shelf::default(),
            shunned_until: Time::default(),
        }
    }

    /// A disk that is sitting on orphans gets nothing more, until it is so far gone that it refuses all.
    pub(super) fn has_room(&self) -> bool {
        let is_fine = self.visit.is_some_and(|visit| visit.is_fine);
        self.pipeline.len() < if is_fine { self.depth.min(FINE_DEPTH) } else { self.depth }
            && (self.vitals.health == Health::Absent || !self.vitals.is_silent())
    }

    /// Adds a step that is this device's own to do, and returns its cost.
    pub(super) fn push(&mut self, step: Step, state: State<P>, now: Time) -> Duration {
        if let Some(sequencer) = &mut self.sequencer {
            sequencer.sent(step.direction, step.extent, now);
        }
        self.pipeline.push(step, state, &self.costs, now)
    }

    /// Notes that an interactive read has come, so that more are likely to.
    pub(super) fn alert(&mut self, now: Time) {
        self.alert_until = self.alert_until.map(|_| now + ALERT_FOR);
    }

    pub(super) fn is_below_floor(&self, class: Class, now: Time) -> bool {
        self.floors[&class].is_behind(now)
    }

    pub(super) fn is_alert(&self, now: Time) -> bool {
        self.alert_until.is_some_and(|until| now < until)
    }

    pub(super) fn is_new_visit(&self) -> bool {
        self.visit.is_some_and(|visit| visit.spent.is_zero())
    }

    /// A measure of how long a further stream would have to wait here.
    pub(super) fn pressure(&self, now: Time) -> Duration {
        let waiting = self.agenda.round_cost() + self.pipeline.cost();
        (waiting + self.step_cost * self.load.residents as u32).mul_f64(self.slowdown(now))
    }

    /// By how much the turns on a disk of an array may be planned to run late for a starting stream's sake.
    pub(super) fn grace(&self, cycle: Cycle) -> Duration {
        (cycle.allowance / 2).min(self.most_grace)
    }

    pub(super) fn slowdown(&self, now: Time) -> f64 {
        self.drift.slowdown(now, self.mode, self.costs.usual())
    }

    /// The cycle in which this device would carry `load`, as it is running now. One that is being read
    /// around has no say in that.
    pub(super) fn cycle_for(&self, load: &Load, now: Time) -> Option<Cycle> {
        let (demand, queue) = self.with_excess(load);
        let slowdown = if self.rescue.is_some() && self.vitals.health > Health::Sound {
            1.0
        } else {
            self.slowdown(now)
        };
        let at_any_cost = (self.mode == AdmissionMode::Off).then_some(self.limits.longest);
        let lengths =
            self.limits.cycle_for(demand, slowdown).zip(self.convoy_cycle(load, slowdown));
        let length = lengths.map(|(mean, convoy)| mean.max(convoy)).or(at_any_cost)?;
        // A stream may come from another disk with its turn already due, and so unplanned for by a cycle.
        let allowance = self
            .rescue
            .filter(|_| load.streams > 0)
            .or((load.roaming > 0).then_some(Duration::ZERO))
            .map(|rescue| self.limits.rung_for(length + queue.mul_f64(slowdown) + rescue));
        Some(Cycle {
            length,
            allowance: allowance.unwrap_or_default().max(self.pause),
            ..self.cycle
        })
    }

    /// The shortest cycle that carries the streams that are here just now, or else disperses them. They
    /// may take the floors, which the lower classes get back when they have moved on.
    fn convoy_cycle(&self, load: &Load, slowdown: f64) -> Option<Duration> {
        let Some(convoy) = load.overlap.convoy(load.residents, load.demand) else {
            return Some(Duration::ZERO);
        };
        let carrying = Limits { share: 1.0, ..self.limits }.cycle_for(convoy.demand, slowdown);
        let dispersing = Some(self.limits.rung_for(convoy.unit));
        carrying.into_iter().chain(dispersing).min().filter(|&it| it <= self.limits.longest)
    }

    /// The demand of `load` with the accesses of the streams that may bunch here, and their queue.
    fn with_excess(&self, load: &Load) -> (Demand, Duration) {
        let (excess, mut demand) = (load.overlap.excess(load.residents, self.mode), load.demand);
        demand += Demand::new(self.costs.access(Direction::Read).mul_f64(excess.streams), 0.0);
        (demand, excess.work)
    }

    /// The cycle that is the fraction `step` of the way to `goal`, from the shortest one on that way
    /// that keeps the promises of `demand` by suspending the floors.
    pub(super) fn cycle_towards(&self, goal: Cycle, step: f64, demand: Demand, now: Time) -> Cycle {
        let towards =
            |from: Duration, to: Duration| from.min(to) + to.saturating_sub(from).mul_f64(step);
        let bare = Limits { share: 1.0, ..self.limits }.cycle_for(demand, self.slowdown(now));
        Cycle {
            length: towards(bare.unwrap_or(goal.length).max(self.cycle.length), goal.length),
            allowance: towards(self.cycle.allowance.max(goal.allowance / 2), goal.allowance),
            ..goal
        }
    }

    /// How far the turns fall behind in `span`, with the present cycle and as the device is running now.
    pub(super) fn shortfall_in(&self, span: Duration, now: Time) -> Duration {
        let claimed = claimed(self.load.demand, self.cycle, self.slowdown(now));
        span.mul_f64(claimed).saturating_sub(span)
    }

    /// A sync goes to the file system's journal and back.
    pub(super) fn sync_cost(&self) -> Duration {
        self.costs.access(Direction::Write) * 2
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
        let syncing = if self.syncs.began.is_none() { Duration::ZERO } else { self.sync_cost() };
        let first = (self.pipeline.cost() + syncing + other).mul_f64(slowdown);
        Round {
            start: self.spindle.awake_by(now).unwrap_or(now).max(now) + first + self.jitter,
            stretch: slowdown / claimed(demand, cycle, slowdown).clamp(self.limits.share, 1.0),
        }
    }
}

/// The fraction of `cycle` that the turns of `demand` take on a device with this `slowdown`.
fn claimed(demand: Demand, cycle: Cycle, slowdown: f64) -> f64 {
    demand.cost(cycle.length).div_duration_f64(cycle.length) * slowdown
}
