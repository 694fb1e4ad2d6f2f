//! Reading around a disk: a step whose blocks are made good from other disks.
//!
//! A *gather* stands in for one step of a stream, and holds that step's memory. It sends an *errand* to
//! each disk that has a term of its sum. Errands go before all else on their disks, since the turn that
//! they belong to has been granted already. A gather is in no pipeline, so it holds no disk up.

use tierstream_policies::array::code::Weight;
use tierstream_policies::time::Time;
use tierstream_tiers::{Direction, Extent};

use super::Scheduler;
use super::contract::{DeviceId, Fault, Memory, Payload, Verdict};
use super::pipeline::State;
use super::step::{Hop, Step};
use crate::layout::Piece;

slotmap::new_key_type! {
    /// Names one attempt at a gather. The errands of one that has been given up find nothing by it.
    pub(super) struct GatherId;
}

#[derive(Debug)]
pub(super) struct Gather<P> {
    step: Step,
    sum: P,
    missing_terms: usize,
    /// The disks that have failed to give their part of these blocks.
    erred: Vec<DeviceId>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Errand {
    gather: GatherId,
    term: Piece,
    weight: Weight,
}

impl<M: Memory> Scheduler<M> {
    /// Sets about reading `step` without the disks that have `erred`. If there is no way, the step fails
    /// with `fault`.
    pub(super) fn gather(
        &mut self,
        step: Step,
        mut sum: M::Payload,
        erred: Vec<DeviceId>,
        fault: Fault,
        now: Time,
    ) {
        let stream = &self.streams[step.stream];
        let recipe = self.recipe(&stream.opening, stream.opening.spot(step.first), &erred);
        let Some(recipe) = recipe.filter(|_| stream.is_open()) else {
            return self.conclude(step, sum, Err(fault), now);
        };
        sum.clear();
        let gather = self.gathers.insert(Gather { step, sum, missing_terms: recipe.len(), erred });
        for (mut term, weight) in recipe {
            term.extent.len = term.extent.len.min(step.extent.len);
            self.lanes[term.disk.0].errands.push_back(Errand { gather, term, weight });
            self.stirred.insert(term.disk);
        }
    }

    pub(super) fn can_run_errand(&self, disk: DeviceId) -> bool {
        let next = self.lanes[disk.0].errands.front();
        next.is_some_and(|errand| self.scratch + errand.term.extent.len <= self.division.scratch)
    }

    pub(super) fn run_errand(&mut self, disk: DeviceId, now: Time) {
        let lane = &mut self.lanes[disk.0];
        let Some(Errand { gather, term, weight }) = lane.errands.pop_front() else { return };
        let Some(Gather { step, .. }) = self.gathers.get(gather) else { return };
        let Piece { extent: extent @ Extent { len, .. }, mark, .. } = term;
        let hop = Hop::Errand { gather, weight };
        let step = Step { hop, direction: Direction::Read, disk, extent, mark, ..*step };
        self.scratch += len;
        lane.push(step, State::Ready(self.memory.take(len)), now);
    }

    /// Adds a term to its gather's sum.
    pub(super) fn end_errand(&mut self, id: GatherId, term: M::Payload, weight: Weight, now: Time) {
        let Some(gather) = self.gathers.get_mut(id) else { return };
        gather.sum.add(&term, weight);
        gather.missing_terms -= 1;
        if gather.missing_terms == 0
            && let Some(Gather { step, mut sum, .. }) = self.gathers.remove(id)
        {
            sum.seal(step.mark);
            self.lanes[step.disk.0].tally.read_around += sum.len();
            self.conclude(step, sum, Ok(()), now);
        }
    }

    /// Begins a gather again, because one of its disks has met `fault`.
    pub(super) fn regather(&mut self, id: GatherId, fault: Fault, now: Time) {
        let Some(Gather { step, sum, mut erred, .. }) = self.gathers.remove(id) else { return };
        erred.extend(fault.culprit());
        self.gather(step, sum, erred, fault, now);
    }

    /// Takes back the errands that `disk` has not begun, for other disks to run if they can.
    pub(super) fn recall_errands(&mut self, disk: DeviceId, now: Time) {
        for Errand { gather, .. } in std::mem::take(&mut self.lanes[disk.0].errands) {
            self.regather(gather, Fault::new(disk, Verdict::Overdue), now);
        }
    }
}
