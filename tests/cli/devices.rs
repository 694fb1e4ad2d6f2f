//! Devices that are missing, damaged or somebody else's. No command may make matters worse.

use std::fs::{self, File};
use std::thread;
use std::time::Duration;

use tierstream_config::settings::Backend;

use crate::common::{FAST_DEVICE, TWO_DISKS, array, disk, film};
use crate::site::{SERVE, Site, formatted, unformatted};

fn every_command_fails(site: &Site, phrases: &[&str]) {
    let commands: [&[&str]; 8] = [
        &["init"],
        &["profile"],
        &SERVE,
        &["put", "-", "a"],
        &["get", "a", "copy"],
        &["ls"],
        &["rm", "a"],
        &["status"],
    ];
    let before = site.files_in(".");
    for command in commands {
        println!("{command:?}");
        site.run(command).fails(1, phrases);
    }
    assert_eq!(site.files_in("."), before);
}

/// Runs `mishap` on a pool with an object on each disk. Both must be whole when it has been undone.
fn survives(mishap: impl Fn(&Site)) {
    formatted(TWO_DISKS, |site| {
        site.put("a", &film(100_000));
        site.put("b", &film(200_000));
        mishap(site);
        site.assert_holds("a", &film(100_000));
        site.assert_holds("b", &film(200_000));
    });
}

#[test]
fn a_missing_disk_is_named_and_not_made_anew() {
    survives(|site| {
        site.rename("disk1", "away");
        every_command_fails(site, &["disk1", "does not exist", "mount the disk"]);
        site.rename("away", "disk1");
    });
}

#[test]
fn an_empty_mount_point_stays_empty() {
    survives(|site| {
        site.rename("disk1", "away");
        fs::create_dir(site.path("disk1")).unwrap();
        every_command_fails(site, &["disk1", "no volume", "mount the disk"]);
        assert!(site.files_in("disk1").is_empty());
        site.rename("away", "disk1");
    });
}

#[test]
fn the_disk_of_another_pool_is_not_touched() {
    survives(|site| {
        let other = Site::empty();
        other.write("tierstream.toml", site.read("tierstream.toml"));
        other.run(&["init"]).text();
        let volume = other.read("disk1/tierstream.volume");

        site.rename("disk1", "away");
        site.write("disk1/tierstream.volume", &volume);
        every_command_fails(site, &["disk1", "another pool"]);
        assert!(site.read("disk1/tierstream.volume") == volume);
        site.rename("away/tierstream.volume", "disk1/tierstream.volume");
    });
}

#[test]
fn disks_whose_catalog_is_elsewhere_are_not_formatted() {
    survives(|site| {
        site.rename("state", "away");
        every_command_fails(site, &["catalog", "correct `state_dir`", "check --rebuild-catalog"]);
        site.rename("away", "state");
    });
}

#[test]
fn a_lost_fast_device_is_formatted_again_and_loses_nothing() {
    survives(|site| {
        site.edit_configuration(|text| text + FAST_DEVICE);
        site.run(&["init"]).text();
        fs::remove_dir_all(site.path("fast0")).unwrap();
        site.run(&["status"]).warns(&["fast0", "tierstream init"]);
        site.assert_holds("a", &film(100_000));
        site.run(&["init"]).prints(&["formatted 1 fast device"]);
    });
}

#[test]
fn a_lock_that_passes_is_waited_for_and_another_servers_is_refused() {
    let site = Site::empty();
    site.configure(Backend::Threads, &array("mirror", 2));
    site.run(&["init"]).text();
    let volume = File::open(site.path("disk1/tierstream.volume")).unwrap();
    volume.lock_shared().unwrap();
    thread::scope(|scope| {
        scope.spawn(|| {
            thread::sleep(Duration::from_secs(1));
            volume.unlock().unwrap();
        });
        site.put("a", &film(100_000));
    });
    assert_eq!(site.status().degraded_objects, 0);

    volume.lock().unwrap();
    site.run(&["ls"]).fails(5, &["disk1", "in use by another tierstream"]);
}

#[test]
fn disks_that_share_a_drive_are_pointed_out_wherever_there_is_redundancy() {
    const WORDS: [&str; 3] = ["same drive", "disk0", "disk1"];
    unformatted(&array("mirror", 2), |site| {
        site.run(&["init"]).warns(&WORDS);
        site.run(&["status"]).prints(&WORDS);
        site.run(&["check"]).warns(&WORDS);
        let load = ["--set", "workload.streams=2", "--set", "workload.rate=1MB/s"];
        site.run(&[&["plan", "tierstream.toml"], &load[..]].concat()).warns(&WORDS);
        site.edit_configuration(|text| text + &disk("new") + &disk("newer"));
        site.run(&["disk", "add", "new"]).warns(&["3 disks are on the same drive"]);
        let _server = site.serve();
        site.run(&["disk", "replace", "new", "newer"]).warns(&["3 disks", "same drive", "newer"]);
    });
    unformatted(&array("stripe", 2), |site| {
        assert!(!site.run(&["init"]).stderr.contains(WORDS[0]))
    });
}

#[test]
fn init_warns_of_a_shared_drive_before_it_formats() {
    unformatted(&array("mirror", 2).replace("16 MB", "900 TB"), |site| {
        site.run(&["init"]).fails(1, &["same drive", "disk0"]);
        assert_eq!(site.files_in("disk0"), [""; 0]);
    });
}

#[test]
fn init_writes_nothing_if_one_device_holds_other_data() {
    for (file, cure) in [
        ("disk1/holiday.jpg", "an empty folder"),
        ("disk1/tierstream.volume", "name another"),
        ("disk1", "a folder or a block device"),
    ] {
        unformatted(TWO_DISKS, |site| {
            site.write(file, film(1 << 20));
            site.run(&["init"]).fails(1, &["disk1", cure]);
            assert!(site.read(file) == film(1 << 20));
            assert_eq!(site.files_in("."), ["disk1", "tierstream.toml"]);
        });
    }
}

#[test]
fn a_damaged_object_fails_and_leaves_the_old_file() {
    formatted(TWO_DISKS, |site| {
        let stored = film(3_000_000);
        site.put("a", &stored);
        let mut volume = site.read("disk0/tierstream.volume");
        let at = volume.windows(32).position(|bytes| bytes == &stored[2_000_000..][..32]).unwrap();
        volume[at] ^= 1;
        site.write("disk0/tierstream.volume", volume);

        site.write("copies/a", "old");
        site.run(&["get", "a", "copies/a"]).fails(1, &["disk0", "checksum", "again"]);
        let _server = site.serve();
        site.run(&["get", "a", "copies/a"]).fails(1, &["cut short", "its log"]);
        assert_eq!((site.files_in("copies").len(), site.read("copies/a")), (1, b"old".into()));
    });
}
