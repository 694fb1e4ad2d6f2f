//! `tierstream replay`, run as its users run it.

mod drives;
mod errors;
mod orderings;
mod spellings;
mod timing;

use std::fs;
use std::process::{Command, Output};

use serde_json::Value;

/// Takes 2 ms to reach a place and 1 ms for each sector, and holds 1000 sectors.
const FLAT: &str = "bandwidth = '512 kB/s'\nlatency = '2 ms'\ncapacity = '512 kB'";

/// In each format, a read of sectors 8 to 11 and, much later, a write of sectors 100 and 101.
const MSR: &str = "\
128166410318061256,web,3,Read,4096,2048,60000
128166410328061256,web,3,Write,51200,1024,40000
";
const DISKSIM: &str = "\
R Hit      8   4  6000.00000  994000.00000
W Hit    100   2  4000.00000  5.00000
";
const MQSIM: &str = "500 0 8 4 1\n1000000500 0 100 2 0\n";
const FIO2: &str = "fio version 2 iolog
/a.dat add
/a.dat open
/a.dat read 4096 2048
/a.dat wait 1000000 0
/a.dat write 51200 1024
/a.dat close
";
const FIO3: &str = "fio version 3 iolog
1 /a.dat add
2 /a.dat open
50 /a.dat read 4096 2048
1000050 /a.dat write 51200 1024
1000090 /a.dat close
";
const SAMPLES: [(&str, &str); 5] =
    [("msr", MSR), ("disksim", DISKSIM), ("mqsim", MQSIM), ("fio2", FIO2), ("fio3", FIO3)];

fn command() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tierstream"));
    command.arg("replay").env_remove("RUST_LOG");
    command
}

/// Plays `trace` on the model whose file holds `model`.
fn run(model: &str, trace: impl AsRef<[u8]>, flags: &[&str]) -> Output {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("trace"), trace).unwrap();
    fs::write(folder.path().join("model"), model).unwrap();
    command().current_dir(&folder).args(["trace", "--model", "model"]).args(flags).output().unwrap()
}

#[track_caller]
fn parsed(output: Output) -> Value {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

/// The JSON for `trace` on [`FLAT`].
#[track_caller]
fn report(trace: impl AsRef<[u8]>, flags: &[&str]) -> Value {
    parsed(run(FLAT, trace, &[flags, &["--json"]].concat()))
}

/// Allows for the width of a histogram's buckets.
#[track_caller]
fn assert_ms(seconds: &Value, expected: f64) {
    let found = seconds.as_f64().unwrap() * 1e3;
    assert!((found - expected).abs() <= 0.01, "{found} ms, not {expected}");
}
