//! The state of one open stream.
//!
//! A stream's blocks pass three marks: the disk, the fast device and the client. A reader's blocks pass
//! them in that order and a writer's in the opposite one. On the direct route the first two marks move
//! together, so a change of route is only a change in what moves them next.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};
use std::time::Duration;

use tierstream_config::Class;
use tierstream_policies::cycle::{LegSizing, Sizing};
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::{Blocks, Direction};

use super::agenda::Entry;
use super::budget::Window;
use super::contract::{DeviceId, Fault, Holes, Payload, Service, StreamId, StreamSpec};
use super::posting::Post;
use super::promise::Promise;
use super::requests::Request;
use super::stage::Stage;
use crate::layout::{Content, Footprint};

const RECORDING_RECKONED: Duration = Duration::from_secs(3600);

/// The part of a stream's way that one device serves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Leg {
    /// Between the disk and either DRAM or the fast device.
    Disk,
    /// Between the fast device and DRAM.
    Fast,
}

/// How far one leg has come, in block numbers of the object.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Progress {
    /// Commands exist for the blocks before this.
    pub(super) issued: Blocks,
    /// The blocks before this have arrived.
    pub(super) done: Blocks,
    /// What is left to issue of the turn in hand.
    pub(super) committed: Blocks,
    /// Whether the leg has built up the lead from which the ordinary cycle can carry it.
    pub(super) primed: bool,
    /// The device time of its latest visit.
    pub(super) last_visit: Duration,
    /// Where it is waiting for a turn.
    pub(super) entry: Option<(DeviceId, Entry)>,
}

/// Where a stream stands in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Active,
    /// The client has been silent, so the stream holds no memory until it is heard from again.
    Dormant,
    /// The client has gone, but commands are still in flight.
    Closing,
    /// All that is left is a reservation, kept for the viewer's next request.
    Closed,
}

/// What the client would have had by now, had it kept exactly to its pace.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Clock {
    /// When the client is owed its next block. Without a promise: when it was last heard from.
    pub(super) due: Time,
    pub(super) admitted: Time,
    /// When the first block is owed.
    pub(super) start_by: Time,
    /// Whether the first block has been handed over.
    pub(super) running: bool,
    /// Whether the present wait has been counted as an underrun.
    pub(super) late: bool,
    /// Whether it may not start because a disk that it needs is spinning up.
    pub(super) awaits_disks: bool,
    /// Whether some of its blocks have come from a cache, and so say nothing of when the next will.
    pub(super) has_hit: bool,
}

/// A writer's wish to have everything on stable storage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flush {
    /// There is none, and the blocks before this are safe.
    SyncedTo(Blocks),
    Writing,
    Syncing,
}

/// Blocks that have come to the end of a hop.
#[derive(Debug)]
pub(super) struct Arrival<P> {
    pub(super) len: Blocks,
    /// The marks that they have passed.
    pub(super) legs: &'static [Leg],
    /// The blocks themselves, if they are for the client.
    pub(super) data: P,
}

#[derive(Debug)]
pub(super) struct Stream<P> {
    pub(super) spec: StreamSpec,
    pub(super) footprint: Footprint,
    pub(super) post: Post,
    pub(super) phase: Phase,
    pub(super) promise: Option<Promise>,
    /// Since when it has been read, for as long as it is not yet taken to be playing.
    pub(super) probation: Option<Time>,
    /// The reader that is to take its place, and what was moved by those whose place it has taken.
    pub(super) successor: Option<StreamId>,
    pub(super) shown_before: Blocks,
    pub(super) clock: Clock,
    /// When its client has said that it stops being of use.
    pub(super) deadline: Option<Time>,
    pub(super) request: Request,
    /// Where a speculative read is waiting besides.
    pub(super) second_entry: Option<(DeviceId, Entry)>,
    /// The client has taken, or handed in, the blocks before this.
    pub(super) client: Blocks,
    pub(super) legs: [Progress; 2],
    /// The blocks that are in DRAM and in no command.
    pub(super) data: P,
    /// What one disk has moved before another has moved the blocks in front of it.
    pub(super) early: BTreeMap<Blocks, Arrival<P>>,
    pub(super) dram: Window,
    pub(super) stage: Option<Stage>,
    /// Commands that exist for this stream, on any device.
    pub(super) in_flight: u32,
    /// Whether the client is waiting for data or for room.
    pub(super) blocked: bool,
    pub(super) flush: Flush,
    /// A checkpoint is waiting for a writer's blocks before this one.
    pub(super) awaited: Blocks,
    /// The columns that would have holes if their disks lost power, and those that have.
    pub(super) unsynced: Holes,
    pub(super) holes: Holes,
    /// A reader meets this at the end of its blocks, which is moved up to the fault; a writer at once.
    pub(super) fault: Option<Fault>,
    /// Whether a reader is to forget all that has not reached DRAM, once nothing is in flight.
    pub(super) rewinding: bool,
    /// How often its fast device has let it down.
    pub(super) relapses: u32,
    /// The DRAM that a buffered reader is filling in order to return to the direct route.
    pub(super) homing: Blocks,
    /// The cell, and the stretch of DRAM, before which a reader's play has been counted.
    pub(super) voted: Option<u64>,
    pub(super) counted: u64,
}

impl<P: Payload> Stream<P> {
    pub(super) fn new(spec: StreamSpec, now: Time) -> Self {
        let first = spec.blocks.start;
        let footprint = spec.layout.footprint(spec.direction, spec.content);
        Self {
            deadline: spec.urgency.deadline.map(|deadline| now + deadline),
            request: Request::default(),
            second_entry: None,
            spec,
            post: Post {
                disk: footprint.disks[0],
                blocks: first..first,
                gathers: false,
                is_cached: false,
            },
            footprint,
            early: BTreeMap::new(),
            unsynced: Holes::new(),
            holes: Holes::new(),
            phase: Phase::Active,
            promise: None,
            probation: None,
            successor: None,
            shown_before: Blocks::ZERO,
            clock: Clock { due: now, ..Clock::default() },
            client: first,
            legs: [Progress { issued: first, done: first, ..Progress::default() }; 2],
            data: P::default(),
            dram: Window::default(),
            stage: None,
            in_flight: 0,
            blocked: false,
            flush: Flush::SyncedTo(first),
            awaited: Blocks::ZERO,
            fault: None,
            rewinding: false,
            relapses: 0,
            homing: Blocks::ZERO,
            voted: None,
            counted: 0,
        }
    }

    pub(super) fn is_reader(&self) -> bool {
        self.spec.direction == Direction::Read
    }

    pub(super) fn is_open(&self) -> bool {
        matches!(self.phase, Phase::Active | Phase::Dormant)
    }

    pub(super) fn is_buffered(&self) -> bool {
        self.promise.is_some_and(|promise| promise.fast.is_some())
    }

    pub(super) fn is_cached(&self) -> bool {
        self.promise.as_ref().is_some_and(|promise| promise.cached.is_some())
    }

    /// Has it choose its post anew when it is next refreshed.
    pub(super) fn leave_post(&mut self) {
        self.post.blocks = Blocks::ZERO..Blocks::ZERO;
        self[Leg::Disk].committed = Blocks::ZERO;
    }

    /// Whether no device is doing anything for it, or about to.
    pub(super) fn is_quiet(&self) -> bool {
        self.in_flight == 0 && self.legs.iter().all(|leg| leg.committed == Blocks::ZERO)
    }

    pub(super) fn is_flushing(&self) -> bool {
        !matches!(self.flush, Flush::SyncedTo(_))
    }

    /// Whether a reader may be given data. A stream starts only when it will not have to stop again.
    pub(super) fn is_released(&self) -> bool {
        let Some(promise) = self.promise.as_ref().filter(|_| !self.clock.running) else {
            return true;
        };
        if self.clock.awaits_disks {
            return false;
        }
        let is_primed = self.legs.iter().all(|leg| leg.primed);
        let is_array = promise.terms.disk.allowance + promise.terms.fast.allowance > Blocks::ZERO;
        // One run of blocks comes faster than it is played, but the next disk, cell or piece of a stage may not
        // have begun. So they must have arrived. An array's allowance can follow while the client plays.
        let has = |leg: Leg, LegSizing { low_water, allowance, .. }| {
            // A primed leg is in no hurry for what a cycle that has grown since would add.
            let in_hand = self[leg].issued + self[leg].committed;
            let asked = if self[leg].primed { in_hand } else { self.spec.blocks.end };
            self[leg].done >= (self.client + low_water - allowance).min(asked)
        };
        let Sizing { disk, fast, crossing, .. } = promise.terms;
        if !is_array && !self.clock.has_hit {
            return is_primed && has(Leg::Fast, fast);
        }
        (is_array || is_primed)
            && has(Leg::Fast, fast)
            && has(
                Leg::Disk,
                LegSizing { low_water: disk.low_water + fast.window() + crossing, ..disk },
            )
    }

    pub(super) fn wanted_pace(&self) -> Option<Pace> {
        self.spec.service.pace()
    }

    /// The class in which it is served while it has no promise.
    pub(super) fn class(&self) -> Class {
        match self.spec.service {
            Service::Unpaced(class @ (Class::Interactive | Class::Background)) => class,
            _ if self.is_taking_first_look() => Class::Interactive,
            _ => Class::BestEffort,
        }
    }

    /// Whether `other` is the same viewer playing the same thing.
    pub(super) fn is_same_viewing(&self, other: &Self) -> bool {
        let key = |it: &StreamSpec| (it.viewer, it.object, it.service);
        self.spec.viewer.is_some()
            && key(&self.spec) == key(&other.spec)
            && self.footprint == other.footprint
    }

    /// How long the client may be silent without having paused. A parity comes only at the end of each row.
    pub(super) fn natural_silence(&self) -> Duration {
        match (self.spec.content, self.wanted_pace(), self.spec.layout.segments().last()) {
            (Content::Check(_), Some(pace), Some(last)) if !last.shape.is_mirror() => {
                pace.time_for(last.shape.row_len())
            }
            _ => Duration::ZERO,
        }
    }

    /// What it would still write to a stage. A recorder may go on for ever, and is reckoned for a while.
    pub(super) fn writes_to_come(&self, pace: Pace) -> Blocks {
        if self.is_reader() {
            self.spec.blocks.end.saturating_sub(self[Leg::Disk].issued)
        } else {
            pace.blocks_in(RECORDING_RECKONED)
        }
    }

    /// For a writer with a promise, the fraction of its room that is waiting to reach the disk.
    pub(super) fn fill(&self) -> f64 {
        let Some(promise) = self.promise.filter(|_| !self.is_reader()) else { return 0.0 };
        (self.client - self[Leg::Disk].issued).0 as f64 / self.room(&promise).0 as f64
    }

    /// For such a writer, how long it would have all that it is owed if nothing more reached its disks.
    pub(super) fn room_lasts(&self, now: Time) -> Option<Duration> {
        let promise = self.promise.filter(|_| !self.is_reader() && self.is_open())?;
        let left = (self[Leg::Disk].done + self.room(&promise)).saturating_sub(self.client);
        Some(self.clock.due.since(now) + promise.pace.time_for(left))
    }

    /// How far a writer may be ahead of its disks.
    fn room(&self, promise: &Promise) -> Blocks {
        self.dram_grant(promise).max(self.stage_grant(promise))
    }

    /// How much the client has moved.
    pub(super) fn moved(&self) -> Blocks {
        self.client - self.spec.blocks.start
    }

    /// Moves the marks over the blocks from `first` on, as soon as those before them have passed.
    pub(super) fn receive(&mut self, first: Blocks, arrival: Arrival<P>) {
        if arrival.legs[0] == Leg::Disk && first != self[Leg::Disk].done {
            self.early.insert(first, arrival);
            return;
        }
        let mut next = Some(arrival);
        while let Some(Arrival { len, legs, data }) = next {
            legs.iter().for_each(|&leg| self[leg].done += len);
            self.data.append(data);
            let done = self[Leg::Disk].done;
            next = self.early.remove(&done);
        }
    }

    /// Notes that a disk has lost some of a writer's blocks, which ends it unless its object can spare them.
    pub(super) fn leave_hole(&mut self, segment: usize, fault: &Fault) {
        self.holes.insert((segment, fault.device));
        let tolerance = match self.spec.content {
            Content::Column { .. } => 0,
            _ => self.spec.layout.segments()[segment].shape.layout.tolerance(),
        };
        if self.holes.iter().filter(|hole| hole.0 == segment).count() > tolerance {
            self.fault.get_or_insert_with(|| fault.clone());
        }
    }

    /// Sets the disk's mark, and the fast device's if it is further on, back to `block`.
    pub(super) fn rewind_to(&mut self, block: Blocks) {
        for leg in &mut self.legs {
            leg.issued = leg.issued.min(block);
            leg.done = leg.done.min(block);
        }
    }
}

impl<P> Index<Leg> for Stream<P> {
    type Output = Progress;

    fn index(&self, leg: Leg) -> &Progress {
        &self.legs[leg as usize]
    }
}

impl<P> IndexMut<Leg> for Stream<P> {
    fn index_mut(&mut self, leg: Leg) -> &mut Progress {
        &mut self.legs[leg as usize]
    }
}
