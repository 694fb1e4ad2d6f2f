//! Transfers that cannot end well. None may harm the old object or file, or leak space.

use std::fs::{self, Permissions};
use std::io::Read;
use std::os::unix::fs::{PermissionsExt, symlink};

use rustix::process::Signal;

use crate::common::{TWO_DISKS, film};
use crate::process::{Process, wait_for};
use crate::site::{alone_and_served, formatted};

#[test]
fn a_full_pool_says_so_and_keeps_the_old_object() {
    let too_big = film(20_000_000);
    alone_and_served(|site| {
        site.put("a", b"old");
        let used = site.used_bytes();
        site.write("in", &too_big);
        site.run(&["put", "in", "a"]).fails(1, &["full", "remove some objects"]);
        site.try_put("a", &too_big).fails(1, &["full", "remove some objects"]);
        site.assert_holds("a", b"old");
        site.wait_for_used_bytes(used);
    });
}

#[test]
fn a_put_that_is_stopped_stores_nothing() {
    alone_and_served(|site| {
        site.put("a", b"old");
        let used = site.used_bytes();
        for (signal, code) in [(Signal::INT, Some(130)), (Signal::KILL, None)] {
            let mut put = site.start(&["put", "-", "a"]);
            put.feed(&film(3_000_000));
            assert_eq!(put.stop(signal).code, code);
            site.wait_for_used_bytes(used);
            site.assert_holds("a", b"old");
        }
    });
}

#[test]
fn a_get_that_is_stopped_leaves_no_file() {
    let disk = r#"
        [[disks.devices]]
        path = "disk0"
        size = "16 MB"
        model = { bandwidth = "3 GB/s", latency = "0 ms" }
    "#;
    formatted(disk, |site| {
        site.put("a", &film(12_000_000));
        // At this speed the copy cannot end before the signal comes.
        site.edit_configuration(|text| text.replace("3 GB/s", "100 kB/s"));
        site.write("copies/a", "old");
        let get = site.start(&["get", "a", "copies/a"]);
        wait_for("the copy to begin", || site.files_in("copies").len() == 2);
        get.stop(Signal::TERM).fails(143, &[]);
        assert_eq!((site.files_in("copies").len(), site.read("copies/a")), (1, b"old".into()));
    });
}

#[test]
fn get_ends_quietly_when_its_reader_has_seen_enough() {
    alone_and_served(|site| {
        site.put("a", &film(3_000_000));
        let (get, mut pipe) = Process::start_into_pipe(&mut site.command(&["get", "a", "-"]));
        pipe.read_exact(&mut [0; 10]).unwrap();
        drop(pipe);
        let ended = get.finish();
        assert_eq!(ended.code, Some(141));
        assert!(!ended.stderr.contains("error"), "{}", ended.stderr);
    });
}

#[test]
fn a_wrong_local_path_is_named_with_its_cure() {
    formatted(TWO_DISKS, |site| {
        site.put("a", b"new");
        site.run(&["put", "nothing", "a"]).fails(1, &["cannot read nothing", "check the path"]);
        site.run(&["put", "state", "a"]).fails(1, &["cannot read state", "name a file"]);
        site.run(&["get", "a", "no/where"]).fails(1, &["cannot write no/where", "check the path"]);
        site.run(&["get", "a", "state"]).fails(1, &["cannot write state", "name a file"]);
        site.run(&["get", "a", "new/"]).fails(1, &["cannot write new/", "name a file"]);
        site.assert_holds("a", b"new");
    });
}

#[test]
fn get_keeps_the_mode_of_a_file_and_a_link_to_it() {
    formatted(TWO_DISKS, |site| {
        site.put("a", b"new");
        site.write("private", "old");
        fs::set_permissions(site.path("private"), Permissions::from_mode(0o600)).unwrap();
        symlink("private", site.path("link")).unwrap();
        site.run(&["get", "a", "link"]).text();
        assert!(site.path("link").is_symlink());
        assert_eq!(site.read("private"), b"new");
        assert_eq!(site.path("private").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    });
}
