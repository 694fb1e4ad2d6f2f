//! `put`, `get`, `ls`, `rm` and `status`, which behave alike with and without a server.

use tierstream::ObjectInfo;

use crate::common::film;
use crate::site::alone_and_served;

#[test]
fn files_and_pipes_of_any_length_come_back_the_same() {
    alone_and_served(|site| {
        for len in [0, 1, 4080, 262_144, 3_000_001] {
            let bytes = film(len);
            site.write("in", &bytes);
            site.run(&["put", "in", "from/file"]).prints(&["stored from/file"]);
            site.assert_holds("from/file", &bytes);

            site.put("from/pipe", &bytes);
            assert_eq!(site.run(&["get", "from/pipe", "out"]).text(), "");
            assert!(site.read("out") == bytes, "{len} bytes");
        }
    });
}

#[test]
fn odd_names_are_kept_exactly_and_unsafe_ones_refused() {
    alone_and_served(|site| {
        let names = ["100%", "Amélie (2001).mkv", "a b?c=d&e#f", "a%2Bb", "a+b"];
        names.iter().for_each(|name| site.put(name, name.as_bytes()));
        names.iter().for_each(|name| site.assert_holds(name, name.as_bytes()));
        for name in ["", "/a", "a/../b", "a\u{1b}[2J"] {
            let refused = site.try_put(name, b"x");
            assert!(!refused.stderr.contains('\u{1b}'));
            refused.fails(1, &["cannot be a name"]);
        }
        assert_eq!(site.names(), names);
        assert_eq!(site.run(&["ls", "a+"]).text().lines().count(), 1);
    });
}

#[test]
fn ls_shows_what_put_reported() {
    alone_and_served(|site| {
        assert_eq!(site.run(&["ls"]).text(), "");
        site.write("in", film(25_000));
        let typed = site.run(&["put", "in", "films/a", "--content-type", "video/mp4", "--json"]);
        let (typed, plain) =
            (typed.json(), site.run(&["put", "in", "films/b.mp4", "--json"]).json());
        site.put("notes", b"x");

        let listing = site.run(&["ls", "films/", "--json"]).json();
        assert_eq!(listing, serde_json::json!({ "objects": [typed, plain] }));
        assert!(plain["content_type"].is_null());
        let info: ObjectInfo = serde_json::from_value(typed).unwrap();
        assert_eq!((info.size, info.content_type.as_deref()), (25_000, Some("video/mp4")));

        let text = site.run(&["ls", "films/a"]).text();
        let words = Vec::from_iter(text.split_whitespace());
        assert!(matches!(words[..], ["25", "kB", .., "disk", "100%", "films/a"]), "{text}");
    });
}

#[test]
fn rm_goes_on_past_a_missing_name_and_frees_the_space() {
    alone_and_served(|site| {
        ["a", "b"].iter().for_each(|name| site.put(name, &film(100_000)));
        site.run(&["rm", "a", "nothing", "b"]).fails(3, &["no object named \"nothing\""]);
        site.run(&["get", "a", "out"]).fails(3, &["no object named \"a\""]);
        assert!(site.names().is_empty() && !site.path("out").exists());
        site.wait_for_used_bytes(0);
    });
}

#[test]
fn status_counts_objects_and_space_on_the_configured_backend() {
    alone_and_served(|site| {
        ["a", "b"].iter().for_each(|name| site.put(name, &film(1_000_000)));
        let status = site.status();
        assert_eq!((status.objects, status.dram.size_bytes), (2, 16 << 20));
        for disk in &status.devices {
            assert!((1_000_000..1_020_000).contains(&disk.used_bytes), "{disk:?}");
        }
        let configuration = String::from_utf8(site.read("tierstream.toml")).unwrap();
        assert!(configuration.contains(&format!("io.backend = {:?}", status.io_backend)));
        site.run(&["status"]).prints(&["objects    2", "disk0", "disk1", &status.io_backend]);
    });
}

#[test]
fn a_rate_is_reserved_or_refused_with_exit_code_4() {
    alone_and_served(|site| {
        site.write("in", film(300_000));
        site.run(&["put", "in", "a", "--rate", "8Mbit/s"]).text();
        assert!(site.run(&["get", "a", "-", "--rate", "1MB/s"]).bytes() == film(300_000));
        assert!(site.run(&["get", "a", "-", "--class", "background"]).bytes() == film(300_000));

        site.run(&["get", "a", "-", "--rate", "9GB/s"]).fails(4, &["disk time", "lower rate"]);
        site.run(&["put", "in", "b", "--rate", "9GB/s"]).fails(4, &["disk time", "lower rate"]);
        site.run(&["get", "a", "-", "--class", "stream"]).fails(1, &["needs a rate"]);
        assert_eq!(site.names(), ["a"]);
    });
}
