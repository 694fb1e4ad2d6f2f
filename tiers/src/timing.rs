//! When a modelled device finishes each command.
//!
//! Time arrives as an argument, so the same model paces real bytes in a [`Queue`](crate::Queue)
//! and stands in for the device in virtual time.

use std::time::Duration;

use tierstream_config::Rate;
use tierstream_config::settings::Model;

use crate::{Blocks, Extent};

/// A device that serves one command at a time, in the order given.
#[derive(Clone, Debug)]
pub struct Timing {
    model: Model,
    busy_until: Duration,
    last_end: Option<Blocks>,
}

impl Timing {
    /// An idle device.
    pub fn new(model: Model) -> Self {
        Self { model, busy_until: Duration::ZERO, last_end: None }
    }

    /// Takes a command at `now` and returns when it completes. The model's latency is paid unless
    /// the command starts where the one before it ended.
    pub fn serve(&mut self, now: Duration, extent: Extent) -> Duration {
        let mut cost = transfer_time(extent.len, self.model.bandwidth);
        if self.last_end != Some(extent.start) {
            cost = cost.saturating_add(self.model.latency);
        }
        self.last_end = Some(extent.end());
        self.busy_until = self.busy_until.max(now).saturating_add(cost);
        self.busy_until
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
        let mut timing = Timing::new(Model::flat(bandwidth, Duration::from_millis(5)));
        let serve = |&(now, start, len): &(u64, u64, u64)| {
            let (start, len) = (Blocks(start), Blocks(len));
            let done = timing.serve(Duration::from_millis(now), Extent { start, len });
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
