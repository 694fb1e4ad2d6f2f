//! `tierstream plan`, run as its users run it.

mod advice;
mod engine;
mod errors;
mod published;
mod workloads;

use std::io::Write;
use std::process::{Command, Output};

use serde_json::Value;

const DESIGNS: [&str; 5] =
    ["direct", "partitioned", "integrated", "striped-cache", "replicated-cache"];

/// The devices of 2007 that the worked values are for.
const ONE_DISK: &str = r#"
    dram.size = "5 GB"
    workload = { streams = 250, rate = "1 MB/s", duration = "20 s" }

    [[fast.devices]]
    count = 2
    size = "10 GB"
    model = { bandwidth = "320 MB/s", latency = "0.45 ms" }

    [[disks.devices]]
    size = "1 TB"
    model = { bandwidth = "300 MB/s", latency = "2.8 ms" }
"#;

const EIGHT_DISKS: &str = "disks.devices.count=8 fast.devices.count=16";

/// Runs `command` on a file that holds `scenario`. `settings` has a `KEY=VALUE` in each word.
fn run(command: &[&str], scenario: &str, settings: &str) -> Output {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(scenario.as_bytes()).unwrap();
    let flags = settings.split_whitespace().flat_map(|setting| ["--set", setting]);
    let mut process = Command::new(env!("CARGO_BIN_EXE_tierstream"));
    process.env_remove("RUST_LOG").args(command).arg(file.path()).args(flags).output().unwrap()
}

#[track_caller]
fn text(command: &[&str], scenario: &str, settings: &str) -> String {
    let Output { status, stdout, stderr } = run(command, scenario, settings);
    assert!(status.success(), "{settings}: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

#[track_caller]
fn plan(scenario: &str, settings: &str) -> Value {
    serde_json::from_str(&text(&["plan", "--json"], scenario, settings)).unwrap()
}

/// The designs for [`ONE_DISK`] with `settings`.
#[track_caller]
fn designs(settings: &str) -> Value {
    plan(ONE_DISK, settings)["designs"].take()
}

#[track_caller]
fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

#[track_caller]
fn assert_within(percent: f64, found: &Value, expected: f64) {
    assert!((number(found) / expected - 1.0).abs() * 100.0 <= percent, "{found}, not {expected}");
}
