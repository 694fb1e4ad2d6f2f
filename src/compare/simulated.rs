//! A run in virtual time.

use std::ops::ControlFlow;

use tierstream_policies::borrowing;
use tierstream_scheduler::DeviceId;
use tierstream_simulator::Simulation;
use tierstream_tiers::Blocks;

use super::library::Library;
use super::timeline::Watch;
use super::{Outcome, history, script};
use crate::error::Result;
use crate::scenario::models::{self, Models};
use crate::scenario::{Design, Estate, Machine, Scenario};

/// How often in a run the devices are looked at, and progress is told.
const SAMPLES: u32 = 120;

/// How many requests of the history go by between two chances to stop.
const REHEARSED_AT_ONCE: usize = 64;

/// Runs `scenario` under `design` in virtual time.
///
/// `progress` is told the fraction that is done. If it breaks, the run ends there with no outcome.
pub(crate) fn simulate(
    scenario: &Scenario,
    design: Design,
    progress: &dyn Fn(f64) -> ControlFlow<()>,
) -> Result<Option<Outcome>> {
    let (settings, duration) = (design.apply(&scenario.settings), scenario.workload.duration);
    let machine = Machine::new(scenario)?.wired_for(design, scenario);
    let estate = Estate::new(scenario, &machine);
    let library = Library::new(scenario, &estate);
    let clients = script::write(&library)?;

    let dram = Blocks::within(settings.dram.size);
    let (world, hardware) = Models::new(&machine, dram - borrowing::lent_to_clients(dram));
    let mut run = Simulation::new(&settings, hardware, world, clients);
    if !settings.scheduling.learn {
        models::probe(&mut run, &machine.disks);
    }
    if design.is_cache() {
        let earlier = history::specs(&library, history::requests(scenario, &machine));
        for (number, opening) in earlier.enumerate() {
            run.warm_cache(&opening?);
            if number % REHEARSED_AT_ONCE == 0 && progress(0.0).is_break() {
                return Ok(None);
            }
        }
    }
    let (mut reports, mut watch) = (Vec::new(), None);
    for sample in 1..=SAMPLES {
        let now = duration * sample / SAMPLES;
        run.run_until(now);
        let report = run.report();
        if sample == SAMPLES / 2 {
            watch = Some(Watch::start(&mut run.environment, &report, machine.disks.len()));
        }
        reports.push(report);
        if progress(f64::from(sample) / f64::from(SAMPLES)).is_break() {
            return Ok(None);
        }
    }
    let mut outcome = Outcome::new(run.clients(), run.underruns(), &reports, scenario, design);
    let waits = (0..machine.disks.len())
        .map(|disk| run.environment.expected_wait(DeviceId(disk), duration));
    outcome.expected_wait_seconds = waits.max().map(|wait| wait.as_secs_f64());
    outcome.timeline = watch.map(|watch| watch.finish(&run.environment)).unwrap_or_default();
    Ok(Some(outcome))
}
