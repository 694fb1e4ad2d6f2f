//! `check`, and getting a pool back from its disks.

use std::fs;

use crate::common::{FAST_DEVICE, TWO_DISKS, film};
use crate::process::assert_has;
use crate::site::{formatted, unformatted};

const REBUILD: [&str; 2] = ["check", "--rebuild-catalog"];

#[test]
fn with_only_the_disks_left_every_object_comes_back_and_no_removed_one() {
    formatted(&format!("{TWO_DISKS}{FAST_DEVICE}"), |site| {
        for (name, len) in [("a", 3_000_000), ("removed", 70_000), ("b", 10), ("empty", 0)] {
            site.put(name, &film(len));
        }
        site.put("b", &film(900_000));
        site.run(&["rm", "removed"]).text();
        let listing = site.run(&["ls", "--json"]).json();
        for folder in ["state", "fast0"] {
            fs::remove_dir_all(site.path(folder)).unwrap();
        }
        // Disks are known by their labels.
        for (from, to) in [("disk0", "away"), ("disk1", "disk0"), ("away", "disk1")] {
            site.rename(from, to);
        }

        site.run(&["ls"]).fails(1, &["check --rebuild-catalog"]);
        assert_has(&site.run(&["check"]).findings(), &["invariant 1", "--rebuild-catalog"]);
        site.run(&REBUILD).prints(&["3 objects", "tierstream init", "1 fast device"]);
        site.run(&["init"]).prints(&["formatted 1 fast device"]);
        assert_eq!(site.run(&["ls", "--json"]).json(), listing);
        site.assert_holds("a", &film(3_000_000));
        site.assert_holds("b", &film(900_000));
        site.put("b", &film(20));
        site.run(&["check"]).prints(&["3 objects", "all is in order"]);
    });
}

#[test]
fn a_finding_names_its_invariant_object_device_and_cure_and_nothing_is_written() {
    formatted(TWO_DISKS, |site| {
        let stored = film(100_000);
        site.put("a", &stored);
        let mut volume = site.read("disk0/tierstream.volume");
        let at = volume.windows(32).position(|bytes| bytes == &stored[9000..][..32]).unwrap();
        volume[at] ^= 1;
        site.write("disk0/tierstream.volume", &volume);
        let catalog = site.read("state/catalog.redb");

        let text = site.run(&["check"]).findings();
        assert_has(&text, &["invariant 7", "\"a\"", "disk0", "byte 8160", "cure: "]);
        let json: serde_json::Value =
            serde_json::from_str(&site.run(&["check", "--json"]).findings()).unwrap();
        let finding = &json["findings"][0];
        assert_eq!((&finding["invariant"], &finding["object"]), (&7.into(), &"a".into()));
        assert_eq!(site.run(&["check", "--quick", "--json"]).json()["read_bytes"], 4096);
        assert!(site.read("state/catalog.redb") == catalog);
        assert!(site.read("disk0/tierstream.volume") == volume);
    });
}

#[test]
fn a_damaged_catalog_is_replaced_and_kept() {
    formatted(TWO_DISKS, |site| {
        site.put("a", &film(100));
        site.write("state/catalog.redb", "garbage");
        site.write("state/catalog.redb.new", "what an interrupted rebuild left");
        site.run(&["ls"]).fails(1, &["catalog.redb", "check --rebuild-catalog"]);
        site.run(&REBUILD).prints(&["1 object", "catalog.redb.old-1"]);
        site.run(&REBUILD).prints(&["catalog.redb.old-2"]);
        assert_eq!(site.read("state/catalog.redb.old-1"), b"garbage");
        site.assert_holds("a", &film(100));
    });
}

#[test]
fn a_pool_that_a_server_holds_is_neither_checked_nor_rebuilt() {
    formatted(TWO_DISKS, |site| {
        let _server = site.serve();
        for command in [&["check"][..], &REBUILD] {
            site.run(command).fails(5, &["the server at http://127.0.0.1:", "stop it first"]);
        }
    });
}

#[test]
fn there_is_no_rebuild_from_some_of_the_disks_or_over_another_pools_catalog() {
    formatted(TWO_DISKS, |site| {
        site.rename("disk1", "away");
        assert_has(&site.run(&["check"]).findings(), &["invariant 2", "disk1", "mount the disk"]);
        site.run(&REBUILD).fails(1, &["disk1", "mount the disk"]);
        site.rename("away", "disk1");

        site.edit_configuration(|text| text.replace("\"disk", "\"other"));
        site.rename("state", "first");
        site.run(&["init"]).text();
        site.rename("first/catalog.redb", "state/catalog.redb");
        site.run(&REBUILD).fails(1, &["another pool"]);
    });
}

#[test]
fn where_there_is_no_pool_none_is_made() {
    unformatted(TWO_DISKS, |site| {
        for command in [&["check"][..], &REBUILD] {
            site.run(command).fails(1, &["no pool here yet"]);
        }
        assert_eq!(site.files_in("."), ["tierstream.toml"]);
    });
}

#[test]
fn a_folder_for_temporary_files_is_tried_first_and_left_empty() {
    formatted(TWO_DISKS, |site| {
        site.put("a", &film(100));
        site.run(&["check", "--temp-dir", "none"])
            .fails(1, &["temporary files in none", "--temp-dir"]);
        fs::create_dir(site.path("temp")).unwrap();
        site.run(&["check", "--temp-dir", "temp"]).prints(&["all is in order"]);
        assert!(site.files_in("temp").is_empty());
    });
}
