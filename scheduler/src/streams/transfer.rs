//! A stream as its devices see it: turns, steps in flight, and the blocks that have arrived.

use std::collections::BTreeMap;
use std::ops::Index;
use std::time::Duration;

use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Extent};

use super::Stream;
use super::substitutes::Substitutes;
use crate::step::{Hop, Leg, Step};
use crate::tuning::STREAMS;
use crate::{DeviceId, Payload};

/// How far one leg has come, in block numbers of the stream's content.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Progress {
    /// Commands exist for the blocks before this.
    pub(crate) issued: Blocks,
    /// The blocks before this have arrived.
    pub(crate) done: Blocks,
    /// What is left to issue of the turn in hand.
    pub(crate) committed: Blocks,
    /// Whether the leg has built up the lead from which the ordinary cycle can carry it.
    pub(crate) is_primed: bool,
    /// The device time of its latest visit.
    pub(crate) last_visit: Duration,
}

impl Progress {
    pub(crate) fn is_in_turn(&self) -> bool {
        self.committed > Blocks::ZERO
    }

    /// The block at which the turn in hand ends.
    pub(super) fn turn_end(&self) -> Blocks {
        self.issued + self.committed
    }
}

/// Blocks that have come to the end of a hop.
#[derive(Debug)]
pub(crate) struct Arrival<P> {
    pub(crate) len: Blocks,
    /// The legs that they have moved on.
    pub(crate) legs: &'static [Leg],
    /// The blocks themselves, if they are for the client.
    pub(crate) data: P,
}

/// What a stream will have a disk do next.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Target {
    pub(crate) direction: Direction,
    pub(crate) extent: Extent,
}

/// All that a stream without a reservation had room to move when its turn came. On an array its parts lie
/// on several disks.
#[derive(Clone, Copy, Debug, Default)]
struct Request {
    since: Time,
    end: Blocks,
}

#[derive(Debug)]
pub(super) struct Transfer<P> {
    legs: [Progress; 2],
    /// The blocks that are in DRAM and in no command.
    pub(super) data: P,
    /// What one disk has moved before another has moved the blocks in front of it.
    early: BTreeMap<Blocks, Arrival<P>>,
    /// The commands that exist for the stream, on any device.
    pub(super) in_flight: u32,
    request: Request,
    /// Whether a reader is to forget all that has not reached DRAM, once nothing is in flight.
    pub(super) is_rewinding: bool,
    /// How often its stage has failed it.
    stage_failures: u32,
    pub(super) substitutes: Substitutes,
}

impl<P: Payload> Transfer<P> {
    pub(super) fn new(first: Blocks) -> Self {
        Self {
            legs: [Progress { issued: first, done: first, ..Progress::default() }; 2],
            data: P::default(),
            early: BTreeMap::new(),
            in_flight: 0,
            request: Request::default(),
            is_rewinding: false,
            stage_failures: 0,
            substitutes: Substitutes::default(),
        }
    }
}

impl<P> Index<Leg> for Stream<P> {
    type Output = Progress;

    fn index(&self, leg: Leg) -> &Progress {
        &self.transfer.legs[leg as usize]
    }
}

impl<P: Payload> Stream<P> {
    pub(super) fn progress_mut(&mut self, leg: Leg) -> &mut Progress {
        &mut self.transfer.legs[leg as usize]
    }

    /// The blocks that are in DRAM and in no command.
    pub(crate) fn in_hand(&self) -> Blocks {
        self.transfer.data.len()
    }

    /// How many of the first of those lie together in memory.
    pub(crate) fn contiguous(&self) -> Blocks {
        self.transfer.data.contiguous()
    }

    /// Whether no device is doing anything for it, or about to.
    pub(crate) fn is_quiet(&self) -> bool {
        self.transfer.in_flight == 0 && !self.transfer.legs.iter().any(Progress::is_in_turn)
    }

    pub(crate) fn is_rewinding(&self) -> bool {
        self.transfer.is_rewinding
    }

    pub(super) fn is_primed(&self) -> bool {
        self.transfer.legs.iter().all(|leg| leg.is_primed)
    }

    pub(super) fn is_yet_to_begin(&self) -> bool {
        let blocks = &self.spec.blocks;
        self.is_open() && !blocks.is_empty() && self[Leg::Disk].turn_end() <= blocks.start
    }

    /// Since when its request has been waiting, if it has come to a new disk with one that another has begun.
    pub(crate) fn amid_request_since(&self) -> Option<Time> {
        let (next, request) = (self[Leg::Disk].issued, self.transfer.request);
        (next == self.assignment.blocks.start && next < request.end).then_some(request.since)
    }

    /// Where its next blocks lie on `disk`, if that disk can move them by itself.
    pub(crate) fn target_on(&self, disk: DeviceId) -> Option<Target> {
        let spec = Some(&self.spec).filter(|_| !self.is_reconstructed())?;
        let address = spec.layout.address(spec.content, self[Leg::Disk].issued)?;
        Some(Target { direction: spec.direction, extent: self.piece_on(disk, address).extent })
    }

    /// Whether it still has a use for the outcome of `step`.
    pub(crate) fn wants(&self, step: &Step) -> bool {
        if self.is_reader() {
            self.is_open() && !self.is_rewinding() && step.first < self.spec.blocks.end
        } else {
            self.is_open() && self.fault.is_none()
        }
    }

    /// Notes that a stream which has been in line `since` then is being served, with room to move `len`.
    pub(crate) fn begin_request(&mut self, leg: Leg, since: Time, len: Blocks) {
        if self.amid_request_since().is_none() {
            self.transfer.request = Request { since, end: self[leg].issued + len };
        }
    }

    /// Commits `leg` to moving `blocks`, or as many of them as its device has.
    pub(crate) fn begin_turn(&mut self, leg: Leg, blocks: Blocks) {
        let on_device = match leg {
            Leg::Disk => self.assignment.blocks.end.saturating_sub(self[leg].issued),
            Leg::Fast => blocks,
        };
        self.progress_mut(leg).committed = blocks.min(on_device);
        // A client that is playing would use up a lead as fast as it was built. So what counts is that the
        // allowance has been read, not that it is still there.
        let read = self[leg].turn_end() - self.spec.blocks.start;
        let sizing = self.reservation().map(|it| it.leg_sizing(leg)).unwrap_or_default();
        let has_allowance = sizing.allowance == Blocks::ZERO || read >= sizing.low_water;
        // A first turn in a sweep is as long as the stream needs.
        self.progress_mut(leg).is_primed |=
            sizing.is_swept || (self.clock().is_running && has_allowance);
    }

    /// Gives up what is left of a turn. Otherwise a turn ends only by being used up.
    pub(crate) fn end_turn(&mut self, leg: Leg) {
        self.progress_mut(leg).committed = Blocks::ZERO;
    }

    pub(crate) fn set_last_visit(&mut self, leg: Leg, spent: Duration) {
        self.progress_mut(leg).last_visit = spent;
    }

    /// Takes the blocks that a writer's next step writes out of those in hand.
    pub(crate) fn take_for_writing(&mut self, len: Blocks) -> P {
        self.transfer.data.split_front(len)
    }

    /// Notes that a step of `len` has been made for it.
    pub(crate) fn begin_step(&mut self, hop: Hop, len: Blocks) {
        if let Hop::DiskToTransit { .. } = hop {
            self.note_source(len);
        }
        self.issue(hop.legs(), len);
        self.begin_command();
    }

    /// Notes a command that moves no leg on, and must end before the stream can close.
    pub(crate) fn begin_command(&mut self) {
        self.transfer.in_flight += 1;
    }

    pub(crate) fn end_command(&mut self) {
        self.transfer.in_flight -= 1;
    }

    /// Notes that some of its blocks come from a cache.
    pub(crate) fn note_hit(&mut self) {
        self.client.clock.has_hit = true;
    }

    /// Moves `legs` over the next `len` blocks, which a cache has supplied with no IO.
    pub(crate) fn pass_cached(&mut self, legs: &'static [Leg], len: Blocks, data: P) {
        let first = self[Leg::Disk].issued;
        self.note_hit();
        self.issue(legs, len);
        self.receive(first, Arrival { len, legs, data });
    }

    /// The blocks come out of the turn of the first of `legs`.
    fn issue(&mut self, legs: &[Leg], len: Blocks) {
        legs.iter().for_each(|&leg| self.progress_mut(leg).issued += len);
        let turn = &mut self.progress_mut(legs[0]).committed;
        *turn = turn.saturating_sub(len);
    }

    /// Moves the marks over the blocks from `first` on, as soon as those before them have passed.
    pub(crate) fn receive(&mut self, first: Blocks, arrival: Arrival<P>) {
        if arrival.legs[0] == Leg::Disk && first != self[Leg::Disk].done {
            self.transfer.early.insert(first, arrival);
            return;
        }
        let mut next = Some(arrival);
        while let Some(Arrival { len, legs, data }) = next {
            legs.iter().for_each(|&leg| self.progress_mut(leg).done += len);
            self.transfer.data.append(data);
            let done = self[Leg::Disk].done;
            next = self.transfer.early.remove(&done);
        }
    }

    /// Has a reader fetch anew all that has not reached DRAM.
    pub(crate) fn rewind(&mut self) {
        self.transfer.is_rewinding = true;
    }

    /// Has a reader go back to its disk for blocks that its stage has lost. Returns whether it should leave
    /// that device, because it has failed too often or `is_out_of_service`.
    pub(crate) fn note_stage_failure(&mut self, is_out_of_service: bool, now: Time) -> bool {
        self.rewind();
        self.transfer.stage_failures += 1;
        let leaves = is_out_of_service || self.transfer.stage_failures > STREAMS.stage_failures;
        if leaves {
            self.transfer.stage_failures = 0;
        } else {
            self.progress_mut(Leg::Disk).is_primed = false;
            self.allow_restart(now);
        }
        leaves
    }

    /// Drops what has arrived behind blocks that will never come, and returns the DRAM that it held.
    pub(crate) fn drop_stranded(&mut self) -> Option<Blocks> {
        let Transfer { early, in_flight, .. } = &mut self.transfer;
        (*in_flight == 0 && !early.is_empty())
            .then(|| std::mem::take(early).into_values().map(|arrival| arrival.data.len()).sum())
    }

    /// Returns whether a stream that is rewinding or closing has come to rest, and so is to be set back.
    pub(crate) fn finish_rewinding(&mut self) -> bool {
        let is_due = self.transfer.in_flight == 0 && (self.is_rewinding() || !self.is_open());
        if is_due {
            self.transfer.is_rewinding = false;
            self.unassign();
        }
        is_due
    }

    /// Drops all but the first `kept` of the blocks that a quiet reader has in hand.
    pub(crate) fn keep_in_hand(&mut self, kept: Blocks) {
        self.transfer.data = self.transfer.data.split_front(kept);
        let (end, fast) = (self.position() + kept, self.progress_mut(Leg::Fast));
        (fast.issued, fast.done) = (end, end);
    }

    /// Sets back each leg that is beyond `block`.
    pub(crate) fn set_back_to(&mut self, block: Blocks) {
        self.transfer.substitutes.cut_at(block);
        for leg in &mut self.transfer.legs {
            leg.issued = leg.issued.min(block);
            leg.done = leg.done.min(block);
        }
    }
}
