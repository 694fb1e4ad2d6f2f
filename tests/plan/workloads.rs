//! How the figures follow the hardware and the workload.

use crate::{DESIGNS, EIGHT_DISKS, ONE_DISK, assert_within, designs, number, plan, text};

#[test]
fn the_most_streams_are_feasible_and_one_more_is_not() {
    let load =
        format!("{EIGHT_DISKS} workload.imbalance=3 dram.size=300MB workload.popularity=5:95");
    let all = designs(&load);
    for design in DESIGNS {
        let most = number(&all[design]["max_streams"]);
        let at = |streams| designs(&format!("{load} workload.streams={streams}"))[design].take();
        assert!(number(&at(most)["dram_bound_bytes"]) <= 300e6, "{design}");
        let over = at(most + 1.0);
        assert!(over["dram_bound_bytes"].as_f64().is_none_or(|bytes| bytes > 300e6), "{design}");
        assert_eq!(over["feasible"], false, "{design}");
    }
}

#[test]
fn each_resource_can_bind() {
    let limited_by = |settings, design: &str| designs(settings)[design]["limited_by"].take();
    assert_eq!(limited_by("", "direct"), "dram");
    assert_eq!(limited_by("dram.size=1TB", "direct"), "disk_time");
    assert_eq!(limited_by("fast.devices.size=100MB", "integrated"), "fast_space");
    assert_eq!(limited_by("dram.size=1TB workload.bus=100MB/s", "direct"), "bus");
}

#[test]
fn without_a_fast_tier_only_the_direct_design_carries_anything() {
    let designs = designs("fast.devices.count=0");
    for design in DESIGNS {
        assert_eq!(designs[design]["feasible"], design == "direct");
        assert_eq!(designs[design]["engine"].is_object(), design == "direct");
    }
    assert!(!text(&["plan"], ONE_DISK, "fast.devices.count=0").contains("integrated"));
}

#[test]
fn a_disk_without_a_fast_device_of_its_own_is_read_directly() {
    let partitioned = &designs("disks.devices.count=4 workload.streams=400")["partitioned"];
    assert_within(0.1, &partitioned["fast_written_bytes_per_day"], 200e6 * 86_400.0);
    assert_within(1.0, &partitioned["engine"]["fast_written_bytes_per_day"], 200e6 * 86_400.0);
}

#[test]
fn recorders_never_hit_the_cache() {
    let designs = designs("workload.titles=1 workload.recorders=100%");
    assert_eq!(designs["striped-cache"]["dram_bound_bytes"], designs["direct"]["dram_bound_bytes"]);
}

#[test]
fn a_cache_with_few_hits_does_not_choke_on_its_share_of_a_bus() {
    let designs = designs(&format!("{EIGHT_DISKS} workload.bus=2400MB/s"));
    let most = number(&designs["direct"]["max_streams"]);
    assert_within(1.0, &designs["replicated-cache"]["max_streams"], most);
}

#[test]
fn the_manual_shows_what_is_printed_and_names_every_field() {
    let manual = include_str!("../../docs/reference/plan.md");
    let scenario = include_str!("../../config/scenarios/cost-2007.toml");
    assert!(manual.contains(&text(&["plan"], scenario, "")));

    let mut unseen = vec![plan(scenario, ""), plan(scenario, "prices.budget=100")];
    while let Some(value) = unseen.pop() {
        for (field, value) in value.as_object().into_iter().flatten() {
            assert!(manual.contains(&format!("`{field}`")), "{field}");
            unseen.push(value.clone());
        }
    }
}
