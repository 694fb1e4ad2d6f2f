//! `profile --deep`, its plots, and files of tracks.

use serde_json::Value;

use crate::common::{TWO_DISKS, film};
use crate::process::assert_has;
use crate::site::{Site, formatted};

/// The device in the output of `profile --json`. Each of its findings has a figure or a reason.
fn profiled(site: &Site, flags: &[&str]) -> Value {
    let device = site.run(&[&["profile", "--json"], flags].concat()).json()["devices"][0].take();
    let deep = device["deep"].as_object().unwrap();
    for (name, figure) in deep {
        assert_eq!(figure.is_null(), deep["not_found"][name].is_string(), "{name}");
    }
    device
}

#[test]
fn the_st39102lw_shows_its_rotation_and_zones_through_noise() {
    let device = profiled(&Site::empty(), &["--model", "st39102lw-ultra2", "--noise", "40us"]);
    let rotation = |name: &str| device["deep"]["rotation"][name].as_f64().unwrap();
    assert!((rotation("seconds") / 5972.56e-6 - 1.0).abs() < 0.001);
    assert!((20e-6..60e-6).contains(&rotation("noise_seconds")));
    let zones = device["deep"]["tracks"].as_array().unwrap().iter();
    let sizes = Vec::from_iter(zones.map(|zone| &zone["sectors_per_track"]));
    assert_eq!(sizes, [254, 245, 238, 227, 217, 209, 201, 189, 181, 174, 167].each_ref());
    for flag in ["modelled", "has_tracks", "has_mechanics"] {
        assert_eq!(device[flag], true, "{flag}");
    }
}

#[test]
fn the_page_plots_what_was_found_and_says_what_was_not() {
    let site = Site::empty();
    site.write("<b>.toml", "bandwidth = '100 MB/s'\nlatency = '8 ms'");
    for (model, plots, words) in
        [("st318437lw", 7, "11 zones, from 750 to 437"), ("<b>.toml", 3, "keep to no period")]
    {
        site.run(&["profile", "--model", model, "--html", "a.html"]).prints(&[model, words]);
        let page = String::from_utf8(site.read("a.html")).unwrap();
        assert_has(&page, &[words]);
        assert_eq!((page.matches("<svg").count(), page.contains("<b>")), (plots, false));
    }
}

#[test]
fn a_deep_profile_is_saved_and_harms_no_object() {
    let (site, stored) = (Site::empty(), film(6_000_000));
    site.write("tierstream.toml", "[[disks.devices]]\npath = 'disk0'\nsize = '16 MB'");
    site.run(&["init"]).text();
    site.put("a", &stored);
    let device = profiled(&site, &["--deep"]);
    assert!(device["deep"]["admission"].is_array());
    assert_eq!(site.run(&["init", "--json"]).json()["devices"][0], device);
    site.assert_holds("a", &stored);
    site.run(&["check"]).text();
}

#[test]
fn a_file_gives_one_disk_its_tracks() {
    formatted(TWO_DISKS, |site| {
        site.edit_configuration(|text| text + "tracks = 'disk1.tracks'");
        site.run(&["profile"]).fails(1, &["cannot read", "disk1.tracks"]);
        site.write("disk1.tracks", "0 254");
        let devices = &site.run(&["profile", "--json"]).json()["devices"];
        assert_eq!([0, 1].map(|it| devices[it]["has_tracks"] == true), [false, true]);
    });
}

#[test]
fn wrong_flags_are_refused_before_any_work() {
    let site = Site::empty();
    site.write("tierstream.toml", TWO_DISKS);
    site.run(&["profile", "--noise", "40us"]).fails(2, &["--model"]);
    site.run(&["profile", "--model", "nvme", "--noise", "1h"]).fails(2, &["the most is 1s"]);
    site.run(&["profile", "--model", "floppy"]).fails(1, &["floppy", "hdd-7200"]);
    site.run(&["profile", "--html", "tierstream.toml"]).fails(2, &["a file of its own"]);
    site.run(&["profile", "--html", "no/a.html"]).fails(1, &["cannot write", "no/a.html"]);
    assert_eq!(site.files_in("."), ["tierstream.toml"]);
}
