//! Starting and stopping `serve`. What it answers over HTTP is tested in `tests/server`.

use std::net::TcpListener;

use rustix::process::Signal;

use crate::common::{TWO_DISKS, film};
use crate::process::assert_has;
use crate::site::{SERVE, Site, formatted, unformatted};

#[test]
fn with_no_configuration_it_makes_a_pool_that_lasts() {
    let site = Site::empty();
    let server = site.serve();
    site.put("a", &film(500_000));
    let ended = server.stop(Signal::INT);
    assert_has(&ended.stderr, &["made a pool", "wrote tierstream.toml"]);
    assert_eq!(ended.text().lines().count(), 1);
    assert_eq!(site.files_in("."), ["tierstream-data", "tierstream.toml"]);

    let server = site.serve();
    site.assert_holds("a", &film(500_000));
    let log = server.stop(Signal::TERM).stderr;
    assert!(!log.contains("made a pool") && !log.contains("measuring"), "{log}");
}

#[test]
fn a_taken_port_or_a_mistyped_configuration_makes_no_pool() {
    let (site, taken) = (Site::empty(), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = taken.local_addr().unwrap().to_string();
    site.run(&["serve", "--listen", &address]).fails(1, &[&address, "--listen"]);
    site.run(&[&SERVE[..], &["--config", "typo.toml"]].concat()).fails(1, &["typo.toml"]);
    assert!(site.files_in(".").is_empty());
}

#[test]
fn configured_devices_are_formatted_only_by_init() {
    unformatted(TWO_DISKS, |site| {
        site.run(&SERVE).fails(1, &["tierstream init"]);
        assert_eq!(site.files_in("."), ["tierstream.toml"]);
    });
}

#[test]
fn commands_take_the_token_from_the_configuration() {
    let guarded = format!("server = {{ token = \"first\", protect_reads = true }}\n{TWO_DISKS}");
    formatted(&guarded, |site| {
        let _server = site.serve();
        site.put("a", b"secret");
        site.assert_holds("a", b"secret");
        site.edit_configuration(|text| text.replace("first", "second"));
        site.run(&["rm", "a"]).fails(1, &["another token", "restart it"]);
        site.edit_configuration(|text| text.replace("second", "first"));
        assert_eq!(site.names(), ["a"]);
    });
}

#[test]
fn a_stop_lets_an_upload_end() {
    formatted(&format!("server.stop_within = \"1 h\"\n{TWO_DISKS}"), |site| {
        let (server, bytes) = (site.serve(), film(6_000_000));
        let mut put = site.start(&["put", "-", "a"]);
        put.feed(&bytes[..3_000_000]);
        server.signal(Signal::TERM);
        put.feed(&bytes[3_000_000..]);
        put.finish().text();
        server.finish().text();
        site.assert_holds("a", &bytes);
    });
}
