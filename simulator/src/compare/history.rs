//! The requests that came before a run. A cache is shown them first, so that it does not start empty.

use fastrand::Rng;
use tierstream_config::settings::scenario::History;
use tierstream_scheduler::StreamSpec;

use super::titles::Titles;
use crate::error::Result;
use crate::scenario::{Machine, Scenario, title_bytes, title_count, total_size};

/// The length of a history whose workload does not give one.
struct HistoryTuning {
    /// Its requests would fill the fast tier this many times.
    cachefuls: f64,
    /// It has no more requests than this.
    most_requests: usize,
}

const TUNING: HistoryTuning = HistoryTuning { cachefuls: 20.0, most_requests: 1_000_000 };

/// How many requests there are, without the scans.
pub(super) fn request_count(scenario: &Scenario, machine: &Machine) -> usize {
    let workload = &scenario.workload;
    let fitting = total_size(&machine.fast).bytes() as f64 / title_bytes(workload);
    let all = title_count(workload, total_size(&machine.disks).bytes() as f64);
    let enough = (fitting.clamp(1.0, all as f64) * TUNING.cachefuls) as usize;
    workload.history.requests.unwrap_or(enough.min(TUNING.most_requests))
}

/// The requests in order, and then the scans.
pub fn history<'a>(
    titles: &'a Titles,
    machine: &Machine,
) -> impl Iterator<Item = Result<StreamSpec>> + use<'a> {
    let requests = request_count(titles.scenario, machine);
    let Scenario { workload, log, .. } = titles.scenario;
    let History { reversed_for, scans, .. } = workload.history;
    // No run has this seed, so the history knows nothing of the run's own draws.
    let mut random = Rng::with_seed(!workload.seed);
    let mut disks = titles.assign_disks(if log.is_some() { 0 } else { requests });
    random.shuffle(&mut disks);
    let drawn = disks.into_iter().enumerate().map(move |(number, assigned_disk)| {
        let rank = titles.draw(&mut random);
        titles.viewer_of(
            if number < reversed_for { titles.count - 1 - rank } else { rank },
            Some(assigned_disk),
        )
    });
    let logged = log.iter().flat_map(|log| log.requests()).take(requests);
    let scanned =
        (0..titles.count * scans).map(|number| titles.viewer_of(number % titles.count, None));
    drawn.chain(logged.map(|request| titles.viewer_for(request))).chain(scanned)
}
