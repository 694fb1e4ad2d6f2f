//! The simulations that the page's standing charts need, around one scenario.

use std::time::Duration;

use tierstream_config::settings::scenario::Workload;
use tierstream_simulator::scenario::{Design, Scenario};

use crate::cli::compare::{Mode, Point};

/// The runs around a scenario.
struct NeighbourhoodTuning {
    /// The loads, in quarters of the scenario's.
    quarters: [usize; 5],
    /// The values of `workload.imbalance`, besides the scenario's own.
    imbalances: [f64; 5],
    /// Streams that are all there from the start reserve at once what they ever will, so such a run is
    /// cut to this.
    longest_run: Duration,
}

const TUNING: NeighbourhoodTuning = NeighbourhoodTuning {
    quarters: [1, 2, 3, 4, 5],
    longest_run: Duration::from_secs(30),
    imbalances: [1.0, 2.0, 4.0, 10.0, 20.0],
};

pub(in crate::cli::compare) struct Neighbourhood {
    /// The scenario itself, which the timeline shows.
    pub(super) centre: Point,
    /// Empty if a log sets the load.
    pub(super) by_streams: Vec<Point>,
    /// Empty where there is no imbalance or no bank to speak of.
    pub(super) by_imbalance: Vec<Point>,
}

impl Neighbourhood {
    pub(in crate::cli::compare) fn new(scenario: &Scenario, designs: &[Design]) -> Self {
        let mut workload = scenario.workload.clone();
        if workload.starts_at_once() {
            // Disks that had read every title to its end would leave the timeline empty.
            if workload.length >= workload.duration {
                workload.length += scenario.settings.admission.max_cycle * 2;
            }
            workload.duration = workload.duration.min(TUNING.longest_run);
        }
        let point = |workload, designs: &[Design]| {
            Point::new(Scenario { workload, ..scenario.clone() }, Mode::Simulated, designs)
        };

        let mut loads =
            TUNING.quarters.map(|quarters| (workload.streams * quarters).div_ceil(4)).to_vec();
        loads.dedup();
        loads.retain(|_| scenario.log.is_none());
        let by_streams = loads.into_iter().map(|streams| {
            let factor = streams as f64 / workload.streams as f64;
            let arrivals_per_second = workload.arrivals_per_second.map(|rate| rate * factor);
            point(Workload { streams, arrivals_per_second, ..workload.clone() }, designs)
        });

        let mut imbalances = Vec::new();
        if scenario.disks.len() > 1 && !scenario.fast.is_empty() && scenario.log.is_none() {
            imbalances.extend(TUNING.imbalances.into_iter().chain([workload.imbalance]));
            imbalances.sort_by(f64::total_cmp);
            imbalances.dedup();
        }
        let banks = [Design::Partitioned, Design::Integrated];
        let by_imbalance = imbalances.into_iter();
        Self {
            centre: point(workload.clone(), designs),
            by_streams: by_streams.collect(),
            by_imbalance: by_imbalance
                .map(|imbalance| point(Workload { imbalance, ..workload.clone() }, &banks))
                .collect(),
        }
    }

    pub(in crate::cli::compare) fn points(&mut self) -> impl Iterator<Item = &mut Point> {
        [&mut self.centre].into_iter().chain(&mut self.by_streams).chain(&mut self.by_imbalance)
    }
}
