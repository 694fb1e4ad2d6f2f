//! This crate's parsers as fuzz targets: `Some` if the input was accepted, and a panic on a finding.
//!
//! They are in every build, because the tests of `tierstream` run them on the fuzzer's seeds.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use tierstream_config::Size;
use tierstream_config::settings::{Model, Ordering, scenario};

use crate::replay::{MimicSource, Options, replay};
use crate::scenario::{RequestLog, Scenario};

const SCENARIO: &str = "\
disks.devices = [{ size = '1 TB', model = { bandwidth = '100 MB/s', latency = '1 ms' } }]
[workload]
log = 'input'
rate = '1 kB/s'\n";

/// Reads `input` as a scenario's request log.
pub fn log(input: &[u8]) -> Option<()> {
    let load = |more| {
        let toml = [SCENARIO, more].concat();
        let file = scenario::Scenario::parse(&toml, Path::new("/"), &[]).unwrap();
        let log = accepted(RequestLog::parse(&file.workload.log.as_ref()?.path, Ok(input)))?;
        accepted(Scenario::with_log(file, Some(Arc::new(log))))
    };
    let Scenario { log, workload, .. } = load("").or_else(|| load("arrivals_per_second = 1"))?;
    let log = log?;
    assert!(log.requests().all(|request| request.size <= log.size_of(request.title)));
    assert!((0.0..=1.0 + 1e-9).contains(&log.best_hit_rate(&workload, Size::mib(1))));
    Some(())
}

/// Replays `input` as a block trace.
pub fn trace(input: &[u8]) -> Option<()> {
    // A flat model takes no longer over a large request than over a small one.
    static MODEL: LazyLock<Model> = LazyLock::new(|| Model::load("nvme").unwrap());
    let options = Options {
        format: None,
        back_to_back: input.len().is_multiple_of(4),
        one_device: false,
        speed: ["1", "0.001", "1e6"][input.len() % 3].parse().unwrap(),
        queue_depth: Some(4),
        warm_up: 0,
        mimic: MimicSource::Learned,
        mimic_by_blocks: false,
        mimic_points: 16,
    };
    let reports = accepted(replay(input, &MODEL, &[Ordering::CLook], options))?;
    serde_json::to_string(&reports).unwrap();
    Some(())
}

/// An error's message quotes the input, so formatting it is fuzzed too.
fn accepted<T>(result: Result<T, impl ToString>) -> Option<T> {
    result.map_err(|error| assert!(!error.to_string().is_empty())).ok()
}
