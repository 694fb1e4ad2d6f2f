//! Running points behind a progress bar: simulations on all cores, and live runs one at a time.

use std::cmp::Reverse;
use std::num::NonZero;
use std::ops::ControlFlow;
use std::sync::Arc;

use parking_lot::Mutex;
use tierstream_simulator::compare;
use tierstream_simulator::scenario::{Design, Scenario};
use tokio::task::JoinSet;

use super::Point;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::output::counted;
use crate::cli::progress::Gauge;
use crate::compare::{LiveSetup, Progress};
use crate::scenario::machine_of;

/// Fills in the outcomes of `points`. If the future is dropped, its threads stop.
pub(super) async fn simulate(points: Vec<&mut Point>) -> Outcome {
    let mut runs: Vec<(Scenario, Design)> = Vec::new();
    for point in &points {
        for run in point.wanted.iter().map(|&design| (point.scenario.clone(), design)) {
            if !runs.contains(&run) {
                runs.push(run);
            }
        }
    }
    // The longest first, so that no core is left alone with one at the end.
    runs.sort_by_key(|(it, design)| Reverse((it.workload.streams, design.uses_fast_tier())));

    let shared =
        Arc::new(SharedProgress { gauge: Gauge::new(), done: vec![0.0; runs.len()].into() });
    let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
    let (mut waiting, mut running) = (runs.iter().cloned().enumerate(), JoinSet::new());
    let mut outcomes = vec![None; runs.len()];
    loop {
        for (number, (scenario, design)) in waiting.by_ref().take(cores - running.len()) {
            let (shared, (sender, receiver)) =
                (Arc::downgrade(&shared), tokio::sync::oneshot::channel());
            // Not one of the runtime's blocking threads, of which there may be fewer than cores.
            let thread =
                std::thread::Builder::new().name("simulation".to_owned()).spawn(move || {
                    let progress = |done| match shared.upgrade() {
                        Some(shared) => {
                            shared.update(number, done);
                            ControlFlow::Continue(())
                        }
                        None => ControlFlow::Break(()),
                    };
                    let outcome = machine_of(&scenario).and_then(|machine| {
                        Ok(compare::simulate(&scenario, &machine, design, &progress)?)
                    });
                    sender.send((number, outcome)).ok();
                });
            thread.map_err(|error| Failure::new(format!("cannot start a thread: {error}")))?;
            running.spawn(receiver);
        }
        let Some(ended) = running.join_next().await else { break };
        let Ok(Ok((number, outcome))) = ended else {
            return Err(Failure::new("a simulation broke off; this is a bug in tierstream"));
        };
        outcomes[number] = outcome?;
    }

    for point in points {
        let ours = runs.iter().zip(&outcomes).filter(|((scenario, design), _)| {
            *scenario == point.scenario && point.wanted.contains(design)
        });
        point.designs = ours.filter_map(|((_, design), it)| Some((*design, it.clone()?))).collect();
    }
    Ok(())
}

/// How far each simulation has come.
struct SharedProgress {
    gauge: Gauge,
    done: Mutex<Vec<f64>>,
}

impl SharedProgress {
    fn update(&self, run: usize, fraction: f64) {
        let mut done = self.done.lock();
        done[run] = fraction;
        let ended = done.iter().filter(|&&fraction| fraction >= 1.0).count();
        let message = format!("{ended} of {} done", counted(done.len() as u64, "simulation"));
        self.gauge.show(done.iter().sum::<f64>() / done.len() as f64, message);
    }
}

/// Fills in the outcomes of `point` in real time. Returns how many streams it offered each disk.
pub(in crate::cli) async fn play(point: &mut Point) -> Outcome<Vec<usize>> {
    let gauge = Gauge::new();
    let place = point.swept.as_ref().map(|it| format!(", {} = {}", it.setting, it.value));
    let show = |playing: &str, step| match step {
        Progress::WritingTitles(done) => gauge.show(done, "writing temporary titles".to_owned()),
        Progress::Playing(done) => {
            gauge.show(done, format!("playing {playing}{}", place.as_deref().unwrap_or_default()))
        }
    };
    let setup = LiveSetup::set_up(&point.scenario, &point.wanted, &|step| show("", step)).await?;
    for &design in &point.wanted {
        point
            .designs
            .insert(design, setup.run(design, &|step| show(&design.to_string(), step)).await?);
    }
    let mut offered = vec![0; point.scenario.disks.len()];
    setup.stream_disks().for_each(|disk| offered[disk] += 1);
    Ok(offered)
}
