//! `plan`: what each design can carry and what it costs, by arithmetic alone.
//!
//! Every question is put to two estimators. The theorems give the least that any scheduler needs. The
//! engine's cost models give what this scheduler would reserve, which is what a buyer has to pay for.

mod advice;
mod cache;
mod engine;
mod estimator;
mod fleet;
mod groups;
mod report;
mod theorems;

use tierstream_policies::array::shaping;
use tierstream_policies::theory::Money;

pub use self::advice::{Advice, Goal, Mix, Shortlist};
use self::engine::EngineEstimator;
pub use self::fleet::Fleet;
pub use self::report::{Capacity, EngineFigures, LimitedBy, Plan, TheoryFigures};
use self::theorems::TheoryEstimator;
use crate::scenario::{Design, Machine, Scenario, total_size};

/// Works out every design for `scenario` on its `machine`.
pub fn plan(scenario: &Scenario, machine: &Machine) -> Plan {
    let (dram, streams) = (scenario.settings.dram.size, scenario.workload.streams as u64);
    let bound = |design: Design| {
        let fast = total_size(if design.uses_fast_tier() { &machine.fast } else { &[] });
        let theorems = TheoryEstimator::new(scenario, machine, design, dram);
        let engine = EngineEstimator::can_run(design, machine).then(|| {
            EngineFigures::new(&EngineEstimator::new(scenario, machine, design, dram), streams)
        });
        let cost = |dram| Money::of_buffering(&scenario.prices, dram, fast);
        (design, TheoryFigures::new(&theorems, streams, cost, engine))
    };
    let disks = scenario.prices.disk_per_gb.map(|it| Money::of(total_size(&machine.disks), it));
    let lens = machine.disks.iter().map(|disk| disk.len).collect();
    Plan {
        designs: Design::ALL.into_iter().map(bound).collect(),
        usable_bytes: shaping::capacity(scenario.settings.disks.layout, lens).size(),
        disk_cost: disks.map(|money| money.0),
        recommendation: advice::advise(scenario, machine),
    }
}
