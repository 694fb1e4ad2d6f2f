//! One stream's state, and its life from opening to closing.
//!
//! A stream's blocks pass three marks: the disk, the fast device and the client. A reader's blocks pass
//! them in that order and a writer's in the opposite one. On the direct route the first two marks move
//! together, so a change of route is only a change in what moves them next.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::{Blocks, Direction};

use super::client::Client;
use super::durability::Durability;
use super::lead::Startup;
use super::transfer::Transfer;
use crate::layout::{Content, Footprint, Layout};
use crate::reservation::Reservation;
use crate::space::{Account, Stage, Window};
use crate::step::Leg;
use crate::tuning::STREAMS;
use crate::{DeviceId, Fault, Payload, StreamSpec};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Active,
    /// The client has been silent, so the stream holds no memory until it is heard from again.
    Paused,
    /// The client has gone, but commands are still in flight.
    Closing,
    /// All that is left is a reservation, kept for the viewer's next request.
    Closed,
}

/// The device on which a stream waits for the turns of its disk leg, until it comes to the end of a unit.
#[derive(Clone, Debug)]
pub(crate) struct Assignment {
    pub(crate) device: DeviceId,
    /// The stream's blocks for which this holds.
    pub(crate) blocks: Range<Blocks>,
    pub(crate) source: Source,
}

/// How an assigned device comes by a stream's blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// It is a disk that has them.
    Stored,
    /// It is the first of several disks from which they are reconstructed.
    Reconstructed,
    /// It is a disk that has this check of their row, which goes to the stage in their place.
    Substitute(usize),
    /// It is a fast device that has them in a cell.
    Cached,
}

#[derive(Debug)]
pub(crate) struct Stream<P> {
    pub(super) spec: StreamSpec,
    footprint: Footprint,
    pub(super) startup: Startup,
    pub(super) phase: Phase,
    pub(super) reservation: Option<Reservation>,
    pub(super) assignment: Assignment,
    pub(super) client: Client,
    pub(super) transfer: Transfer<P>,
    pub(super) account: Account,
    pub(super) durability: Durability,
    /// A reader meets this at the end of its blocks, which is moved up to the fault; a writer at once.
    pub(super) fault: Option<Fault>,
}

impl<P: Payload> Stream<P> {
    pub(super) fn new(spec: StreamSpec, startup: Startup, now: Time) -> Self {
        let first = spec.blocks.start;
        let footprint = spec.layout.footprint(spec.direction, spec.content);
        let device = footprint.disks[0];
        Self {
            client: Client::new(&spec, now),
            spec,
            footprint,
            startup,
            phase: Phase::Active,
            reservation: None,
            assignment: Assignment { device, blocks: first..first, source: Source::Stored },
            transfer: Transfer::new(first),
            account: Account::default(),
            durability: Durability::new(first),
            fault: None,
        }
    }

    pub(crate) fn spec(&self) -> &StreamSpec {
        &self.spec
    }

    pub(crate) fn footprint(&self) -> &Footprint {
        &self.footprint
    }

    pub(crate) fn reservation(&self) -> Option<&Reservation> {
        self.reservation.as_ref()
    }

    pub(crate) fn assignment(&self) -> &Assignment {
        &self.assignment
    }

    pub(crate) fn fault(&self) -> Option<&Fault> {
        self.fault.as_ref()
    }

    pub(crate) fn dram(&self) -> Window {
        self.account.dram
    }

    pub(crate) fn stage(&self) -> Option<&Stage> {
        self.account.stage.as_ref()
    }

    pub(crate) fn account(&self) -> &Account {
        &self.account
    }

    pub(crate) fn account_mut(&mut self) -> &mut Account {
        &mut self.account
    }

    pub(crate) fn wanted_pace(&self) -> Option<Pace> {
        self.spec.service.pace()
    }

    pub(crate) fn is_reader(&self) -> bool {
        self.spec.direction == Direction::Read
    }

    pub(crate) fn is_open(&self) -> bool {
        matches!(self.phase, Phase::Active | Phase::Paused)
    }

    pub(crate) fn is_active(&self) -> bool {
        self.phase == Phase::Active
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.phase == Phase::Paused
    }

    /// Whether its client has gone and no command is left for it.
    pub(crate) fn is_closed(&self) -> bool {
        self.phase == Phase::Closed
    }

    pub(crate) fn is_reserved(&self) -> bool {
        self.reservation.is_some()
    }

    pub(crate) fn is_buffered(&self) -> bool {
        self.reservation().is_some_and(|reservation| reservation.fast.is_some())
    }

    pub(crate) fn is_cached(&self) -> bool {
        self.reservation().is_some_and(|reservation| reservation.cached.is_some())
    }

    /// Whether its next blocks have to be reconstructed from several disks.
    pub(crate) fn is_reconstructed(&self) -> bool {
        self.assignment.source == Source::Reconstructed
    }

    /// Whether one of its legs is on `device`.
    pub(crate) fn is_at(&self, device: DeviceId) -> bool {
        self.assignment.device == device || self.stage().is_some_and(|it| it.device() == device)
    }

    /// Whether `other` is the same viewer playing the same thing.
    pub(crate) fn is_same_viewing(&self, other: &Self) -> bool {
        let key = |it: &StreamSpec| (it.viewer, it.object, it.service);
        self.spec.viewer.is_some()
            && key(&self.spec) == key(&other.spec)
            && self.footprint == other.footprint
    }

    /// How long the client may be silent without having paused. A parity comes only at the end of each row.
    pub(crate) fn natural_silence(&self) -> Duration {
        match (self.spec.content, self.wanted_pace(), self.spec.layout.segments().last()) {
            (Content::Check(_), Some(pace), Some(last)) if !last.shape.is_mirror() => {
                pace.time_for(last.shape.row_len())
            }
            _ => Duration::ZERO,
        }
    }

    /// What it would still write to a stage.
    pub(crate) fn stage_writes_to_come(&self, pace: Pace) -> Blocks {
        if self.is_reader() {
            self.spec.blocks.end.saturating_sub(self[Leg::Disk].issued)
        } else {
            pace.blocks_in(STREAMS.expected_recording)
        }
    }

    /// Gives a writer a longer layout.
    pub(crate) fn extend(&mut self, layout: Arc<Layout>) {
        self.spec.layout = layout;
    }

    /// A step of `admission::set_reservation`, which changes the books of the other parts with it.
    pub(crate) fn set_reservation(&mut self, new: Option<Reservation>) {
        if self.is_cached() != new.is_some_and(|new| new.cached.is_some()) {
            self.unassign();
        }
        let old = std::mem::replace(&mut self.reservation, new);
        self.client.clock.awaits_disks &= new.is_some();
        if !self.is_buffered() {
            self.transfer.is_rewinding |= self.is_reader() && self.account.stage.is_some();
            self.account.dram_for_return = Blocks::ZERO;
            self.end_turn(Leg::Fast);
        }
        // The rest of a turn from a longer cycle would not fit in this one.
        for leg in Leg::BOTH {
            let sizing = new.map(|new| new.leg_sizing(leg)).unwrap_or_default();
            let is_shorter = old.is_some_and(|old| sizing.turn < old.leg_sizing(leg).turn);
            let longest = match (sizing.is_swept, is_shorter) {
                (true, true) => sizing.turn,
                (true, false) => continue,
                (false, _) => sizing.turn + sizing.allowance + self.startup.extra,
            };
            // A reader that has yet to start asks again for what is cut off its first turn.
            let asks_again = sizing.is_swept && !self.clock().is_running;
            let progress = self.progress_mut(leg);
            progress.is_primed &= !(asks_again && progress.committed > longest);
            progress.committed = progress.committed.min(longest);
        }
    }

    /// Whether it has left the blocks for which it was assigned.
    pub(crate) fn needs_assignment(&self) -> bool {
        !self.assignment.blocks.contains(&self[Leg::Disk].issued)
    }

    /// Only `devices` calls this, since it counts the streams that are on each.
    pub(crate) fn assign(&mut self, assignment: Assignment) {
        self.assignment = assignment;
    }

    /// Ends its turn, and has its device chosen anew when it is next refreshed.
    pub(crate) fn unassign(&mut self) {
        self.assignment.blocks = Blocks::ZERO..Blocks::ZERO;
        self.end_turn(Leg::Disk);
    }

    /// Ends a reader with `fault` at `block`.
    pub(crate) fn fail_at(&mut self, block: Blocks, fault: Fault) {
        (self.spec.blocks.end, self.fault) = (block, Some(fault));
    }

    /// Ends it where its client is. An earlier fault stands.
    pub(crate) fn abort(&mut self, fault: Fault) {
        self.spec.blocks.end = self.position();
        self.fault.get_or_insert(fault);
    }

    pub(crate) fn pause(&mut self) {
        self.phase = Phase::Paused;
    }

    /// Notes that the client has gone, and drops the blocks in hand. Returns how many they were.
    pub(crate) fn begin_closing(&mut self) -> Blocks {
        self.phase = Phase::Closing;
        self.client.is_blocked = false;
        std::mem::take(&mut self.transfer.data).len()
    }

    /// Returns whether the last command of a closing stream has just ended.
    pub(crate) fn finish_closing(&mut self) -> bool {
        let is_over = self.phase == Phase::Closing && self.transfer.in_flight == 0;
        if is_over {
            (self.phase, self.spec.guard) = (Phase::Closed, None);
        }
        is_over
    }
}
