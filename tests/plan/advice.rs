//! Recommendations, checked by planning the machines that they name.

use serde_json::Value;

use crate::{ONE_DISK, designs, number, plan, run, text};

const PRICES: &str = "prices.dram_per_gb=20 prices.fast_per_gb=1";

fn advice(settings: &str) -> Value {
    plan(ONE_DISK, &format!("{PRICES} {settings}"))["recommendation"].take()
}

/// The most streams of `design` according to `judge`, on a machine with these parts.
fn carried(judge: &str, design: &str, fast_devices: f64, dram_bytes: f64) -> f64 {
    let design =
        &designs(&format!("fast.devices.count={fast_devices} dram.size={dram_bytes}"))[design];
    number(&if judge == "engine" { &design["engine"] } else { design }["max_streams"])
}

#[test]
fn every_mix_carries_its_streams_with_no_dram_to_spare() {
    for goal in ["workload.streams=230", "prices.budget=35"] {
        let advice = advice(goal);
        for judge in ["theory", "engine"] {
            for (design, mix) in advice[judge]["designs"].as_object().unwrap() {
                let [devices, dram, streams, cost] =
                    ["fast_devices", "dram_bytes", "streams", "cost"].map(|it| number(&mix[it]));
                assert!(carried(judge, design, devices, dram) >= streams, "{judge} {design}");
                assert!(carried(judge, design, devices, dram - 1e6) < streams, "{judge} {design}");
                assert!((cost - devices * 10.0 - dram * 20e-9).abs() < 1e-6);
                assert!(if goal.starts_with("prices") { cost <= 35.0 } else { streams == 230.0 });
            }
        }
    }
}

#[test]
fn no_other_use_of_the_budget_carries_more() {
    let advice = advice("prices.budget=35");
    for judge in ["theory", "engine"] {
        let best = &advice[judge]["designs"][advice[judge]["best"].as_str().unwrap()];
        let spend = |devices: f64| {
            let design = if devices == 0.0 { "direct" } else { "integrated" };
            carried(judge, design, devices, (35.0 - devices * 10.0) * 50e6)
        };
        let most = [0.0, 1.0, 2.0, 3.0].map(spend).into_iter().fold(0.0, f64::max);
        assert_eq!(number(&best["streams"]), most, "{judge}");
    }
}

#[test]
fn a_light_load_needs_no_fast_tier_and_a_heavy_one_does() {
    assert_eq!(advice("workload.streams=20")["engine"]["best"], "direct");
    assert_eq!(advice("workload.streams=265")["engine"]["best"], "integrated");
}

#[test]
fn a_goal_that_cannot_be_met_gets_a_cure() {
    let recorders = "workload.streams=400 workload.recorders=100%";
    for (goal, cure) in [(recorders, "add disks"), ("prices.budget=0", "raise")] {
        assert!(advice(goal)["engine"]["best"].is_null());
        assert!(text(&["plan"], ONE_DISK, &format!("{PRICES} {goal}")).contains(cure));
    }
}

#[test]
fn a_missing_price_is_named_and_not_taken_for_zero() {
    assert!(plan(ONE_DISK, "")["recommendation"].is_null());
    for (given, missing) in [("dram_per_gb", "fast_per_gb"), ("fast_per_gb", "dram_per_gb")] {
        let setting = format!("prices.{given}=1");
        let warnings = run(&["plan"], ONE_DISK, &setting).stderr;
        assert!(String::from_utf8_lossy(&warnings).contains(missing));
        assert!(designs(&setting)["integrated"]["cost"].is_null());
    }
}
