//! A scenario in the terms of the closed forms.

use std::iter::repeat_n;

use tierstream_config::Size;
use tierstream_policies::theory::{Array, Caching, Drive, Group, Limit, Load, Need, Scheme};

use super::estimator::Estimator;
use crate::scenario::{Design, DeviceSpec, DiskLoad, Machine, Scenario, best_hit_rate, disk_loads};

pub(super) struct TheoryEstimator {
    array: Array,
    /// `None` if the design needs a fast tier and the machine has none.
    scheme: Option<Scheme>,
    dram: Size,
}

impl TheoryEstimator {
    pub(super) fn new(scenario: &Scenario, machine: &Machine, design: Design, dram: Size) -> Self {
        let workload = &scenario.workload;
        let load = |DiskLoad { streams, bytes_per_second }| Load {
            streams,
            bytes_per_second,
            writing: workload.recorders.fraction(),
        };
        let shares = disk_loads(workload, machine.disks.len()).into_iter().map(load);
        let bytes_per_second = workload.rate.bytes_per_second() as f64;
        let array = Array {
            stream: load(DiskLoad { streams: 1.0, bytes_per_second }),
            disks: drives(&machine.disks).into_iter().zip(shares).collect(),
            bus: workload.bus,
        };
        Self { array, scheme: scheme(scenario, machine, design), dram }
    }

    pub(super) fn hit_rate(&self) -> Option<f64> {
        let Some(Scheme::Cache { hit_rate, .. }) = self.scheme else { return None };
        Some(hit_rate)
    }
}

impl Estimator for TheoryEstimator {
    fn need(&self, streams: u64) -> Result<Need, Limit> {
        self.array.need(self.scheme.as_ref().ok_or(Limit::FastSpace)?, streams)
    }

    fn dram(&self) -> Size {
        self.dram
    }
}

/// A search builds thousands of machines, so a run of like devices is sized up once.
fn drives(parts: &[DeviceSpec]) -> Vec<Drive> {
    let chunks = parts.chunk_by(|a, b| (a.size, &a.model) == (b.size, &b.model));
    chunks
        .flat_map(|run| repeat_n(Drive::new(&run[0].own_profile, run[0].size), run.len()))
        .collect()
}

fn scheme(scenario: &Scenario, machine: &Machine, design: Design) -> Option<Scheme> {
    let fast = drives(&machine.fast);
    let all = || Group::of(fast.iter().copied());
    let cache = |caching: Caching| {
        let group = all()?;
        let hit_rate = best_hit_rate(scenario, machine, caching.room(group));
        Some(Scheme::Cache { group, caching, hit_rate })
    };
    match design {
        Design::Direct => Some(Scheme::Direct),
        Design::Partitioned => {
            let own = |disk| machine.serving(design, disk).map(|index| fast[index]);
            let groups = (0..machine.disks.len()).map(|disk| Group::of(own(disk)));
            (!machine.fast.is_empty()).then(|| Scheme::Partitioned(groups.collect()))
        }
        Design::Integrated => all().map(Scheme::Integrated),
        Design::StripedCache => cache(Caching::Striped),
        Design::ReplicatedCache => cache(Caching::Replicated),
    }
}
