//! When a modelled device finishes each command.
//!
//! Time arrives as an argument, so the same model paces real bytes in a [`Queue`](crate::Queue)
//! and stands in for the device in virtual time.

use std::time::Duration;

use tierstream_config::settings::model::{Flat, Model};
use tierstream_config::{Rate, Size};

use crate::{Blocks, Direction, Extent};

/// A model in three figures, for closed forms.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Summary {
    /// The size of the real device. A flat model need not state one.
    pub capacity: Option<Size>,
    /// The rate of a read of the whole device.
    pub bandwidth: Rate,
    /// The mean cost of a read at a random place, over and above its transfer time.
    pub latency: Duration,
}

impl Summary {
    /// The figures of `model`.
    pub fn of(model: &Model) -> Self {
        let Model::Flat(Flat { read, capacity, .. }) = *model;
        Self { capacity, bandwidth: read.bandwidth, latency: read.latency }
    }
}

/// A device that serves one command at a time, in the order given.
#[derive(Clone, Debug)]
pub struct Timing {
    flat: Flat,
    busy_until: Duration,
    last_end: Option<Blocks>,
}

impl Timing {
    /// An idle device of `len` blocks.
    pub fn new(model: &Model, _len: Blocks) -> Self {
        let Model::Flat(flat) = *model;
        Self { flat, busy_until: Duration::ZERO, last_end: None }
    }

    /// Takes a command at `now` and returns when it completes. The model's latency is paid unless
    /// the command starts where the one before it ended.
    pub fn serve(&mut self, now: Duration, direction: Direction, extent: Extent) -> Duration {
        if extent.len == Blocks::ZERO {
            return now;
        }
        let speed = match direction {
            Direction::Read => self.flat.read,
            Direction::Write => self.flat.write,
        };
        let mut cost = transfer_time(extent.len, speed.bandwidth);
        if self.last_end != Some(extent.start) {
            cost = cost.saturating_add(speed.latency);
        }
        self.last_end = Some(extent.end());
        self.busy_until = self.busy_until.max(now).saturating_add(cost);
        self.busy_until
    }

    /// Takes a flush at `now` and returns when every earlier write is on the medium.
    pub fn sync(&mut self, now: Duration) -> Duration {
        self.busy_until.max(now)
    }
}

/// Whole-number arithmetic, so that a simulation replays exactly on any machine.
pub(crate) fn transfer_time(len: Blocks, rate: Rate) -> Duration {
    let nanos = u128::from(len.bytes()) * 1_000_000_000 / u128::from(rate.bytes_per_second());
    Duration::from_nanos(u64::try_from(nanos).unwrap_or(u64::MAX))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Serves `(now in ms, start, len)` on a device with 5 ms of latency and 1 ms a block.
    fn completions_ms(commands: &[(u64, u64, u64)]) -> Vec<u128> {
        let bandwidth = Rate::from_bytes_per_second(Blocks(1000).bytes()).unwrap();
        let mut timing =
            Timing::new(&Model::flat(bandwidth, Duration::from_millis(5)), Blocks(100));
        let serve = |&(now, start, len): &(u64, u64, u64)| {
            let (start, len) = (Blocks(start), Blocks(len));
            let done =
                timing.serve(Duration::from_millis(now), Direction::Read, Extent { start, len });
            done.as_millis()
        };
        commands.iter().map(serve).collect()
    }

    #[test]
    fn only_a_continuation_is_spared_the_latency() {
        let commands = [(0, 0, 10), (0, 10, 10), (0, 10, 10)];
        assert_eq!(completions_ms(&commands), [15, 25, 40]);
    }

    #[test]
    fn idle_time_is_not_saved_up() {
        assert_eq!(completions_ms(&[(0, 0, 1), (100, 50, 1)]), [6, 106]);
    }
}
