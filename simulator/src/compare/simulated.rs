//! A run in virtual time.

use std::ops::ControlFlow;

use tierstream_policies::borrowing;
use tierstream_scheduler::DeviceId;
use tierstream_tiers::Blocks;

use super::devices::{self, ModelledDevices};
use super::timeline::TimelineRecorder;
use super::titles::Titles;
use super::{Outcome, clients, history};
use crate::Simulation;
use crate::error::Result;
use crate::scenario::{Design, Machine, Placer, Scenario};

/// How often a run stops to be looked at.
struct RunTuning {
    /// How many reports are taken of a run. Progress is told at each.
    samples: u32,
    /// How many requests of the history go by between two chances to stop.
    history_batch: usize,
}

const TUNING: RunTuning = RunTuning { samples: 120, history_batch: 64 };

/// Runs `scenario` under `design` in virtual time.
///
/// `progress` is told the fraction that is done. If it breaks, the run ends there with no outcome.
pub fn simulate(
    scenario: &Scenario,
    machine: &Machine,
    design: Design,
    progress: &dyn Fn(f64) -> ControlFlow<()>,
) -> Result<Option<Outcome>> {
    let (settings, duration) = (design.apply(&scenario.settings), scenario.workload.duration);
    let machine = machine.for_design(design, scenario);
    let titles = Titles::new(scenario, Placer::new(scenario, &machine));
    let clients = clients(&titles)?;

    let dram = Blocks::within(settings.dram.size);
    let (mut devices, hardware) =
        ModelledDevices::new(&machine, dram - borrowing::lent_to_clients(dram));
    devices.fail_disks(scenario.workload.failed_disks, machine.disks.len(), duration);
    let mut run = Simulation::new(&settings, hardware, devices, clients);
    if !settings.scheduling.learn {
        devices::probe_mimics(&mut run, &machine.disks);
    }
    if design.is_cache() {
        let earlier = history(&titles, &machine);
        for (number, spec) in earlier.enumerate() {
            run.warm_cache(&spec?);
            if number % TUNING.history_batch == 0 && progress(0.0).is_break() {
                return Ok(None);
            }
        }
    }
    let (mut reports, mut recorder) = (Vec::new(), None);
    for sample in 1..=TUNING.samples {
        let now = duration * sample / TUNING.samples;
        run.run_until(now);
        let report = run.report();
        if sample == TUNING.samples / 2 {
            recorder =
                Some(TimelineRecorder::start(&mut run.environment, &report, machine.disks.len()));
        }
        reports.push(report);
        if progress(f64::from(sample) / f64::from(TUNING.samples)).is_break() {
            return Ok(None);
        }
    }
    let mut outcome = Outcome::new(run.clients(), run.underruns(), &reports, scenario, design);
    let waits = (0..machine.disks.len())
        .map(|disk| run.environment.expected_wait(DeviceId(disk), duration));
    outcome.expected_wait_seconds = waits.max().map(|wait| wait.as_secs_f64());
    outcome.timeline =
        recorder.map(|recorder| recorder.finish(&run.environment)).unwrap_or_default();
    Ok(Some(outcome))
}
