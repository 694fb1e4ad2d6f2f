//! What `plan` says of the engine, against what the engine does in `compare`.

use serde_json::Value;

use crate::{ONE_DISK, assert_within, designs, number, plan, text};

const TODAY: &str = r#"
    dram.size = "2 GB"
    fast.devices = [{ count = 2, model = "nvme", size = "20 GB" }]
    disks.devices = [{ count = 2, model = "hdd-7200" }]
    workload = { streams = 160, rate = "1 MB/s", imbalance = 1.5, recorders = "25%", duration = "20 s" }
"#;

fn simulated(scenario: &str, settings: &str) -> Vec<(String, Value)> {
    let mut all: Value =
        serde_json::from_str(&text(&["compare", "--json"], scenario, settings)).unwrap();
    std::mem::take(all["designs"].as_object_mut().unwrap()).into_iter().collect()
}

#[test]
fn it_reserves_what_the_plan_says() {
    for scenario in [ONE_DISK, TODAY] {
        let settings = "workload.streams=160";
        let planned = plan(scenario, settings);
        for (design, outcome) in simulated(scenario, settings) {
            let engine = &planned["designs"][&design]["engine"];
            assert_eq!((&engine["feasible"], &outcome["refused"]), (&true.into(), &0.into()));
            assert_within(8.0, &engine["dram_reserved_bytes"], number(&outcome["dram_peak_bytes"]));
            assert_within(
                8.0,
                &engine["disk_cycle_seconds"],
                number(&outcome["disk_cycle_seconds"]),
            );
        }
    }
}

#[test]
fn it_reserves_what_the_plan_says_in_every_layout() {
    for (layout, usable_disks) in
        [("stripe", 4), ("mirror", 2), ("parity", 3), ("double-parity", 2)]
    {
        let settings = format!(
            "disks.layout={layout} disks.devices.count=4 disks.devices.size=4096GB \
             fast.devices.count=4 workload.streams=100 workload.length=10min dram.size=8GB"
        );
        let planned = plan(TODAY, &settings);
        assert_within(0.1, &planned["usable_bytes"], f64::from(usable_disks) * 4096e9);
        for (design, outcome) in simulated(TODAY, &settings) {
            let engine = &planned["designs"][&design]["engine"];
            assert_eq!((&engine["feasible"], &outcome["refused"]), (&true.into(), &0.into()));
            assert_within(
                15.0,
                &engine["dram_reserved_bytes"],
                number(&outcome["dram_peak_bytes"]),
            );
        }
    }
}

#[test]
fn striped_streams_that_begin_on_a_disk_without_a_fast_device_are_direct() {
    // One title to a disk, so that exactly half the streams begin on the two disks that have none.
    let settings = "disks.layout=stripe disks.devices.count=4 workload.titles=4 workload.imbalance=1 \
                    workload.recorders=0% workload.streams=100 workload.length=10min";
    let planned = &plan(TODAY, settings)["designs"]["partitioned"]["engine"];
    let simulated = simulated(TODAY, settings);
    let (_, outcome) = simulated.iter().find(|(design, _)| design == "partitioned").unwrap();
    assert_within(15.0, &planned["dram_reserved_bytes"], number(&outcome["dram_peak_bytes"]));
}

#[test]
fn it_admits_what_the_plan_says() {
    for settings in ["dram.size=200MB", "fast.devices.size=200MB dram.size=500MB"] {
        let settings = format!("workload.streams=300 {settings}");
        let planned = designs(&settings);
        for (design, outcome) in simulated(ONE_DISK, &settings) {
            let engine = &planned[&design]["engine"];
            assert_within(3.0, &engine["max_streams"], number(&outcome["admitted"]));
            assert!(number(&outcome["refused_for"][engine["limited_by"].as_str().unwrap()]) > 0.0);
        }
    }
}

#[test]
fn a_disk_that_waits_for_slow_fast_devices_is_not_blamed() {
    let slow = designs("fast.devices.count=16 fast.devices.model.bandwidth=40MB/s");
    assert_eq!(slow["integrated"]["engine"]["limited_by"], "fast_time");
}

#[test]
fn switching_admission_off_does_not_make_room() {
    let most = |mode| designs(&format!("admission.mode={mode}"))["direct"]["engine"].take();
    assert_eq!(most("off"), most("aggressive"));
}

#[test]
fn wear_is_set_against_the_budget() {
    // Each device is written 125 MB/s, which is 1,080 times its size in a day.
    let used = |budget| designs(budget)["integrated"]["engine"]["wear_budget_used"].take();
    assert_within(1.0, &used("fast.devices.drive_writes_per_day=540"), 2.0);
    assert!(used("").is_null());
    let warns = |writes| {
        let setting = format!("fast.devices.drive_writes_per_day={writes}");
        text(&["plan"], ONE_DISK, &setting).contains("would pass the wear budget")
    };
    assert!(warns(1000) && !warns(1100));
}

#[test]
fn a_cache_that_is_full_of_viewers_leaves_the_rest_to_the_disk() {
    let designs = designs("workload.titles=10 fast.devices.count=1 dram.size=100GB");
    let most = |design: &str| number(&designs[design]["engine"]["max_streams"]);
    assert!(most("striped-cache") > most("direct") * 1.8, "{designs}");
}
