//! `hold`, `holds` and `release`, and how they and the cache's commands read their names.

use std::fs;
use std::process::Command;

use crate::site::{Site, alone_and_served};

fn held(site: &Site) -> usize {
    site.run(&["ls"]).text().matches(" held ").count()
}

#[test]
fn only_a_folder_or_the_flag_makes_a_prefix() {
    alone_and_served(|site| {
        ["cam1/a", "cam1/b", "cam10/a"].iter().for_each(|name| site.put(name, b"x"));
        site.run(&["hold", "--prefix", "cam1"]).prints(&["Held 3 objects"]);
        for command in ["release", "pin"] {
            site.run(&[command, "cam1"]).fails(3, &["no object named", "--prefix"]);
            site.run(&[command, "cam2/"]).fails(3, &["no object in", "tierstream ls"]);
            site.run(&[command, ""]).fails(2, &["is empty"]);
        }
        site.run(&["release", "--prefix", ""]).fails(2, &["is empty"]);
        site.run(&["rm", "cam1/"]).fails(1, &["like a folder", "tierstream ls"]);
        assert_eq!(held(site), 3);
        site.run(&["release", "cam1/"]).prints(&["Released 2 objects"]);
        site.run(&["hold", "typo", "cam1/a"]).fails(3, &["\"typo\"", "Held 1 object"]);
        assert_eq!(held(site), 2);
    });
}

#[test]
fn a_range_that_meets_nothing_is_not_found() {
    alone_and_served(|site| {
        site.put("cam/a", b"x");
        let time = "2101-01-01T01:00:00+01:00";
        for name in ["cam/", "cam/a"] {
            site.run(&["hold", name, "--from", time])
                .fails(3, &["from 2101-01-01T00:00:00Z", "offset"]);
        }
        assert_eq!(held(site), 0);
        site.run(&["hold", "cam/", "--to", time]).prints(&["Held 1 object"]);
    });
}

#[test]
fn holds_are_listed_with_what_they_cover_and_end_one_by_one() {
    alone_and_served(|site| {
        site.run(&["holds"]).prints(&["Nothing is held"]);
        let time = "2101-01-01T00:00:00Z";
        site.run(&["hold", "cam/", "--to", time]).prints(&["Held 0 objects", "yet to come"]);
        ["cam/b", "cam/a"].iter().for_each(|name| site.put(name, b"footage"));
        site.run(&["hold", "cam/a"]).text();
        site.run(&["holds"]).prints(&["cam/a", time, "14 B"]);
        let listing = site.run(&["ls", "--oldest-first"]).text();
        assert!(listing.find("cam/b").unwrap() < listing.find("cam/a").unwrap());

        site.run(&["release", "cam/", "--to", time]).prints(&["2 objects", "keep 1 of them"]);
        site.run(&["rm", "cam/a"]).fails(1, &["is held"]);
        site.run(&["rm", "cam/b"]).text();
    });
}

/// Each of these pools has `cam/a`, `cam/b` and `cam/c`, of which the first two are held.
fn unpack(fixture: &str) -> Site {
    let site = Site::empty();
    let archive = format!("{}/tests/fixtures/{fixture}.tar.gz", env!("CARGO_MANIFEST_DIR"));
    let mut tar = Command::new("tar");
    tar.args(["--extract", "--no-same-owner", "--file", &archive]).current_dir(site.path("."));
    assert!(tar.status().unwrap().success());
    site
}

fn lose_state_dir(site: &Site) {
    fs::remove_dir_all(site.path("state")).unwrap();
    site.run(&["check", "--rebuild-catalog"]).text();
}

#[test]
fn stored_holds_are_understood_from_the_catalog_and_from_the_disks() {
    for fixture in ["v1-holds-in-manifests", "v1-holds-in-a-list"] {
        let site = unpack(fixture);
        assert_eq!(held(&site), 2);
        lose_state_dir(&site);
        site.run(&["rm", "cam/b"]).fails(1, &["is held"]);
        site.run(&["rm", "cam/c"]).text();
    }
}

#[test]
fn holds_of_the_first_release_are_listed_outlast_others_and_end_on_a_full_pool() {
    let site = unpack("v1-holds-in-manifests");
    site.run(&["holds"]).prints(&["cam/a", "cam/b"]);
    let free =
        || site.status().devices.iter().map(|it| it.capacity_bytes - it.used_bytes).sum::<u64>();
    site.write("filler", vec![0; (free() as usize / 4096 - 1) * 4080]);
    site.run(&["put", "filler", "filler"]).text();
    assert_eq!(free(), 0);

    site.run(&["hold", "cam/"]).prints(&["Held 3 objects"]);
    site.run(&["release", "cam/"]).prints(&["keep 2 of them"]);
    site.run(&["release", "cam/a"]).text();
    site.run(&["check"]).prints(&["all is in order"]);
    lose_state_dir(&site);
    assert_eq!((held(&site), site.names().len()), (1, 4));
    site.run(&["release", "cam/"]).text();
    site.run(&["rm", "cam/a", "cam/b"]).text();
}

#[test]
fn status_shows_the_held_bytes_without_a_server() {
    let site = unpack("v1-holds-in-manifests");
    site.edit_configuration(|text| {
        format!("rules = [{{ prefix = 'cam/', keep_size = '1 MB' }}]\n{text}")
    });
    site.run(&["status"]).prints(&["14 B held"]);
}
