//! A hard disk: platters, an arm, and a controller with a cache.
//!
//! The host's side and the platters' side run apart. After a read completes the head reads on, and
//! after a cached write completes the head still has it to do. Neither is stepped through: each is
//! kept as a run with known times, and cut short or extended when the next command comes.

mod arm;
mod geometry;
mod reading;
mod segments;
mod spiral;
#[cfg(test)]
mod tests;
mod writing;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::model::{AfterEach, Disk};

use self::arm::Arm;
pub(crate) use self::arm::seek_time;
pub(crate) use self::geometry::mechanics;
use self::reading::ReadRun;
use self::segments::Segments;
use self::spiral::{Spiral, Spot};
use self::writing::WriteRun;
use super::{Command, Seconds, sector_time};
use crate::Direction;

#[derive(Clone, Debug)]
pub(super) struct Drive {
    disk: Arc<Disk>,
    /// The two differ by whole rotations, where a skew is too short for a write to settle.
    read_spiral: Spiral,
    write_spiral: Spiral,
    /// The time of one sector on the bus.
    bus: Seconds,
    arm: Arm,
    segments: Segments,
    /// What the head does last. There is never one of each.
    reading: Option<ReadRun>,
    writing: Option<WriteRun>,
    /// When each segment of unwritten sectors will be on the platters, soonest first.
    dirty: VecDeque<Seconds>,
    previous: Direction,
}

impl Drive {
    pub(super) fn new(disk: &Arc<Disk>, len: u64) -> Self {
        Self {
            disk: Arc::clone(disk),
            read_spiral: Spiral::new(disk, len, Duration::ZERO),
            write_spiral: Spiral::new(disk, len, disk.write_settle),
            bus: sector_time(disk.bus),
            arm: Arm::default(),
            segments: Segments::new(disk.cache),
            reading: None,
            writing: None,
            dirty: VecDeque::new(),
            previous: Direction::Read,
        }
    }

    pub(super) fn serve(&mut self, command: &Command) -> Seconds {
        let done = match command.direction {
            Direction::Read => {
                self.read(command) + self.disk.overheads.read_completion.as_secs_f64()
            }
            Direction::Write => {
                self.write(command) + self.disk.overheads.write_completion.as_secs_f64()
            }
        };
        self.previous = command.direction;
        done
    }

    /// When the cache holds nothing that the platters lack.
    pub(super) fn clean_at(&self) -> Seconds {
        self.dirty.back().copied().unwrap_or_default()
    }

    fn overhead(&self, after: AfterEach) -> Seconds {
        match self.previous {
            Direction::Read => after.read.as_secs_f64(),
            Direction::Write => after.write.as_secs_f64(),
        }
    }

    /// When the `len` sectors up to `last` have all passed a head that was ready for them at
    /// `ready`. Taken in any order, those of one track need one rotation at most.
    fn all_passed(&self, len: u64, last: Spot, lag: Seconds, ready: Seconds) -> Seconds {
        let in_order = lag + last.leaves;
        if self.disk.zero_latency && len <= last.index + 1 {
            return in_order.min(ready + self.disk.rotation.as_secs_f64());
        }
        in_order
    }
}
