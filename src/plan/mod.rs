//! `plan`: what each design can carry and what it costs, by arithmetic alone.
//!
//! Every question is put to two judges. The theorems give the least that any scheduler needs; the
//! engine's tariffs give what this one would reserve, which is what a buyer has to pay for.

mod advice;
mod batch;
mod engine;
mod fleet;
mod hits;
mod judge;
mod report;
mod theorems;

use tierstream_policies::array::shaping;
use tierstream_policies::theory::Money;

pub(crate) use self::advice::{Advice, Goal, Mix, Shortlist};
use self::engine::Tariffs;
pub(crate) use self::fleet::Fleet;
pub(crate) use self::report::{Bound, Capacity, Plan, Reservation};
use self::theorems::Theorems;
use crate::error::Result;
use crate::scenario::{Design, Machine, Scenario, total_size};

/// Works out every design for `scenario`.
pub(crate) fn plan(scenario: &Scenario) -> Result<Plan> {
    let machine = Machine::new(scenario)?;
    let (dram, streams) = (scenario.settings.dram.size, scenario.workload.streams as u64);
    let bound = |design: Design| {
        let fast = total_size(if design.uses_fast_tier() { &machine.fast } else { &[] });
        let theorems = Theorems::new(scenario, &machine, design, dram);
        let engine = Tariffs::runs(design, &machine)
            .then(|| Reservation::new(&Tariffs::new(scenario, &machine, design, dram), streams));
        let cost = |dram| Money::of_buffering(&scenario.prices, dram, fast);
        (design, Bound::new(&theorems, streams, cost, engine))
    };
    let disks = scenario.prices.disk_per_gb.map(|it| Money::of(total_size(&machine.disks), it));
    let lens = machine.disks.iter().map(|disk| disk.len).collect();
    Ok(Plan {
        designs: Design::ALL.into_iter().map(bound).collect(),
        usable_bytes: shaping::capacity(scenario.settings.disks.layout, lens).size(),
        disk_cost: disks.map(|money| money.0),
        recommendation: advice::advise(scenario, &machine),
    })
}
