//! What to buy: the mix of DRAM and fast devices that does best in front of a scenario's disks.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;
use tierstream_config::Size;
use tierstream_policies::theory::Money;

use super::engine::EngineEstimator;
use super::estimator::{Estimator, least};
use super::theorems::TheoryEstimator;
use crate::scenario::{Design, Machine, Scenario, total_size};

/// DRAM is recommended in whole megabytes.
const MB: u64 = 1_000_000;

/// The mixes that are tried. Trying every count of devices would take too long.
struct SearchRange {
    /// The least DRAM, in MB: just above the least that `dram.size` may be.
    least_dram_mb: u64,
    /// The most DRAM, in MB: within what `dram.size` may be.
    most_dram_mb: u64,
    /// Every count of fast devices up to this is tried.
    few_devices: usize,
    /// The most fast devices, which is what a tier may have.
    most_devices: usize,
    /// Between those two counts, multiples of this and of the number of disks are tried.
    device_step: usize,
}

const RANGE: SearchRange = SearchRange {
    least_dram_mb: 5,
    few_devices: 32,
    most_devices: 256,
    device_step: 16,
    most_dram_mb: 16_000_000,
};

/// The best purchase, by each estimator.
#[derive(Serialize)]
pub struct Advice {
    /// What the search was for.
    pub goal: Goal,
    /// By the theorems.
    pub theory: Shortlist,
    /// By what the engine would reserve.
    pub engine: Shortlist,
}

/// What makes one mix better than another.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Goal {
    /// The most streams for this much money.
    Budget(f64),
    /// This many streams for the least money.
    Streams(u64),
}

/// The best mix of each design that can meet the goal at all.
#[derive(Serialize)]
pub struct Shortlist {
    /// The design whose mix is best of all.
    pub best: Option<Design>,
    /// The best mix under each design.
    pub designs: BTreeMap<Design, Mix>,
}

/// One purchase, and what it carries.
#[derive(Clone, Copy, Serialize)]
pub struct Mix {
    /// How many fast devices, all like the scenario's first.
    pub fast_devices: usize,
    /// The value for `dram.size`.
    pub dram_bytes: Size,
    /// The streams that it carries.
    pub streams: u64,
    /// The price of the DRAM and the fast devices.
    pub cost: f64,
}

impl Mix {
    fn beats(&self, other: &Self) -> bool {
        let merit = |mix: &Self| (mix.streams, -mix.cost, Reverse(mix.fast_devices));
        merit(self) > merit(other)
    }
}

struct MixSearch<'a> {
    scenario: &'a Scenario,
    machine: &'a Machine,
    goal: Goal,
    dram_per_gb: f64,
}

/// `None` if the scenario has no prices for it.
pub(super) fn advise(scenario: &Scenario, machine: &Machine) -> Option<Advice> {
    let prices = &scenario.prices;
    match (prices.dram_per_gb, prices.fast_per_gb) {
        (None, Some(_)) => warn_unpriced("DRAM", "dram_per_gb = 4.0"),
        (Some(_), None) if !machine.fast.is_empty() => {
            warn_unpriced("the fast tier", "fast_per_gb = 0.08");
        }
        _ => {}
    }
    let dram_per_gb = prices.dram_per_gb?;
    let goal = prices.budget.map_or(Goal::Streams(scenario.workload.streams as u64), Goal::Budget);
    let search = MixSearch { scenario, machine, goal, dram_per_gb };
    let runnable =
        Design::ALL.into_iter().filter(|&design| EngineEstimator::can_run(design, machine));
    Some(Advice {
        goal,
        theory: search.shortlist(Design::ALL.into_iter(), TheoryEstimator::new),
        engine: search.shortlist(runnable, EngineEstimator::new),
    })
}

fn warn_unpriced(what: &str, example: &str) {
    tracing::warn!(
        "a price is missing, so {what} cannot be costed; add `{example}` or the like to `[prices]`"
    );
}

type NewEstimator<E> = fn(&Scenario, &Machine, Design, Size) -> E;

impl MixSearch<'_> {
    fn shortlist<E: Estimator>(
        &self,
        designs: impl Iterator<Item = Design>,
        new_estimator: NewEstimator<E>,
    ) -> Shortlist {
        let designs: BTreeMap<_, _> = designs
            .filter_map(|design| Some((design, self.best_mix(design, new_estimator)?)))
            .collect();
        // With one disk the two banks are the same, and the later of them is the engine's default.
        let best =
            designs.iter().reduce(|best, next| if best.1.beats(next.1) { best } else { next });
        Shortlist { best: best.map(|(&design, _)| design), designs }
    }

    fn best_mix<E: Estimator>(
        &self,
        design: Design,
        new_estimator: NewEstimator<E>,
    ) -> Option<Mix> {
        let mut best = None;
        for machine in self.machines(design) {
            let estimator = |megabytes| {
                new_estimator(self.scenario, &machine, design, Size::from_bytes(megabytes * MB))
            };
            best = self.better_mix(&machine, best, estimator).or(best);
        }
        best
    }

    /// The scenario's disks with more and more fast devices, all like its first.
    fn machines(&self, design: Design) -> impl Iterator<Item = Machine> {
        let Machine { disks, fast } = self.machine;
        let counts = if design.uses_fast_tier() { 1..=RANGE.most_devices } else { 0..=0 };
        let is_tried = |&count: &usize| {
            count <= RANGE.few_devices || count % RANGE.device_step == 0 || count % disks.len() == 0
        };
        counts.filter(is_tried).filter(|&count| count == 0 || !fast.is_empty()).map(|count| {
            Machine {
                disks: disks.clone(),
                fast: fast.iter().take(1).cycle().take(count).cloned().collect(),
            }
        })
    }

    /// The best that `machine` can do with any amount of DRAM, if that beats `best_so_far`.
    fn better_mix<E: Estimator>(
        &self,
        machine: &Machine,
        best_so_far: Option<Mix>,
        with_megabytes: impl Fn(u64) -> E,
    ) -> Option<Mix> {
        let cost =
            |dram| Money::of_buffering(&self.scenario.prices, dram, total_size(&machine.fast));
        let devices = cost(Size::default())?;
        let affordable = |money| {
            let megabytes = (Money(money) - devices).buys(self.dram_per_gb).bytes() / MB;
            Some(megabytes.min(RANGE.most_dram_mb))
                .filter(|&megabytes| megabytes >= RANGE.least_dram_mb)
        };
        let mix = |streams, megabytes| {
            let dram_bytes = Size::from_bytes(megabytes * MB);
            let cost = cost(dram_bytes)?.0;
            let mix = Mix { fast_devices: machine.fast.len(), dram_bytes, streams, cost };
            best_so_far.is_none_or(|best_so_far| mix.beats(&best_so_far)).then_some(mix)
        };
        let (streams, mut most) = match self.goal {
            Goal::Streams(streams) => (streams, RANGE.most_dram_mb),
            Goal::Budget(budget) => {
                let most = affordable(budget)?;
                let (estimator, so_far) =
                    (with_megabytes(most), best_so_far.map_or(0, |it| it.streams));
                let carries_more = estimator.limit_at(so_far + 1).is_none();
                (if carries_more { estimator.most_streams().0 } else { best_so_far?.streams }, most)
            }
        };
        // Most machines lose even with the least DRAM, or with all that the best mix's price would buy.
        mix(streams, RANGE.least_dram_mb)?;
        if let Some(best_so_far) = best_so_far.filter(|best_so_far| best_so_far.streams == streams)
        {
            most = affordable(best_so_far.cost)?;
        }
        let carries = |megabytes| with_megabytes(megabytes).limit_at(streams).is_none();
        mix(streams, carries(most).then(|| least(RANGE.least_dram_mb, most, carries))?)
    }
}
