//! `scrub`.

use rustix::process::Signal;

use crate::common::{array, film};
use crate::process::{assert_has, wait_for};
use crate::site::{alone_and_served, alone_and_served_on, formatted};

#[test]
fn it_repairs_what_the_layout_can_make_good() {
    alone_and_served_on(&array("mirror", 2), |site| {
        site.put("a", &film(500_000));
        site.run(&["status"]).prints(&["none yet"]);
        assert!(site.damage("disk1", &film(500_000)[..32]));
        let scrub = site.run(&["scrub", "--json"]).json();
        assert!(scrub["repaired_bytes"].as_u64() > Some(0) && scrub["damaged_objects"] == 0);
        site.run(&["scrub"]).prints(&["no data is damaged"]);
        site.run(&["status"]).prints(&["scrub      finished"]);
    });
}

#[test]
fn it_names_what_is_beyond_repair() {
    alone_and_served(|site| {
        site.put("a", &film(500_000));
        site.put("b", &film(600_000));
        assert!(site.damage("disk0", &film(500_000)[..32]));
        let report = site.run(&["scrub"]).findings();
        assert_has(&report, &["damaged: a"]);
        assert!(!report.contains("damaged: b"));
        site.run(&["rm", "a"]).text();
        assert_eq!(site.status().scrub.damaged_objects, 0);
    });
}

#[test]
fn one_that_is_not_waited_for_is_carried_out_by_the_next_server() {
    formatted(&array("parity", 3), |site| {
        site.put("a", &film(500_000));
        site.run(&["scrub", "--no-wait"]).prints(&["when the server runs"]);
        assert!(site.status().scrub.running);
        let server = site.serve();
        wait_for("the scrub to end", || !site.status().scrub.running);
        server.stop(Signal::TERM).text();
        assert!(site.status().scrub.checked_bytes > 750_000);
    });
}
