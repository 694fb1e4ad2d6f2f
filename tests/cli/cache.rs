//! `pin`, `unpin` and `prefetch`.

use crate::common::{FAST_DEVICE, TWO_DISKS, film};
use crate::process::assert_has;
use crate::site::{Site, alone_and_served, alone_and_served_on};

#[test]
fn names_and_prefixes_are_pinned_listed_and_let_go() {
    alone_and_served_on(&format!("{TWO_DISKS}{FAST_DEVICE}"), |site| {
        for name in ["films/a", "films/b", "other", "others"] {
            site.put(name, &film(300_000));
        }
        site.run(&["pin", "films/", "other"])
            .prints(&[r#"the prefix "films/": 2 objects"#, r#""other": 1 object"#]);
        site.run(&["pin"]).prints(&["name    other", "prefix  films/"]);
        site.run(&["ls", "films/a"]).prints(&["fast 100%  disk 100%  pinned     films/a"]);
        site.run(&["ls", "others"]).prints(&["fast   0%"]);
        site.run(&["prefetch", "others"]).prints(&["Fetched"]);
        site.run(&["unpin", "films/"]).prints(&["2 objects"]);
        let listing = site.run(&["ls", "--json"]).json();
        let objects = listing["objects"].as_array().unwrap();
        assert!(objects.iter().all(|object| object["tiers"]["fast_bytes"] == 300_000));
        assert_eq!(objects.iter().filter(|object| object["pinned"] == true).count(), 1);
        site.run(&["pin", "nothing"]).fails(3, &["no object named"]);
    });
}

#[test]
fn measuring_empties_the_cache_once_and_says_so() {
    let site = Site::empty();
    let unmodelled = FAST_DEVICE.replace("model = \"nvme\"", "");
    site.write("tierstream.toml", format!("{TWO_DISKS}{unmodelled}"));
    site.run(&["init"]).text();
    site.put("a", &film(300_000));
    for _again in 0..2 {
        site.run(&["prefetch", "a"]).text();
        site.run(&["ls"]).prints(&["fast 100%"]);
        let ended = site.run(&["profile"]);
        assert_has(&ended.stderr, &["fast0", "emptied its cache"]);
        site.run(&["ls"]).prints(&["fast   0%"]);
    }
    site.assert_holds("a", &film(300_000));
}

#[test]
fn a_plan_goes_by_the_same_wear_budget_as_the_engine() {
    let site = Site::empty();
    site.write("tierstream.toml", format!("{TWO_DISKS}{FAST_DEVICE}drive_writes_per_day = 1"));
    site.run(&["init"]).text();
    let budget = site.status().devices[2].wear_budget_bytes.unwrap();
    let load = ["--set", "workload.streams=2", "--set", "workload.rate=1MB/s"];
    let plan = site.run(&[&["plan", "tierstream.toml", "--json"], &load[..]].concat()).json();
    let engine = &plan["designs"]["integrated"]["engine"];
    let figure = |name: &str| engine[name].as_f64().unwrap();
    // The status has a week's budget.
    let planned = 7.0 * figure("fast_written_bytes_per_day") / figure("wear_budget_used");
    assert!((planned / budget as f64 - 1.0).abs() < 0.01, "{planned} and {budget}");
}

#[test]
fn a_pool_without_a_fast_tier_says_what_it_lacks() {
    alone_and_served(|site| {
        site.put("a", b"a");
        site.run(&["pin", "a"]).fails(1, &["[[fast.devices]]"]);
    });
}
