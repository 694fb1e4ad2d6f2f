//! How a disk serves reads: from the run that its head is on, from the cache, or by seeking.

use std::ops::Range;

use super::Drive;
use super::arm::{Arm, next_pass};
use crate::Direction;
use crate::timing::{Command, Seconds};

/// Sectors that the head reads without a break, into one segment.
#[derive(Clone, Debug)]
pub(super) struct ReadRun {
    /// From the first in the segment to where reading ahead will stop.
    sectors: Range<u64>,
    /// Where the head joined it.
    joined: u64,
    /// The end of the last command that it served.
    asked: u64,
    /// What to add to the spiral's times.
    lag: Seconds,
    ends: Seconds,
}

/// When the first and the last sector of a command are in the cache.
#[derive(Clone, Copy, Default)]
struct Ready {
    first: Seconds,
    last: Seconds,
}

impl Drive {
    /// Returns when the last sector has crossed the bus.
    pub(super) fn read(&mut self, command: &Command) -> Seconds {
        let (wanted, overheads) = (&command.sectors, self.disk.overheads);
        let mut starts = command.begins() + self.overhead(overheads.read_hit);
        let ready = if let Some(ready) = self.follow_run(command) {
            ready
        } else if let Some(held) = self.segments.find(wanted.start) {
            self.complete_from(held, wanted, starts)
        } else {
            starts = command.begins() + self.overhead(overheads.read_miss);
            self.start_run(wanted.start..wanted.start, wanted, starts)
        };
        (starts.max(ready.first) + command.len() as f64 * self.bus).max(ready.last + self.bus)
    }

    /// Takes the head off reading ahead, as soon after `now` as it may.
    pub(super) fn stop_reading(&mut self, now: Seconds) {
        let Some(run) = self.reading.take() else { return };
        let least = (run.asked + self.disk.cache.least_read_ahead).min(run.sectors.end);
        let end = self.reached(&run, now).max(least);
        let last = self.read_spiral.spot(end.max(run.joined + 1) - 1);
        self.arm = Arm { track: last.track, free_at: run.lag + last.leaves };
        self.segments.keep_read(run.sectors.start..end);
    }

    /// Serves a command that starts within what the current run has read, or just after it.
    fn follow_run(&mut self, command: &Command) -> Option<Ready> {
        let (run, wanted) = (self.reading.as_ref()?, &command.sectors);
        // The controller sees a queued command coming, and keeps the head going for it.
        let awaited = wanted.start == run.asked && command.is_queued();
        if !awaited {
            let now = command.begins();
            if run.ends < now {
                self.stop_reading(now);
                return None;
            }
            let held = self.segments.tail(run.sectors.start..self.reached(run, now));
            if !(held.start..=held.end).contains(&wanted.start) {
                return None;
            }
        }
        let (joined, lag) = (run.joined, run.lag);
        let leaves =
            |sector| if sector < joined { 0.0 } else { lag + self.read_spiral.spot(sector).leaves };
        let ready = Ready { first: leaves(wanted.start), last: leaves(wanted.end - 1) };
        let sectors = run.sectors.start..run.sectors.end.max(self.read_ahead_end(wanted));
        self.set_run(sectors, joined, wanted.end, lag);
        Some(ready)
    }

    /// Serves a command whose first sector is in the segment that holds `held`.
    fn complete_from(&mut self, held: Range<u64>, wanted: &Range<u64>, now: Seconds) -> Ready {
        if held.end < wanted.end {
            return Ready { first: now, ..self.start_run(held, wanted, now) };
        }
        let idle = self.reading.is_none() && self.arm.free_at <= now;
        if self.disk.cache.read_ahead_on_hit && idle && held.end < self.read_ahead_end(wanted) {
            self.start_run(held, wanted, now);
        }
        Ready::default()
    }

    /// Sends the head to the end of `held`, to read what is left of `wanted` and then ahead.
    fn start_run(&mut self, held: Range<u64>, wanted: &Range<u64>, now: Seconds) -> Ready {
        self.stop_reading(now);
        self.writing = None;
        let (first, last) =
            (self.read_spiral.spot(held.end), self.read_spiral.spot(wanted.end - 1));
        let settled = self.arm.reaches(&self.disk, first.track, Direction::Read, now);
        let lag = next_pass(&self.disk, first, settled);
        let mut sectors = held.start..self.read_ahead_end(wanted);
        if self.disk.cache.read_behind {
            let landed = self.read_spiral.passed(settled - lag) + 1;
            sectors.start = sectors.start.min(landed.max(held.end.saturating_sub(first.index)));
        }
        self.segments.claim(&(held.start..wanted.end));
        self.set_run(sectors, held.end, wanted.end, lag);
        let missing = wanted.end.saturating_sub(held.end);
        Ready { first: lag + first.leaves, last: self.all_passed(missing, last, lag, settled) }
    }

    fn set_run(&mut self, sectors: Range<u64>, joined: u64, asked: u64, lag: Seconds) {
        let ends = lag + self.read_spiral.spot(sectors.end - 1).leaves;
        self.reading = Some(ReadRun { sectors, joined, asked, lag, ends });
    }

    fn read_ahead_end(&self, wanted: &Range<u64>) -> u64 {
        let cache = &self.disk.cache;
        let end = wanted.end + cache.read_ahead;
        if cache.keeps_requested {
            return end.min(wanted.start + cache.segment_sectors).max(wanted.end);
        }
        end
    }

    /// The first sector that `run` has not yet read at `now`.
    fn reached(&self, run: &ReadRun, now: Seconds) -> u64 {
        if run.ends <= now {
            return run.sectors.end;
        }
        self.read_spiral.passed(now - run.lag).clamp(run.joined, run.sectors.end)
    }
}
