//! The papers' results, on short runs of the scenarios that are shipped.

use serde_json::Value;

use crate::{Desk, figure};

/// Checks that every design that is run carries every stream.
#[track_caller]
fn run(scenario: &str, flags: &[&str]) -> Value {
    let point = Desk::new(scenario).json(&[&["--set=workload.duration=30s"], flags].concat());
    for design in point["designs"].as_object().unwrap().keys() {
        for count in ["refused", "underruns", "stalled"] {
            assert_eq!(figure(&point, design, count), 0.0, "{design}: {count}");
        }
    }
    point
}

/// How many times as much DRAM `design` needs as `other`.
fn ratio(point: &Value, design: &str, other: &str) -> f64 {
    figure(point, design, "dram_peak_bytes") / figure(point, other, "dram_peak_bytes")
}

#[track_caller]
fn assert_gains(scenario: &str, of_buffer: f64, of_integrating: f64, theorem_1_bytes: f64) {
    let point = run(scenario, &[]);
    assert!(ratio(&point, "direct", "partitioned") >= of_buffer, "{point}");
    assert!(ratio(&point, "partitioned", "integrated") >= of_integrating, "{point}");
    assert!(figure(&point, "direct", "dram_peak_bytes") <= 2.0 * theorem_1_bytes, "{point}");
}

#[test]
fn the_integrated_bank_needs_less_dram_at_imbalance_2() {
    assert_gains(include_str!("../../config/scenarios/imbalance-2.toml"), 4.0, 1.3, 3304e6);
}

#[test]
fn the_integrated_bank_needs_far_less_dram_at_imbalance_10() {
    assert_gains(include_str!("../../config/scenarios/imbalance-10.toml"), 3.3, 2.5, 1177e6);
}

#[test]
fn a_quiet_disk_is_not_held_up_by_the_chunks_of_busy_ones() {
    let flags =
        ["--design=integrated", "--set=workload.imbalance=10", "--set=workload.streams=900"];
    let point = Desk::new(include_str!("../../config/scenarios/bus.toml")).json(&flags);
    assert_eq!(figure(&point, "integrated", "underruns"), 0.0);
}

#[test]
fn busy_disks_whose_long_turns_meet_on_one_fast_device_keep_up() {
    let flags = [
        "--design=integrated",
        "--set=dram.size=100GB",
        "--set=workload.imbalance=1",
        "--set=workload.streams=200",
        "--set=workload.rate=10MB/s",
        "--set=workload.duration=90s",
    ];
    let point = Desk::new(include_str!("../../config/scenarios/imbalance-2.toml")).json(&flags);
    let figure = |name| figure(&point, "integrated", name);
    assert_eq!([figure("admitted"), figure("underruns")], [200.0, 0.0]);
}

#[test]
fn on_a_shared_bus_the_order_reverses_at_high_load() {
    let scenario = include_str!("../../config/scenarios/bus.toml");
    let flags = ["--design=partitioned,integrated", "--set=workload.duration=30s"];
    let point = Desk::new(scenario).json(&flags);
    let both = |name| ["partitioned", "integrated"].map(|design| figure(&point, design, name));
    let [partitioned, integrated] = both("admitted");
    assert!(partitioned == 1000.0 && integrated <= partitioned, "{point}");
    assert!(ratio(&point, "integrated", "partitioned") > 1.05, "{point}");
    assert_eq!(both("underruns"), [0.0; 2]);
}
