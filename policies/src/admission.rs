//! Whether a device can carry a load, and in how short a cycle.
//!
//! In a cycle of length `T` each stream gets one turn, which costs an access and the transfer of `T`
//! of playing time. The turns must fit in the share of the cycle that streams may reserve:
//!
//! ```text
//! Σ access + T · Σ transfer ≤ T · share      so      T ≥ Σ access / (share − Σ transfer)
//! ```
//!
//! Buffers grow with `T`, so the shortest such cycle is the one to run.

use std::time::Duration;

use crate::cost_model::Demand;

/// Cycle lengths come from a ladder with this many rungs to each doubling, so that most arrivals
/// leave the cycle, and with it every other stream's reservation, as it is.
const RUNGS_PER_DOUBLING: f64 = 24.0;

/// The bounds within which a device's cycle is chosen.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The fraction of the device's time that streams may reserve.
    pub share: f64,
    /// The shortest cycle worth running.
    pub shortest: Duration,
    /// The longest cycle allowed.
    pub longest: Duration,
}

impl Limits {
    /// The cycle for `load` on a device that takes `slowdown` times as long as its cost model says, or
    /// `None` if no cycle is long enough.
    pub fn cycle_for(&self, load: Demand, slowdown: f64) -> Option<Duration> {
        let left = self.share / slowdown - load.transfer();
        let needed = load.access().as_secs_f64() / left;
        if left <= 0.0 || needed > self.longest.as_secs_f64() {
            return None;
        }
        Some(self.rung_for(Duration::from_secs_f64(needed)).min(self.longest))
    }

    /// The lowest rung of the ladder that is at least `span`.
    pub fn rung_for(&self, span: Duration) -> Duration {
        let doublings = span.div_duration_f64(self.shortest).max(1.0).log2();
        let rung = (doublings * RUNGS_PER_DOUBLING).ceil() / RUNGS_PER_DOUBLING;
        self.shortest.mul_f64(rung.exp2())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMITS: Limits = Limits {
        share: 0.9,
        shortest: Duration::from_millis(50),
        longest: Duration::from_secs(30),
    };

    fn streams(count: u32) -> Demand {
        Demand::new(Duration::from_millis(10) * count, f64::from(count) / 200.0)
    }

    #[test]
    fn the_cycle_holds_every_turn_and_is_at_most_a_rung_too_long() {
        for count in 5..=168 {
            let load = streams(count);
            let cycle = LIMITS.cycle_for(load, 1.0).unwrap();
            assert!(load.cost(cycle) <= cycle.mul_f64(0.900_001), "{count} streams");
            let shorter = cycle.div_f64(1.07);
            assert!(load.cost(shorter) > shorter.mul_f64(0.9), "{count} streams");
        }
    }

    #[test]
    fn an_idle_device_runs_the_shortest_cycle() {
        assert_eq!(LIMITS.cycle_for(Demand::default(), 1.0), Some(LIMITS.shortest));
    }

    #[test]
    fn a_load_is_refused_for_its_accesses_its_transfers_or_a_slow_device() {
        assert_eq!(LIMITS.cycle_for(streams(170), 1.0), None);
        assert_eq!(LIMITS.cycle_for(Demand::new(Duration::ZERO, 0.95), 1.0), None);
        assert_eq!(LIMITS.cycle_for(streams(100), 2.0), None);
    }
}
