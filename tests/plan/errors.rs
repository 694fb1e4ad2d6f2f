//! Scenarios that are wrong, or at the edge of what is allowed.

use crate::{DESIGNS, ONE_DISK, plan, run, text};

#[track_caller]
fn assert_refused(scenario: &str, settings: &str, words: &[&str]) {
    let output = run(&["plan", "--json"], scenario, settings);
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!((output.status.code(), output.stdout.len()), (Some(1), 0), "{message}");
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

#[test]
fn a_faulty_scenario_gets_its_cause_and_its_cure() {
    assert_refused("[[disks.devices]]\nmodel = 'nvme'", "", &["no workload", "`streams`"]);
    assert_refused("workload = { streams = 1, rate = '1 MB/s' }", "", &["no disks", "`model`"]);
    let unmeasured = "disks.devices = [{ path = 'no-such-disk', size = '1 GB' }]";
    let load = "workload.streams=1 workload.rate=1MB/s";
    assert_refused(unmeasured, load, &["no-such-disk", "tierstream init"]);
    assert_refused(ONE_DISK, "workload.straems=1", &["straems", "`streams`"]);
    assert_refused(ONE_DISK, "prices.budget=100", &["budget", "dram_per_gb"]);
}

#[test]
fn a_number_out_of_range_is_refused() {
    let settings = [
        "workload.streams=0",
        "workload.streams=1000000000000",
        "workload.titles=1000000000000",
        "workload.rate=0MB/s",
        "workload.imbalance=nan",
        "workload.heterogeneity=inf",
        "fast.devices.count=1000000000000",
        "prices.dram_per_gb=-1",
    ];
    for setting in settings {
        assert_refused(ONE_DISK, setting, &[setting.split(['.', '=']).nth(1).unwrap(), "help"]);
    }
}

#[test]
fn extremes_give_finite_figures() {
    let extremes = [
        "workload.rate=1B/s workload.streams=1",
        "workload.rate=1TB/s workload.streams=1000000",
        "workload.imbalance=1e6 workload.heterogeneity=1e6 disks.devices.count=3",
        "workload.bus=1B/s",
        "workload.popularity=zipf10 workload.titles=10000000",
        "workload.rate=1B/s fast.devices.size=1PiB disks.devices.size=8MiB dram.size=16TiB",
        "disks.devices.model.latency=0 fast.devices.model.latency=0",
        "fast.devices.model.bandwidth=1B/s dram.size=4MiB",
        "disks.devices.model.bandwidth=1TB/s fast.devices.model.bandwidth=1TB/s workload.rate=1B/s",
        "prices.dram_per_gb=0 prices.fast_per_gb=0 prices.budget=0",
        "prices.dram_per_gb=1e-300 prices.fast_per_gb=1e12 prices.budget=1e12",
    ];
    for extreme in extremes {
        let settings = format!("prices.dram_per_gb=20 prices.fast_per_gb=1 {extreme}");
        let printed = text(&["plan"], ONE_DISK, &settings);
        assert!(!printed.contains("NaN") && !printed.contains("inf"), "{printed}");
        // JSON has no such numbers: they would come out as null.
        let plan = plan(ONE_DISK, &settings);
        for design in DESIGNS.map(|name| &plan["designs"][name]) {
            let is_bounded = design["dram_bound_bytes"].is_u64();
            assert!(design["max_streams"].is_u64() && (is_bounded || design["feasible"] == false));
            assert_eq!(design["cost"].is_f64(), is_bounded, "{extreme}");
            assert_eq!(design["disk_cycle_seconds"].is_f64(), is_bounded, "{extreme}");
        }
    }
}

#[test]
fn the_wear_of_the_largest_workload_does_not_overflow() {
    let scenario = "disks.devices = [{ model = 'hdd-7200' }]
        fast.devices = [{ model = 'nvme', size = '1 TB', drive_writes_per_day = 1 }]
        workload = { streams = 1000000, rate = '1 TB/s' }";
    let used = &plan(scenario, "")["designs"]["integrated"]["engine"]["wear_budget_used"];
    assert!(crate::number(used) > 1e10, "{used}");
}
