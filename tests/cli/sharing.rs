//! A second process on a pool that is in use.

use rustix::process::Signal;

use crate::common::{TWO_DISKS, film};
use crate::process::Process;
use crate::site::{SERVE, alone_and_served, formatted};

#[test]
fn commands_that_need_the_devices_point_to_the_server() {
    formatted(TWO_DISKS, |site| {
        let mut server = site.serve();
        let url = server.first_line().replace("listening on ", "");
        site.put("a", b"kept");
        for command in [&["init"][..], &["profile"], &SERVE] {
            site.run(command).fails(5, &[&url, "stop it first"]);
        }
        site.run(&["status"]).prints(&[&url]);
        site.assert_holds("a", b"kept");
    });
}

#[test]
fn a_command_gives_way_to_one_that_keeps_the_pool() {
    formatted(TWO_DISKS, |site| {
        let bytes = film(3_000_000);
        let mut put = site.start(&["put", "-", "a"]);
        // No pipe holds this much, so `put` has the pool by the time that it is all written.
        put.feed(&bytes);
        site.run(&["ls"]).fails(5, &["in use", "tierstream serve"]);
        put.finish().text();
        site.assert_holds("a", &bytes);
    });
}

#[test]
fn put_leaves_the_pool_free_until_its_pipe_has_data() {
    alone_and_served(|site| {
        site.put("a", &film(1000));
        let mut put = site.start(&["put", "-", "b"]);
        put.feed(&site.run(&["get", "a", "-"]).bytes());
        put.finish().text();
        site.assert_holds("b", &film(1000));
    });
}

#[test]
fn a_server_lets_one_command_feed_another() {
    formatted(TWO_DISKS, |site| {
        let _server = site.serve();
        site.put("a", &film(3_000_000));
        let (get, pipe) = Process::start_into_pipe(&mut site.command(&["get", "a", "-"]));
        Process::start(site.command(&["put", "-", "b"]).stdin(pipe)).finish().text();
        get.finish().text();
        site.assert_holds("b", &film(3_000_000));
    });
}

#[test]
fn a_killed_server_keeps_nobody_out() {
    formatted(TWO_DISKS, |site| {
        let server = site.serve();
        site.put("a", b"acknowledged");
        assert_eq!(server.stop(Signal::KILL).code, None);
        site.run(&["status"]).prints(&["none running"]);
        site.assert_holds("a", b"acknowledged");
    });
}
