//! A MEMS store: a command's overhead, the sled's restart and seek, the rows, and the bus.
//!
//! The controller is that of Carnegie Mellon's designs, which looks only one row ahead. It takes
//! a command's first row from the nearer end, even if the next row then lies behind the sled. And
//! it plans a write's first pass for the sectors that it holds as the sled sets out, so the rest of
//! that row takes a second pass.

mod medium;
mod sled;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use tierstream_config::settings::model::Mems;

use self::medium::{Medium, Position};
use super::{Command, Seconds, sector_time};
use crate::Direction;

#[derive(Clone, Debug)]
pub(super) struct MemsStore {
    mems: Arc<Mems>,
    medium: Medium,
    /// The time of one sector on the bus.
    bus: Seconds,
    sled: Position,
    run: Option<Run>,
}

/// The last command, which a queued one may carry on.
#[derive(Clone, Copy, Debug)]
struct Run {
    direction: Direction,
    end: u64,
    /// What to add to the medium's times.
    lag: Seconds,
    /// When its last sector has crossed the bus.
    bus_free: Seconds,
}

impl MemsStore {
    pub(super) fn new(mems: &Arc<Mems>, len: u64) -> Self {
        let (medium, bus) = (Medium::new(mems, len), sector_time(mems.bus));
        Self { mems: Arc::clone(mems), medium, bus, sled: Medium::home(), run: None }
    }

    pub(super) fn serve(&mut self, command: &Command) -> Seconds {
        let (sectors, direction) = (&command.sectors, command.direction);
        let (width, row_time, bus) = (self.mems.sectors_per_row, self.medium.row_time, self.bus);
        let (first, last) = (sectors.start / width, (sectors.end - 1) / width);
        let in_first_row = (width - sectors.start % width).min(command.len());
        let in_last_row = (sectors.end - last * width).min(command.len());

        let continued = self.run.filter(|run| {
            command.is_queued() && (run.direction, run.end) == (direction, sectors.start)
        });
        let (starts, leaves_first, mut lag) = if let Some(run) = continued {
            self.sled = self.medium.sweep(last).to;
            (run.bus_free, run.lag + self.medium.enters(first) + row_time, run.lag)
        } else {
            let starts = command.begins() + self.mems.overhead.as_secs_f64();
            let restart = self.restart(command);
            let mut leaves_first = starts + restart + self.pass_over(first) + row_time;
            let held = ((restart / bus) as u64).max(1);
            if direction == Direction::Write && held < in_first_row {
                leaves_first += self.pass_over(first) + row_time;
            }
            (starts, leaves_first, self.carry_on(first, last, leaves_first))
        };

        // A row crosses the bus whole: after the tips have read it, or before they write it.
        let (all, enters_last) = (command.len() as f64 * bus, self.medium.enters(last));
        let (bus_free, done) = match direction {
            Direction::Read => {
                let last_sent = lag + enters_last + row_time + in_last_row as f64 * bus;
                let sent = last_sent.max(starts.max(leaves_first) + all);
                (sent, sent)
            }
            Direction::Write => {
                lag = lag.max(starts + in_first_row as f64 * bus - self.medium.enters(first));
                lag = lag.max(starts + all - enters_last);
                (starts + all, lag + enters_last + row_time)
            }
        };
        self.run = Some(Run { direction, end: sectors.end, lag, bus_free });
        done
    }

    fn restart(&self, command: &Command) -> Seconds {
        let stopped = command.arrived - command.after > self.mems.idle_after.as_secs_f64();
        if stopped { self.mems.restart.as_secs_f64() } else { 0.0 }
    }

    /// Takes the sled over `row`, from its nearer end if the tips allow it. Returns the seek time.
    fn pass_over(&mut self, row: u64) -> Seconds {
        let (from, mut sweep) = (self.sled, self.medium.sweep(row));
        let mut seek = self.medium.seek(from, sweep.from);
        if self.mems.bidirectional {
            let other_way = self.medium.seek(from, sweep.reversed().from);
            if other_way < seek {
                (sweep, seek) = (sweep.reversed(), other_way);
            }
        }
        self.sled = sweep.to;
        seek
    }

    /// Takes the sled, which leaves row `first` at `now`, to the end of row `last`. Returns what to
    /// add to the medium's times.
    fn carry_on(&mut self, first: u64, last: u64, now: Seconds) -> Seconds {
        let mut lag = now - self.medium.row_time - self.medium.enters(first);
        if first < last {
            lag += self.medium.detour(self.sled, first);
            self.sled = self.medium.sweep(last).to;
        }
        lag
    }
}
