//! What a stream may hold in DRAM and on its stage, and taking back what it has borrowed.
//!
//! A reader gives room back at once, by dropping the far end of what it has read ahead. A writer can
//! only be granted less as its data drains.

use std::time::Duration;

use tierstream_config::Class;
use tierstream_policies::borrowing::{self, SMALLEST_WINDOW};
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::budget::Window;
use super::contract::{Allocator, Payload, Service, StreamId};
use super::promise::Promise;
use super::stream::{Leg, Stream};

/// The most playing time that a stream borrows on its stage. More would save few seeks, and would
/// wear flash with data that a viewer who stops never sees.
const LONGEST_STAGE_LOAN: Duration = Duration::from_secs(40);

/// A new stream borrows on its stage as if it had played for this long. While a crowd is arriving, long
/// early turns are what leaves the disk the time to admit the rest of it.
const STAGE_HEAD_START: Duration = Duration::from_secs(2);

/// How many starved streams try again each time that memory is freed.
const RETRIES_PER_RELEASE: usize = 4;

impl<M: Allocator> Scheduler<M> {
    /// The size to which the window at the near end of `leg` may grow.
    pub(super) fn limit(&self, stream: &Stream<M::Payload>, leg: Leg) -> Blocks {
        if leg == Leg::Disk && stream.is_buffered() {
            self.stage_limit(stream)
        } else {
            self.dram_limit(stream)
        }
    }

    fn dram_limit(&self, stream: &Stream<M::Payload>) -> Blocks {
        let upkeep = borrowing::upkeep(self.streams.len());
        let lendable = self.division.lendable(self.dram.reserved + upkeep);
        if stream.promise.is_none() {
            // Unwritten data cannot be taken back, so it gets only the room that is never reserved.
            let pool =
                self.division.spare + if stream.is_reader() { lendable } else { Blocks::ZERO };
            // Somebody is waiting for all of an interactive request, so it need not show that it wants it.
            let is_wanted = stream.spec.service == Service::Unpaced(Class::Interactive);
            let shown = stream.shown() + if is_wanted { self.division.chunk } else { Blocks::ZERO };
            let limit = borrowing::limit(shown, pool, self.streams.len() - self.promised);
            return limit.min(self.read_ahead.max(self.division.chunk)).max(SMALLEST_WINDOW);
        }
        if stream.is_buffered() && !stream.is_reader() {
            return stream.dram.reserved;
        }
        let loan = borrowing::limit(stream.shown(), lendable, self.promised).min(self.read_ahead);
        (stream.dram.reserved + loan).max(stream.homing)
    }

    fn stage_limit(&self, stream: &Stream<M::Payload>) -> Blocks {
        let (Some(stage), Some(promise)) = (&stream.stage, &stream.promise) else {
            return Blocks::ZERO;
        };
        let lane = &self.lanes[stage.device.0];
        let shown = stream.shown() + promise.pace.blocks_in(STAGE_HEAD_START);
        let loan = borrowing::limit(shown, lane.shelf.lendable(), lane.load.streams);
        stage.window.reserved + loan.min(promise.pace.blocks_in(LONGEST_STAGE_LOAN))
    }

    pub(super) fn dram_room(&self, stream: &Stream<M::Payload>) -> Blocks {
        let reach = |limit, keep_back| self.dram.reach(stream.dram, limit, keep_back);
        let spare = self.division.spare;
        let reach = match stream.promise {
            Some(_) if stream.is_reader() => reach(self.dram_limit(stream), spare),
            Some(_) => stream.dram.granted,
            // Those that have much leave a little for those that have nothing.
            None => {
                reach(self.dram_limit(stream), spare / 8).max(reach(SMALLEST_WINDOW, Blocks::ZERO))
            }
        };
        self.dram.room(stream.dram, reach)
    }

    pub(super) fn stage_room(&self, stream: &Stream<M::Payload>) -> Blocks {
        let Some(stage) = &stream.stage else { return Blocks::ZERO };
        let budget = &self.lanes[stage.device.0].shelf.budget;
        let limit = if stream.is_reader() { self.stage_limit(stream) } else { Blocks::ZERO };
        budget.room(stage.window, budget.reach(stage.window, limit, Blocks::ZERO))
    }

    pub(super) fn take_dram(&mut self, id: StreamId, len: Blocks) -> M::Payload {
        self.dram.update(&mut self.streams[id].dram, |window| window.held += len);
        self.peaks.held = self.peaks.held.max(self.dram.held);
        self.make_way_in_dram();
        self.memory.take(len)
    }

    pub(super) fn free_dram(&mut self, id: StreamId, len: Blocks) {
        self.dram.update(&mut self.streams[id].dram, |window| window.held -= len);
        self.memory_was_freed = true;
    }

    pub(super) fn is_overdrawn(&self) -> bool {
        self.dram.is_overdrawn()
            || self.lanes[self.fast.clone()].iter().any(|lane| lane.shelf.budget.is_overdrawn())
    }

    /// Takes back what streams have borrowed, and if that is not enough, all that they can spare.
    pub(super) fn call_in_loans(&mut self, now: Time) {
        let all: Vec<_> = self.streams.keys().collect();
        all.iter().for_each(|&id| self.trim_to_limits(id, now));
        for &id in &all {
            if self.is_overdrawn() {
                self.trim(id, Blocks::ZERO, Blocks::ZERO, now);
            }
        }
        all.into_iter().for_each(|id| self.refresh(id, now));
    }

    /// The DRAM that could still be reserved.
    pub fn unreserved(&self) -> Blocks {
        self.division.reservable().saturating_sub(self.dram.reserved)
    }

    /// Lends the driver DRAM for work of its own. It counts as reserved until [`end_lease`](Self::end_lease).
    pub fn lease(&mut self, len: Blocks, now: Time) -> Option<M::Payload> {
        if len > self.unreserved() {
            return None;
        }
        let leased = self.leased.held;
        self.dram.update(&mut self.leased, |window| window.granted += len);
        if self.dram.is_overdrawn() {
            self.call_in_loans(now);
        }
        let fits = !self.dram.is_overdrawn();
        self.set_leased(if fits { leased + len } else { leased });
        self.make_way_in_dram();
        fits.then(|| self.memory.take(len))
    }

    /// A lease that never ends, and whose blocks go back to the memory for a new device to take.
    pub(super) fn cede(&mut self, len: Blocks, now: Time) -> Option<()> {
        self.lease(len, now).map(|_blocks| self.ceded += len)
    }

    pub fn end_lease(&mut self, payload: M::Payload) {
        self.set_leased(self.leased.held - payload.len());
        self.memory_was_freed = true;
    }

    fn set_leased(&mut self, len: Blocks) {
        self.dram.update(&mut self.leased, |window| {
            *window = Window { reserved: len, granted: len, held: len }
        });
    }

    pub(super) fn starve(&mut self, id: StreamId) {
        if !self.starved.contains(&id) {
            self.starved.push_back(id);
        }
    }

    pub(super) fn feed_starved(&mut self, now: Time) {
        if std::mem::take(&mut self.memory_was_freed) {
            for _ in 0..self.starved.len().min(RETRIES_PER_RELEASE) {
                if let Some(id) =
                    self.starved.pop_front().filter(|&id| self.streams.contains_key(id))
                {
                    self.refresh(id, now);
                }
            }
        }
    }

    /// Gives up whatever the stream has finished with, and fits a writer's grants to its limits.
    pub(super) fn settle(&mut self, id: StreamId, now: Time) {
        let stream = &mut self.streams[id];
        if stream.in_flight == 0 && !stream.early.is_empty() {
            // The blocks in front of these will never come.
            let stranded = std::mem::take(&mut stream.early).into_values();
            self.free_dram(id, stranded.map(|arrival| arrival.data.len()).sum());
        }
        let stream = &mut self.streams[id];
        if stream.in_flight == 0 && (stream.rewinding || !stream.is_open()) {
            stream.rewinding = false;
            stream.leave_post();
            let in_dram = stream.client + stream.data.len();
            self.forget_from(id, in_dram);
        }

        let stream = &mut self.streams[id];
        let finished = if stream.is_reader() { stream.client } else { stream[Leg::Disk].done };
        let wanted = stream.is_buffered();
        if let Some(stage) = &mut stream.stage {
            stage.release_before(&mut self.lanes[stage.device.0].shelf, finished);
            if !wanted && stage.window.held == Blocks::ZERO {
                stream.stage = None;
            }
        }
        if !stream.is_reader() {
            let stream = &self.streams[id];
            self.regrant(id, self.dram_limit(stream), self.stage_limit(stream), now);
        }
    }

    /// Moves a writer's grants as near to these limits as its data and the budgets allow.
    fn regrant(&mut self, id: StreamId, dram_limit: Blocks, stage_limit: Blocks, now: Time) {
        let stream = &mut self.streams[id];
        let Some(promise) = stream.promise else { return };
        let (least_dram, least_stage) = stream.least_windows(Some(&promise), now);

        let reach = self.dram.reach(stream.dram, dram_limit, self.division.spare).min(dram_limit);
        self.dram.update(&mut stream.dram, |window| window.granted = least_dram.max(reach));
        if let Some(stage) = stream.stage.as_mut().filter(|_| promise.fast.is_some()) {
            let budget = &mut self.lanes[stage.device.0].shelf.budget;
            let reach = budget.reach(stage.window, stage_limit, Blocks::ZERO).min(stage_limit);
            budget.update(&mut stage.window, |window| window.granted = least_stage.max(reach));
        }
    }

    /// Takes back what the stream holds beyond its present limits.
    pub(super) fn trim_to_limits(&mut self, id: StreamId, now: Time) {
        let stream = &self.streams[id];
        self.trim(id, self.dram_limit(stream), self.stage_limit(stream), now);
    }

    /// Takes back what the stream holds beyond `dram` and `stage`, as far as its promise allows. It
    /// must be refreshed afterwards.
    pub(super) fn trim(&mut self, id: StreamId, dram: Blocks, stage: Blocks, now: Time) {
        let stream = &mut self.streams[id];
        if !stream.is_reader() {
            return self.regrant(id, dram, stage, now);
        }
        if !stream.is_quiet() {
            return;
        }
        let (least_dram, least_stage) = stream.least_windows(stream.promise.as_ref(), now);
        let held = stream.data.len();
        let kept = held.min(dram.max(least_dram));
        stream.data = stream.data.split_front(kept);
        let in_dram = stream.client + kept;
        (stream[Leg::Fast].issued, stream[Leg::Fast].done) = (in_dram, in_dram);

        let on_stage = if stream.is_buffered() { stage.max(least_stage) } else { Blocks::ZERO };
        let end = in_dram.max(stream.client + on_stage);
        self.free_dram(id, held - kept);
        self.forget_from(id, end);
    }

    /// Sets a quiet stream back so that it has nothing from `block` on.
    fn forget_from(&mut self, id: StreamId, block: Blocks) {
        let stream = &mut self.streams[id];
        stream.rewind_to(block);
        let keeps_stage = stream.is_open() && stream.is_buffered();
        if let Some(stage) = &mut stream.stage {
            stage.release_from(
                &mut self.lanes[stage.device.0].shelf,
                if keeps_stage { block } else { Blocks::ZERO },
            );
        }
    }
}

impl<P: Payload> Stream<P> {
    /// The least DRAM and stage to which the stream could be cut at once under `promise`.
    pub(super) fn least_windows(&self, promise: Option<&Promise>, now: Time) -> (Blocks, Blocks) {
        let terms = promise.map(|promise| promise.terms).unwrap_or_default();
        let stage = self.stage.as_ref().map_or(Window::default(), |stage| stage.window);
        if self.is_reader() {
            // What never was on the stage is all that a buffered reader has of the disk's cycle.
            let unstaged = match (&self.stage, promise.and_then(|promise| promise.fast)) {
                (_, None) => Blocks::ZERO,
                (Some(stage), Some(_)) => stage.first.saturating_sub(self.client),
                (None, Some(_)) => self.dram.held,
            };
            let (dram, stage) = if self.is_quiet() {
                (unstaged, Blocks::ZERO)
            } else {
                (self.dram.held, stage.held)
            };
            return (dram.max(terms.dram), stage.max(terms.stage));
        }
        let Some(promise) = promise else { return (Blocks::ZERO, Blocks::ZERO) };

        // A writer must be left the lead with which its turn can wait for the end of the round.
        let advance = promise.pace.blocks_in(self.clock.due.since(now)).saturating_sub(Blocks::ONE);
        let least = |reserved: Blocks, turn, granted: Blocks, backlog: Blocks| {
            (backlog + reserved).saturating_sub(turn + advance).min(granted).max(reserved)
        };
        let backlog = self.client - self[Leg::Disk].done;
        let in_dram =
            if promise.fast.is_some() { self.dram.held } else { backlog.max(self.dram.held) };
        (
            least(terms.dram, promise.near_ration().turn, self.dram_grant(promise), in_dram),
            least(terms.stage, terms.disk.turn, self.stage_grant(promise), backlog),
        )
    }
}
