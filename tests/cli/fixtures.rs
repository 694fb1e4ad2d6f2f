//! Pools that earlier builds have made, which every later one must open.
//!
//! The archives in `tests/fixtures` never change. A new format version gets a new set beside them, from
//! `cargo test --test cli make_fixtures -- --ignored`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::common::{array, disk};
use crate::site::Site;

const NEWEST_VERSION: u32 = 1;

/// Each layout, with how many disks its pool has and how many of those it can lose.
const POOLS: [(&str, usize, usize); 5] = [
    ("spread", 2, 0),
    ("stripe", 2, 0),
    ("mirror", 3, 1),
    ("parity", 3, 1),
    ("double-parity", 4, 2),
];

/// Nothing, a part of a block, and several rows of which the last is short.
const OBJECTS: [(&str, usize); 4] =
    [("empty", 0), ("films/Amélie.mp4", 300_000), ("films/piped.mp4", 140_000), ("note", 100)];

/// Text that compresses well, and in which no two blocks are alike.
fn contents(name: &str, len: usize) -> Vec<u8> {
    let lines = (0..).flat_map(|line| format!("{:<1020}", format!("{name} {line}")).into_bytes());
    lines.take(len).collect()
}

fn archive(version: u32, layout: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/v{version}-{layout}.tar.gz"))
}

fn tar(site: &Site, action: &str, archive: &Path, files: &[String]) {
    let mut tar = Command::new("tar");
    tar.args([action, "--gzip", "--sparse", "--numeric-owner", "--no-same-owner", "--file"]);
    assert!(tar.arg(archive).args(files).current_dir(site.path(".")).status().unwrap().success());
}

#[track_caller]
fn assert_whole(site: &Site) {
    assert_eq!(site.names(), OBJECTS.map(|(name, _)| name));
    OBJECTS.iter().for_each(|&(name, len)| site.assert_holds(name, &contents(name, len)));
}

#[test]
fn each_opens_with_every_object_and_its_checks_and_manifests_are_understood() {
    for version in 1..=NEWEST_VERSION {
        for (layout, _, spare) in POOLS {
            println!("version {version}, {layout}");
            let site = Site::empty();
            tar(&site, "--extract", &archive(version, layout), &[]);
            site.run(&["check"]).prints(&["all is in order"]);
            assert_whole(&site);
            site.put("new", b"written by this build");
            site.run(&["rm", "new"]).text();

            fs::remove_dir_all(site.path("state")).unwrap();
            (1..=spare)
                .for_each(|lost| fs::remove_dir_all(site.path(&format!("disk{lost}"))).unwrap());
            site.run(&["check", "--rebuild-catalog"]).text();
            assert_whole(&site);
        }
    }
}

/// The pool has two objects, and has been scrubbed after a byte of one was changed.
#[test]
fn a_catalogs_damaged_objects_are_understood() {
    let site = Site::empty();
    tar(&site, "--extract", &archive(1, "damaged"), &[]);
    assert_eq!(site.status().scrub.damaged, ["damaged"]);
    site.run(&["rm", "damaged"]).text();
    assert_eq!(site.status().scrub.damaged_objects, 0);
}

/// Each pool has had an object replaced, one removed, a disk replaced and a scrub.
#[test]
#[ignore = "it writes into the source tree"]
fn make_fixtures() {
    for (layout, disks, _) in POOLS {
        let (site, archive) = (Site::empty(), archive(NEWEST_VERSION, layout));
        assert!(!archive.exists(), "{archive:?} must stay as it is");
        let configure =
            |text: String| site.write("tierstream.toml", text.replace("16 MB", "8 MiB"));
        configure(array(layout, disks));
        site.run(&["init"]).text();
        site.put("note", b"replaced");
        site.put("removed", &contents("removed", 20_000));
        for (name, len) in OBJECTS {
            site.write("source", contents(name, len));
            match name {
                "films/piped.mp4" => site.put(name, &site.read("source")),
                _ => drop(site.run(&["put", "source", name]).text()),
            }
        }
        site.run(&["rm", "removed"]).text();
        configure(array(layout, disks) + &disk("new"));
        site.run(&["disk", "replace", "0", "new"]).text();
        configure(array(layout, disks).replace(&disk("disk0"), &disk("new")));
        site.run(&["scrub"]).text();

        let mut files = site.files_in(".");
        files.retain(|file| file != "disk0" && file != "source");
        fs::create_dir_all(archive.parent().unwrap()).unwrap();
        tar(&site, "--create", &archive, &files);
    }
}
