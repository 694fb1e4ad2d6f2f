//! What to buy: the mix of DRAM and fast devices that does best in front of a scenario's disks.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;
use tierstream_config::Size;
use tierstream_policies::theory::Money;

use super::engine::Tariffs;
use super::judge::{Judge, least};
use super::theorems::Theorems;
use crate::scenario::{Design, Machine, Scenario, total_size};

/// DRAM is recommended in whole megabytes, within what `dram.size` may be.
const MB: u64 = 1_000_000;
const LEAST_DRAM_MB: u64 = 5;
const MOST_DRAM_MB: u64 = 16_000_000;

/// Every count of fast devices is tried up to the first of these, and some up to the second.
const FEW_DEVICES: usize = 32;
const MOST_DEVICES: usize = 256;
const DEVICE_STEP: usize = 16;

#[derive(Serialize)]
pub(crate) struct Advice {
    pub(crate) goal: Goal,
    pub(crate) theory: Shortlist,
    pub(crate) engine: Shortlist,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Goal {
    /// The most streams for this much money.
    Budget(f64),
    /// This many streams for the least money.
    Streams(u64),
}

/// The best mix of each design that can meet the goal at all.
#[derive(Serialize)]
pub(crate) struct Shortlist {
    pub(crate) best: Option<Design>,
    pub(crate) designs: BTreeMap<Design, Mix>,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) struct Mix {
    pub(crate) fast_devices: usize,
    pub(crate) dram_bytes: Size,
    pub(crate) streams: u64,
    pub(crate) cost: f64,
}

impl Mix {
    fn beats(&self, other: &Self) -> bool {
        let merit = |mix: &Self| (mix.streams, -mix.cost, Reverse(mix.fast_devices));
        merit(self) > merit(other)
    }
}

struct Shop<'a> {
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
    let shop = Shop { scenario, machine, goal, dram_per_gb };
    let runnable = Design::ALL.into_iter().filter(|&design| Tariffs::runs(design, machine));
    Some(Advice {
        goal,
        theory: shop.shortlist(Design::ALL.into_iter(), Theorems::new),
        engine: shop.shortlist(runnable, Tariffs::new),
    })
}

fn warn_unpriced(what: &str, example: &str) {
    tracing::warn!(
        "a price is missing, so {what} cannot be costed; add `{example}` or the like to `[prices]`"
    );
}

type Appoint<J> = fn(&Scenario, &Machine, Design, Size) -> J;

impl Shop<'_> {
    fn shortlist<J: Judge>(
        &self,
        designs: impl Iterator<Item = Design>,
        appoint: Appoint<J>,
    ) -> Shortlist {
        let designs: BTreeMap<_, _> =
            designs.filter_map(|design| Some((design, self.best_mix(design, appoint)?))).collect();
        // With one disk the two banks are the same, and the later of them is the engine's default.
        let best =
            designs.iter().reduce(|best, next| if best.1.beats(next.1) { best } else { next });
        Shortlist { best: best.map(|(&design, _)| design), designs }
    }

    fn best_mix<J: Judge>(&self, design: Design, appoint: Appoint<J>) -> Option<Mix> {
        let mut best = None;
        for machine in self.machines(design) {
            let judge = |megabytes| {
                appoint(self.scenario, &machine, design, Size::from_bytes(megabytes * MB))
            };
            best = self.better_mix(&machine, best, judge).or(best);
        }
        best
    }

    /// The scenario's disks with more and more fast devices, all like its first.
    fn machines(&self, design: Design) -> impl Iterator<Item = Machine> {
        let Machine { disks, fast } = self.machine;
        let counts = if design.uses_fast_tier() { 1..=MOST_DEVICES } else { 0..=0 };
        let is_tried = |&count: &usize| {
            count <= FEW_DEVICES || count % DEVICE_STEP == 0 || count % disks.len() == 0
        };
        counts.filter(is_tried).filter(|&count| count == 0 || !fast.is_empty()).map(|count| {
            Machine {
                disks: disks.clone(),
                fast: fast.iter().take(1).cycle().take(count).cloned().collect(),
            }
        })
    }

    /// The best that `machine` can do with any amount of DRAM, if that beats `rival`.
    fn better_mix<J: Judge>(
        &self,
        machine: &Machine,
        rival: Option<Mix>,
        with_megabytes: impl Fn(u64) -> J,
    ) -> Option<Mix> {
        let cost =
            |dram| Money::of_buffering(&self.scenario.prices, dram, total_size(&machine.fast));
        let devices = cost(Size::default())?;
        let affordable = |money| {
            let megabytes = (Money(money) - devices).buys(self.dram_per_gb).bytes() / MB;
            Some(megabytes.min(MOST_DRAM_MB)).filter(|&megabytes| megabytes >= LEAST_DRAM_MB)
        };
        let mix = |streams, megabytes| {
            let dram_bytes = Size::from_bytes(megabytes * MB);
            let cost = cost(dram_bytes)?.0;
            let mix = Mix { fast_devices: machine.fast.len(), dram_bytes, streams, cost };
            rival.is_none_or(|rival| mix.beats(&rival)).then_some(mix)
        };
        let (streams, mut most) = match self.goal {
            Goal::Streams(streams) => (streams, MOST_DRAM_MB),
            Goal::Budget(budget) => {
                let most = affordable(budget)?;
                let (judge, so_far) = (with_megabytes(most), rival.map_or(0, |it| it.streams));
                let carries_more = judge.lacks(so_far + 1).is_none();
                (if carries_more { judge.most_streams().0 } else { rival?.streams }, most)
            }
        };
        // Most machines lose even with the least DRAM, or with all that the rival's price would buy.
        mix(streams, LEAST_DRAM_MB)?;
        if let Some(rival) = rival.filter(|rival| rival.streams == streams) {
            most = affordable(rival.cost)?;
        }
        let carries = |megabytes| with_megabytes(megabytes).lacks(streams).is_none();
        mix(streams, carries(most).then(|| least(LEAST_DRAM_MB, most, carries))?)
    }
}
