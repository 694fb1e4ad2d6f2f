//! Request logs as workloads.

use std::fs;

use serde_json::Value;

use crate::{Desk, figure, printed};

const SCENARIO: &str = r#"
    fast.devices = [{ model = "nvme", size = "100 MB" }]
    disks.devices = [{ model = "disk-2007" }]
    workload = { log = "log", rate = "1 MB/s", length = "1 s" }
"#;

const CACHE: &str = "--design=striped-cache";
const PACED: &str = "--set=workload.arrivals_per_second=0.2";

/// The sizes are whole blocks.
const ROWS: &str = "10,a,408000\n20,b,816000\n30.5,a,408000\n40,a,408000\n50,b,204000\n";

fn with(log: impl AsRef<[u8]>) -> Desk {
    let desk = Desk::new(SCENARIO);
    fs::write(desk.path("log"), log).unwrap();
    desk
}

fn figures<const N: usize>(point: &Value, names: [&str; N]) -> [f64; N] {
    names.map(|name| figure(point, "striped-cache", name))
}

#[test]
fn a_title_is_promoted_at_its_second_request_and_hit_at_its_third() {
    let desk = with("a\nb c\na\nd\na\n");
    let point = desk.json(&[CACHE, PACED]);
    assert_eq!(figures(&point, ["admitted", "hit_rate"]), [5.0, 0.2]);
    let warm = desk.json(&[CACHE, PACED, "--set=workload.history=3"]);
    assert_eq!(figures(&warm, ["admitted", "hit_rate", "promoted_bytes"]), [2.0, 0.5, 0.0]);
}

#[test]
fn rows_give_the_times_and_the_sizes() {
    let desk = with(ROWS);
    let point = desk.json(&[CACHE, "--html=a.html"]);
    let [played, hit_rate] = figures(&point, ["played_bytes", "hit_rate"]);
    assert_eq!([played, (played * hit_rate).round()], [2_244_000.0, 408_000.0]);
    let output = desk.compare(&[CACHE, "--set=workload.duration=25s"]);
    assert!(String::from_utf8_lossy(&output.stderr).contains("ends after 3 of 5 requests"));
    assert!(printed(output).starts_with("Simulated: 3 streams"));
}

#[test]
fn a_log_is_read_however_it_was_saved() {
    let expected = with(ROWS).json(&[CACHE]);
    let windows = format!("\u{feff}Time,ID,Size\r\n{}", ROWS.replace('\n', "\r\n"));
    let utf16 = Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes));
    let spellings = [
        windows,
        format!("Requests of May\n\n{}", ROWS.replace(',', ";").replace('.', ",")),
        format!("# time id size\n{}60 c 0\n", ROWS.replace(',', " ")),
        "bytes\tstatus\turl\ttimestamp\n816000\t200\tb\t2024-05-17 20:15:20\n\
         408000\t200\t\"a, 1\"\t2024-05-17 20:15:10\n408000\t200\ta, 1\t2024-05-17T20:15:30.5Z\n\
         408000\t200\ta, 1\t2024-05-17 20:15:40\n204000\t206\tb\t2024-05-17 20:15:50"
            .to_owned(),
    ];
    for log in spellings.map(String::into_bytes).into_iter().chain([utf16]) {
        assert_eq!(with(&log).json(&[CACHE]), expected, "{}", String::from_utf8_lossy(&log));
    }
}

#[test]
fn the_plan_has_the_best_fixed_choice_for_the_log() {
    let desk = with("1,a,60000000\n2,b,80000000\n3,a,60000000\n");
    let output = desk.command(&["plan", "s.toml", "--json"]).output().unwrap();
    let plan = serde_json::from_str(&printed(output)).unwrap();
    assert_eq!(figures(&plan, ["hit_rate"]), [0.8]);
}

#[test]
fn a_log_that_may_have_been_misread_is_warned_of() {
    for (log, words) in [
        (&b"1,a,5\n2,b,5"[..], "no id is in"),
        (b"45429.84,a,5\n45429.85,a,5", "a spreadsheet's days"),
        (b"1,a,5\n2,a,5\n3,caf\xe9,5", "line 3: the id is not UTF-8"),
    ] {
        let output = with(log).compare(&[CACHE]);
        assert!(output.status.success() && String::from_utf8_lossy(&output.stderr).contains(words));
    }
    assert!(with(ROWS).compare(&[CACHE]).stderr.is_empty());
}

#[test]
fn what_cannot_be_played_is_named() {
    let endless = "a\n".repeat(1_000_001);
    for (log, flag, words) in [
        ("1,a,5\n\n2,b,lots\n", CACHE, "log: line 3: the size is \"lots\""),
        ("x,a,5\n2,b,5\n", CACHE, "line 1: the time is \"x\""),
        ("1,a,5\n2,b\n", CACHE, "line 2: \"2,b\" has no size"),
        ("1,a,5\n2,b,5,000\n", CACHE, "line 2: it has 4 columns"),
        ("1715976900000,a,5\n", CACHE, "into seconds"),
        ("1,a,2000000000000\n", CACHE, "check the log's sizes"),
        ("when,what\n1,a\n", PACED, "line 1: \"when,what\" has several columns"),
        ("id\n\n", PACED, "no requests"),
        (&endless, PACED, "line 1000001: there are more than 1000000"),
        ("a\n", CACHE, "add `arrivals_per_second"),
        (ROWS, "--set=workload.history=5", "give less than 5"),
        (ROWS, "--set=workload.titles=5", "`titles` does nothing with a `log`"),
        (ROWS, "--set=workload.log=absent", "check `workload.log`"),
        (ROWS, "--csv=log", "file of its own"),
    ] {
        let output = with(log).compare(&[flag]);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && message.contains(words), "{words}: {message}");
    }
}
