//! Reading around a disk: a step whose blocks are made good from other disks.
//!
//! A *gather* stands in for one step of a stream, and holds that step's memory. It sends an *errand* to
//! each disk that has a term of its sum. Errands go before all else on their disks, since the turn that
//! they belong to has been granted already. A gather is in no pipeline, so it holds no disk up.

use tierstream_policies::array::code::Weight;
use tierstream_policies::time::Time;
use tierstream_tiers::{Direction, Extent};

use super::Scheduler;
use super::contract::{Allocator, DeviceId, Fault, FaultKind, Payload, Purpose, StreamId};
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
    tried: Tried,
}

/// The disks that have been asked in vain for their part of a step's blocks.
#[derive(Clone, Debug, Default)]
pub(super) struct Tried {
    erred: Vec<DeviceId>,
    /// Those that were not waited for. One that is asked again is, so no read goes round in circles.
    overdue: Vec<DeviceId>,
}

impl Tried {
    pub(super) fn with(mut self, fault: &Fault) -> Self {
        match fault.kind() {
            None => self.erred.push(fault.device),
            Some(FaultKind::Overdue) => self.overdue.push(fault.device),
            Some(_) => {}
        }
        self
    }

    fn all(&self) -> Vec<DeviceId> {
        [&self.erred[..], &self.overdue].concat()
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Errand {
    gather: GatherId,
    term: Piece,
    weight: Weight,
}

impl<M: Allocator> Scheduler<M> {
    /// Sets about reading `step` without the disks that have been `tried`. If there is no way, the step
    /// fails with `fault`.
    pub(super) fn gather(
        &mut self,
        step: Step,
        mut sum: M::Payload,
        tried: Tried,
        fault: Fault,
        now: Time,
    ) {
        let stream = &self.streams[step.stream];
        let (spec, address) = (&stream.spec, stream.spec.address(step.first));
        let without = |disks: &[DeviceId]| self.sources(spec, address, disks);
        let sources = match spec.purpose {
            Purpose::Scrub if tried.erred.is_empty() => None,
            _ => without(&tried.all()).or_else(|| without(&tried.erred)),
        };
        let Some(sources) = sources.filter(|_| stream.is_open()) else {
            let lost =
                self.stands_in_for(&step).map(|disk| Fault::new(disk, FaultKind::OutOfService));
            return self.conclude(step, sum, Err(lost.unwrap_or(fault)), now);
        };
        sum.clear();
        let gather = self.gathers.insert(Gather { step, sum, missing_terms: sources.len(), tried });
        for (mut term, weight) in sources {
            term.extent.len = term.extent.len.min(step.extent.len);
            self.lanes[term.disk.0].errands.push_back(Errand { gather, term, weight });
            self.stirred.insert(term.disk);
        }
    }

    /// Whether disks that answer could stand in for the silent `disk` in one of its reads.
    pub(super) fn can_read_around(&self, disk: DeviceId, read: &Step) -> bool {
        let (step, mut avoided) = match read.hop {
            Hop::Errand { gather, .. } => match self.gathers.get(gather) {
                Some(Gather { step, tried, .. }) => (step, tried.all()),
                None => return true,
            },
            _ if self.streams[read.stream].spec.purpose == Purpose::Scrub => return false,
            _ => (read, Vec::new()),
        };
        avoided.push(disk);
        avoided.extend(self.disks().filter(|other| !self.lanes[other.0].vitals.answers()));
        let spec = &self.streams[step.stream].spec;
        self.sources(spec, spec.address(step.first), &avoided).is_some()
    }

    /// Whose an errand is, unless its gather has been given up.
    pub(super) fn reader_of(&self, errand: &Errand) -> Option<StreamId> {
        self.gathers.get(errand.gather).map(|gather| gather.step.stream)
    }

    pub(super) fn can_run_errand(&self, disk: DeviceId) -> bool {
        let next = self.lanes[disk.0].errands.front();
        next.is_some_and(|errand| self.scratch + errand.term.extent.len <= self.division.scratch)
    }

    pub(super) fn run_errand(&mut self, disk: DeviceId, now: Time) {
        let lane = &mut self.lanes[disk.0];
        let Some(Errand { gather, term, weight }) = lane.errands.pop_front() else { return };
        let Some(Gather { step, .. }) = self.gathers.get(gather) else { return };
        let Piece { extent: extent @ Extent { len, .. }, tag, .. } = term;
        let hop = Hop::Errand { gather, weight };
        let step = Step { hop, direction: Direction::Read, disk, extent, tag, ..*step };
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
            sum.seal(step.tag);
            self.lanes[step.disk.0].counters.read_around += sum.len();
            self.conclude(step, sum, Ok(()), now);
        }
    }

    /// Begins a gather again, because one of its disks has met `fault`.
    pub(super) fn regather(&mut self, id: GatherId, fault: Fault, now: Time) {
        let Some(Gather { step, sum, tried, .. }) = self.gathers.remove(id) else { return };
        self.gather(step, sum, tried.with(&fault), fault, now);
    }

    /// Takes back the errands that `disk` has not begun, for other disks to run if they can.
    pub(super) fn recall_errands(&mut self, disk: DeviceId, now: Time) {
        for Errand { gather, .. } in std::mem::take(&mut self.lanes[disk.0].errands) {
            self.regather(gather, Fault::new(disk, FaultKind::OutOfService), now);
        }
    }
}
