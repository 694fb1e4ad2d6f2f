//! Reserving a rate, being refused one, and keeping one's place through a seek or a pause.

use tierstream_config::settings::Backend;

use crate::support::{
    Connection, FILM_BYTES, MOST_OF_THE_DISK, ONE_STREAM_DISK, Pool, QUICK_DISK, Reply, Request,
    Server, eventually, noise, on_each_backend, wait_until,
};

fn cinema(backend: Backend) -> (Server, Vec<u8>) {
    let (server, film) = (Server::start(backend, ONE_STREAM_DISK), noise(1, FILM_BYTES));
    server.store("film", &film);
    (server, film)
}

fn play(server: &Server, player: &str) -> Request {
    server.get(&format!("film?{MOST_OF_THE_DISK}")).header("User-Agent", player)
}

/// Tries again, as a player would, for as long as it is refused.
fn admit_viewer(server: &Server, player: &str) -> (Connection, Reply) {
    eventually("a viewer is admitted", || {
        let mut viewer = play(server, player).begin();
        let head = viewer.head().unwrap();
        (head.status == 200).then_some((viewer, head))
    })
}

#[test]
fn a_rate_has_several_spellings_and_a_bad_one_is_explained() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        server.store("a", b"data");
        for query in ["rate=8Mbit/s", "rate=8%20Mbit%2Fs", "rate=8+Mbit/s&class=stream&_=%FF"] {
            server.get(&format!("a?{query}")).send().expect_body(b"data");
        }
        for query in ["class=interactive", "class=best-effort", "class=background", "t=1&&x"] {
            server.get(&format!("a?{query}")).send().expect_body(b"data");
        }
        assert_eq!(server.status().admitted, 3);

        for (query, advice) in [
            ("rate=8M", "8 Mbit/s"),
            ("rate=", "`rate`"),
            ("rate=0B/s", "`rate`"),
            ("class=backgrund", "background"),
            ("class=stream", "needs a rate"),
            ("class=background&rate=1MB/s", "one or the other"),
        ] {
            for method in ["GET", "PUT"] {
                let reply = server.object(method, &format!("a?{query}")).send();
                let message = reply.expect_problem(400, "invalid");
                assert!(message.contains(advice), "{message}");
            }
        }
    });
}

#[test]
fn a_refusal_names_its_resource_and_the_room_returns() {
    on_each_backend(|backend| {
        let (server, film) = cinema(backend);
        let used = server.used_bytes();
        let first = admit_viewer(&server, "first");

        let refusal = play(&server, "second").send();
        assert_eq!(refusal.header("retry-after"), "2");
        assert_eq!(refusal.json::<serde_json::Value>()["resource"], "disk_time");
        assert!(refusal.expect_problem(503, "refused").contains("disk time"));
        let status = server.status();
        assert_eq!(status.streams.active, 1);
        assert!(status.refused_for["disk_time"] >= 1);

        drop(first);
        let (mut second, mut reply) = admit_viewer(&server, "second");
        second.read_body(&mut reply).unwrap();
        reply.expect_body(&film);
        // The connection is still open, but the last byte has gone.
        server.expect_idle(used);
    });
}

#[test]
fn probes_and_replies_without_data_need_no_room() {
    on_each_backend(|backend| {
        let (server, film) = cinema(backend);
        let _admitted = admit_viewer(&server, "first");
        let admitted = server.status().admitted;
        let other = |name, value| play(&server, "second").header(name, value).send();

        server.object("HEAD", &format!("film?{MOST_OF_THE_DISK}")).send().expect(200);
        other("If-None-Match", "*").expect(304);
        other("If-Match", "\"other\"").expect(412);
        other("Range", "bytes=99999999-").expect(416);
        other("Range", "bytes=0-1").expect_body(&film[..2]);
        other("Range", "bytes=0-1,-2").expect(206);
        other("Range", "bytes=-262144").expect_body(&film[FILM_BYTES - 262_144..]);
        other("Range", "bytes=-262145").expect(503);
        other("Range", "bytes=0-199999,-200000").expect(503);
        assert_eq!(server.status().admitted, admitted);
    });
}

#[test]
fn a_rule_reserves_for_all_but_probes() {
    on_each_backend(|backend| {
        let rule = "[[rules]]\nprefix = 'films/'\nrate = '8 Mbit/s'";
        let server = Server::start(backend, &format!("{QUICK_DISK}{rule}"));
        server.store("films/a", b"0123456789");
        assert_eq!(server.status().admitted, 1);
        server.get("films/a").header("Range", "bytes=0-8").send().expect(206);
        assert_eq!(server.status().admitted, 1);
        server.get("films/a").header("Range", "bytes=0-").send().expect(206);
        assert_eq!(server.status().admitted, 2);
    });
}

#[test]
fn a_player_that_probes_and_seeks_keeps_its_place_in_a_full_house() {
    on_each_backend(|backend| {
        let (server, film) = cinema(backend);
        let seek = |player| play(&server, player).header("Range", "bytes=1000000-");
        let old = admit_viewer(&server, "first");
        let probe = play(&server, "first").header("Range", "bytes=-1000").send();
        probe.expect_body(&film[FILM_BYTES - 1000..]);
        seek("second").send().expect(503);

        let (mut new, mut reply) = seek("first").watch();
        seek("second").send().expect(503);

        drop(old);
        wait_until("the new request has inherited the reservation", || {
            let streams = server.status().streams;
            (streams.active, streams.waiting) == (1, 0)
        });
        seek("second").send().expect(503);
        new.read_body(&mut reply).unwrap();
        reply.expect_body(&film[1_000_000..]);
    });
}

#[test]
fn a_long_pause_frees_the_room_and_the_player_can_go_on() {
    on_each_backend(|backend| {
        let pool = Pool::new(backend, ONE_STREAM_DISK);
        pool.reconfigure("1 h", "300 ms");
        let (server, film) = (pool.serve(), noise(1, FILM_BYTES));
        server.store("film", &film);
        let (mut paused, mut reply) = admit_viewer(&server, "first");
        wait_until("the viewer counts as paused", || server.status().streams.paused == 1);

        let _second = admit_viewer(&server, "second");
        paused.read_body(&mut reply).unwrap();
        reply.expect_body(&film);
    });
}
