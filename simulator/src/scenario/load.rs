//! How a workload's streams are divided among the disks.

use tierstream_config::Size;
use tierstream_config::settings::scenario::{RateClass, Workload};
use tierstream_policies::theory::hit_rate;

use super::{Machine, Scenario, total_size};

/// The most titles that a workload has unless it gives their number.
const MOST_DEFAULT_TITLES: f64 = 1e6;

/// One disk's part of a workload.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DiskLoad {
    /// The fraction of all streams that it has.
    pub streams: f64,
    /// The rate of each of them.
    pub bytes_per_second: f64,
}

impl DiskLoad {
    /// The part of it that plays the titles of `rate_class`.
    pub(crate) fn of_rate_class(self, workload: &Workload, rate_class: usize) -> Self {
        let RateClass { rate, streams, .. } = workload.mix[rate_class];
        let factor = rate.bytes_per_second() as f64 / workload.rate.bytes_per_second() as f64;
        Self { streams: self.streams * streams, bytes_per_second: self.bytes_per_second * factor }
    }
}

/// How many of `disks` disks have streams. They are the first.
pub(crate) fn hot_disks(workload: &Workload, disks: usize) -> usize {
    workload.hot_disks.into_iter().chain(workload.titles).fold(disks, usize::min)
}

/// The load of each of `disks` disks. The first has the most bandwidth and the slowest streams.
pub fn disk_loads(workload: &Workload, disks: usize) -> Vec<DiskLoad> {
    let hot = hot_disks(workload, disks);
    let step =
        |ratio: f64, disk: usize| ratio.powf(disk.min(hot - 1) as f64 / (hot - 1).max(1) as f64);
    let bandwidth = |disk| if disk < hot { step(workload.imbalance, disk).recip() } else { 0.0 };
    let streams = |disk| bandwidth(disk) / step(workload.heterogeneity, disk);
    let all_streams: f64 = (0..disks).map(streams).sum();
    let mean_rate = (0..disks).map(bandwidth).sum::<f64>() / all_streams;
    let disk_load = |disk| DiskLoad {
        streams: streams(disk) / all_streams,
        bytes_per_second: workload.rate.bytes_per_second() as f64
            * step(workload.heterogeneity, disk)
            / mean_rate,
    };
    (0..disks).map(disk_load).collect()
}

/// The size of a title of the mean rate.
pub(crate) fn title_bytes(workload: &Workload) -> f64 {
    workload.rate.bytes_per_second() as f64 * workload.length.as_secs_f64()
}

/// How many titles there are on disks that hold `capacity_bytes`.
pub(crate) fn title_count(workload: &Workload, capacity_bytes: f64) -> usize {
    let fitting = (capacity_bytes / title_bytes(workload)).clamp(1.0, MOST_DEFAULT_TITLES);
    workload.titles.unwrap_or(fitting as usize)
}

/// The part of the played bytes that the best fixed choice of titles in `room` serves.
pub(crate) fn best_hit_rate(scenario: &Scenario, machine: &Machine, room: Size) -> f64 {
    let workload = &scenario.workload;
    if let Some(log) = &scenario.log {
        return log.best_hit_rate(workload, room);
    }
    let capacity = total_size(&machine.disks).bytes() as f64;
    let content = workload.titles.map_or(capacity, |it| it as f64 * title_bytes(workload));
    hit_rate(workload.popularity, title_count(workload, capacity), room.bytes() as f64 / content)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(setting: &str) -> Vec<(f64, f64)> {
        let toml = format!(
            "disks.devices = [{{ model = 'hdd-7200' }}]
            workload = {{ streams = 7, rate = '3 B/s', {setting} }}"
        );
        let workload = Scenario::parse(&toml, &[]).unwrap().workload;
        let rounded = |number: f64| (number * 1e6).round() / 1e6;
        let disk_loads = disk_loads(&workload, 3).into_iter();
        disk_loads.map(|it| (rounded(it.streams * 7.0), rounded(it.bytes_per_second))).collect()
    }

    #[test]
    fn imbalance_changes_the_bandwidths_and_heterogeneity_does_not() {
        assert_eq!(of("imbalance = 4"), [(4.0, 3.0), (2.0, 3.0), (1.0, 3.0)]);
        assert_eq!(of("heterogeneity = 4"), [(4.0, 1.75), (2.0, 3.5), (1.0, 7.0)]);
    }

    #[test]
    fn only_the_hot_disks_that_have_a_title_have_streams() {
        assert_eq!(of("hot_disks = 2, imbalance = 6"), [(6.0, 3.0), (1.0, 3.0), (0.0, 3.0)]);
        assert_eq!(of("titles = 1"), [(7.0, 3.0), (0.0, 3.0), (0.0, 3.0)]);
        assert_eq!(of("hot_disks = 9"), of("seed = 1"));
    }
}
