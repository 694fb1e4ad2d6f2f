//! The server against outside programs: ffmpeg, curl, promtool, Chromium, FUSE and loop devices.
//!
//! `cargo test --test outside -- --ignored` runs these. A program that is missing fails its test.

mod block_devices;
mod browser;
mod btrfs;
mod dashboard;
mod mount;
mod pieces;
mod playback;
mod prometheus;
mod rates;
mod scan;
mod scanners;
#[path = "../server/support/mod.rs"]
#[expect(dead_code, reason = "the server's own tests use the rest")]
mod support;

use std::process::Command;

use self::support::Pool;

/// The `program` with a line of arguments, none of which has a space in it.
#[track_caller]
fn shell(pool: &Pool, program: &str, arguments: &str) -> String {
    // A proxy from the environment must not come between the program and loopback.
    run(pool.command(program).args(arguments.split_whitespace()).env("no_proxy", "*"))
}

/// What a command that has to succeed printed.
#[track_caller]
fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let [said, complained] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(output.status.success(), "{command:?} failed:\n{said}{complained}");
    said.into_owned()
}
