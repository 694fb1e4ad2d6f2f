//! One scenario, and what came of it under each design. It is the JSON that `compare` prints.

use std::collections::BTreeMap;

use serde::Serialize;
use tierstream_config::settings::Override;
use tierstream_config::settings::scenario::Scenario;

use crate::compare::Outcome;
use crate::scenario::Design;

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
    /// It is to be run under those of `designs` that it has the devices for. None means all.
    pub(in crate::cli) fn new(scenario: Scenario, mode: Mode, designs: &[Design]) -> Self {
        let is_wanted = |design: &Design| {
            (designs.is_empty() || designs.contains(design))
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

    /// Its scenario, once for each run.
    pub(super) fn runs(&self) -> impl Iterator<Item = &Scenario> + Clone {
        self.wanted.iter().map(|_| &self.scenario)
    }
}
