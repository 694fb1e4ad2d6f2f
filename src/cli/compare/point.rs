//! One scenario, and what came of it under each design. It is the JSON that `compare` prints.

use std::collections::BTreeMap;

use serde::Serialize;
use tierstream_config::settings::{CacheLayout, Override};
use tierstream_simulator::compare::Outcome;
use tierstream_simulator::scenario::{Design, Scenario};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(in crate::cli) enum Mode {
    Simulated,
    Live,
}

#[derive(Serialize)]
pub(in crate::cli) struct Point {
    pub(super) mode: Mode,
    #[serde(flatten)]
    pub(super) swept: Option<Swept>,
    /// Empty until it has been run.
    pub(in crate::cli) designs: BTreeMap<Design, Outcome>,
    #[serde(skip)]
    pub(super) scenario: Scenario,
    #[serde(skip)]
    pub(super) wanted: Vec<Design>,
}

/// What a sweep has set at one point, as the user wrote it.
#[derive(Serialize)]
pub(super) struct Swept {
    pub(super) setting: String,
    pub(super) value: String,
}

impl Point {
    /// It is to be run under those of `designs` that it has the devices for. None means all, but the
    /// caches only where they have something to go by. Live they must be named, since they need far more room.
    pub(in crate::cli) fn new(scenario: Scenario, mode: Mode, designs: &[Design]) -> Self {
        let suits_caches = scenario.workload.is_skewed() && mode == Mode::Simulated;
        let is_wanted = |design: &Design| {
            (designs.contains(design) || designs.is_empty() && (suits_caches || !design.is_cache()))
                && !(design.uses_fast_tier() && scenario.fast.is_empty())
        };
        let wanted = Design::ALL.into_iter().filter(is_wanted).collect();
        Self { mode, swept: None, designs: BTreeMap::new(), scenario, wanted }
    }

    pub(super) fn swept(self, by: Option<Override>) -> Self {
        Self { swept: by.map(|Override { key, value }| Swept { setting: key, value }), ..self }
    }

    /// Whether it is to be run on a partitioned bank that has too few devices to go round.
    pub(super) fn leaves_disks_out(&self) -> bool {
        self.wanted.contains(&Design::Partitioned)
            && self.scenario.fast.len() < self.scenario.disks.len()
    }

    /// Whether it is to be played on fast devices where a pool may have cached something.
    pub(super) fn overwrites_cache(&self) -> bool {
        let fast = &self.scenario.settings.fast;
        self.mode == Mode::Live
            && !fast.devices.is_empty()
            && fast.cache != CacheLayout::Off
            && self.wanted.iter().any(|design| design.uses_fast_tier())
    }

    pub(super) fn runs(&self) -> impl Iterator<Item = (&Scenario, Design)> + Clone {
        self.wanted.iter().map(|&design| (&self.scenario, design))
    }
}
