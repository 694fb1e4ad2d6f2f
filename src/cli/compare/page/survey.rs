//! The simulations that the page's standing charts need, around one scenario.

use std::time::Duration;

use tierstream_config::settings::scenario::Workload;

use crate::cli::compare::{Mode, Point};
use crate::scenario::{Design, Scenario};

/// The loads, in quarters of the scenario's.
const QUARTERS: [usize; 5] = [1, 2, 3, 4, 5];
const IMBALANCES: [f64; 5] = [1.0, 2.0, 4.0, 10.0, 20.0];

/// Streams that are all there from the start reserve at once what they ever will.
const LONG_ENOUGH: Duration = Duration::from_secs(30);

pub(in crate::cli::compare) struct Survey {
    /// The scenario itself, which the timeline shows.
    pub(super) centre: Point,
    /// Empty if a log sets the load.
    pub(super) by_streams: Vec<Point>,
    /// Empty where there is no imbalance or no bank to speak of.
    pub(super) by_imbalance: Vec<Point>,
}

impl Survey {
    pub(in crate::cli::compare) fn new(scenario: &Scenario, designs: &[Design]) -> Self {
        let mut workload = scenario.workload.clone();
        if workload.starts_at_once() {
            // Disks that had read every title to its end would leave the timeline empty.
            if workload.length >= workload.duration {
                workload.length += scenario.settings.admission.max_cycle * 2;
            }
            workload.duration = workload.duration.min(LONG_ENOUGH);
        }
        let point = |workload, designs: &[Design]| {
            Point::new(Scenario { workload, ..scenario.clone() }, Mode::Simulated, designs)
        };

        let mut loads = QUARTERS.map(|quarters| (workload.streams * quarters).div_ceil(4)).to_vec();
        loads.dedup();
        loads.retain(|_| scenario.log.is_none());
        let by_streams = loads.into_iter().map(|streams| {
            let factor = streams as f64 / workload.streams as f64;
            let arrivals_per_second = workload.arrivals_per_second.map(|rate| rate * factor);
            point(Workload { streams, arrivals_per_second, ..workload.clone() }, designs)
        });

        let mut imbalances = Vec::new();
        if scenario.disks.len() > 1 && !scenario.fast.is_empty() && scenario.log.is_none() {
            imbalances.extend(IMBALANCES.into_iter().chain([workload.imbalance]));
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
