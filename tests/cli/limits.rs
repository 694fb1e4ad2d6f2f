//! Each file that is beyond a limit of `docs/reference/limits.md`, offered to a process with little memory,
//! and the limits that the process itself is started with.

use std::fs;
use std::process::Command;

use rustix::process::Signal;

use crate::common::array;
use crate::process::{Process, assert_has};
use crate::site::{PROGRAM, SERVE, Site, formatted};

/// The cap on all private memory, stacks included.
const CAP_KIB: usize = 192 << 10;

const DISK: &str = "[[disks.devices]]\npath = 'disk'\nsize = '16 MB'\nmodel = 'nvme'\n";

/// Runs in a folder that has `files`. It must end with a plain failure that says all of `words`.
#[track_caller]
fn assert_refused(arguments: &str, files: &[(&str, &str)], words: &[&str]) {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let script = format!("ulimit -d {CAP_KIB} && exec \"$0\" {arguments}");
    let output = (Command::new("sh").args(["-c", &script, env!("CARGO_BIN_EXE_tierstream")]))
        .current_dir(&folder)
        .env("TOKIO_WORKER_THREADS", "2")
        .output()
        .unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(1), "{message}");
    assert!(message.len() < 2000 && words.iter().all(|it| message.contains(it)), "{message}");
}

#[track_caller]
fn assert_configuration_refused(toml: &str, words: &[&str]) {
    assert_refused("init", &[("tierstream.toml", toml)], words);
}

fn numbered(count: usize, entry: impl Fn(usize) -> String) -> String {
    (0..count).map(entry).collect()
}

/// This also shows that the cap is in force.
#[test]
fn more_dram_than_the_cap_allows_is_an_error() {
    assert_configuration_refused(&format!("dram.size = '256 MiB'\n{DISK}"), &["dram.size"]);
}

#[test]
fn a_file_without_an_end_is_not_read_to_its_end() {
    assert_refused("init --config /dev/zero", &[], &["larger than 1 MiB", "right file"]);
    assert_refused("replay /dev/zero --model nvme", &[], &["line 1", "right file"]);
    assert_refused("replay - --model /dev/zero", &[], &["larger than 1 MiB"]);
    assert_configuration_refused(&format!("{DISK}tracks = '/dev/zero'"), &["larger than 16 MiB"]);
    assert_configuration_refused(
        &format!("server.token_file = '/dev/zero'\n{DISK}"),
        &["token file"],
    );
}

#[test]
fn a_configuration_that_is_small_on_disk_cannot_be_large_in_memory() {
    let tables = |lines| numbered(lines, |line| format!("k{line}{} = 1\n", ".a".repeat(59)));
    assert_configuration_refused(&tables(8000), &["more than 60000", "right file"]);
    assert_configuration_refused(&tables(1000), &["k0"]);
    for deep in [format!("a = {}", "[".repeat(50_000)), format!("a{} = 1", ".a".repeat(50_000))] {
        assert_configuration_refused(&deep, &["this deep", "take out"]);
    }
}

#[test]
fn lists_and_texts_in_a_configuration_are_counted() {
    let long = |bytes| "a".repeat(bytes);
    for (toml, words) in [
        (numbered(257, |it| format!("[[disks.devices]]\npath = 'd{it}'\n")), "keep to 256"),
        (numbered(257, |it| format!("[[fast.devices]]\npath = 'f{it}'\n")), "keep to 256"),
        (numbered(65, |it| format!("[[libraries]]\nname = 'l{it}'\npath = '.'\n")), "keep to 64"),
        (numbered(1025, |it| format!("[[rules]]\nprefix = 'r{it}'\n")), "keep to 1024"),
        (format!("[[rules]]\nprefix = '{}'", long(1025)), "keep it to 1024 bytes"),
        (format!("state_dir = '{}'", long(4096)), "keep it under 4096 bytes"),
        (format!("server.token = '{}'", long(1025)), "longer than 1024"),
        ("server.max_connections = 1_000_001".to_owned(), "from 1 to 1000000"),
    ] {
        assert_configuration_refused(&toml, &[words]);
    }
}

#[test]
fn one_file_of_tracks_counts_for_each_disk_that_names_it() {
    let tracks = numbered(99_000, |zone| format!("{} {}\n", zone * 1000, 100 + zone % 2));
    let toml =
        numbered(256, |it| format!("[[disks.devices]]\npath = 'd{it}'\ntracks = 'tracks'\n"));
    let files = [("tierstream.toml", &*toml), ("tracks", &*tracks)];
    assert_refused("init", &files, &["500000 zones in all", "leave out"]);
}

#[test]
fn traces_and_logs_are_counted() {
    let replay =
        |trace: &str, words| assert_refused("replay t --model nvme", &[("t", trace)], words);
    replay(&"a".repeat(8193), &["longer than 8192 bytes"]);
    replay(&numbered(1025, |it| format!("{it} {it} 0 8 1\n")), &["1024 devices", "--one-device"]);

    let scenario = format!("{DISK}[workload]\nlog = 'log'\nrate = '1 MB/s'\n");
    let plan =
        |log: &str, words| assert_refused("plan s", &[("s", &scenario), ("log", log)], words);
    plan(&"a\n".repeat(1_000_001), &["more than 1000000 requests", "keep a part"]);
    let id = "a".repeat(8000);
    plan(&numbered(8400, |it| format!("{id}{it}\n")), &["more than 64 MiB", "shorten"]);
}

fn start_under(limit: &str, site: &Site, arguments: &[&str]) -> Process {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("ulimit {limit} && exec \"$0\" \"$@\""), PROGRAM]).args(arguments);
    Process::start(shell.current_dir(site.path(".")).env_remove("RUST_LOG"))
}

#[test]
fn a_server_says_how_many_clients_its_limit_on_open_files_allows() {
    formatted(
        &format!("{DISK}[[libraries]]\nname = 'films'\npath = 'films'\nmodel = 'nvme'"),
        |site| {
            site.write("films/a", "a");
            let mut server = start_under("-n 1024", site, &SERVE);
            server.first_line();
            let log = server.stop(Signal::TERM).stderr;
            assert_has(
                &log,
                &["WARN", "limit of 1024 open files", "viewers of libraries", "ulimit -n"],
            );
            start_under("-n 28", site, &SERVE).finish().fails(1, &["28 open files", "ulimit -n"]);
        },
    );
}

#[test]
fn a_lack_of_descriptors_is_not_taken_for_an_absent_disk() {
    formatted(&array("parity", 12), |site| {
        for command in [&["check"][..], &["check", "--rebuild-catalog"], &["ls"]] {
            start_under("-n 18", site, command).finish().fails(4, &["18 open files", "ulimit -n"]);
        }
        start_under("-S -n 18", site, &["check"]).finish().prints(&["all is in order"]);
    });
}

/// With a heap or a usual stack for each disk's thread, it would abort.
#[test]
fn a_check_and_a_rebuild_of_many_disks_fit_a_small_address_space() {
    formatted(&array("parity", 48), |site| {
        site.put("a", &[7; 1_000_000]);
        for command in [&["check"][..], &["check", "--rebuild-catalog"]] {
            start_under("-v 120000", site, command).finish().prints(&["1 object"]);
        }
    });
}
