//! The fuzzer's way into request logs.

use tierstream_config::Size;

use super::Scenario;
use crate::fuzzing::{accepted, folder_with};

const SCENARIO: &str = "\
    disks.devices = [{ size = '1 TB', model = { bandwidth = '100 MB/s', latency = '1 ms' } }]
    [workload]
    log = 'input'
    rate = '1 kB/s'\n";

pub(crate) fn log(input: &[u8]) -> Option<()> {
    let (folder, _) = folder_with(input);
    let file = folder.path().join("scenario.toml");
    let load = |more| {
        std::fs::write(&file, [SCENARIO, more].concat()).unwrap();
        accepted(Scenario::load(&file, &[], None))
    };
    let Scenario { log, workload, .. } = load("").or_else(|| load("arrivals_per_second = 1"))?;
    let log = log?;
    assert!(log.requests().all(|request| request.size <= log.size_of(request.title)));
    assert!((0.0..=1.0 + 1e-9).contains(&log.best_hit_rate(&workload, Size::mib(1))));
    Some(())
}
