//! `tierstream compare`, run as its users run it.

mod caches;
mod errors;
mod layouts;
mod live;
mod logs;
mod published;
mod reports;
mod workloads;

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

const DESIGNS: [&str; 3] = ["direct", "partitioned", "integrated"];

/// Light enough that every design admits every stream.
const SMALL: &str = r#"
    dram.size = "256 MB"
    fast.devices = [{ count = 2, model = "mems-2007" }]
    disks.devices = [{ count = 2, model = "disk-2007" }]
    workload = { streams = 20, rate = "1 MB/s", duration = "10 s" }
"#;

/// A folder with a scenario in `s.toml`, and a folder `tmp` for the command's temporary files.
struct Desk(TempDir);

impl Desk {
    fn new(scenario: &str) -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        fs::write(desk.path("s.toml"), scenario).unwrap();
        fs::create_dir(desk.path("tmp")).unwrap();
        desk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tierstream"));
        command.current_dir(&self.0).env("TMPDIR", self.path("tmp")).env_remove("RUST_LOG");
        command.args(arguments);
        command
    }

    fn compare(&self, flags: &[&str]) -> Output {
        self.command(&["compare", "s.toml"]).args(flags).output().unwrap()
    }

    #[track_caller]
    fn text(&self, flags: &[&str]) -> String {
        printed(self.compare(flags))
    }

    #[track_caller]
    fn json(&self, flags: &[&str]) -> Value {
        serde_json::from_str(&self.text(&[flags, &["--json"]].concat())).unwrap()
    }
}

#[track_caller]
fn printed(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The number at `path`, such as `startup/max_seconds`, under one design of a point.
#[track_caller]
fn figure(point: &Value, design: &str, path: &str) -> f64 {
    let found = point["designs"][design].pointer(&format!("/{path}")).and_then(Value::as_f64);
    found.unwrap_or_else(|| panic!("{design} has no {path} in {point}"))
}
