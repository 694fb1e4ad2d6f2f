//! Reading around a disk: a step whose blocks are worked out from other disks.
//!
//! A reconstruction stands in for one step of a stream, and holds that step's memory. It queues a read on
//! each disk that has a term of its sum. Those reads go before all else on their disks, since the turn that
//! they belong to has been granted already. A reconstruction is in no pipeline, so it holds no disk up.

use std::collections::{BTreeMap, VecDeque};

use slotmap::SlotMap;
use tierstream_policies::array::code::Weight;
use tierstream_tiers::{Blocks, Direction};

use super::sources::{address_of, best_terms, failed_partner};
use crate::devices::Devices;
use crate::layout::Piece;
use crate::step::{Hop, ReconstructionId, Step};
use crate::streams::Streams;
use crate::{DeviceId, Fault, FaultKind, Payload, Purpose, StreamId};

/// A step that its own disk has not carried out.
#[derive(Debug)]
pub(crate) struct Lost<P> {
    pub(crate) step: Step,
    pub(crate) payload: P,
    pub(crate) tried: Tried,
    /// What the step fails with, if there is no other way to its blocks.
    pub(crate) fault: Fault,
}

/// The disks that have been asked in vain for their part of a step's blocks.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tried {
    erred: Vec<DeviceId>,
    /// Those that were not waited for. A disk that is asked again is waited for, so no read goes round in circles.
    overdue: Vec<DeviceId>,
}

impl<P> Lost<P> {
    /// For a step whose latest attempt, after those that have been `tried`, has met `fault`.
    pub(crate) fn new(step: Step, payload: P, mut tried: Tried, fault: Fault) -> Self {
        match fault.kind() {
            None => tried.erred.push(fault.device),
            Some(FaultKind::Overdue) => tried.overdue.push(fault.device),
            Some(_) => {}
        }
        Self { step, payload, tried, fault }
    }
}

impl Tried {
    fn all(&self) -> Vec<DeviceId> {
        [&self.erred[..], &self.overdue].concat()
    }
}

#[derive(Debug)]
struct Reconstruction<P> {
    step: Step,
    sum: P,
    missing_terms: usize,
    tried: Tried,
}

#[derive(Clone, Copy, Debug)]
struct ReconstructionRead {
    of: ReconstructionId,
    term: Piece,
    weight: Weight,
}

#[derive(Debug)]
pub(crate) struct Reconstructions<P> {
    running: SlotMap<ReconstructionId, Reconstruction<P>>,
    /// The reads that each disk has not begun.
    queues: BTreeMap<DeviceId, VecDeque<ReconstructionRead>>,
}

impl<P: Payload> Reconstructions<P> {
    pub(super) fn new() -> Self {
        Self { running: SlotMap::with_key(), queues: BTreeMap::new() }
    }

    /// Sets about reading a step from the disks that have not been tried. If there is no way, it comes back.
    pub(crate) fn begin(
        &mut self,
        lost: Lost<P>,
        streams: &Streams<P>,
        devices: &mut Devices<P>,
    ) -> Option<Lost<P>> {
        let Lost { step, ref tried, .. } = lost;
        let stream = &streams[step.stream];
        let (spec, address) = (stream.spec(), address_of(stream.spec(), &step));
        let without = |disks: &[DeviceId]| best_terms(spec, address, disks, devices);
        let terms = match spec.purpose {
            Purpose::Scrub if tried.erred.is_empty() => None,
            _ => without(&tried.all()).or_else(|| without(&tried.erred)),
        };
        let Some(terms) = terms.filter(|_| stream.is_open()) else {
            let partner = failed_partner(&step, streams, devices);
            let fault =
                partner.map_or(lost.fault, |disk| Fault::new(disk, FaultKind::OutOfService));
            return Some(Lost { fault, ..lost });
        };
        let Lost { payload: mut sum, tried, .. } = lost;
        sum.clear();
        let of =
            self.running.insert(Reconstruction { step, sum, missing_terms: terms.len(), tried });
        for (mut term, weight) in terms {
            term.extent.len = term.extent.len.min(step.extent.len);
            self.queues.entry(term.disk).or_default().push_back(ReconstructionRead {
                of,
                term,
                weight,
            });
            devices.wake(term.disk);
        }
        None
    }

    /// The length of the next read that `disk` has to begin.
    pub(crate) fn next_len(&self, disk: DeviceId) -> Option<Blocks> {
        Some(self.queues.get(&disk)?.front()?.term.extent.len)
    }

    /// Takes that read as a step, unless its reconstruction has been abandoned.
    pub(crate) fn next_step(&mut self, disk: DeviceId) -> Option<Step> {
        let ReconstructionRead { of, term, weight } = self.queues.get_mut(&disk)?.pop_front()?;
        let (hop, Piece { extent, tag, .. }) = (Hop::Term { of, weight }, term);
        Some(Step {
            hop,
            direction: Direction::Read,
            disk,
            extent,
            tag,
            ..self.running.get(of)?.step
        })
    }

    /// Adds a term to its sum. If it was the last, returns the step that is now done, with its blocks.
    pub(crate) fn add_term(
        &mut self,
        id: ReconstructionId,
        term: P,
        weight: Weight,
    ) -> Option<(Step, P)> {
        let reconstruction = self.running.get_mut(id)?;
        reconstruction.sum.add(&term, weight);
        reconstruction.missing_terms -= 1;
        if reconstruction.missing_terms > 0 {
            return None;
        }
        let Reconstruction { step, mut sum, .. } = self.running.remove(id)?;
        sum.seal(step.tag);
        Some((step, sum))
    }

    /// Gives an attempt up, because one of its disks has met `fault`.
    pub(crate) fn abandon(&mut self, id: ReconstructionId, fault: Fault) -> Option<Lost<P>> {
        let Reconstruction { step, sum, tried, .. } = self.running.remove(id)?;
        Some(Lost::new(step, sum, tried, fault))
    }

    /// Takes back the reads that `disk` has not begun, and returns whose they were.
    pub(crate) fn recall(&mut self, disk: DeviceId) -> Vec<ReconstructionId> {
        self.queues.remove(&disk).into_iter().flatten().map(|read| read.of).collect()
    }

    /// The streams for which `disk` has reads to begin.
    pub(crate) fn readers_on(&self, disk: DeviceId) -> impl Iterator<Item = StreamId> {
        let reads = self.queues.get(&disk).into_iter().flatten();
        reads.filter_map(|read| Some(self.running.get(read.of)?.step.stream))
    }

    /// Whether disks that answer could stand in for the silent `disk` in one of its reads.
    pub(crate) fn can_read_around(
        &self,
        disk: DeviceId,
        read: &Step,
        streams: &Streams<P>,
        devices: &Devices<P>,
    ) -> bool {
        let (step, mut avoided) = match read.hop {
            Hop::Term { of, .. } => match self.running.get(of) {
                Some(Reconstruction { step, tried, .. }) => (step, tried.all()),
                None => return true,
            },
            _ if streams[read.stream].spec().purpose == Purpose::Scrub => return false,
            _ => (read, Vec::new()),
        };
        avoided.push(disk);
        avoided.extend(devices.disks().filter(|it| !it.monitor().answers()).map(|it| it.id()));
        let spec = streams[step.stream].spec();
        best_terms(spec, address_of(spec, step), &avoided, devices).is_some()
    }
}
