//! A change to the promises and cycles, worked out on paper before anything is touched.

use std::collections::{BTreeMap, BTreeSet};

use tierstream_config::settings::AdmissionMode;
use tierstream_policies::bank::Bank;
use tierstream_policies::cycle::{Cycle, Sizing};
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::budget::Budget;
use super::contract::{Allocator, StreamId};
use super::lane::Lane;
use super::load::Load;
use super::promise::Promise;
use super::stream::{Leg, Stream};
use crate::Resource;

/// A striped stream is on one disk at a time and waits its turn on each, so it cannot count on more than
/// this part of one disk's speed.
pub(super) const MOST_OF_ONE_DISK: f64 = 0.5;

/// The new promise of every stream that a draft affects.
pub(super) type Revision = BTreeMap<StreamId, Promise>;

#[derive(Clone)]
pub(super) struct Draft {
    pub(super) loads: Vec<Load>,
    pub(super) cycles: Vec<Cycle>,
    pub(super) bank: Bank,
    /// The streams that gain a promise or change their route.
    pub(super) changes: Revision,
}

impl Draft {
    pub(super) fn terms(&self, promise: &Promise) -> Sizing {
        let fast = promise.fast.map(|claim| self.cycles[claim.device.0]);
        Sizing::new(promise.pace, self.cycles[promise.disk.device.0], fast)
    }
}

impl<P> Lane<P> {
    pub(super) fn time(&self) -> Resource {
        match self.leg {
            Leg::Disk => Resource::DiskTime,
            Leg::Fast => Resource::FastTime,
        }
    }
}

impl<M: Allocator> Scheduler<M> {
    /// A draft that changes nothing but to fit each cycle to its load, and to how its device is running.
    pub(super) fn draft(&self, now: Time) -> Draft {
        let fitted =
            |lane: &Lane<M::Payload>| lane.cycle_for(&lane.load, now).unwrap_or(lane.cycle);
        let mut draft = Draft {
            loads: self.lanes.iter().map(|lane| lane.load).collect(),
            cycles: self.lanes.iter().map(fitted).collect(),
            bank: self.bank,
            changes: Revision::new(),
        };
        self.level(&mut draft.cycles);
        draft
    }

    /// Gives all devices that streams go round the cycle that the most demanding of them needs.
    pub(super) fn level(&self, cycles: &mut [Cycle]) {
        if self.is_striped {
            level_among(cycles, || self.disks().map(|disk| disk.0));
        }
        if cycles[self.fast.clone()].iter().any(|cycle| !cycle.allowance.is_zero()) {
            level_among(cycles, || self.fast.clone());
        }
    }

    /// `goal`, with each cycle that has to grow going only the fraction `step` of the way that it can
    /// put off.
    pub(super) fn draft_towards(&self, goal: &Draft, step: f64, now: Time) -> Draft {
        let mut draft = goal.clone();
        for ((lane, load), cycle) in self.lanes.iter().zip(&goal.loads).zip(&mut draft.cycles) {
            *cycle = lane.cycle_towards(*cycle, step, load.demand, now);
        }
        self.level(&mut draft.cycles);
        draft
    }

    /// Gives a stream `promise` in the draft, if its devices have the time. If not, the draft is spoilt.
    pub(super) fn pencil(
        &self,
        draft: &mut Draft,
        id: StreamId,
        mut promise: Promise,
        now: Time,
    ) -> Result<(), Resource> {
        let stream = &self.streams[id];
        if promise.share < 1.0
            && promise.disk.demand.transfer() > MOST_OF_ONE_DISK
            && self.mode != AdmissionMode::Off
        {
            return Err(Resource::DiskTime);
        }
        match draft.changes.get(&id).copied().or(stream.promise) {
            Some(old) => old
                .stakes(&stream.footprint)
                .for_each(|stake| draft.loads[stake.device.0].remove(stake, old.pace)),
            None => {
                let post = stream.device_for(Leg::Disk, &promise).unwrap_or(stream.post.disk);
                draft.loads[post.0].residents += 1
            }
        }
        for stake in promise.stakes(&stream.footprint) {
            let (lane, load) = (&self.lanes[stake.device.0], &mut draft.loads[stake.device.0]);
            load.add(stake, promise.pace);
            draft.cycles[stake.device.0] = lane.cycle_for(load, now).ok_or(lane.time())?;
        }
        self.level(&mut draft.cycles);
        promise.terms = draft.terms(&promise);
        draft.changes.insert(id, promise);
        Ok(())
    }

    pub(super) fn revise(&self, draft: &Draft) -> Revision {
        let mut revision = draft.changes.clone();
        for (lane, _) in
            self.lanes.iter().zip(&draft.cycles).filter(|(lane, cycle)| lane.cycle != **cycle)
        {
            for &id in &lane.members {
                revision
                    .entry(id)
                    .or_insert_with(|| self.streams[id].promise.expect("a member has a promise"));
            }
        }
        revision.values_mut().for_each(|promise| promise.terms = draft.terms(promise));
        revision
    }

    /// The sum of all DRAM reservations after `revision`.
    pub(super) fn reserved_after(&self, revision: &Revision) -> Blocks {
        let revise =
            |sum, (&id, new): (_, &Promise)| sum + new.terms.dram - self.streams[id].dram.reserved;
        revision.iter().fold(self.dram.reserved, revise)
    }

    /// Checks that there is room for every window of `revision`, once loans are called in.
    pub(super) fn check_room(&self, revision: &Revision, now: Time) -> Result<(), Resource> {
        let dram = |stream: &Stream<M::Payload>, promise: Option<&Promise>| {
            let least = stream.least_windows(promise, now).0;
            (
                stream.dram.charge(),
                if stream.is_reader() { least } else { least.max(stream.dram.held) },
            )
        };
        if self.reserved_after(revision) > self.division.reservable()
            || !self.fits(&self.dram, self.leased.held, revision, dram)
        {
            return Err(Resource::Dram);
        }

        let fast: BTreeSet<_> =
            revision.values().filter_map(|promise| Some(promise.fast?.device)).collect();
        for device in fast {
            let stage = |stream: &Stream<M::Payload>, promise: Option<&Promise>| {
                let window =
                    stream.stage.as_ref().filter(|it| it.device == device).map(|it| it.window);
                let stays =
                    promise.and_then(|promise| promise.fast).is_some_and(|it| it.device == device);
                let window = window.unwrap_or_default();
                let least = if stays { stream.least_windows(promise, now).1 } else { window.held };
                (window.charge(), if stream.is_reader() { least } else { least.max(window.held) })
            };
            if !self.fits(&self.lanes[device.0].shelf.budget, Blocks::ZERO, revision, stage) {
                return Err(Resource::FastSpace);
            }
        }
        Ok(())
    }

    /// `account` gives a stream's present charge to `budget`, and the least it needs under a promise.
    fn fits(
        &self,
        budget: &Budget,
        leased: Blocks,
        revision: &Revision,
        account: impl Fn(&Stream<M::Payload>, Option<&Promise>) -> (Blocks, Blocks),
    ) -> bool {
        let growth = revision.iter().map(|(&id, promise)| {
            let (charge, least) = account(&self.streams[id], Some(promise));
            least.saturating_sub(charge)
        });
        let least = self
            .streams
            .iter()
            .map(|(id, stream)| account(stream, revision.get(&id).or(stream.promise.as_ref())).1);
        budget.charged + growth.sum() <= budget.capacity || leased + least.sum() <= budget.capacity
    }
}

fn level_among<I: Iterator<Item = usize>>(cycles: &mut [Cycle], devices: impl Fn() -> I) {
    let longest = devices().map(|device| cycles[device]).reduce(|a, b| Cycle {
        length: a.length.max(b.length),
        margin: a.margin.max(b.margin),
        backlog: a.backlog.max(b.backlog),
        allowance: a.allowance.max(b.allowance),
    });
    devices().zip(longest.into_iter().cycle()).for_each(|(device, cycle)| cycles[device] = cycle);
}
