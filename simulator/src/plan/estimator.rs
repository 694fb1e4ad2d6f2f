//! The questions that can be put to both the theorems and the engine.

use tierstream_config::Size;
use tierstream_policies::theory::{Limit, Need};

/// Works out what streams need under one design on one machine. If it can carry some number of streams,
/// it can carry fewer.
pub(super) trait Estimator {
    /// What `streams` of the workload's streams need, however much DRAM that is.
    fn need(&self, streams: u64) -> Result<Need, Limit>;

    /// The DRAM that they may have.
    fn dram(&self) -> Size;

    /// What keeps it from carrying `streams`, if anything does.
    fn limit_at(&self, streams: u64) -> Option<Limit> {
        match self.need(streams) {
            Ok(need) => (need.dram > self.dram()).then_some(Limit::Dram),
            Err(limit) => Some(limit),
        }
    }

    /// The most streams that it carries, and what keeps out the next.
    fn most_streams(&self) -> (u64, Limit) {
        // Rates have bounds, so some device runs out of time long before the count overflows.
        let mut too_many = 1;
        while self.limit_at(too_many).is_none() {
            too_many *= 2;
        }
        let refused = least(too_many / 2 + 1, too_many, |streams| self.limit_at(streams).is_some());
        (refused - 1, self.limit_at(refused).expect("the search ends on a refusal"))
    }
}

/// The least number from `low` to `high` for which `holds`, given that it does for `high`.
pub(super) fn least(mut low: u64, mut high: u64, holds: impl Fn(u64) -> bool) -> u64 {
    while low < high {
        let middle = low.midpoint(high);
        if holds(middle) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    high
}
