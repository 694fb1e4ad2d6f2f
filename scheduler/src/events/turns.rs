//! Carrying out what dispatch has decided for a device, until its pipeline is full.

use std::ops::ControlFlow;
use std::time::Duration;

use tierstream_config::Class;
use tierstream_config::settings::Migration;
use tierstream_policies::round::Turn;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Extent};

use crate::array::{Lost, Tried};
use crate::devices::{Entry, State, Visit};
use crate::dispatch::{Course, Decision, DiskStep, StepPlan, SweepTurn, VisitPlan};
use crate::step::{Hop, Leg, Step, StepNumber};
use crate::tuning::SWEEP;
use crate::{Allocator, BlockTag, DeviceId, Fault, FaultKind, Scheduler, StreamId};

/// What a step has come to: its length, and its cost to the device.
struct Started {
    len: Blocks,
    cost: Duration,
}

impl<M: Allocator> Scheduler<M> {
    pub(crate) fn fill_pipeline(&mut self, device: DeviceId, now: Time) {
        if let Some(refused) = self.devices[device].refuse_syncs(self.array.is_redundant()) {
            self.end_syncs(device, refused, now);
        }
        while self.devices[device].has_room() {
            let decision = self.dispatch(device, now).decide();
            if self.then_refresh(now, |this| this.carry_out(device, decision, now)).is_break() {
                return;
            }
        }
    }

    fn carry_out(&mut self, device: DeviceId, decision: Decision, now: Time) -> ControlFlow<()> {
        match decision {
            Decision::Visit(id) => self.begin_visit(device, id, None, now),
            Decision::Sweep(turn) => return self.begin_sweep_turn(device, turn, now),
            Decision::Step(id, plan) => {
                let Started { cost, .. } = self.start_step(device, id, plan, now);
                let (class, stream) =
                    (self.sessions.class(id, &self.streams[id]), &mut self.streams[id]);
                let device = &mut self.devices[device];
                if let Some(spent) =
                    device.visits_mut().charge(class, stream.is_blocked(), cost, now)
                {
                    stream.set_last_visit(device.leg_of(stream), spent);
                }
            }
            Decision::EndTurn { stream, next } => {
                self.end_turn(device, stream);
                next.into_iter().for_each(|next| self.begin_visit(device, next, None, now));
            }
            Decision::Reassign(id) => self.streams.touch(id).unassign(),
            Decision::Preempt { request, rest, resumption } => {
                let visit =
                    self.devices[device].visits_mut().end().expect("a visit is interrupted");
                self.devices[device].note_preemption(resumption, now);
                match self.dispatch(device, now).takes_over(Migration::Preempt, visit.stream, rest)
                {
                    Some(to) => self.migrate(visit, rest, to),
                    None => self.set_aside(device, visit, rest),
                }
                self.begin_visit(device, request, None, now);
            }
            Decision::Migrate { to, first, rest } => {
                let visit =
                    self.devices[device].visits_mut().end().expect("a visit is interrupted");
                let most = first.min(self.memory.movable(&self.streams[visit.stream], Leg::Disk));
                if most > Blocks::ZERO
                    && let Some(plan) = self.dispatch(device, now).plan_step(visit.stream, most)
                {
                    self.start_step(device, visit.stream, plan, now);
                }
                self.migrate(visit, rest, to);
            }
            Decision::Resume => self.devices[device].visits_mut().resume(),
            Decision::Stopover(id, start) => {
                let (first, extent) = (Blocks::ZERO, Extent { start, len: Blocks::ONE });
                let tag = BlockTag { object: self.streams[id].spec().object, first };
                let (hop, direction) = (Hop::Stopover, Direction::Read);
                let step = Step { stream: id, hop, direction, first, disk: device, extent, tag };
                self.devices[device].push(step, State::Ready(self.memory.allocate_dummy()), now);
            }
            Decision::Prefetch(id, plan) => {
                let Started { len, .. } = self.start_step(device, id, plan, now);
                self.devices[device].counters_mut().prefetched += len;
            }
            Decision::Relay => self.devices[device].push_relay(now),
            Decision::Fill => self.devices[device].push_fill(now),
            Decision::Reconstruct => {
                if let Some(step) = self.array.reconstructions_mut().next_step(device) {
                    let payload = self.memory.allocate_scratch(step.extent.len);
                    self.devices[device].push(step, State::Ready(payload), now);
                }
            }
            Decision::Decode => self.decode(device, now),
            Decision::Sync => self.devices.begin_sync(device, now),
            Decision::DeclineHit { index, waiting } => self.decline_hit(device, index, waiting),
            Decision::Wait(until) => {
                self.devices[device].pipeline_mut().hold_up(now);
                self.devices.wake_at(device, until);
                return ControlFlow::Break(());
            }
            Decision::Blocked => {
                self.devices[device].pipeline_mut().hold_up(now);
                self.devices.defer(device);
                // The fast device may never answer, and the direct readers of a sweep have little lead.
                let sweeps = self.devices[device].schedule().sweeps();
                self.devices.wake_at(device, sweeps.then_some(now + SWEEP.shortest_rest));
                return ControlFlow::Break(());
            }
            Decision::Idle(until) => {
                self.devices.wake_at(device, until);
                self.devices[device].pipeline_mut().clear_hold_up();
                let has_reads = self.array.reconstructions().next_len(device).is_some()
                    || self.array.decodings().next(device).is_some();
                if has_reads || !self.devices[device].queue().is_empty() {
                    self.devices.defer(device);
                }
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    }

    /// Hands the hit at `index` among the relays of `fast` back to the step of its disk that is `waiting`.
    fn decline_hit(&mut self, fast: DeviceId, index: usize, waiting: StepNumber) {
        let (step, payload) = self.devices[fast].take_relay(index).expect("a hit is declined");
        self.cache.count_source(self.streams[step.stream].spec(), step.extent.len, false);
        self.devices.resolve(step.disk, waiting, State::Ready(payload));
    }

    /// Makes room for a turn of a sweep, and begins it. The steps in flight keep their streams' room until they end.
    fn begin_sweep_turn(&mut self, disk: DeviceId, turn: SweepTurn, now: Time) -> ControlFlow<()> {
        let blocks = self.make_room(turn, now);
        let is_busy = self.devices[disk].pipeline().len() > 0;
        if blocks == Blocks::ZERO || (blocks < turn.blocks && is_busy) {
            self.devices.wake_at(disk, Some(now + SWEEP.shortest_rest));
            return ControlFlow::Break(());
        }
        self.begin_visit(disk, turn.stream, Some(blocks), now);
        if let Course::InOrder { new_place } = turn.course {
            self.devices[disk].sweep_mut().advance_to(turn.stream, new_place);
        }
        ControlFlow::Continue(())
    }

    fn begin_visit(&mut self, device: DeviceId, id: StreamId, blocks: Option<Blocks>, now: Time) {
        self.refresh(now);
        if let Some(blocks) = blocks {
            self.memory.keep_for_turn(&mut self.streams[id], blocks);
        }
        let VisitPlan { visit, leg, turn, movable } =
            self.dispatch(device, now).plan_visit(id, blocks);
        let stream = self.streams.touch(id);
        if self.devices.second_place(id).is_some_and(|second| second.device == device) {
            self.devices.assign_to_copy(stream, device);
        }
        if let Some(Entry::Unreserved(wait)) = self.devices.dequeue(id, leg) {
            stream.begin_request(leg, wait.since, movable);
            if wait.class == Class::Interactive && stream.is_reader() {
                self.devices[device].visits_mut().expect_interactive_reads(now);
            }
        }
        stream.begin_turn(leg, turn);
        self.devices[device].visits_mut().begin(visit);
    }

    /// The one way in which a device ends a turn that has not been used up.
    fn end_turn(&mut self, device: DeviceId, id: StreamId) {
        let stream = self.streams.touch(id);
        stream.end_turn(self.devices[device].leg_of(stream));
    }

    /// Leaves the `rest` of a turn for `disk` to serve before its round. With none the stream gets in line.
    fn set_aside(&mut self, disk: DeviceId, visit: Visit, rest: Option<Turn>) {
        match rest {
            Some(rest) => self.devices[disk].visits_mut().set_aside(visit, rest),
            None => self.end_turn(disk, visit.stream),
        }
        self.streams.touch(visit.stream);
    }

    /// Has the disk `to` go on with a visit, and serve the `rest` of a turn as soon as it is done with its own.
    fn migrate(&mut self, visit: Visit, rest: Option<Turn>, to: DeviceId) {
        self.devices.assign_to_copy(&mut self.streams[visit.stream], to);
        self.devices[to].counters_mut().migrations += 1;
        self.devices.wake(to);
        self.set_aside(to, Visit { spent: Duration::ZERO, allowed: Duration::ZERO, ..visit }, rest);
    }

    /// Takes the memory for a step, and gives the step to whatever is to carry it out.
    fn start_step(&mut self, device: DeviceId, id: StreamId, plan: StepPlan, now: Time) -> Started {
        let (step, hit) = match plan {
            StepPlan::Staged(most) => (self.staged_step(id, most), None),
            StepPlan::Cached(step) => (step, None),
            StepPlan::Disk(DiskStep { step, segment, crosses_transit, hit }) => {
                if step.direction == Direction::Write {
                    self.streams[id].note_unsynced(segment, step.disk);
                }
                (if crosses_transit { self.through_transit(step, now) } else { step }, hit)
            }
        };
        let (len, stream) = (step.extent.len, self.streams.touch(id));
        let payload = match (step.hop, step.direction) {
            (Hop::TransitToDisk, _) => None,
            (Hop::DiskToTransit { .. }, _) => Some(self.memory.allocate_transit(step.disk, len)),
            (_, Direction::Read) => Some(self.memory.allocate(stream, len)),
            (_, Direction::Write) => Some(stream.take_for_writing(len)),
        };
        let is_cached = matches!(step.hop, Hop::Cached);
        if !matches!(step.hop, Hop::Staged) {
            self.memory.count_reads(stream, len, now);
            if hit.is_none() {
                self.cache.count_source(stream.spec(), len, is_cached);
            }
        }
        if is_cached || hit.is_some() {
            stream.note_hit();
        }
        stream.begin_step(step.hop, len);

        let is_reconstructed = stream.is_reconstructed() && !matches!(step.hop, Hop::Staged);
        let cost = match (payload, hit) {
            (Some(payload), Some(hit)) => self.ask_cache_first(device, step, payload, hit, now),
            (Some(payload), None) if is_reconstructed => {
                self.reconstruct_instead(device, step, payload, now)
            }
            (payload, _) => {
                let cost = self.devices[device].push(
                    step,
                    payload.map_or(State::Awaiting, State::Ready),
                    now,
                );
                if self.sessions.class(id, &self.streams[id]) == Class::Interactive {
                    self.devices[device].pipeline_mut().guard_last();
                }
                cost
            }
        };
        Started { len, cost }
    }

    /// A step between the stream's stage and its DRAM.
    fn staged_step(&mut self, id: StreamId, most: Blocks) -> Step {
        let stream = &mut self.streams[id];
        let (direction, first) = (stream.spec().direction, stream[Leg::Fast].issued);
        let extent = match stream.stage().filter(|_| stream.is_reader()) {
            Some(stage) => stage.locate(first, most),
            None => self.memory.grow_stage(stream, most),
        };
        let (disk, tag) =
            (stream.assignment().device, BlockTag { object: stream.spec().object, first });
        Step { stream: id, hop: Hop::Staged, direction, first, disk, extent, tag }
    }

    /// Turns a direct step into the disk's half of a chunk's way to or from the stream's stage. A writer's
    /// chunk is asked of the stage at once.
    fn through_transit(&mut self, step: Step, now: Time) -> Step {
        let (stream, len) = (&mut self.streams[step.stream], step.extent.len);
        let stage = stream.stage().expect("only a stream with a stage crosses transit");
        let (fast, cut_to) = (stage.device(), |run: Extent| Extent { len: run.len, ..step.extent });
        if step.direction == Direction::Read {
            let run = self.memory.grow_stage(stream, len);
            return Step {
                hop: Hop::DiskToTransit { stage: fast, at: run.start },
                extent: cut_to(run),
                ..step
            };
        }
        let run = stage.locate(step.first, len.min(stream[Leg::Fast].done - step.first));
        let hop = Hop::StageToTransit { waiting: self.devices[step.disk].pipeline().next_number() };
        let payload = self.memory.allocate_transit(step.disk, run.len);
        self.relay(
            fast,
            Step { hop, direction: Direction::Read, extent: run, ..step },
            payload,
            now,
        );
        Step { hop: Hop::TransitToDisk, extent: cut_to(run), ..step }
    }

    /// Queues `step` on `disk`, and asks a fast device for its blocks, which lie there from `run` on.
    fn ask_cache_first(
        &mut self,
        disk: DeviceId,
        step: Step,
        payload: M::Payload,
        (fast, run): (DeviceId, Extent),
        now: Time,
    ) -> Duration {
        let extent = Extent { len: step.extent.len, ..run };
        let cost = self.devices[fast].costs().fetch(extent);
        let waiting = self.devices[disk].pipeline_mut().push_elsewhere(step, cost, now);
        self.relay(
            fast,
            Step { hop: Hop::CacheHit { waiting }, disk, extent, ..step },
            payload,
            now,
        );
        cost
    }

    /// Has `step` worked out from other disks, and returns what that costs `disk`, which is the first of them.
    fn reconstruct_instead(
        &mut self,
        disk: DeviceId,
        step: Step,
        payload: M::Payload,
        now: Time,
    ) -> Duration {
        let (costs, is_new) = (self.devices[disk].costs(), self.devices[disk].visits().is_new());
        let access = if is_new { costs.access(step.direction) } else { Duration::ZERO };
        let cost = access + costs.transfer(step.direction, step.extent);
        let fault = Fault::new(step.disk, FaultKind::OutOfService);
        self.read_around(Lost::new(step, payload, Tried::default(), fault), now);
        cost
    }

    pub(super) fn relay(&mut self, fast: DeviceId, step: Step, payload: M::Payload, now: Time) {
        let wanted = self.streams[step.stream].wants_staged(step.first, now);
        self.devices.relay(fast, step, payload, wanted, now);
    }
}
