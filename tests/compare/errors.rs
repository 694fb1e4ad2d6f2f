//! What is refused, before anything runs.

use crate::{Desk, SMALL};

#[track_caller]
fn assert_refused(flags: &[&str], code: i32, words: &str) {
    let desk = Desk::new(SMALL);
    let output = desk.compare(flags);
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(code), "{message}");
    assert!(message.contains(words) && output.stdout.is_empty(), "{message}");
    assert_eq!(desk.read("s.toml"), SMALL);
    assert_eq!(desk.0.path().read_dir().unwrap().count(), 2, "something was left behind");
}

#[test]
fn a_wrong_sweep_is_named() {
    assert_refused(&["--sweep=workload.streams"], 2, "workload.streams=200,400");
    assert_refused(&["--sweep=fast.policy=integrated"], 2, "--design");
    assert_refused(&["--sweep=workload.steams=1,2"], 1, "streams");
    assert_refused(&["--sweep=workload.streams=1,none"], 1, "none");
}

#[test]
fn a_wrong_setting_is_not_blamed_on_the_file() {
    let flags = ["--set=dram.size=1GB", "--set=workload.streams=0", "--set=workload.seed=2"];
    assert_refused(&flags, 1, "<command line>:1:20: `streams` is out of range");
}

#[test]
fn a_partitioned_bank_that_leaves_disks_out_is_warned_of() {
    let warns = |design| {
        let output = Desk::new(SMALL).compare(&["--set=fast.devices.count=1", design]);
        String::from_utf8_lossy(&output.stderr).contains("some disks have no fast device")
    };
    assert!(warns("--design=partitioned") && !warns("--design=integrated"));
}

#[test]
fn what_would_take_days_is_refused() {
    let week = "--set=workload.duration=7 days";
    assert_refused(&[week, "--set=workload.streams=5000", "--csv=a.csv"], 1, "limit is 30000");
    assert_refused(&[week, "--set=workload.best_effort_readers=1"], 1, "limit is 200 TB");
    assert_refused(&[week, "--live"], 1, "limit is 12");
    let history = ["--set=workload.history=1000000", "--set=workload.length=10h"];
    assert_refused(&[&history[..], &["--design=striped-cache"]].concat(), 1, "`workload.history`");
}

#[test]
fn what_the_devices_cannot_do_is_refused() {
    assert_refused(&["--set=fast.devices.count=0", "--design=integrated"], 1, "needs a fast tier");
    assert_refused(&["--set=disks.devices.size=9MB"], 1, "does not fit");
    assert_refused(&["--set=workload.bus=1GB/s", "--live"], 1, "only be simulated");
    assert_refused(&["--set=workload.failed_disks=1", "--live"], 1, "only be simulated");
}

#[test]
fn a_report_needs_a_file_of_its_own() {
    assert_refused(&["--html=nowhere/a.html"], 1, "check the path");
    assert_refused(&["--csv=./s.toml"], 2, "file of its own");
    assert_refused(&["--csv=a", "--html=a"], 2, "file of its own");
}
