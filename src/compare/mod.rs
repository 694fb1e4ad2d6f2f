//! `compare`: one workload under each design, on the scheduler that `serve` runs.

mod outcome;
mod script;
mod timeline;

use tierstream_config::settings::scenario::Scenario;
use tierstream_policies::borrowing;
use tierstream_tiers::Blocks;

pub(crate) use self::outcome::Outcome;
use self::timeline::Watch;
use crate::error::Result;
use crate::scenario::{Design, Machine};
use crate::simulator::{Models, Simulation};

/// How often in a run the devices are looked at, and progress is told.
const SAMPLES: u32 = 120;

/// Runs `scenario` under `design` in virtual time. `progress` is told the fraction that is done.
pub(crate) fn simulate(
    scenario: &Scenario,
    machine: &Machine,
    design: Design,
    progress: &dyn Fn(f64),
) -> Result<Outcome> {
    let (settings, duration) = (design.apply(&scenario.settings), scenario.workload.duration);
    let machine = machine.wired_for(design, scenario);
    let disks: Vec<_> = machine.disks.iter().map(|disk| disk.len).collect();
    let roles = script::write(&scenario.workload, &disks)?;

    let dram = Blocks::within(settings.dram.size);
    let (world, hardware) = Models::new(&machine, dram - borrowing::lent_to_clients(dram));
    let mut run = Simulation::new(&settings, hardware, world, roles);
    let (mut reports, mut watch) = (Vec::new(), None);
    for sample in 1..=SAMPLES {
        let now = duration * sample / SAMPLES;
        run.run_until(now);
        let report = run.report();
        if sample == SAMPLES / 2 {
            watch = Some(Watch::start(&mut run.world, &report, disks.len(), now));
        }
        reports.push(report);
        progress(f64::from(sample) / f64::from(SAMPLES));
    }
    let mut outcome =
        Outcome::new(run.experiences(), run.underruns, &reports, disks.len(), duration);
    outcome.timeline = watch.map(|watch| watch.finish(&run.world)).unwrap_or_default();
    Ok(outcome)
}
