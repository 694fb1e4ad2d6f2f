//! What a stream may hold in DRAM and on its stage, and taking back what it has borrowed.
//!
//! A reader gives room back at once, by dropping the far end of what it has read ahead. A writer can
//! only be granted less as its data drains.

use tierstream_config::Class;
use tierstream_policies::borrowing::{self, SMALLEST_WINDOW};
use tierstream_policies::sweep::AMPLE_SLACK;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Extent};

use super::{Borrowers, Memory};
use crate::reservation::{Reservation, stage_padding};
use crate::space::Room;
use crate::step::Leg;
use crate::streams::{Stream, Streams};
use crate::tuning::MEMORY;
use crate::{Allocator, Service};

impl<M: Allocator> Memory<M> {
    /// How many blocks `leg` has both the data and the room to move just now.
    pub(crate) fn movable(&self, stream: &Stream<M::Payload>, leg: Leg) -> Blocks {
        let (disk, fast, is_buffered) =
            (stream[Leg::Disk], stream[Leg::Fast], stream.is_buffered());
        if stream.is_rewinding() || !stream.is_open() || (leg == Leg::Fast && !is_buffered) {
            return Blocks::ZERO;
        }
        if stream.is_reader() {
            let unread = stream.spec().blocks.end.saturating_sub(disk.issued);
            return match leg {
                _ if stream.is_paused() => Blocks::ZERO,
                Leg::Disk if is_buffered => self.stage_room(stream).min(unread),
                Leg::Disk => self.dram_room(stream).min(unread),
                Leg::Fast => {
                    self.dram_room(stream).min(stream.staged_end().saturating_sub(fast.issued))
                }
            };
        }
        // A writer that has left the buffered route still empties its stage first.
        let is_staging = disk.issued < fast.issued && fast.done < fast.issued;
        match leg {
            _ if stream.fault().is_some() => Blocks::ZERO,
            Leg::Fast => self.stage_room(stream).min(stream.position() - fast.issued),
            Leg::Disk if is_buffered || is_staging => fast.done.saturating_sub(disk.issued),
            Leg::Disk => stream.position() - disk.issued,
        }
    }

    /// What its disk could move for a stream, if the pool had the room.
    pub(crate) fn wanted(&self, stream: &Stream<M::Payload>) -> Blocks {
        if !stream.dram().is_pooled() || stream.is_rewinding() {
            return self.movable(stream, Leg::Disk);
        }
        self.dram_limit(stream)
            .saturating_sub(stream.dram().held())
            .min(stream.remaining(Leg::Disk))
    }

    /// The room in a reader's pool for further turns.
    pub(crate) fn pool_room(&self, stream: &Stream<M::Payload>) -> Blocks {
        self.dram.free_for(stream.dram(), self.split.spare)
    }

    /// The same for a turn that cannot wait, which may take the spare room for a moment.
    pub(crate) fn most_pool_room(&self, stream: &Stream<M::Payload>) -> Blocks {
        self.dram.free_for(stream.dram(), Blocks::ZERO)
    }

    /// Keeps room in the pool for the `rest` of a pooled reader's turn.
    pub(crate) fn keep_for_turn(&mut self, stream: &mut Stream<M::Payload>, rest: Blocks) {
        let window = &mut stream.account_mut().dram;
        if window.is_pooled() {
            let granted = window.held() + rest;
            self.dram.grant(window, granted);
        }
    }

    /// The size to which the window at the near end of `leg` may grow.
    pub(crate) fn limit(&self, stream: &Stream<M::Payload>, leg: Leg) -> Blocks {
        if leg == Leg::Disk && stream.is_buffered() {
            self.stage_limit(stream)
        } else {
            self.dram_limit(stream)
        }
    }

    pub(crate) fn limits(&self, stream: &Stream<M::Payload>) -> Room {
        Room { dram: self.dram_limit(stream), stage: self.stage_limit(stream) }
    }

    fn dram_limit(&self, stream: &Stream<M::Payload>) -> Blocks {
        let (Borrowers { all, reserved }, chunk) = (self.borrowers, self.chunk());
        let lendable = self.split.lendable(self.dram.reserved() + borrowing::overhead(all));
        let Some(reservation) = stream.reservation() else {
            // Unwritten data cannot be taken back, so it gets only the room that is never reserved.
            let pool = self.split.spare + if stream.is_reader() { lendable } else { Blocks::ZERO };
            // Somebody is waiting for all of an interactive request, so it need not show that it wants it.
            let is_wanted = stream.spec().service == Service::Unpaced(Class::Interactive);
            let moved = stream.moved_in_all() + if is_wanted { chunk } else { Blocks::ZERO };
            let limit = borrowing::limit(moved, pool, all - reserved);
            return limit.min(self.read_ahead.max(chunk)).max(SMALLEST_WINDOW);
        };
        if stream.is_buffered() && !stream.is_reader() {
            return stream.dram().reserved();
        }
        let share_of = |lendable| borrowing::limit(stream.moved_in_all(), lendable, reserved);
        let Reservation { pace, sizing, .. } = reservation;
        // A pooled reader may also borrow the cycle that it does without, since a longer cycle takes lead.
        let cycle = if sizing.is_pooled { sizing.disk.turn } else { Blocks::ZERO };
        let mut loan = share_of(lendable).min(cycle + self.read_ahead);
        if sizing.is_pooled && all == reserved {
            // For its sweep's slack it may have the half that is meant for readers without a rate, while there are none.
            let slack = pace.blocks_in(AMPLE_SLACK).min(self.read_ahead);
            loan = loan.max(share_of(lendable * 2).min(cycle + slack));
        }
        (reservation.dram_window() + loan).max(stream.account().dram_for_return)
    }

    fn stage_limit(&self, stream: &Stream<M::Payload>) -> Blocks {
        let (Some(stage), Some(reservation)) = (stream.stage(), stream.reservation()) else {
            return Blocks::ZERO;
        };
        let (space, pace) = (&self.fast[stage.device()], reservation.pace);
        let moved = stream.moved_in_all() + pace.blocks_in(MEMORY.stage_head_start);
        let loan = borrowing::limit(moved, space.lendable(), space.reservations());
        stage.window().reserved() + loan.min(pace.blocks_in(MEMORY.longest_stage_loan))
    }

    /// How much more DRAM the stream can be given now.
    pub(crate) fn dram_room(&self, stream: &Stream<M::Payload>) -> Blocks {
        let (window, spare) = (stream.dram(), self.split.spare);
        let reach = |limit, keep_back| self.dram.reach(window, limit, keep_back);
        let reach = match (stream.is_reserved(), stream.is_reader()) {
            (true, true) => reach(self.dram_limit(stream), spare),
            (true, false) => window.granted(),
            // Those that have much leave a little for those that have nothing.
            (false, _) => {
                reach(self.dram_limit(stream), spare / 8).max(reach(SMALLEST_WINDOW, Blocks::ZERO))
            }
        };
        self.dram.room(window, reach)
    }

    fn stage_room(&self, stream: &Stream<M::Payload>) -> Blocks {
        let Some(stage) = stream.stage() else { return Blocks::ZERO };
        let budget = self.fast[stage.device()].stages();
        let limit = if stream.is_reader() { self.stage_limit(stream) } else { Blocks::ZERO };
        budget
            .room(stage.window(), budget.reach(stage.window(), limit, Blocks::ZERO))
            .saturating_sub(stage_padding(stream.row_lead()))
    }

    /// Finds a place on the stream's stage for up to `most` further blocks.
    pub(crate) fn grow_stage(&mut self, stream: &mut Stream<M::Payload>, most: Blocks) -> Extent {
        let stage = stream.account_mut().stage.as_mut().expect("a buffered stream has a stage");
        stage.grow(&mut self.fast, most)
    }

    /// Gives up whatever the stream has finished with, and fits a writer's grants to its limits.
    pub(crate) fn settle(&mut self, stream: &mut Stream<M::Payload>, now: Time) {
        if let Some(stranded) = stream.drop_stranded() {
            self.free(stream, stranded);
        }
        if stream.finish_rewinding() {
            self.set_back(stream, stream.position() + stream.in_hand());
        }
        let finished =
            if stream.is_reader() { stream.first_needed() } else { stream[Leg::Disk].done };
        let (is_buffered, stage) = (stream.is_buffered(), &mut stream.account_mut().stage);
        stage.take_if(|stage| {
            stage.release_before(&mut self.fast, finished);
            !is_buffered && stage.window().held() == Blocks::ZERO
        });
        if !stream.is_reader() {
            self.regrant(stream, self.limits(stream), now);
        }
        self.keep_for_turn(stream, stream[Leg::Disk].committed);
    }

    /// Takes back what streams have borrowed, and if that is not enough, all that they can spare.
    pub(crate) fn call_in_loans(&mut self, streams: &mut Streams<M::Payload>, now: Time) {
        let all = streams.select(|_| true);
        for &id in &all {
            let stream = streams.touch(id);
            self.trim(stream, self.limits(stream), now);
        }
        for id in all {
            if self.is_overdrawn() {
                self.trim(&mut streams[id], Room::default(), now);
            }
        }
    }

    /// Takes back what the stream has beyond `limits`, as far as its reservation allows.
    pub(crate) fn trim(&mut self, stream: &mut Stream<M::Payload>, limits: Room, now: Time) {
        if !stream.is_reader() {
            return self.regrant(stream, limits, now);
        }
        if !stream.is_quiet() {
            return;
        }
        let least = stream.least_room(stream.reservation(), now);
        // How far a pooled reader can be cut below its window depends on its stop, which is not known here.
        let window = stream.reservation().map(Reservation::dram_window).unwrap_or_default();
        let on_stage =
            if stream.is_buffered() { limits.stage.max(least.stage) } else { Blocks::ZERO };
        self.cut_back(stream, limits.dram.max(least.dram).max(window), on_stage);
    }

    /// Drops all but the first blocks of a quiet reader: so many `in_dram`, and so many `on_stage`.
    pub(crate) fn cut_back(
        &mut self,
        stream: &mut Stream<M::Payload>,
        in_dram: Blocks,
        on_stage: Blocks,
    ) {
        let (in_hand, kept) = (stream.in_hand(), stream.in_hand().min(in_dram));
        stream.keep_in_hand(kept);
        self.free(stream, in_hand - kept);
        self.set_back(stream, stream.position() + kept.max(on_stage));
    }

    /// Moves a writer's grants as near to `limits` as its data and the budgets allow.
    fn regrant(&mut self, stream: &mut Stream<M::Payload>, limits: Room, now: Time) {
        if !stream.is_reserved() {
            return;
        }
        let (least, is_buffered) =
            (stream.least_room(stream.reservation(), now), stream.is_buffered());
        let account = stream.account_mut();
        let reach = self.dram.reach(account.dram, limits.dram, self.split.spare).min(limits.dram);
        self.dram.grant(&mut account.dram, least.dram.max(reach));
        if let Some(stage) = account.stage.as_mut().filter(|_| is_buffered) {
            let budget = self.fast[stage.device()].stages();
            let reach = budget.reach(stage.window(), limits.stage, Blocks::ZERO).min(limits.stage);
            stage.grant(&mut self.fast, least.stage.max(reach));
        }
    }

    /// Sets a quiet stream back so that it has nothing from `block` on.
    fn set_back(&mut self, stream: &mut Stream<M::Payload>, block: Blocks) {
        stream.set_back_to(block);
        let keeps_stage = stream.is_open() && stream.is_buffered();
        if let Some(stage) = &mut stream.account_mut().stage {
            stage.release_from(&mut self.fast, if keeps_stage { block } else { Blocks::ZERO });
        }
    }
}
