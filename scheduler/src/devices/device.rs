//! One device, and the questions that take more than one of its parts to answer.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use tierstream_config::Class;
use tierstream_config::settings::{Buffering, Ordering, Scheduling, Settings};
use tierstream_policies::borrowing::DramSplit;
use tierstream_policies::cost_model::CostModel;
use tierstream_policies::cycle::Cycle;
use tierstream_policies::ordering::{Candidate, Sequencer, has_seek_cost};
use tierstream_policies::round::{Round, Turn};
use tierstream_policies::sweep::{Stop, Timetable};
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Profile};

use super::bad_sectors::BadSectors;
use super::health::HealthMonitor;
use super::pipeline::Pipeline;
use super::queue::{DeadlineQueue, Entry, Wait};
use super::schedule::Schedule;
use super::slack::Slack;
use super::spindle::Spindle;
use super::sweep::{StopRequest, Sweep};
use super::syncs::Syncs;
use super::timing::Timing;
use super::visits::Visits;
use crate::layout::Layout;
use crate::step::{Leg, Step};
use crate::streams::{Stream, Streams, Target};
use crate::tuning::{DEVICES, DISPATCH, HEALTH, SWEEP};
use crate::{DeviceId, Health, Load, Payload, StreamId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// One of the pool's disks.
    Disk,
    Fast,
    /// The drive beneath a library, or the remote store. It is scheduled like a disk, but is no part of the
    /// array: it keeps a cycle of its own, and its failure uses none of the time that is kept for a disk's.
    Drive,
}

/// A device's totals since the start.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    /// What it has read.
    pub read: Blocks,
    /// What it has written.
    pub written: Blocks,
    /// The time in which it had a step to carry out.
    pub busy: Duration,
    /// The commands that have failed through its fault.
    pub errors: u64,
    /// The blocks of this disk that have been reconstructed from others.
    pub read_around: Blocks,
    /// The IOs that it has interrupted.
    pub preemptions: u64,
    /// The IOs that it has taken over from a mirror's other copy.
    pub migrations: u64,
    /// What it has moved in time that a seek would have spent waiting.
    pub prefetched: Blocks,
    /// The reads that it did not get to before their deadlines.
    pub expired: u64,
}

#[derive(Debug)]
pub(crate) struct Device<P> {
    id: DeviceId,
    kind: Kind,
    pub(super) timing: Timing,
    pub(super) schedule: Schedule,
    pub(super) queue: DeadlineQueue,
    /// On a disk that sweeps, this has the reserved turns in place of the queue.
    pub(super) sweep: Sweep,
    /// On a disk that orders its work by place.
    pub(super) sequencer: Option<Sequencer>,
    pub(super) visits: Visits,
    pub(super) pipeline: Pipeline<P>,
    pub(super) syncs: Syncs,
    /// On a fast device: its half of the chunks that are in transit, by when they are needed.
    pub(super) relays: VecDeque<(Time, Step, P)>,
    /// On a fast device: the chunks that promotions have for it.
    pub(super) fills: VecDeque<(Step, P)>,
    pub(super) monitor: HealthMonitor,
    pub(super) bad_sectors: BadSectors,
    pub(super) spindle: Spindle,
    pub(super) counters: Counters,
}

impl<P: Payload> Device<P> {
    pub(super) fn new(
        id: DeviceId,
        kind: Kind,
        profile: Profile,
        settings: &Settings,
        buffering: Buffering,
        split: &DramSplit,
    ) -> Self {
        let Scheduling { ordering, learn, .. } = settings.scheduling;
        let (spins, is_modelled) = (kind != Kind::Fast, profile.is_modelled());
        let sequencer = (spins && has_seek_cost(&profile) && ordering != Ordering::Fcfs)
            .then(|| Sequencer::new(ordering, learn, &profile));
        let timing = Timing::new(kind, profile, split.chunk, settings);
        Self {
            id,
            kind,
            schedule: Schedule::new(kind, &timing, settings, buffering, split),
            queue: DeadlineQueue::default(),
            sweep: Sweep::default(),
            sequencer,
            visits: Visits::new(&timing, settings),
            pipeline: Pipeline::new(timing.has_arm && !is_modelled),
            syncs: Syncs::default(),
            relays: VecDeque::new(),
            fills: VecDeque::new(),
            monitor: HealthMonitor::default(),
            bad_sectors: BadSectors::default(),
            spindle: Spindle::new(settings.disks.sleep.filter(|_| spins)),
            counters: Counters::default(),
            timing,
        }
    }

    pub(crate) fn id(&self) -> DeviceId {
        self.id
    }

    pub(crate) fn kind(&self) -> Kind {
        self.kind
    }

    pub(crate) fn is_fast(&self) -> bool {
        self.kind == Kind::Fast
    }

    pub(crate) fn timing(&self) -> &Timing {
        &self.timing
    }

    pub(crate) fn costs(&self) -> &CostModel {
        &self.timing.costs
    }

    pub(crate) fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    pub(crate) fn cycle(&self) -> Cycle {
        self.schedule.cycle()
    }

    pub(crate) fn load(&self) -> &Load {
        self.schedule.load()
    }

    /// The streams whose reservations count on it.
    pub(crate) fn members(&self) -> &BTreeSet<StreamId> {
        self.schedule.members()
    }

    pub(crate) fn queue(&self) -> &DeadlineQueue {
        &self.queue
    }

    pub(crate) fn sweep(&self) -> &Sweep {
        &self.sweep
    }

    pub(crate) fn sweep_mut(&mut self) -> &mut Sweep {
        &mut self.sweep
    }

    pub(crate) fn sequencer(&self) -> Option<&Sequencer> {
        self.sequencer.as_ref()
    }

    pub(crate) fn sequencer_mut(&mut self) -> Option<&mut Sequencer> {
        self.sequencer.as_mut()
    }

    pub(crate) fn visits(&self) -> &Visits {
        &self.visits
    }

    pub(crate) fn visits_mut(&mut self) -> &mut Visits {
        &mut self.visits
    }

    pub(crate) fn pipeline(&self) -> &Pipeline<P> {
        &self.pipeline
    }

    pub(crate) fn pipeline_mut(&mut self) -> &mut Pipeline<P> {
        &mut self.pipeline
    }

    pub(crate) fn syncs(&self) -> &Syncs {
        &self.syncs
    }

    pub(crate) fn relays(&self) -> impl ExactSizeIterator<Item = &Step> {
        self.relays.iter().map(|(_, step, _)| step)
    }

    pub(crate) fn has_fills(&self) -> bool {
        !self.fills.is_empty()
    }

    pub(crate) fn health(&self) -> Health {
        self.monitor.health()
    }

    pub(crate) fn monitor(&self) -> &HealthMonitor {
        &self.monitor
    }

    pub(crate) fn monitor_mut(&mut self) -> &mut HealthMonitor {
        &mut self.monitor
    }

    pub(crate) fn counters(&self) -> &Counters {
        &self.counters
    }

    pub(crate) fn counters_mut(&mut self) -> &mut Counters {
        &mut self.counters
    }

    /// Whether it takes new work. Only a fast device is ever suspended.
    pub(crate) fn is_in_service(&self, now: Time) -> bool {
        !self.monitor.is_suspended(now)
    }

    pub(crate) fn is_asleep(&self, now: Time) -> bool {
        self.spindle.is_asleep(now)
    }

    /// The leg of `stream` that it serves. A fast device that has the stream's cell stands in for a disk.
    pub(crate) fn leg_of(&self, stream: &Stream<P>) -> Leg {
        if self.is_fast() && stream.assignment().device != self.id { Leg::Fast } else { Leg::Disk }
    }

    /// Where the stream's next blocks lie, if this is a disk and can move them by itself.
    pub(crate) fn target(&self, stream: &Stream<P>) -> Option<Target> {
        if self.is_fast() { None } else { stream.target_on(self.id) }
    }

    /// The random accesses that the breaks in `layout` are worth, for each block. In a sweep a break costs what its
    /// distance does, and a further access if it takes the stream away from its stop.
    pub(crate) fn breaks_per_block(&self, layout: &Layout, direction: Direction) -> f64 {
        let Some(curve) = self.schedule.seek_curve() else { return layout.breaks_per_block() };
        let mean = self.costs().access(direction);
        let extents = || layout.extents().map(|(_, extent)| extent);
        let breaks = extents().zip(extents().skip(1)).map(|(before, next)| {
            let way_back = f64::from(self.are_far_apart(before.end(), next.start));
            curve.access(mean, before.end(), next.start).div_duration_f64(mean) + way_back
        });
        breaks.sum::<f64>() / layout.len().0.max(1) as f64
    }

    /// Whether a stream at one of these places has left a stop at the other behind.
    pub(crate) fn are_far_apart(&self, a: Blocks, b: Blocks) -> bool {
        Blocks(a.0.abs_diff(b.0)) > self.costs().device_len() / SWEEP.stops_per_stroke
    }

    /// Where a new stop for the stream lies.
    pub(crate) fn place_of(&self, stream: &Stream<P>) -> Blocks {
        self.target(stream).map_or(Blocks::ZERO, |target| target.extent.start)
    }

    /// How its sweep would run after its commands, if a stream that is `starting` over counted already.
    pub(crate) fn timetable(&self, starting: Option<StreamId>, now: Time) -> Timetable {
        let stop = |(id, request): (_, &StopRequest)| {
            let counts = request.counts_from <= now || Some(id) == starting;
            if counts { request.stop } else { request.stop.uncounted() }
        };
        let round = self.round_of(self.load(), self.cycle(), Duration::ZERO, now);
        self.timetable_of(round, self.sweep.stops().map(stop), now)
    }

    fn timetable_of(
        &self,
        round: Round,
        stops: impl Iterator<Item = Stop>,
        now: Time,
    ) -> Timetable {
        let saving = self.schedule.saving(self.load().streams);
        Timetable::new(round, self.cycle(), saving, stops.collect(), now)
    }

    /// The slack that a sweep needs in order to admit a stream. A round has that in its margin.
    pub(crate) fn time_for_newcomer(&self) -> Duration {
        self.timing.step_cost * if self.schedule.sweeps() { SWEEP.steps_for_newcomer } else { 0 }
    }

    /// This `fraction` of a cycle as slack, and at least the time for a newcomer.
    pub(crate) fn cushion(&self, fraction: f64) -> Duration {
        self.cycle().length.mul_f64(fraction).max(self.time_for_newcomer())
    }

    /// How much later its sweep could go on.
    pub(crate) fn sweep_slack(&self, now: Time) -> Duration {
        self.timetable(None, now).slack().unwrap_or_default()
    }

    /// Whether it can be given another step. A silent disk gets none, until it is absent and refuses all.
    pub(crate) fn has_room(&self) -> bool {
        let is_short = self.visits.current().is_some_and(|visit| visit.has_short_commands);
        let most = if is_short { DEVICES.short_command_depth } else { usize::MAX };
        self.pipeline.len() < self.timing.depth.min(most)
            && (self.health() == Health::Absent || !self.monitor.is_silent())
    }

    /// Whether `turn` has to begin within a cycle.
    pub(crate) fn is_owed(&self, turn: Turn, now: Time) -> bool {
        turn.deadline <= now + self.cycle().horizon()
    }

    pub(crate) fn slack(&self, now: Time) -> Slack<'_, P> {
        Slack::new(self, now)
    }

    /// A measure of how long a further stream would have to wait here.
    pub(crate) fn pressure(&self, now: Time) -> Duration {
        let waiting = self.queue.round_cost() + self.pipeline.cost();
        let to_come = self.timing.step_cost * self.load().residents as u32;
        (waiting + to_come).mul_f64(self.schedule.slowdown(now))
    }

    /// The device time of what is committed to the visit that a disk is on.
    pub(crate) fn committed_cost(&self, streams: &Streams<P>) -> Duration {
        let visited = self.visits.current().and_then(|visit| streams.get(visit.stream));
        let here =
            visited.filter(|it| it.assignment().device == self.id && it[Leg::Disk].is_in_turn());
        here.map_or(Duration::ZERO, |it| self.costs().worst_case(1, it[Leg::Disk].committed))
    }

    /// The shortest cycle in which it would carry `load`, as it is running now.
    pub(crate) fn cycle_for(&self, load: &Load, now: Time) -> Option<Cycle> {
        self.schedule.cycle_for(load, self.health(), now)
    }

    /// How a round of `load` would run in `cycle`, after its commands and `other` work.
    pub(crate) fn round_of(&self, load: &Load, cycle: Cycle, other: Duration, now: Time) -> Round {
        let syncing = self.syncs.began().map_or(Duration::ZERO, |_| self.timing.sync_cost());
        let start = self.spindle.awake_by(now).unwrap_or(now).max(now);
        self.schedule.round(load, cycle, start, self.pipeline.cost() + syncing + other, now)
    }

    /// Notices that it has slowed down for good, and so far that its streams are about to run out of lead. It then
    /// expects to stay as slow, and returns the cycle whose turns would take as long as the present ones should.
    ///
    /// A disk that is not sound is being read around, and that is paid for in another way.
    pub(crate) fn notice_overload(&mut self, now: Time) -> Option<Duration> {
        let overload = self.schedule.overload().filter(|_| self.health() == Health::Sound)?;
        let is_running_out = if self.schedule.sweeps() {
            // The demoted streams do not lie evenly on its way, so it needs slack for the rest of this sweep.
            let stops = self.sweep.stops().map(|(_, request)| request.stop);
            self.timetable_of(self.round_as_it_runs(now), stops, now)
                .is_late_by(now + SWEEP.overload_foresight)
        } else {
            self.would_be_late(now + DEVICES.overload_foresight, DEVICES.overload_grace, now)
        };
        is_running_out.then(|| {
            self.schedule.adopt_lasting_drift(now);
            self.cycle().length.div_f64(overload)
        })
    }

    /// Whether a turn that is due by `due` would be later than `grace` allows, at the speed that it has kept up.
    pub(crate) fn would_be_late(&self, due: Time, grace: Duration, now: Time) -> bool {
        let round = self.round_as_it_runs(now);
        let turns =
            self.queue.round().map(|(turn, _)| turn).take_while(|turn| turn.deadline <= due);
        !round.is_on_time_within(self.cycle().allowance / 2 + grace, turns, self.queue.round_cost())
    }

    /// A round at the speed that it has kept up, with no time left for others.
    fn round_as_it_runs(&self, now: Time) -> Round {
        let stretch = self.schedule.lasting_drift();
        Round { start: now + self.pipeline.cost().mul_f64(stretch), stretch }
    }

    /// Whether it is a fast device that has not answered for so long that its readers are better off without it.
    pub(crate) fn is_hung_fast_device(&self, now: Time) -> bool {
        self.is_fast() && self.overdue_at().is_some_and(|due| due + HEALTH.stage_patience <= now)
    }

    pub(super) fn enqueue(&mut self, id: StreamId, stream: &Stream<P>, entry: Entry) {
        let target = self.sequencer.as_ref().and_then(|_| self.target(stream));
        self.queue.insert(id, entry, target);
    }

    /// The stream of `class` to serve next: the first, or one near it in line that lies on the disk's way.
    pub(crate) fn next_in_line(&self, class: Class, now: Time) -> Option<(Wait, StreamId)> {
        let line = self.queue.foremost(class, now)?;
        let (&first, first_target) = line.first_key_value()?;
        // One that has no target, since it is reconstructed from several disks, goes when it is first.
        let has_choice = !first.0.is_pressed && line.len() > 1 && first_target.is_some();
        // The stream that has just had its visit is always the nearest.
        let visited = self.visits.current().map(|visit| visit.stream);
        let candidates = (line.iter().take(DISPATCH.ordering_candidates))
            .filter(|((_, id), _)| Some(*id) != visited)
            .filter_map(|(&key, &target)| Some((key, candidate(target?, key.0.since))));
        let nearest = self.sequencer().filter(|_| has_choice).and_then(|it| it.choose(candidates));
        Some(nearest.unwrap_or(first))
    }

    /// Of the turns that are owed, the one that lies on the disk's way.
    pub(crate) fn nearest_owed_turn(&self, now: Time) -> Option<(Turn, StreamId)> {
        let (sequencer, horizon) = (self.sequencer()?, self.cycle().horizon());
        let owed = self.queue.round_targets().take_while(|((turn, _), _)| self.is_owed(*turn, now));
        sequencer.choose(owed.take(DISPATCH.ordering_candidates).filter_map(|(&key, &target)| {
            Some((key, candidate(target?, key.0.deadline - horizon)))
        }))
    }

    /// Counts an interruption, whose further access the interactive class pays for.
    pub(crate) fn note_preemption(&mut self, resumption: Duration, now: Time) {
        self.counters.preemptions += 1;
        self.visits.charge_floor(Class::Interactive, resumption, now);
    }

    /// Since when it has owed an answer to the oldest of its commands, syncs included.
    fn owes_answer_since(&self) -> Option<Time> {
        let oldest = self.pipeline.oldest_issue().into_iter().chain(self.syncs.began()).min()?;
        Some(oldest.max(self.spindle.excused_until()))
    }

    /// When its oldest command becomes overdue.
    pub(crate) fn overdue_at(&self) -> Option<Time> {
        Some(self.owes_answer_since()? + self.timing.patience)
    }

    pub(crate) fn is_overdue(&self, now: Time) -> bool {
        self.overdue_at().is_some_and(|due| due <= now)
    }

    /// Takes a disk for silent if it has just become overdue, and returns whether it has.
    pub(crate) fn notice_silence(&mut self, now: Time) -> bool {
        let since =
            self.owes_answer_since().filter(|_| self.is_overdue(now) && !self.monitor.is_silent());
        since.inspect(|&since| self.monitor.note_silence(since)).is_some()
    }

    /// Brings a disk's health up to date.
    pub(crate) fn reassess(&mut self, now: Time) {
        let is_stuck = self.pipeline.has_orphans() || self.is_overdue(now);
        self.monitor.reassess(is_stuck, self.syncs.failure().is_some(), now);
    }

    /// When its oldest read or write times out. A library's file system and the remote store have timeouts of
    /// their own.
    fn times_out_at(&self) -> Option<Time> {
        let oldest = self.pipeline.oldest_issue().filter(|_| self.kind != Kind::Drive)?;
        let patience = self.timing.patience + HEALTH.longest_silence_of_last_copy;
        Some(oldest.max(self.spindle.excused_until()) + patience)
    }

    /// Since when it has been silent, if it is read around or has timed out for that.
    pub(crate) fn unanswered_since(&self, now: Time) -> Option<Time> {
        let timed_out = self.times_out_at().filter(|&due| due <= now);
        self.monitor.silent_since().or(timed_out.and(self.pipeline.oldest_issue()))
    }

    /// When the readers that are waiting for it are next to be timed out.
    pub(crate) fn expiry_due(&self) -> Option<Time> {
        Some(self.times_out_at()?.max(self.monitor.next_expiry()))
    }

    pub(crate) fn note_expiry(&mut self, now: Time) {
        self.monitor.note_expiry(now);
        if self.is_fast() {
            self.monitor.suspend(now);
        }
    }
}

fn candidate(Target { direction, extent }: Target, since: Time) -> Candidate {
    Candidate { direction, extent, since }
}
