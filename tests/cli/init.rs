//! `init` and `profile`.

use crate::common::{FAST_DEVICE, TWO_DISKS, film};
use crate::site::{formatted, unformatted};

const MEASURED_DISK: &str = "[[disks.devices]]\npath = \"disk0\"\nsize = \"16 MB\"\n";

#[test]
fn init_makes_a_pool_once_and_then_leaves_it_alone() {
    unformatted(TWO_DISKS, |site| {
        site.run(&["ls"]).fails(1, &["no pool here yet", "tierstream init"]);
        site.run(&["init"]).prints(&["Formatted a pool of 2 disks", "disk0", "disk1"]);
        site.put("a", &film(50_000));
        site.run(&["init"]).prints(&["exists already"]);
        assert_eq!(site.run(&["init", "--json"]).json()["formatted_devices"], 0);
        site.assert_holds("a", &film(50_000));
    });
}

#[test]
fn init_adds_a_fast_device_to_a_pool_in_use() {
    formatted(TWO_DISKS, |site| {
        site.put("a", &film(50_000));
        site.edit_configuration(|text| text + FAST_DEVICE);
        site.run(&["ls"]).warns(&["fast0", "tierstream init"]);
        site.run(&["init"]).prints(&["formatted 1 fast device"]);
        assert_eq!(site.status().devices.len(), 3);
        site.assert_holds("a", &film(50_000));
    });
}

#[test]
fn a_modelled_device_reports_its_model() {
    let disk = format!("{MEASURED_DISK}model = {{ bandwidth = \"50 MB/s\", latency = \"8 ms\" }}");
    formatted(&disk, |site| {
        let device = &site.run(&["profile", "--json"]).json()["devices"][0];
        assert_eq!((&device["tier"], &device["modelled"]), (&"disk".into(), &true.into()));
        let read = &device["read"];
        assert_eq!(read["access_seconds"]["typical"], 0.008);
        assert_eq!(read["rate_by_position"][0]["bytes_per_second"]["typical"], 50_000_000);
        site.run(&["profile"]).prints(&["not measured", "8.00 ms", "50 MB/s"]);
    });
}

#[test]
fn profile_measures_again_and_harms_no_object() {
    formatted(MEASURED_DISK, |site| {
        let saved = || site.read(&format!("state/profiles/{}", site.files_in("state/profiles")[0]));
        let (first, stored) = (saved(), film(6_000_000));
        site.put("a", &stored);
        assert_eq!(saved(), first);

        let device = &site.run(&["profile", "--json"]).json()["devices"][0];
        assert_eq!(device["modelled"], false);
        for direction in ["read", "write"] {
            let access = |estimate: &str| device[direction]["access_seconds"][estimate].as_f64();
            assert!(Some(0.0) < access("typical") && access("typical") <= access("slow"));
        }
        assert_ne!(saved(), first);
        site.assert_holds("a", &stored);
    });
}

#[test]
fn a_folder_needs_a_size() {
    unformatted("[[disks.devices]]\npath = \"disk0\"", |site| {
        site.run(&["init"]).fails(1, &["disk0", "needs a size"]);
        assert_eq!(site.files_in("."), ["tierstream.toml"]);
    });
}

#[test]
fn a_volume_that_is_too_large_for_one_file_is_not_said_to_lack_room() {
    unformatted(TWO_DISKS, |site| {
        // With its signal ignored, this limit gives the same error as ext4's.
        let script = "trap '' XFSZ; ulimit -f 8192; exec \"$0\" init";
        let mut init = std::process::Command::new("sh");
        init.args(["-c", script, env!("CARGO_BIN_EXE_tierstream")]).current_dir(site.path("."));
        let said = String::from_utf8(init.output().unwrap().stderr).unwrap();
        assert!(said.contains("larger than one file may be") && said.contains("XFS"), "{said}");
    });
}
