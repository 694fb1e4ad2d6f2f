//! `hold` and `release`, and how they and the cache's commands read their names.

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
