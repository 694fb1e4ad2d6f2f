//! `disk add`, `disk replace` and `disk remove`.

use std::fs;

use rustix::process::Signal;
use serde_json::json;

use crate::common::{TWO_DISKS, array, disk, film};
use crate::process::{assert_has, wait_for};
use crate::site::{Site, alone_and_served, alone_and_served_on, formatted};

const FILMS: [(&str, usize); 4] = [("a", 900_000), ("b", 500_000), ("c", 70_000), ("empty", 0)];

impl Site {
    fn stock(&self) {
        FILMS.iter().for_each(|&(name, len)| self.put(name, &film(len)));
    }

    #[track_caller]
    fn assert_stocked(&self) {
        FILMS.iter().for_each(|&(name, len)| self.assert_holds(name, &film(len)));
    }

    fn list(&self, path: &str) {
        self.edit_configuration(|text| text + &disk(path));
    }

    fn unlist(&self, path: &str) {
        self.edit_configuration(|text| text.replace(&disk(path), ""));
    }

    fn disk_numbers(&self) -> Vec<u32> {
        self.status().devices.iter().filter_map(|device| device.number).collect()
    }
}

#[test]
fn an_added_disk_takes_new_objects() {
    alone_and_served(|site| {
        site.stock();
        site.run(&["disk", "add", "new"]).fails(1, &["does not list", "[[disks.devices]]"]);
        site.list("new");
        assert_eq!(site.disk_numbers(), [0, 1]);
        for _again in 0..2 {
            let added = site.run(&["disk", "add", "./new/", "--json"]).json();
            assert_eq!(
                added,
                json!({"state": "finished", "added": 2, "removed": null, "lost": []})
            );
        }
        site.put("d", &film(100_000));
        assert!(site.status().devices[2].used_bytes > 100_000);
        site.assert_holds("d", &film(100_000));
    });
}

#[test]
fn a_disk_of_any_layout_is_replaced_and_another_removed() {
    for (layout, disks) in
        [("spread", 2), ("stripe", 2), ("mirror", 3), ("parity", 3), ("double-parity", 4)]
    {
        alone_and_served_on(&array(layout, disks), |site| {
            site.stock();
            site.list("new");
            site.run(&["disk", "replace", "disk0", "new"])
                .prints(&["Disk 0 has left", "Remove the entry"]);
            fs::remove_dir_all(site.path("disk0")).unwrap();
            site.assert_stocked();
            site.unlist("disk0");
            site.run(&["disk", "remove", "1"]).prints(&["Disk 1 has left"]);
            fs::remove_dir_all(site.path("disk1")).unwrap();
            site.assert_stocked();
            assert_eq!(site.disk_numbers(), Vec::from_iter(2..=disks as u32));
            site.run(&["disk", "remove", "2"]).fails(1, &["too few disks", "replace"]);
        });
    }
}

#[test]
fn a_dead_disk_is_rebuilt_in_its_own_place_by_the_next_server() {
    formatted(&array("parity", 3), |site| {
        site.stock();
        fs::remove_dir_all(site.path("disk0")).unwrap();
        site.run(&["status"]).prints(&["of them degraded", "absent"]);
        site.run(&["disk", "replace", "disk0", "disk0", "--no-wait"])
            .prints(&["Disk 0 is leaving"]);
        site.run(&["status"]).prints(&["absent, leaving", "to go, which the server sees to"]);

        let server = site.serve();
        wait_for("the disk to leave", || site.disk_numbers() == [3, 1, 2]);
        assert_eq!(site.status().degraded_objects, 0);
        server.stop(Signal::TERM).text();
        site.run(&["check"]).prints(&["all is in order"]);
        fs::remove_dir_all(site.path("disk1")).unwrap();
        site.assert_stocked();
    });
}

#[test]
fn a_start_needs_no_entry_for_a_disk_that_is_new_or_leaving() {
    formatted(&array("stripe", 2), |site| {
        site.stock();
        site.list("new");
        site.run(&["disk", "replace", "0", "new", "--no-wait"]).text();
        site.unlist("new");
        site.unlist("disk0");
        site.run(&["status"]).warns(&["new", "[[disks.devices]]"]);
        site.run(&["disk", "remove", "0"]).prints(&["has left"]);
        site.assert_stocked();
    });
}

#[test]
fn a_device_that_holds_other_data_is_refused_and_untouched() {
    alone_and_served(|site| {
        let other = Site::empty();
        other.write("tierstream.toml", disk("disk"));
        other.run(&["init"]).text();
        for (folder, file, contents, complaint) in [
            ("photos", "holiday.jpg", film(1000), "holds other data"),
            ("image", "tierstream.volume", film(1 << 20), "holds other data"),
            ("foreign", "tierstream.volume", other.read("disk/tierstream.volume"), "another pool"),
        ] {
            site.write(&format!("{folder}/{file}"), &contents);
            site.list(folder);
            site.run(&["disk", "add", folder]).fails(1, &[folder, complaint]);
            site.run(&["disk", "replace", "0", folder]).fails(1, &[folder, complaint]);
            assert_eq!(site.files_in(folder), [file]);
            assert!(site.read(&format!("{folder}/{file}")) == contents);
        }
        site.run(&["disk", "replace", "0", "disk0"]).fails(1, &["cannot replace itself"]);
        site.run(&["disk", "remove", "7"]).fails(1, &["no disk 7", "tierstream status"]);
        assert!(site.status().devices.iter().all(|disk| disk.leaving_bytes.is_none()));
    });
}

#[test]
fn a_disk_is_not_removed_if_the_others_are_too_small() {
    alone_and_served(|site| {
        site.put("a", &film(9_000_000));
        site.put("b", &film(9_000_000));
        site.run(&["disk", "remove", "0"]).fails(1, &["would be left hold", "remove some"]);
    });
}

#[test]
fn a_removal_that_is_held_up_names_the_object_and_can_be_called_off() {
    alone_and_served(|site| {
        site.put("a", &film(100_000));
        assert!(site.damage("disk0", &film(100_000)[..32]));
        site.run(&["disk", "remove", "0"])
            .fails(1, &["still has", "\"a\"", "checksum", "disk add"]);
        site.run(&["disk", "add", "disk0"]).text();
        assert_eq!(site.status().devices[0].leaving_bytes, None);
        site.run(&["rm", "a"]).text();
        site.run(&["disk", "remove", "0"]).prints(&["has left"]);
    });
}

#[test]
fn a_dead_disk_with_no_redundancy_is_given_up_only_by_the_flag() {
    for (devices, kept) in
        [(TWO_DISKS.to_owned(), &["b", "c", "empty"][..]), (array("stripe", 2), &["empty"])]
    {
        formatted(&devices, |site| {
            site.stock();
            site.rename("disk0", "away");
            site.run(&["ls"]).fails(1, &["disk remove 0"]);
            let refusal = site.run(&["disk", "remove", "0"]);
            assert_has(&refusal.stderr, &["nothing was changed", "--accept-loss"]);
            assert_has(&refusal.findings(), &["would be lost: a"]);
            site.rename("away", "disk0");
            site.assert_stocked();

            site.rename("disk0", "away");
            site.run(&["disk", "remove", "0", "--accept-loss"]).prints(&["lost: a", "has left"]);
            assert_eq!(site.names(), kept);
            fs::remove_dir_all(site.path("state")).unwrap();
            site.run(&["check", "--rebuild-catalog"]).text();
            assert_eq!(site.names(), kept);
        });
    }
}

#[test]
fn status_says_what_to_do_about_an_absent_disk() {
    crate::site::formatted(&crate::common::array("mirror", 2), |site| {
        site.put("a", b"a");
        site.run(&["status"]).prints(&["rebuild    none under way"]);
        site.rename("disk1", "away");
        let status = site.run(&["status"]).text();
        assert!(status.starts_with("CRITICAL   disk-absent"), "{status}");
        assert!(status.contains("`tierstream disk replace 1"), "{status}");
    });
}

#[test]
fn a_disk_that_has_left_is_not_planned_with() {
    formatted(TWO_DISKS, |site| {
        let load = ["--set", "workload.streams=2", "--set", "workload.rate=1MB/s"];
        let plan = || site.run(&[&["plan", "tierstream.toml"], &load[..]].concat());
        site.list("new");
        site.run(&["disk", "add", "new"]).text();
        plan().prints(&["3 disks"]);
        site.run(&["disk", "remove", "new"]).text();
        plan().fails(1, &["new", "has left the pool"]);
        site.unlist("new");
        plan().prints(&["2 disks"]);
    });
}
