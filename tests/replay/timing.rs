//! What a replay reports, on traces whose times can be worked out by hand.

use std::io::{BufWriter, Write};
use std::process::Stdio;

use serde_json::json;

use crate::{DISKSIM, FIO3, FLAT, SAMPLES, assert_ms, command, parsed, report, run};

#[test]
fn every_format_is_recognised_and_has_its_own_units() {
    for (format, trace) in SAMPLES {
        let found = report(trace, &[]);
        assert_eq!(found["format"], format);
        assert_eq!([&found["read_bytes"], &found["written_bytes"]], [2048, 1024], "{format}");
        assert_ms(&found["reads"]["mean_seconds"], 6.0);
        assert_ms(&found["writes"]["mean_seconds"], 4.0);
        assert_ms(&found["duration_seconds"], 1004.0);
        if ["msr", "disksim"].contains(&format) {
            assert_ms(&found["demerit_seconds"], 0.0);
        } else {
            assert!(found["demerit_seconds"].is_null() && found["measured"].is_null());
        }
        assert_eq!(report(trace, &["--format", format]), found);
        assert_ms(&report(trace, &["--back-to-back"])["duration_seconds"], 10.0);
    }
}

#[test]
fn the_demerit_compares_the_distributions_rank_by_rank() {
    // The model takes 3 and 6 ms; in order of size the drive took 1 ms less and 7 ms more.
    let found = report("R x 0 1 13000 0\nR x 9 4 2000 0\n", &[]);
    assert_ms(&found["demerit_seconds"], 5.0);
    assert_ms(&found["measured"]["mean_seconds"], 7.5);
}

#[test]
fn percentiles_are_by_rank() {
    let trace: String = (1..=1000).map(|rank| format!("R x 0 1 {} 0\n", rank * 10)).collect();
    let measured = &report(trace, &[])["measured"];
    for (key, ms) in [("p50", 5.0), ("p90", 9.0), ("p95", 9.5), ("p99", 9.9), ("p999", 9.99)] {
        assert_ms(&measured[format!("{key}_seconds")], ms);
    }
    assert_ms(&measured["max_seconds"], 10.0);
}

#[test]
fn requests_queue_only_behind_those_of_their_own_device() {
    let trace = "0 0 10 1 1\n0 1 20 1 1\n0 0 30 1 1\n";
    let (apart, together) = (report(trace, &[]), report(trace, &["--one-device"]));
    assert_eq!([&apart["devices"], &together["devices"]], [2, 1]);
    assert_ms(&apart["latency"]["max_seconds"], 6.0);
    assert_ms(&together["latency"]["max_seconds"], 9.0);
    assert_ms(&together["service"]["max_seconds"], 3.0);
}

#[test]
fn what_cannot_be_played_as_written_is_counted_and_told() {
    let trace = "fio version 3 iolog
        9000 f read 512000 512
        1000 f read 1023 2
        9000 f trim 0 512
        9000 f read 0 0";
    let output = run(FLAT, trace, &["--json"]);
    let warnings = String::from_utf8(output.stderr.clone()).unwrap();
    for words in ["1 request past the end", "1 request stamped earlier", "2 requests to trim"] {
        assert!(warnings.contains(words), "{warnings}");
    }
    let found = parsed(output);
    assert_eq!([&found["wrapped"], &found["out_of_order"], &found["skipped"]], [1, 1, 2]);
    // The first read wraps to sector 0, and the second carries on over sectors 1 and 2.
    assert_ms(&found["duration_seconds"], 5.0);
}

#[test]
fn a_flush_waits_for_a_disks_write_cache() {
    let disk = include_str!("../../config/presets/hdd-7200.toml");
    let play = |last: &str| {
        let trace = format!("fio version 2 iolog\nf write 9000000000000 4096\n{last}");
        let found = parsed(run(disk, trace, &["--json"]));
        (found["flushes"].clone(), found["duration_seconds"].as_f64().unwrap() > 5e-3)
    };
    assert_eq!([play(""), play("f sync 0 0")], [(json!(0), false), (json!(1), true)]);
}

#[test]
fn a_run_appended_to_a_fio_log_follows_the_one_before() {
    let found = report(FIO3.repeat(2), &[]);
    assert_eq!([&found["latency"]["count"], &found["out_of_order"]], [4, 0]);
    assert_ms(&found["duration_seconds"], 2004.09);
}

#[test]
fn a_saved_profile_serves_as_the_model() {
    let costs = |nanos: u64| {
        json!({
            "access_nanos": { "typical": nanos, "slow": 2 * nanos },
            "zone_bytes_per_second": [{ "typical": 512_000, "slow": 1 }],
            "cost_by_size": [],
        })
    };
    let profile = json!({
        "format": 1, "len_blocks": 100, "queue_depth": 3, "modelled": false, "warnings": [],
        "read": costs(1_000_000), "write": costs(7_000_000),
    });
    let found = parsed(run(&profile.to_string(), DISKSIM, &["--json"]));
    assert_ms(&found["reads"]["mean_seconds"], 5.0);
    assert_ms(&found["writes"]["mean_seconds"], 9.0);
}

#[test]
fn the_table_shows_the_same_figures() {
    let text = String::from_utf8(run(FLAT, DISKSIM, &[]).stdout).unwrap();
    let row = |name| text.lines().find(|line| line.starts_with(name)).unwrap().split_whitespace();
    assert!(row("reads").take(3).eq(["reads", "1", "6.000"]), "{text}");
    assert!(text.contains("The demerit is 0.00") && text.contains("by +0.0%"), "{text}");
}

#[test]
fn memory_does_not_grow_with_a_piped_trace() {
    const LINES: u64 = 200_000;
    let mut child = command();
    child.args(["-", "--json"]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = child.spawn().unwrap();
    let mut pipe = BufWriter::new(child.stdin.take().unwrap());
    let [early_kib, late_kib] = [0, 1].map(|half| {
        for line in half * LINES..(half + 1) * LINES {
            writeln!(pipe, "{},host,0,Read,{},4096,{line}", line * 200_000, line * 81_920).unwrap();
        }
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        peak.trim_end_matches("kB").trim().parse::<u64>().unwrap()
    });
    drop(pipe);
    assert!(late_kib < early_kib + 1024, "from {early_kib} to {late_kib} KiB");
    assert_eq!(parsed(child.wait_with_output().unwrap())["latency"]["count"], 2 * LINES);
}
