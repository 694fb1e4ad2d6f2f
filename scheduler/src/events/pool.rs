//! Making room in the DRAM that the direct readers of each sweep share.
//!
//! A reader needs only what lasts until its stop, and the reservations cover that. All beyond it can be
//! dropped, at the cost of reading it again.

use std::time::Duration;

use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use crate::dispatch::{Course, SweepTurn};
use crate::tuning::SWEEP;
use crate::{Allocator, Scheduler};

impl<M: Allocator> Scheduler<M> {
    /// Takes back what streams have borrowed, until no store is overdrawn.
    pub(super) fn call_in_loans(&mut self, now: Time) {
        self.then_refresh(now, |this| this.memory.call_in_loans(&mut this.streams, now));
        self.trim_sweeps(None, |this| !this.memory.dram().is_overdrawn(), now);
    }

    /// Makes room for a `turn`, if its stream shares the DRAM of the sweeps. Returns how many of its blocks there
    /// is room for.
    pub(super) fn make_room(&mut self, turn: SweepTurn, now: Time) -> Blocks {
        if !self.streams[turn.stream].dram().is_pooled() {
            return turn.blocks;
        }
        let room = |this: &Self| this.memory.most_pool_room(&this.streams[turn.stream]);
        self.trim_sweeps(Some(turn), |this| room(this) >= turn.blocks, now);
        turn.blocks.min(room(self))
    }

    /// Cuts the readers' leads down, to ever less slack, until memory `is_enough`. The stream whose turn is `next`
    /// keeps its lead, by which that turn has been measured.
    fn trim_sweeps(
        &mut self,
        next: Option<SweepTurn>,
        is_enough: impl Fn(&Self) -> bool,
        now: Time,
    ) {
        let delay = match next.map(|turn| turn.course) {
            Some(Course::Detour { takes }) => takes,
            _ => Duration::ZERO,
        };
        for slack in SWEEP.trimmed_slacks {
            if is_enough(self) {
                return;
            }
            let mut needs = Vec::new();
            for disk in self.devices.iter() {
                let (table, cycle) = (disk.timetable(None, now), disk.cycle());
                let in_hand =
                    disk.committed_cost(&self.streams).mul_f64(disk.schedule().slowdown(now));
                let start = table.start().max(now + cycle.margin) + in_hand + delay;
                let (first, start) = (table.best(), start + cycle.length.mul_f64(slack));
                let stops = disk.sweep().stops().enumerate();
                needs.extend(
                    stops.map(|(index, (id, _))| (id, start + table.time_to(index, first))),
                );
            }
            needs.retain(|&(id, _)| next.is_none_or(|turn| turn.stream != id));
            self.for_each_then_refresh(needs, now, |this, (id, until)| {
                let stream = &this.streams[id];
                let kept = stream.blocks_until(until, now);
                if stream.dram().is_pooled() && stream.is_quiet() && kept < stream.in_hand() {
                    this.memory.cut_back(this.streams.touch(id), kept, Blocks::ZERO);
                }
            });
        }
    }
}
