//! Making, changing and ending promises.

use std::time::Duration;

use tierstream_config::settings::{AdmissionMode, Buffering};
use tierstream_policies::cycle::Cycle;
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::contract::{Allocator, StreamId};
use super::draft::{Draft, Revision};
use super::promise::Promise;
use super::stage::Stage;
use super::stream::{Clock, Leg};
use crate::Resource;

/// What is left of a cycle each time that it is cut to make room, while admission is off.
const FORCED_CUT: f64 = 0.85;

/// How a cycle grows when it is too short for its load, and its streams have no lead to pay for a longer one.
#[derive(Clone, Copy)]
pub(super) enum Growth {
    /// For a change that is known to last, since in the old cycle turns would be late for good.
    AtOnce,
    /// By what the device has fallen behind in this time. On a full disk, a few percent of drift ask for
    /// seconds more of cycle, so a pause that is already over would otherwise make most streams late.
    ByShortfall(Duration),
}

impl<M: Allocator> Scheduler<M> {
    /// Promises a stream its pace, if every promise can then still be kept.
    pub(super) fn reserve(&mut self, id: StreamId, pace: Pace, now: Time) -> Result<(), Resource> {
        self.start_clock(id, now);
        if self.try_cached(id, pace, false, now) {
            return Ok(());
        }
        self.streams[id].leave_post();
        self.repost(id, now);
        self.allow_spin_up(id, now);
        let outcome = self.reserve_disks(id, pace, now);
        if outcome.is_ok() {
            self.nudge_disks(now);
            return outcome;
        }
        self.start_clock(id, now);
        if self.try_cached(id, pace, true, now) { Ok(()) } else { outcome }
    }

    fn reserve_disks(&mut self, id: StreamId, pace: Pace, now: Time) -> Result<(), Resource> {
        self.watch_for_surge(now);
        let mut draft = self.draft(now);
        // In a partitioned bank, a disk may have no fast device. Or those that it has are out of service.
        let disk = self.streams[id].post.disk;
        let is_buffered = self.buffering == Buffering::Always
            && self.bank_of(disk).any(|fast| self.lanes[fast.0].shunned_until <= now)
            && match self.pencil_buffered(&mut draft, id, pace, now) {
                Err(Resource::FastWear) => false,
                pencilled => pencilled.map(|()| true)?,
            };
        if !is_buffered {
            self.pencil(&mut draft, id, self.promise_via(id, pace, None), now)?;
        }
        // A stream that is only taking its place back is no newcomer.
        if self.streams[id].shown() == Blocks::ZERO && self.mode != AdmissionMode::Off {
            self.spare_cache(disk, &draft)?;
        }
        self.enact_relieved(draft, now)
    }

    /// Makes `draft` real, with as many streams moved to the fast tier as DRAM needs.
    pub(super) fn enact_relieved(&mut self, draft: Draft, now: Time) -> Result<(), Resource> {
        if self.buffering != Buffering::Auto {
            return self.enact(draft, now);
        }
        let mut relieved = draft.clone();
        let relief = self.relieve(&mut relieved, now);
        let any_moved = relieved.changes.values().any(|promise| promise.fast.is_some());
        let outcome = self.enact(relieved, now).or_else(|shortage| {
            if any_moved { self.enact(draft, now).map_err(|_| shortage) } else { Err(shortage) }
        });
        // DRAM is short only because the fast tier could not stand in for it.
        if outcome == Err(Resource::Dram) { relief.and(outcome) } else { outcome }
    }

    /// Fits the cycles to the load and to how the devices are running.
    pub(super) fn retune(&mut self, growth: Growth, now: Time) {
        let fitted = self.draft(now);
        let mut relieved = fitted.clone();
        if self.buffering == Buffering::Auto {
            // Whatever it could not move will be tried again at the next upkeep.
            self.relieve(&mut relieved, now).ok();
        }
        if !relieved.changes.is_empty() && self.enact(relieved, now).is_ok() {
            return;
        }
        if self.enact(fitted.clone(), now).is_ok() {
            return;
        }
        let mut draft = self.draft_towards(&fitted, 0.0, now);
        if let Growth::ByShortfall(span) = growth {
            for (lane, cycle) in self.lanes.iter().zip(&mut draft.cycles) {
                cycle.length = cycle.length.min(lane.cycle.length + lane.shortfall_in(span, now));
            }
            self.level(&mut draft.cycles);
        }
        if self.check_room(&self.revise(&draft), now).is_err() {
            for (lane, cycle) in self.lanes.iter().zip(&mut draft.cycles) {
                cycle.length = cycle.length.min(lane.cycle.length);
                cycle.allowance = cycle.allowance.min(lane.cycle.allowance);
            }
        }
        let revision = self.revise(&draft);
        self.commit(draft, revision, now);
    }

    /// Makes `goal` real, if it is safe.
    ///
    /// Its cycles may be too long to reach at once from the leads that the streams have. Shorter ones
    /// then do for the time being, at the cost of the floors, and upkeep goes the rest of the way.
    pub(super) fn enact(&mut self, goal: Draft, now: Time) -> Result<(), Resource> {
        if self.mode == AdmissionMode::Off {
            return self.force(goal, now);
        }
        let mut revision = self.revise(&goal);
        self.check_room(&revision, now)?;
        let mut draft = goal.clone();
        let mut steps = [0.25, 0.0].into_iter();
        while let Err(shortage) = self.check_rounds(&draft, &revision, now) {
            let mut shorter = steps.by_ref().map(|step| self.draft_towards(&goal, step, now));
            draft = shorter.find(|shorter| shorter.cycles != draft.cycles).ok_or(shortage)?;
            revision = self.revise(&draft);
        }
        self.commit(draft, revision, now);
        Ok(())
    }

    /// Makes `draft` real whether it is safe or not, with its longest cycles cut until its buffers fit.
    fn force(&mut self, mut draft: Draft, now: Time) -> Result<(), Resource> {
        let mut revision = self.revise(&draft);
        while let Err(shortage) = self.check_room(&revision, now) {
            let cycles = draft.cycles.iter_mut().zip(&self.lanes);
            let span = |cycle: &Cycle| cycle.length + cycle.allowance;
            let cuttable = cycles.filter(|(cycle, lane)| span(cycle) > lane.limits.shortest);
            let (cycle, lane) = cuttable.max_by_key(|(cycle, _)| span(cycle)).ok_or(shortage)?;
            cycle.length = cycle.length.mul_f64(FORCED_CUT).max(lane.limits.shortest);
            cycle.allowance =
                cycle.allowance.mul_f64(FORCED_CUT).saturating_sub(lane.limits.shortest);
            revision = self.revise(&draft);
        }
        self.commit(draft, revision, now);
        Ok(())
    }

    fn commit(&mut self, draft: Draft, revision: Revision, now: Time) {
        self.bank = draft.bank;
        for (lane, cycle) in self.lanes.iter_mut().zip(draft.cycles) {
            lane.cycle = cycle;
        }
        for (&id, &promise) in &revision {
            self.set_promise(id, Some(promise));
        }
        self.peaks.reserved = self.peaks.reserved.max(self.dram.reserved);
        if self.is_overdrawn() {
            return self.call_in_loans(now);
        }
        revision.into_keys().for_each(|id| self.refresh(id, now));
    }

    /// Starts the wait for a stream's first block. A writer has room, and so is running, at once.
    pub(super) fn start_clock(&mut self, id: StreamId, now: Time) {
        let stream = &mut self.streams[id];
        let (start_by, running) = (now + self.startup.within, !stream.is_reader());
        stream.clock = Clock { due: now, admitted: now, start_by, running, ..Clock::default() };
        stream.legs.iter_mut().for_each(|leg| leg.primed = false);
    }

    /// Gives a reader that must start over, without having passed admission for it, a deadline that
    /// cannot make any other stream late. It still starts as soon as there is slack.
    pub(super) fn allow_restart(&mut self, id: StreamId, now: Time) {
        let stream = &mut self.streams[id];
        if let Some(promise) = &stream.promise {
            stream.clock.start_by = now + (promise.span() * 2).max(self.startup.within);
        }
    }

    /// Replaces a stream's promise, and all the accounts of it. The stream must be refreshed afterwards.
    pub(super) fn set_promise(&mut self, id: StreamId, new: Option<Promise>) {
        let stream = &mut self.streams[id];
        let (object, is_cached) = (stream.spec.object, new.is_some_and(|it| it.cached.is_some()));
        if stream.is_cached() != is_cached {
            stream.leave_post();
            if is_cached { self.hold(object) } else { self.let_go(object) }
        }

        let stream = &mut self.streams[id];
        stream.clock.awaits_disks &= new.is_some();
        let terms = new.map(|promise| promise.terms).unwrap_or_default();
        let grants = new.map(|promise| (stream.dram_grant(&promise), stream.stage_grant(&promise)));
        let (dram_grant, stage_grant) = grants.unwrap_or_default();

        if let Some(old) = std::mem::replace(&mut stream.promise, new) {
            self.promised -= 1;
            self.lanes[stream.post.disk.0].load.residents -= 1;
            for stake in old.stakes(&stream.footprint) {
                let lane = &mut self.lanes[stake.device.0];
                lane.load.remove(stake, old.pace);
                lane.members.remove(&id);
            }
        }
        if let Some(new) = new {
            self.promised += 1;
            self.lanes[stream.post.disk.0].load.residents += 1;
            for stake in new.stakes(&stream.footprint) {
                let lane = &mut self.lanes[stake.device.0];
                lane.load.add(stake, new.pace);
                lane.members.insert(id);
            }
        }

        match new.and_then(|promise| promise.fast) {
            Some(claim) if stream.stage.is_none() => {
                stream.stage = Some(Stage::new(claim.device, stream[Leg::Fast].issued));
                let owed = new.map(|promise| stream.writes_to_come(promise.pace));
                self.lanes[claim.device.0].shelf.wear.owed += owed.unwrap_or_default();
            }
            Some(_) => {}
            None => {
                stream.rewinding |= stream.is_reader() && stream.stage.is_some();
                stream.homing = Blocks::ZERO;
                stream[Leg::Fast].committed = Blocks::ZERO;
            }
        }
        // The rest of a turn from a longer cycle would not fit in this one.
        for (leg, leg_sizing) in stream.legs.iter_mut().zip([terms.disk, terms.fast]) {
            leg.committed =
                leg.committed.min(leg_sizing.turn + leg_sizing.allowance + self.startup.extra);
        }
        self.memory_was_freed = true;
        self.dram.update(&mut stream.dram, |window| {
            (window.reserved, window.granted) = (terms.dram, dram_grant)
        });
        if let Some(stage) = &mut stream.stage {
            let budget = &mut self.lanes[stage.device.0].shelf.budget;
            budget.update(&mut stage.window, |window| {
                (window.reserved, window.granted) = (terms.stage, stage_grant)
            });
        }
    }
}
