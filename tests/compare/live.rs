//! `--live`, and stopping a run. Nothing here depends on how fast the machine is.

use std::fs;
use std::process::{Child, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use crate::{DESIGNS, Desk, SMALL, figure, printed};

const POOL: &str = r#"
    dram.size = "32 MiB"
    admission.max_cycle = "2 s"
    disks.devices = [{ path = "disk", size = "32 MB", model = "nvme" }]

    [workload]
    streams = 4
    rate = "500 kB/s"
    duration = "1 s"
    recorders = "50%"
"#;

const UNPLACED_FAST: &str = "--set=fast.devices=[{ model = 'nvme' }]";

fn on_pool(desk: &Desk, arguments: &[&str]) -> String {
    printed(desk.command(arguments).arg("--config=s.toml").output().unwrap())
}

fn stocked_pool() -> Desk {
    let desk = Desk::new(POOL);
    fs::write(desk.path("film"), film()).unwrap();
    on_pool(&desk, &["init"]);
    on_pool(&desk, &["put", "film", "film"]);
    desk
}

fn film() -> String {
    (0..300_000).map(|line| format!("{line}\n")).collect()
}

/// What the pool lists, and how much of its disk is used.
fn books(desk: &Desk) -> (String, u64) {
    let status: serde_json::Value =
        serde_json::from_str(&on_pool(desk, &["status", "--json"])).unwrap();
    (on_pool(desk, &["ls", "--json"]), status["devices"][0]["used_bytes"].as_u64().unwrap())
}

/// Starts a run, and waits until it has a thread called `name`.
fn start(desk: &Desk, flags: &[&str], name: &str) -> Child {
    let mut command = desk.command(&["compare", "s.toml"]);
    let mut child =
        command.args(flags).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let (threads, began) = (format!("/proc/{}/task", child.id()), Instant::now());
    let is_named = |thread: fs::DirEntry| {
        fs::read_to_string(thread.path().join("comm")).is_ok_and(|comm| comm.trim() == name)
    };
    while !fs::read_dir(&threads).unwrap().flatten().any(is_named) {
        assert!(child.try_wait().unwrap().is_none() && began.elapsed().as_secs() < 60);
        sleep(Duration::from_millis(10));
    }
    child
}

#[test]
fn every_kind_of_client_plays_on_devices_that_have_no_path() {
    let desk = Desk::new(SMALL);
    let keys = ["streams=4", "duration=1s", "recorders=25%", "seek_every=500ms", "length=3s"];
    let others = ["interactive_per_second=10", "best_effort_writers=1"];
    let flags =
        Vec::from_iter(keys.iter().chain(&others).map(|key| format!("--set=workload.{key}")));
    let flags = Vec::from_iter(flags.iter().map(String::as_str).chain(["--live"]));
    let point = desk.json(&flags);
    assert_eq!(point["mode"], "live");
    for design in DESIGNS {
        let figure = |path| figure(&point, design, path);
        assert_eq!(figure("admitted") + figure("refused"), 4.0);
        assert!(figure("played_bytes") > 0.0 && figure("interactive/max_seconds") > 0.0, "{point}");
        assert_eq!(figure("fast_written_bytes_per_day") > 0.0, design != "direct");
    }
    assert_eq!(desk.path("tmp").read_dir().unwrap().count(), 0);
}

#[test]
fn a_pool_is_as_it_was_after_a_run_and_after_a_kill() {
    let desk = stocked_pool();
    let before = books(&desk);
    let text = desk.text(&["--live", UNPLACED_FAST]);
    assert!(text.starts_with("Live") && text.contains("integrated"), "{text}");

    let flags = ["--live", UNPLACED_FAST, "--set=workload.duration=10s"];
    let mut child = start(&desk, &flags, "tierstream-io");
    child.kill().unwrap();
    child.wait().unwrap();

    assert_eq!(books(&desk), before);
    assert!(on_pool(&desk, &["get", "film", "-"]) == film());
    assert_eq!(desk.path("tmp").read_dir().unwrap().count(), 0);
}

#[test]
fn a_cache_starts_warm_with_real_blocks_and_spares_what_is_stored() {
    let fast = ["a", "b"].map(|it| format!("{{ path = '{it}', size = '16 MB', model = 'nvme' }}"));
    let desk = Desk::new(&format!("fast.devices = [{}]\n{POOL}titles = 2", fast.join(",")));
    fs::write(desk.path("film"), film()).unwrap();
    for command in [&["init"][..], &["put", "film", "film"], &["pin", "film"]] {
        on_pool(&desk, command);
    }
    let designs = ["striped-cache", "replicated-cache"];
    let output = desk.compare(&["--live", "--json", "--design", &designs.join(",")]);
    assert!(String::from_utf8_lossy(&output.stderr).contains("writes over the pool's cache"));
    let point = serde_json::from_str(&printed(output)).unwrap();
    for design in designs {
        let figures = ["hit_rate", "promoted_bytes"].map(|name| figure(&point, design, name));
        assert_eq!(figures, [1.0, 0.0], "{point}");
    }
    assert!(on_pool(&desk, &["get", "film", "-"]) == film());
}

#[test]
fn titles_are_spread_whatever_the_layout() {
    let disk = |name| format!("{{ path = '{name}', size = '32 MB', model = 'nvme' }}");
    let disks = format!(
        "disks.layout = 'parity'\ndisks.devices = [{}]\n#",
        ["a", "b", "c"].map(disk).join(",")
    );
    let desk = Desk::new(&POOL.replace("disks.devices", &disks));
    fs::write(desk.path("film"), film()).unwrap();
    on_pool(&desk, &["init"]);
    on_pool(&desk, &["put", "film", "film"]);
    let before = books(&desk);

    let unplaced = "--set=disks.devices=[{ count = 3, model = 'nvme' }]";
    for flags in [&["--live", UNPLACED_FAST][..], &["--live", unplaced]] {
        let text = desk.text(flags);
        assert!(text.contains("laid out as spread and not as parity"), "{text}");
    }
    assert_eq!(books(&desk), before);
    assert!(on_pool(&desk, &["get", "film", "-"]) == film());
}

#[test]
fn a_pool_must_exist_and_have_room() {
    let refusal = |desk: Desk| {
        let output = desk.compare(&["--live", "--set=workload.duration=40s"]);
        assert_eq!(output.status.code(), Some(1));
        String::from_utf8(output.stderr).unwrap()
    };
    assert!(refusal(Desk::new(POOL)).contains("tierstream init"));
    assert!(refusal(stocked_pool()).contains("the temporary titles need"));
}

#[test]
fn an_interrupt_ends_a_run_and_leaves_no_report() {
    let simulated = ["--csv=a.csv", "--set=workload.duration=7 days"];
    let live = ["--csv=a.csv", "--set=workload.duration=1h", "--set=workload.rate=1kB/s", "--live"];
    for (flags, thread) in [(&simulated[..], "simulation"), (&live, "tierstream-io")] {
        let desk = Desk::new(SMALL);
        let mut child = start(&desk, flags, thread);
        kill_process(Pid::from_child(&child), Signal::INT).unwrap();
        assert_eq!(child.wait().unwrap().code(), Some(130));
        assert_eq!(desk.0.path().read_dir().unwrap().count(), 2);
    }
}
