//! The requests that came before a run. A cache is shown them first, so that it does not start empty.

use fastrand::Rng;
use tierstream_config::settings::scenario::History;
use tierstream_scheduler::StreamSpec;

use super::library::Library;
use crate::error::Result;
use crate::scenario::{Machine, Scenario, title_bytes, titles, total_size};

/// Unless the workload gives their number, they would fill the fast tier this many times.
const CACHEFULS: f64 = 20.0;
const MOST_UNASKED: usize = 1_000_000;

/// How many they are, without the scans.
pub(super) fn requests(scenario: &Scenario, machine: &Machine) -> usize {
    let workload = &scenario.workload;
    let fitting = total_size(&machine.fast).bytes() as f64 / title_bytes(workload);
    let all = titles(workload, total_size(&machine.disks).bytes() as f64);
    let enough = (fitting.clamp(1.0, all as f64) * CACHEFULS) as usize;
    workload.history.requests.unwrap_or(enough.min(MOST_UNASKED))
}

/// That many `requests` in order, and then the scans.
pub(super) fn specs<'a>(
    library: &'a Library,
    requests: usize,
) -> impl Iterator<Item = Result<StreamSpec>> + 'a {
    let Scenario { workload, log, .. } = library.scenario;
    let History { reversed_for, scans, .. } = workload.history;
    // No run has this seed, so the history knows nothing of the run's own draws.
    let mut random = Rng::with_seed(!workload.seed);
    let mut seats = library.seats(if log.is_some() { 0 } else { requests });
    random.shuffle(&mut seats);
    let drawn = seats.into_iter().enumerate().map(move |(number, seat)| {
        let rank = library.draw(&mut random);
        library
            .play(if number < reversed_for { library.titles - 1 - rank } else { rank }, Some(seat))
    });
    let logged = log.iter().flat_map(|log| log.requests()).take(requests);
    let scanned =
        (0..library.titles * scans).map(|number| library.play(number % library.titles, None));
    drawn.chain(logged.map(|request| library.answer(request))).chain(scanned)
}
