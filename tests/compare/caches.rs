//! The cache designs, on short runs of the scenarios that are shipped.

use serde_json::Value;

use crate::{Desk, SMALL, figure, printed};

const CACHES: [&str; 2] = ["striped-cache", "replicated-cache"];
const EQUAL_COST: &str = include_str!("../../config/scenarios/cache-1-99.toml");
const ZIPF: &str = include_str!("../../config/scenarios/cache-zipf.toml");
const WEAR: &str = include_str!("../../config/scenarios/cache-wear.toml");

fn flags(settings: &str) -> Vec<String> {
    settings.split_whitespace().map(|setting| format!("--set={setting}")).collect()
}

/// Gives the figures of one run, in which no stream may have been late.
#[track_caller]
fn run(scenario: &str, design: &'static str, settings: &str) -> impl Fn(&str) -> f64 + use<> {
    let flags = flags(settings);
    let flags = Vec::from_iter(flags.iter().map(String::as_str).chain(["--design", design]));
    let point = Desk::new(scenario).json(&flags);
    assert_eq!(["underruns", "stalled"].map(|it| figure(&point, design, it)), [0.0; 2], "{point}");
    move |name| figure(&point, design, name)
}

fn planned(scenario: &str, settings: &str) -> Value {
    let desk = Desk::new(scenario);
    let output = desk.command(&["plan", "s.toml", "--json"]).args(flags(settings)).output();
    serde_json::from_str(&printed(output.unwrap())).unwrap()
}

/// Whether `design` refuses nobody, with so many fast devices and the DRAM that is left of a budget of 100.
fn carries(design: &'static str, devices: u32, load: &str) -> bool {
    let machine = format!("fast.devices.count={devices} dram.size={}MB", 5000 - 500 * devices);
    run(EQUAL_COST, design, &format!("{machine} workload.duration=5s {load}"))("refused") == 0.0
}

#[test]
fn at_equal_cost_replication_wins_at_1_99() {
    let load = "workload.rate=1MB/s workload.streams=1050";
    assert_eq!(CACHES.map(|design| carries(design, 4, load)), [false, true]);
}

#[test]
fn at_equal_cost_striping_wins_at_5_95() {
    let load = "workload.popularity=5:95 workload.rate=1MB/s workload.streams=700";
    assert_eq!(CACHES.map(|design| carries(design, 4, load)), [true, false]);
}

#[test]
fn at_equal_cost_no_cache_wins_at_50_50() {
    // With the whole budget the disk runs out before the DRAM does, so this spends 30.
    let refused = |design, machine| {
        let load = "workload.popularity=50:50 workload.streams=1700 workload.duration=5s";
        run(EQUAL_COST, design, &format!("{machine} {load}"))("refused")
    };
    assert_eq!(refused("direct", "fast.devices.count=0 dram.size=1500MB"), 0.0);
    assert!(refused("striped-cache", "fast.devices.count=1 dram.size=1000MB") > 100.0);
}

#[test]
fn a_disk_is_not_held_up_by_a_cache_that_is_busy() {
    let load = "workload.rate=1MB/s workload.streams=550 workload.duration=30s";
    let figure = run(EQUAL_COST, "striped-cache", &format!("fast.devices.count=2 {load}"));
    assert!(figure("admitted") == 550.0 && figure("cached_streams") < 500.0);
}

#[test]
fn the_plan_says_what_a_warm_cache_reserves() {
    let load = "fast.devices.count=2 dram.size=4GB workload.rate=1MB/s workload.streams=300 \
                workload.duration=5s";
    let plan = planned(EQUAL_COST, load);
    for design in CACHES {
        let reserved = run(EQUAL_COST, design, load)("dram_peak_bytes");
        let ratio = figure(&plan, design, "engine/dram_reserved_bytes") / reserved;
        assert!((0.85..1.15).contains(&ratio), "{design}: {ratio}");
    }
}

#[test]
fn it_nears_the_best_fixed_choice_with_a_fraction_of_the_writes_of_lru() {
    let best = figure(&planned(ZIPF, ""), "striped-cache", "hit_rate");
    let [ours, lru] = ["frequency", "lru"].map(|policy| {
        run(ZIPF, "striped-cache", &format!("workload.streams=3000 fast.promotion={policy}"))
    });
    assert!(ours("hit_rate") >= best * 0.9 && ours("hit_rate") > lru("hit_rate"));
    assert!(ours("promoted_bytes") > 0.0 && ours("promoted_bytes") * 5.0 <= lru("promoted_bytes"));
}

#[test]
fn a_pass_over_the_library_empties_only_lru() {
    let [ours, lru] = ["frequency", "lru"].map(|policy| {
        let [before, after] = [0, 1].map(|scans| {
            let settings =
                format!("workload.streams=300 workload.scans={scans} fast.promotion={policy}");
            run(ZIPF, "striped-cache", &settings)("hit_rate")
        });
        before - after
    });
    assert!(ours < 0.03 && lru > 0.05, "{ours} {lru}");
}

#[test]
fn it_follows_a_change_in_popularity() {
    let [at_once, later] = [20_000, 36_000].map(|history| {
        let settings =
            format!("workload.streams=500 workload.reversed_for=20000 workload.history={history}");
        run(ZIPF, "striped-cache", &settings)("hit_rate")
    });
    assert!(at_once < 0.15 && later > 0.35, "{at_once} {later}");
}

#[test]
fn a_day_of_uniform_reads_stays_within_the_wear_budget() {
    // Longer cycles and shorter viewings of as many bytes make the day quicker to simulate.
    let quick =
        "admission.jitter=1s admission.start_within=10s workload.rate=30MB/s workload.length=3s";
    let day = |settings: &str| run(WEAR, "striped-cache", &format!("{quick} {settings}"));
    for policy in ["frequency", "lru"] {
        let used = day(&format!("fast.promotion={policy}"))("wear_budget_used");
        assert!((0.5..=1.0).contains(&used), "{policy}: {used}");
    }
    assert!(day("fast.devices.drive_writes_per_day=unlimited")("promoted_bytes") > 6e9);
}

#[test]
fn a_run_starts_warm_unless_it_has_no_history() {
    for design in CACHES {
        let warm = run(SMALL, design, "workload.titles=4");
        assert_eq!(["hit_rate", "cached_streams", "promoted_bytes"].map(warm), [1.0, 20.0, 0.0]);
        let cold = run(SMALL, design, "workload.titles=4 workload.history=0");
        let copies = if design == "striped-cache" { 1.0 } else { 2.0 };
        assert!(cold("hit_rate") < 0.9);
        assert_eq!((cold("promoted_bytes") / 10e6).round(), 4.0 * copies);
    }
}

#[test]
fn the_caches_run_unasked_only_where_popularity_is_skewed() {
    let desk = Desk::new(SMALL);
    let flags = ["--set=workload.titles=50", "--sweep=workload.popularity=uniform,10:90"];
    let points = desk.json(&[&flags[..], &["--html=a.html"]].concat());
    assert_eq!([0, 1].map(|point| points[point]["designs"].as_object().unwrap().len()), [3, 5]);
    assert!(points[1]["designs"]["integrated"]["hit_rate"].is_null());
    assert!(desk.read("a.html").contains("Byte hit rate against workload.popularity"));
}

#[test]
fn a_bus_holds_back_a_cache_too() {
    let load = "workload.titles=4 workload.streams=200 workload.duration=2s workload.bus=100MB/s";
    assert!((50.0..=100.0).contains(&run(SMALL, "replicated-cache", load)("admitted")));
}
