//! Progress bars, which are for terminals only.

use std::fs::File;
use std::io::Read;
use std::process::Stdio;

use rustix::pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt};

use crate::common::{TWO_DISKS, film};
use crate::process::assert_has;
use crate::site::{Site, alone_and_served, formatted};

const ERASE_LINE: &str = "\u{1b}[2K";

/// What a command that succeeds draws on a terminal that is its standard error.
fn drawn_by(site: &Site, arguments: &[&str]) -> String {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let screen = openpt(flags).unwrap();
    unlockpt(&screen).unwrap();
    let mut command = site.command(arguments);
    command.env("TERM", "xterm").env_remove("NO_COLOR").stdout(Stdio::null());
    let mut child = command.stderr(ioctl_tiocgptpeer(&screen, flags).unwrap()).spawn().unwrap();
    drop(command);

    // A terminal that nobody holds any more reads as an error, not as an end.
    let mut drawn = Vec::new();
    File::from(screen).read_to_end(&mut drawn).ok();
    let drawn = String::from_utf8(drawn).unwrap();
    assert!(child.wait().unwrap().success(), "{drawn}");
    drawn
}

#[test]
fn a_transfer_draws_a_bar_and_erases_it() {
    alone_and_served(|site| {
        site.write("in", film(2_000_000));
        for command in [["put", "in", "a.mp4"], ["get", "a.mp4", "out"]] {
            let drawn = drawn_by(site, &command);
            assert_has(&drawn, &["of 2.00 MB", "a.mp4"]);
            assert!(drawn.ends_with(ERASE_LINE), "{drawn:?}");
        }
    });
}

#[test]
fn emptying_a_disk_draws_a_bar_and_erases_it() {
    formatted(
        &TWO_DISKS.replace(r#""nvme""#, r#"{ bandwidth = "10 MB/s", latency = "1 ms" }"#),
        |site| {
            site.put("a", &film(2_000_000));
            let drawn = drawn_by(site, &["disk", "remove", "0"]);
            assert_has(&drawn, &["0%", "0 B of 2"]);
            assert!(drawn.ends_with(ERASE_LINE), "{drawn:?}");
        },
    );
}

#[test]
fn no_bar_goes_to_a_file() {
    formatted(TWO_DISKS, |site| {
        site.write("in", film(2_000_000));
        let stderr = site.run(&["put", "in", "a.mp4"]).stderr;
        assert!(!stderr.contains(['\u{1b}', '\r']) && !stderr.contains("a.mp4"), "{stderr:?}");
    });
}
