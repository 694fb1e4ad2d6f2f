//! A stream's client: where it has come to, and when it is owed its next block.

use std::ops::Range;
use std::time::Duration;

use tierstream_policies::cycle::{LegSizing, Sizing};
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::Stream;
use super::stream::Phase;
use crate::layout::Content;
use crate::step::Leg;
use crate::tuning::SWEEP;
use crate::{Payload, StreamSpec};

#[derive(Debug)]
pub(super) struct Client {
    /// It has taken, or handed in, the blocks before this.
    pub(super) position: Blocks,
    /// What it moved in the segments of a playlist before this one.
    moved_before: Blocks,
    /// Whether it is waiting for data or for room.
    pub(super) is_blocked: bool,
    /// When it has said that the stream stops being of use.
    deadline: Option<Time>,
    pub(super) clock: Clock,
    /// The cell before which its play has been counted for the cache.
    cells_counted: Option<u64>,
    /// The stretch before which its reads have been counted for the hot blocks.
    stretches_counted: u64,
}

impl Client {
    pub(super) fn new(spec: &StreamSpec, now: Time) -> Self {
        Self {
            position: spec.blocks.start,
            moved_before: Blocks::ZERO,
            is_blocked: false,
            deadline: spec.urgency.deadline.map(|deadline| now + deadline),
            clock: Clock { due: now, ..Clock::default() },
            cells_counted: None,
            stretches_counted: 0,
        }
    }
}

/// What the client would have had by now, had it kept exactly to its pace.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Clock {
    /// When the client is owed its next block. Without a reservation: when it was last heard from.
    pub(crate) due: Time,
    pub(crate) admitted: Time,
    /// When the first block is owed.
    pub(crate) start_by: Time,
    /// When it is wanted. That is sooner after a seek, whose first turn has not passed admission.
    pub(super) wanted_by: Time,
    /// When the client was first served.
    pub(crate) started: Option<Time>,
    /// Whether the first block has been handed over.
    pub(crate) is_running: bool,
    /// Whether the present wait has been counted as an underrun.
    pub(crate) is_late: bool,
    /// Whether the wait for the first block has been counted as a late start.
    pub(super) starts_late: bool,
    /// Whether it may not start because a disk that it needs is spinning up.
    pub(crate) awaits_disks: bool,
    /// Whether some of its blocks have come from a cache, and so say nothing of when the next will.
    pub(super) has_hit: bool,
}

impl<P: Payload> Stream<P> {
    /// The client has taken, or handed in, the blocks before this.
    pub(crate) fn position(&self) -> Blocks {
        self.client.position
    }

    /// How much the client has moved.
    pub(crate) fn moved(&self) -> Blocks {
        self.position() - self.spec.blocks.start
    }

    /// The same with the segments of a playlist before this one.
    pub(crate) fn moved_in_all(&self) -> Blocks {
        self.client.moved_before + self.moved()
    }

    pub(crate) fn is_at_end(&self) -> bool {
        self.position() >= self.spec.blocks.end
    }

    /// Whether the client is waiting for data or for room.
    pub(crate) fn is_blocked(&self) -> bool {
        self.client.is_blocked
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.client.deadline
    }

    pub(crate) fn clock(&self) -> &Clock {
        &self.client.clock
    }

    /// Whether the client of an active stream has asked for nothing for `patience`.
    pub(crate) fn is_silent_for(&self, patience: Duration, now: Time) -> bool {
        self.is_active()
            && !(self.is_blocked() || self.is_flushing())
            && now.since(self.clock().due) >= patience
    }

    /// Whether a reader has blocks that its client may be given.
    pub(crate) fn has_data(&self) -> bool {
        self.in_hand() > Blocks::ZERO && self.may_start()
    }

    /// Whether it is a reader that is owed nothing, waits for nothing and has nothing in hand, and so can be
    /// given hot blocks where they lie. One with a deadline must be begun without waiting for its client.
    pub(crate) fn may_take_in_place(&self) -> bool {
        self.is_active()
            && !(self.is_reserved() || self.is_blocked() || self.is_rewinding())
            && self.deadline().is_none()
            && self.is_quiet()
            && self[Leg::Disk].issued == self.position()
    }

    /// A reader starts only when it will not have to stop again.
    fn may_start(&self) -> bool {
        let clock = self.clock();
        let Some(reservation) = self.reservation().filter(|_| !clock.is_running) else {
            return true;
        };
        if clock.awaits_disks {
            return false;
        }
        let Sizing { disk, fast, staging, .. } = reservation.sizing;
        let is_array = disk.allowance + fast.allowance > Blocks::ZERO;
        // One run of blocks comes faster than it is played, but the next disk, cell or piece of a stage may not
        // have begun. So they must have arrived. An array's allowance can follow while the client plays.
        let has = |leg: Leg, LegSizing { low_water, allowance, .. }| {
            // A primed leg is in no hurry for what a cycle that has grown since would add. A fault may have
            // moved the end back into its turn.
            let end = self.spec.blocks.end;
            let asked = if self[leg].is_primed { self[leg].turn_end().min(end) } else { end };
            self[leg].done >= (self.position() + low_water - allowance).min(asked)
        };
        if !is_array && !clock.has_hit {
            // The host or a hard disk may be late with the run's next command, and the first may be a single block.
            let pause = if disk.is_swept { SWEEP.healthy_pause } else { Duration::ZERO };
            let low_water = reservation.pace.blocks_in(self.startup.jitter.max(pause));
            let has_margin = has(Leg::Disk, LegSizing { low_water, ..disk });
            return self.is_primed() && has(Leg::Fast, fast) && has_margin;
        }
        let low_water = disk.low_water + fast.window() + staging;
        let is_decoded = |first| first >= self.position() + low_water - disk.allowance;
        let low_water = low_water + reservation.row_lead;
        (is_array || self.is_primed())
            && self.substitutes().first().is_none_or(is_decoded)
            && has(Leg::Fast, fast)
            && has(Leg::Disk, LegSizing { low_water, ..disk })
    }

    /// Makes it the continuation of streams that have `moved` so much.
    pub(crate) fn continue_after(&mut self, moved: Blocks) {
        self.client.moved_before = moved;
    }

    /// Notes a call from the client, and returns whether that has ended a pause.
    pub(crate) fn hear(&mut self, now: Time) -> bool {
        if !self.is_reserved() {
            self.set_last_heard(now);
        }
        let was_paused = self.is_paused();
        if was_paused {
            self.phase = Phase::Active;
        }
        was_paused
    }

    pub(crate) fn set_last_heard(&mut self, time: Time) {
        self.client.clock.due = time;
    }

    pub(crate) fn set_blocked(&mut self, is_blocked: bool) {
        self.client.is_blocked = is_blocked;
    }

    /// Takes a reader's next `len` blocks out of those in hand.
    pub(crate) fn hand_over(&mut self, len: Blocks) -> P {
        self.client.position += len;
        self.transfer.data.split_front(len)
    }

    /// Moves a reader's client over blocks that it has been given where they lie.
    pub(crate) fn hand_over_in_place(&mut self, len: Blocks) {
        self.client.position += len;
    }

    /// Takes in a writer's next blocks.
    pub(crate) fn accept(&mut self, blocks: P) {
        self.client.position += blocks.len();
        self.transfer.data.append(blocks);
    }

    /// Notes that the client has been served `moved` blocks. If that starts a play, returns how long after
    /// its admission.
    ///
    /// A client that comes late is not owed what it missed, so the clock never stands before `now`.
    pub(crate) fn advance_clock(&mut self, moved: Blocks, now: Time) -> Option<Duration> {
        self.client.is_blocked = false;
        let (reservation, clock) = (self.reservation.as_ref()?, &mut self.client.clock);
        let due = clock.due.max(now) + reservation.pace.time_for(moved);
        clock.due = due.min(now + reservation.longest_advance());
        clock.is_late = false;
        clock.started.get_or_insert(now);
        let was_running = std::mem::replace(&mut clock.is_running, true);
        let is_play = self.spec.content == Content::Data && self.spec.follows.is_none();
        (is_play && !was_running).then(|| now.since(clock.admitted))
    }

    /// Returns whether the wait of a blocked client has just become an underrun.
    pub(crate) fn note_lateness(&mut self, now: Time) -> bool {
        let (is_reserved, clock) = (self.is_reserved(), &mut self.client.clock);
        let owed = if clock.is_running { clock.due } else { clock.start_by };
        is_reserved && now > owed && !std::mem::replace(&mut clock.is_late, true)
    }

    /// Returns whether the wait of a blocked client has just become a late start.
    pub(crate) fn note_late_start(&mut self, now: Time) -> bool {
        let (is_reserved, clock) = (self.is_reserved(), &mut self.client.clock);
        let is_late = is_reserved && !clock.is_running && now > clock.wanted_by;
        is_late && !std::mem::replace(&mut clock.starts_late, true)
    }

    /// Starts the wait for the first block. A writer has room, and so is running, at once.
    pub(crate) fn start_clock(&mut self, now: Time) {
        let (start_by, is_running) = (now + self.startup.within, !self.is_reader());
        self.client.clock = Clock {
            due: now,
            admitted: now,
            start_by,
            wanted_by: start_by,
            is_running,
            ..Clock::default()
        };
        for leg in Leg::BOTH {
            self.progress_mut(leg).is_primed = false;
        }
    }

    /// Gives a reader that must start over, without having passed admission for it, a deadline that
    /// cannot make any other stream late. It still starts as soon as there is slack.
    pub(crate) fn allow_restart(&mut self, from: Time) {
        if let Some(reservation) = &self.reservation {
            let wait = reservation.window_time() * 2 + self.startup.within;
            self.client.clock.start_by = from + wait;
        }
    }

    /// When the first turn of a reader that is starting over has to go ahead whether there is slack or not.
    pub(crate) fn restart_counts_from(&self) -> Time {
        let Clock { start_by, wanted_by, .. } = *self.clock();
        match self.reservation().filter(|_| self.is_starting(Leg::Disk) && start_by > wanted_by) {
            Some(reservation) => start_by - reservation.window_time(),
            None => Time::default(),
        }
    }

    /// Holds the start back until disks have spun up, which they must have by `awake`.
    pub(crate) fn await_disks(&mut self, awake: Time) {
        let clock = &mut self.client.clock;
        (clock.awaits_disks, clock.due, clock.start_by) =
            (true, awake, awake + self.startup.within);
        clock.wanted_by = clock.start_by;
    }

    pub(crate) fn stop_awaiting_disks(&mut self, now: Time) {
        let clock = &mut self.client.clock;
        (clock.awaits_disks, clock.due) = (false, now);
    }

    /// The cell before which its play has been counted, if any has.
    pub(crate) fn cells_counted(&self) -> Option<u64> {
        self.client.cells_counted
    }

    pub(crate) fn count_cells_before(&mut self, end: u64) {
        self.client.cells_counted = Some(end);
    }

    /// Those of these `stretches` whose read has not been counted yet, which they now are.
    pub(crate) fn count_stretches(&mut self, stretches: Range<u64>) -> Range<u64> {
        let start = stretches.start.max(self.client.stretches_counted);
        self.client.stretches_counted = stretches.end.max(start);
        start..stretches.end
    }
}
