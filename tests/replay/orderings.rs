//! Orderings side by side: on traces worked out by hand, and on the Disk Mimic paper's disks.

use std::fs;

use serde_json::Value;

use crate::{FLAT, assert_ms, parsed, report, run};

const MODELS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/config/models");

/// The latency of the only write in `trace`, under SSTF. It tells that write's place in the order.
fn write_latency(trace: &str, flags: &[&str]) -> Value {
    let found = report(trace, &[&["--ordering", "sstf"], flags].concat());
    found["orderings"]["sstf"]["writes"]["mean_seconds"].clone()
}

/// The paper's synthetic load, in `span` blocks: reads of 4 KiB at random, from 400 MiB on.
fn random_reads(count: usize, span: u64) -> String {
    let mut random = fastrand::Rng::with_seed(1);
    (0..count).map(|_| format!("0 0 {} 8 1\n", 819_200 + random.u64(..span) * 8)).collect()
}

/// The mean service time in each of `orderings`, with 50 requests waiting.
fn service<const N: usize>(
    model: &str,
    trace: &str,
    orderings: [&str; N],
    flags: &[&str],
) -> [f64; N] {
    let deep = ["--json", "--back-to-back", "--queue-depth=50", "--ordering", &orderings.join(",")];
    let found = parsed(run(model, trace, &[&deep, flags].concat()));
    orderings.map(|name| found["orderings"][name]["service"]["mean_seconds"].as_f64().unwrap())
}

#[test]
fn an_ordering_chooses_among_what_has_arrived_and_fits_the_queue() {
    let trace = "0 0 800 1 0\n0 0 200 1 1\n0 0 100 1 1\n";
    assert_ms(&write_latency(trace, &[]), 9.0);
    assert_ms(&write_latency(trace, &["--queue-depth=1"]), 3.0);
    assert_ms(&write_latency("0 0 800 1 0\n1 0 200 1 1\n1 0 100 1 1\n", &[]), 3.0);
}

#[test]
fn nothing_passes_a_flush_or_a_request_for_the_same_sector() {
    assert_ms(&write_latency("0 0 800 1 0\n0 0 800 1 1\n0 0 100 1 1\n", &[]), 3.0);
    let fio = "fio version 3 iolog\n0 /a write 409600 512\n0 /a sync 0 0\n0 /a read 51200 512\n";
    assert_ms(&write_latency(fio, &[]), 3.0);
    assert_ms(&write_latency(&fio.replace("0 /a sync 0 0\n", ""), &[]), 6.0);
}

#[test]
fn a_queue_is_deepened_by_a_faster_clock_or_by_none() {
    let trace = "0 0 10 1 1\n1000000000 0 20 1 1\n2000000000 0 30 1 1\n";
    let played = |flags: &[&str]| {
        report(trace, &[&["--ordering=FCFS,fcfs"], flags].concat())["orderings"]["fcfs"].clone()
    };
    assert_eq!(played(&[])["mean_queue"], 1.0);
    assert_ms(&played(&["--speed=100"])["duration_seconds"], 23.0);
    assert_eq!(played(&["--back-to-back"])["mean_queue"], 2.0);
    assert_eq!(played(&["--warm-up=2"])["latency"]["count"], 1);
}

#[test]
fn the_table_has_a_row_for_each_ordering_and_says_when_they_had_no_choice() {
    let output = run(FLAT, "0 0 10 1 1\n", &["--ordering=sstf,c-look,smtf"]);
    let text = String::from_utf8(output.stdout).unwrap();
    let rows = text.lines().filter(|line| line.contains("+0.0%"));
    let names: Vec<_> = rows.filter_map(|row| row.split_whitespace().next()).collect();
    assert_eq!(names, ["sstf", "c-look", "smtf"]);
    assert!(text.contains("The table has") && text.contains("add --back-to-back"), "{text}");
}

#[test]
fn bad_flags_are_refused_with_what_is_allowed() {
    for (flag, words) in [
        ("--ordering=scan", "c-look"),
        ("--queue-depth=0", "1..=1024"),
        ("--speed=nan", "from 0.001"),
        ("--mimic=learned", "--ordering"),
        ("--warm-up=1", "after the warm-up"),
    ] {
        let output = run(FLAT, "0 0 10 1 1\n", &[flag]);
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && error.contains(words), "{flag}: {error}");
    }
}

#[test]
fn on_the_papers_disks_smtf_is_near_greedy_and_ahead_of_the_others() {
    let trace = random_reads(1500, 12_800);
    let files = fs::read_dir(MODELS).unwrap().map(|entry| entry.unwrap().path());
    let disks: Vec<_> = files.filter(|it| it.to_string_lossy().contains("/mimic-")).collect();
    assert_eq!(disks.len(), 8);
    for disk in disks {
        let (model, orderings) =
            (fs::read_to_string(&disk).unwrap(), ["greedy", "smtf", "c-look", "sstf"]);
        let times @ [greedy, smtf, c_look, sstf] = service(&model, &trace, orderings, &[]);
        assert!(smtf < greedy * 1.08 && smtf < c_look.min(sstf), "{disk:?}: {times:?}");
    }
}

#[test]
fn a_table_that_is_learned_comes_to_beat_sstf() {
    let model = fs::read_to_string(format!("{MODELS}/mimic-1-base.toml")).unwrap();
    let flags = ["--mimic=learned", "--warm-up=8000"];
    let [smtf, sstf] = service(&model, &random_reads(10_000, 3000), ["smtf", "sstf"], &flags);
    assert!(smtf < sstf * 0.95, "{smtf} and {sstf}");
}
