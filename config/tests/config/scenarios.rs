//! Scenarios, and settings given on the command line.

use std::path::Path;
use std::time::Duration;

use tierstream_config::settings::scenario::{Popularity, Scenario};
use tierstream_config::{Config, ConfigError, Size};

use crate::FOLDER;

const SCENARIO: &str = "\
[[disks.devices]]
count = 8
size = '1 TB'
model = { bandwidth = '300 MB/s', latency = '2.8 ms' }

[workload]
streams = 800
rate = '1 MB/s'";

fn with(overrides: &[&str]) -> Result<Scenario, ConfigError> {
    let overrides: Vec<_> = overrides.iter().map(|text| text.parse().unwrap()).collect();
    Scenario::parse(SCENARIO, Path::new(FOLDER), &overrides)
}

#[test]
fn devices_need_a_path_only_in_a_pool() {
    assert_eq!(with(&[]).unwrap().disks.len(), 8);
    let error = Config::parse(SCENARIO, FOLDER).unwrap_err();
    assert!(error.to_string().contains("`path` is missing"), "{error}");
    assert!(Config::parse(&SCENARIO.replace("count = 8", "path = 'a'"), FOLDER).is_ok());
}

#[test]
fn an_override_reaches_any_key_and_needs_no_quotes() {
    let changes = ["disks.devices.count=2", "dram.size = 1 GiB", "disks.devices.model=nvme"];
    let scenario = with(&changes).unwrap();
    assert_eq!((scenario.disks.len(), scenario.settings.dram.size), (2, Size::mib(1024)));
    assert_ne!(scenario.disks[0].model, with(&[]).unwrap().disks[0].model);
}

#[test]
fn a_scenario_has_its_own_defaults_only_where_the_file_is_silent() {
    let of = |overrides| {
        let settings = with(overrides).unwrap().settings;
        (settings.dram.read_ahead.bytes(), settings.admission.start_within)
    };
    assert_eq!(of(&[]), (0, Duration::from_secs(60)));
    assert_eq!(of(&["workload.arrivals_per_second=8"]), (0, Duration::from_secs(2)));
    assert_eq!(of(&["dram.read_ahead=1 MB", "admission.start_within=5 s"]).0, 1_000_000);
    assert_eq!(of(&["admission.start_within=5 s"]).1, Duration::from_secs(5));
}

#[test]
fn popularity_is_read_as_people_write_it() {
    let of = |text: &str| {
        Some(with(&[&format!("workload.popularity={text}")]).ok()?.workload.popularity)
    };
    for text in ["10:90", "10% : 90%"] {
        assert_eq!(of(text), Some(Popularity::Split { titles: 0.1, viewers: 0.9 }));
    }
    for text in ["zipf 0.8", "Zipf(0.8)", "zipf:0,8"] {
        assert_eq!(of(text), Some(Popularity::Zipf(0.8)));
    }
    for text in ["90:10", "0:50", "zipf", "zipf nan", "popular"] {
        assert_eq!(of(text), None, "{text}");
    }
}

#[test]
fn a_bad_scenario_is_told_what_to_change() {
    for (change, words) in [
        ("workload.streems=1", "did you mean `streams`?"),
        ("workload.streams=1000001", "from 1 to 1000000"),
        ("workload.imbalance=0.5", "from 1 to"),
        ("workload.pause_for=5 s", "without `pause_every`"),
        ("workload.interactive_per_second=100000", "more than 1000000"),
        ("disks.devices.path=a", "cannot share one path"),
        ("disks.devices.count=0", "there are no disks"),
        ("prices.budget=100", "without `dram_per_gb`"),
    ] {
        let error = with(&[change]).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
