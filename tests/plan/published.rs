//! The worked values of the theorems, and the dissertation's findings on the scenarios that are shipped.

use serde_json::Value;

use crate::{EIGHT_DISKS, assert_within, designs, number, plan};

const CACHE_1_99: &str = include_str!("../../config/scenarios/cache-1-99.toml");
const CACHE_5_95: &str = include_str!("../../config/scenarios/cache-5-95.toml");
const CACHE_50_50: &str = include_str!("../../config/scenarios/cache-50-50.toml");

#[track_caller]
fn assert_dram(design: &Value, bytes: f64) {
    assert_eq!(design["feasible"], true);
    assert_within(0.1, &design["dram_bound_bytes"], bytes);
}

#[test]
fn one_disk_with_and_without_a_buffer() {
    let designs = designs("");
    assert_dram(&designs["direct"], 250.0 * 4_200_000.0);
    assert_dram(&designs["partitioned"], 250.0 * 264_683.0);
    assert_dram(&designs["integrated"], 250.0 * 264_683.0);
    assert_within(0.1, &designs["direct"]["disk_cycle_seconds"], 4.2);
    assert_within(0.1, &designs["integrated"]["disk_cycle_seconds"], 40.0);
    assert_within(0.1, &designs["integrated"]["fast_written_bytes_per_day"], 21.6e12);
}

#[test]
fn one_fast_device_cannot_move_every_byte_twice() {
    let buffered = &designs("fast.devices.count=1")["integrated"];
    assert_eq!(buffered["feasible"], false);
    assert_eq!(buffered["limited_by"], "fast_time");
    assert!(buffered["dram_bound_bytes"].is_null() && number(&buffered["max_streams"]) < 160.0);
}

#[test]
fn caches_that_hold_every_title() {
    let designs = designs("fast.devices.count=4 workload.streams=500 workload.titles=1");
    assert_dram(&designs["striped-cache"], 500.0 * 369_231.0);
    assert_dram(&designs["replicated-cache"], 500.0 * 93_220.0);
}

#[test]
fn eight_disks_out_of_balance() {
    let cases = [(1500, 2, [3304e6, 220.9e6, 158.4e6]), (800, 10, [1177e6, 81.1e6, 27.4e6])];
    for (streams, imbalance, bounds) in cases {
        let load = format!("workload.streams={streams} workload.imbalance={imbalance}");
        let designs = designs(&format!("{EIGHT_DISKS} {load}"));
        for (design, bytes) in ["direct", "partitioned", "integrated"].into_iter().zip(bounds) {
            assert_within(0.5, &designs[design]["dram_bound_bytes"], bytes);
        }
    }
}

#[test]
fn the_direct_route_needs_at_most_twice_theorem_1_on_disks_that_sweep() {
    let today = include_str!("../../config/scenarios/cost-today.toml");
    for (scenario, settings) in [
        (today, ""),
        (today, "workload.streams=480 workload.rate=25Mbit/s"),
        (include_str!("../../config/scenarios/cost-2007.toml"), ""),
        (include_str!("../../config/scenarios/today-origin.toml"), ""),
        (include_str!("../../config/scenarios/today-recorder.toml"), ""),
    ] {
        let direct = &plan(scenario, settings)["designs"]["direct"];
        let reserved = number(&direct["engine"]["dram_reserved_bytes"]);
        assert!(reserved <= 2.0 * number(&direct["dram_bound_bytes"]), "{direct}");
    }
}

#[test]
fn hit_rates() {
    let small = designs("workload.popularity=5:95");
    assert_within(0.1, &small["striped-cache"]["hit_rate"], 0.38);
    assert_within(0.1, &small["replicated-cache"]["hit_rate"], 0.19);
    let large = designs("workload.popularity=10:90 fast.devices.count=20");
    assert_within(0.1, &large["striped-cache"]["hit_rate"], 0.911);
}

/// The streams that the budget buys with a striped and a replicated cache, over those with neither.
fn gains(judge: &str, scenario: &str, settings: &str) -> [f64; 2] {
    let mixes = &plan(scenario, settings)["recommendation"][judge]["designs"];
    let streams = |design: &str| number(&mixes[design]["streams"]);
    ["striped-cache", "replicated-cache"].map(|design| streams(design) / streams("direct"))
}

#[test]
fn at_equal_cost_the_best_cache_depends_on_the_skew() {
    for judge in ["theory", "engine"] {
        let [striped, replicated] = gains(judge, CACHE_1_99, "");
        assert!(replicated > striped && striped > 2.0, "{striped}, {replicated}");
        for (popularity, least) in [("5:95", 2.0), ("10:90", 1.1)] {
            let [striped, replicated] =
                gains(judge, CACHE_5_95, &format!("workload.popularity={popularity}"));
            assert!(
                striped > replicated && striped > least,
                "{popularity}: {striped}, {replicated}"
            );
        }
    }
    // With the whole budget the engine's disk runs out before its DRAM does.
    for (judge, budget) in [("theory", ""), ("engine", "prices.budget=30")] {
        assert!(gains(judge, CACHE_50_50, budget).iter().all(|&gain| gain < 1.0));
    }
}

#[test]
fn a_buffer_cuts_the_cost_of_a_busy_disk() {
    let scenario = include_str!("../../config/scenarios/cost-2007.toml");
    let plan = plan(scenario, "workload.streams=2400");
    let cost = |design: &str| number(&plan["designs"][design]["cost"]);
    assert_within(0.1, &plan["designs"]["direct"]["cost"], 2400.0 * 3.36e6 * 20.0 / 1e9);
    assert!(cost("integrated") < cost("direct") * 0.2);
    assert_eq!(plan["disk_cost"], 200.0);
}

#[test]
fn on_a_shared_bus_the_integrated_bank_loses_at_high_load() {
    let scenario = include_str!("../../config/scenarios/bus.toml");
    let at = |settings: &str| plan(scenario, settings)["designs"].take();
    let wins = |designs: &Value| {
        let dram = |design: &str| number(&designs[design]["dram_bound_bytes"]);
        dram("integrated") < dram("partitioned")
    };
    assert!(wins(&at("workload.imbalance=10 workload.streams=400")));
    let high = at("workload.streams=1150 dram.size=1TB");
    assert!(!wins(&high));
    assert_eq!(high["integrated"]["limited_by"], "bus");
    assert_within(2.0, &high["integrated"]["max_streams"], 1200.0);
}
