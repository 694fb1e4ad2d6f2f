//! Probing the model off line, for SMTF's table.

use std::sync::Arc;

use tierstream_policies::ordering::{DirectionPair, Mimic};
use tierstream_tiers::{Direction, Profile, Timing};

/// Probing takes a moment, so a direction is probed only once the trace has a request in it.
pub(super) struct Prober {
    timing: Timing,
    profile: Profile,
    mimic: Arc<Mimic>,
    probed: Vec<Direction>,
}

impl Prober {
    pub(super) fn new(timing: Timing, profile: Profile, empty: Arc<Mimic>) -> Self {
        Self { timing, profile, mimic: empty, probed: Vec::new() }
    }

    /// The table with `direction` added, unless it had that already.
    pub(super) fn add(&mut self, direction: Direction) -> Option<Arc<Mimic>> {
        if self.probed.contains(&direction) {
            return None;
        }
        self.probed.push(direction);
        for pair in DirectionPair::ALL {
            let directions = [pair.before, pair.now];
            if directions.contains(&direction)
                && directions.iter().all(|it| self.probed.contains(it))
            {
                Arc::make_mut(&mut self.mimic).probe_model(
                    &self.profile,
                    pair,
                    self.timing.clone(),
                );
            }
        }
        Some(Arc::clone(&self.mimic))
    }
}
