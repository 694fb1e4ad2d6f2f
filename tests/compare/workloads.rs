//! Each key of `[workload]` has its effect, and none makes an admitted stream underrun.

use serde_json::Value;

use crate::{DESIGNS, Desk, SMALL, figure};

/// [`SMALL`] with these keys of its workload set.
#[track_caller]
fn with(keys: &[&str]) -> Value {
    let flags = Vec::from_iter(keys.iter().map(|key| format!("--set=workload.{key}")));
    let point = Desk::new(SMALL).json(&Vec::from_iter(flags.iter().map(String::as_str)));
    for design in DESIGNS {
        assert_eq!(figure(&point, design, "underruns"), 0.0, "{design} with {keys:?}");
    }
    point
}

fn direct(point: &Value, path: &str) -> f64 {
    figure(point, "direct", path)
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!((found / expected - 1.0).abs() < 0.05, "{found}, not {expected}");
}

/// How many times as busy the first disk's fast device is as the second's.
fn skew(point: &Value) -> f64 {
    figure(point, "partitioned", "fast_utilization_by_device/0")
        / figure(point, "partitioned", "fast_utilization_by_device/1")
}

#[test]
fn a_seed_fixes_the_whole_output() {
    let desk = Desk::new(SMALL);
    let run = |seed| {
        let random = ["--set=workload.arrivals_per_second=5", "--set=workload.seek_every=3s"];
        let flags = [seed, "--json", "--csv=a.csv", "--html=a.html"];
        [desk.text(&[&random[..], &flags].concat()), desk.read("a.csv"), desk.read("a.html")]
    };
    let first = run("--set=workload.seed=7");
    assert_eq!(first, run("--set=workload.seed=7"));
    assert_ne!(first[0], run("--set=workload.seed=8")[0]);
}

#[test]
fn fixed_streams_play_at_their_rate_all_through() {
    let point = with(&[]);
    for design in DESIGNS {
        assert_eq!(figure(&point, design, "admitted"), 20.0);
        assert_near(figure(&point, design, "played_bytes"), 200e6);
    }
    assert_eq!(direct(&point, "fast_written_bytes_per_day"), 0.0);
    assert_near(figure(&point, "integrated", "fast_written_bytes_per_day"), 20e6 * 86_400.0);
}

#[test]
fn arrivals_come_at_their_frequency_and_leave_when_their_title_ends() {
    let point = with(&["streams=1000", "arrivals_per_second=20", "length=1s"]);
    assert!((160.0..240.0).contains(&direct(&point, "admitted")), "{point}");
    assert!(direct(&point, "played_bytes") < direct(&point, "admitted") * 1.01e6);
    assert!(direct(&point, "played_bytes") > direct(&point, "admitted") * 0.9e6);
}

#[test]
fn recorders_write() {
    let point = with(&["recorders=25%"]);
    for design in DESIGNS {
        assert_near(figure(&point, design, "recorded_bytes"), 50e6);
        assert_near(figure(&point, design, "played_bytes"), 150e6);
    }
}

#[test]
fn a_variable_rate_stalls_clients_on_a_busy_machine_unless_they_buffer() {
    let stalled = |keys: &[&str]| {
        let point = with(&[&["streams=300", "length=1min"], keys].concat());
        figure(&point, "integrated", "stalled")
    };
    let unbuffered = stalled(&["variation=50%"]);
    assert_eq!(stalled(&[]), 0.0);
    assert!(stalled(&["variation=50%", "client_buffer=5s"]) < unbuffered);
}

#[test]
fn imbalance_loads_the_first_disk_more() {
    assert_near(skew(&with(&[])), 1.0);
    assert!(skew(&with(&["imbalance=4"])) > 3.0);
}

#[test]
fn heterogeneity_gives_the_first_disk_more_streams_and_no_more_bytes() {
    let (even, mixed) = (with(&["streams=100"]), with(&["streams=100", "heterogeneity=9"]));
    assert_near(direct(&mixed, "played_bytes"), direct(&even, "played_bytes"));
    assert!(direct(&mixed, "disk_cycle_seconds") > 1.5 * direct(&even, "disk_cycle_seconds"));
}

#[test]
fn popularity_draws_viewers_to_the_disk_of_the_first_title() {
    for popularity in ["popularity=10:90", "popularity=zipf 3"] {
        assert!(skew(&with(&["streams=60", "titles=10", popularity])) > 3.0, "{popularity}");
    }
}

#[test]
fn seeks_throw_away_what_was_read_ahead() {
    let written = |point: &Value| figure(point, "integrated", "fast_written_bytes_per_day");
    let seeking = with(&["length=1h", "seek_every=1s"]);
    assert!(written(&seeking) > 1.3 * written(&with(&["length=1h"])));
    assert_eq!(direct(&seeking, "refused"), 0.0);
}

#[test]
fn viewers_who_pause_play_less() {
    let played = direct(&with(&["pause_every=1s", "pause_for=1s"]), "played_bytes");
    assert!((70e6..140e6).contains(&played), "{played}");
}

#[test]
fn interactive_reads_are_timed_and_are_not_counted_as_streams() {
    assert!(with(&[])["designs"]["direct"]["interactive"].is_null());
    let point = with(&["interactive_per_second=10", "interactive_size=3MB"]);
    // Moving 3 MB takes the disk 10 ms.
    assert!((0.01..0.1).contains(&direct(&point, "interactive/p50_seconds")), "{point}");
    assert_eq!(direct(&point, "admitted"), 20.0);
}

#[test]
fn best_effort_clients_take_the_spare_time_and_no_more() {
    for clients in ["best_effort_readers=2", "best_effort_writers=2"] {
        let point = with(&[clients]);
        let rate = direct(&point, "best_effort_bytes_per_second");
        assert!((200e6..580e6).contains(&rate), "{clients}: {rate}");
        assert_near(direct(&point, "played_bytes"), 200e6);
    }
}

#[test]
fn an_integrated_bank_crosses_a_bus_twice() {
    let point = with(&["bus=30MB/s"]);
    assert_eq!([direct(&point, "refused"), figure(&point, "partitioned", "refused")], [0.0; 2]);
    assert!((1.0..=15.0).contains(&figure(&point, "integrated", "admitted")), "{point}");
}
