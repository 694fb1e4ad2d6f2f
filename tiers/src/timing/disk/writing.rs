//! How a disk serves writes: into a free segment, and from there to the platters in the order given.

use super::Drive;
use super::arm::{Arm, next_pass};
use crate::Direction;
use crate::timing::{Command, Seconds};

/// Consecutive sectors that pass through one segment on their way to the platters.
#[derive(Clone, Copy, Debug)]
pub(super) struct WriteRun {
    start: u64,
    end: u64,
    /// What to add to the spiral's times.
    lag: Seconds,
    /// When its last sector has crossed the bus.
    received: Seconds,
}

impl Drive {
    /// Returns when the host is told that the write is done.
    pub(super) fn write(&mut self, command: &Command) -> Seconds {
        let (sectors, cache, overheads) = (&command.sectors, self.disk.cache, self.disk.overheads);
        let cached = cache.write_segments > 0;
        let overhead =
            self.overhead(if cached { overheads.write_hit } else { overheads.write_miss });
        let continued = self.writing.filter(|run| run.end == sectors.start);
        // The sectors of a queued command can follow those of the one before over the bus.
        let begins = continued.map_or(command.begins(), |run| command.arrived.max(run.received));
        self.stop_reading(begins + overhead);
        let starts = self.take_segment(begins + overhead, continued.is_some());
        let received = starts + command.len() as f64 * self.bus;

        let (first, last) =
            (self.write_spiral.spot(sectors.start), self.write_spiral.spot(sectors.end - 1));
        // The head must not overtake the bus.
        let supplied = (starts + self.bus).max(received - (last.enters - first.enters));
        let (lag, written) = match continued {
            Some(WriteRun { lag, .. }) if supplied <= lag + first.enters => {
                (lag, lag + last.leaves)
            }
            _ => {
                let settled = self.arm.reaches(&self.disk, first.track, Direction::Write, starts);
                let lag = next_pass(&self.disk, first, settled.max(supplied));
                (lag, self.all_passed(command.len(), last, lag, settled.max(received)))
            }
        };
        let start = continued.map_or(sectors.start, |run| run.start);
        self.arm = Arm { track: last.track, free_at: written };
        self.writing = Some(WriteRun { start, end: sectors.end, lag, received });
        self.segments.keep_written(start..sectors.end);
        if !cached {
            return written;
        }
        self.dirty.push_back(written);
        // The last sector fits once all but a segment's worth are on the platters.
        match self.segments.tail(start..sectors.end).start {
            oldest if oldest > start => {
                received.max(lag + self.write_spiral.spot(oldest - 1).leaves)
            }
            _ => received,
        }
    }

    /// When there is a segment for a write that wants one at `now`.
    fn take_segment(&mut self, now: Seconds, continues: bool) -> Seconds {
        if continues {
            self.dirty.pop_back();
        }
        self.dirty.retain(|&clean_at| clean_at > now);
        if self.dirty.len() < self.disk.cache.write_segments {
            return now;
        }
        self.dirty.pop_front().unwrap_or(now)
    }
}
