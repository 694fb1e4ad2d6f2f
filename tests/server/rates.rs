//! Where a reader's rate comes from when it gives none.

use tierstream::{Container, ObjectInfo, RateSource};
use tierstream_config::settings::Backend;

use crate::support::{QUICK_DISK, Reply, Server, clip, noise, on_each_backend};

const RULES: &str = r#"
    [[rules]]
    prefix = "ruled/"
    rate = "300 kB/s"

    [[rules]]
    prefix = "archive/"
    class = "background"
"#;

/// An MP4 of 24 seconds at this rate. Its index is at the end, behind filling.
fn film(bytes_per_second: usize) -> Vec<u8> {
    let mut film = clip("index-last.mp4");
    let index = film.split_off(film.windows(4).position(|it| it == b"moov").unwrap() - 4);
    let len = 24 * bytes_per_second - film.len() - index.len();
    [&film, &(len as u32).to_be_bytes()[..], b"free", &noise(1, len - 8), &index].concat()
}

fn rate_of(reply: &Reply) -> Option<&str> {
    reply.find_header("tierstream-rate")
}

fn listed(server: &Server, name: &str) -> ObjectInfo {
    let page = server.request("GET", &format!("/api/objects?prefix={name}")).send();
    serde_json::from_value(page.json::<serde_json::Value>()["objects"][0].take()).unwrap()
}

#[test]
fn the_request_goes_before_the_object_the_rule_and_the_container() {
    on_each_backend(|backend| {
        let (server, film) = (Server::start(backend, &[QUICK_DISK, RULES].concat()), film(20_000));
        for name in ["a", "ruled/a", "archive/a", "ruled/own?play_rate=200kB/s"] {
            server.store(name, &film);
        }
        assert_eq!(server.status().admitted, 2, "only the rule reserves for an upload");
        for (target, rate) in [
            ("ruled/own?rate=100kB/s", Some(r#"100000;source="request""#)),
            ("ruled/own", Some(r#"200000;source="object""#)),
            ("ruled/a", Some(r#"300000;source="rule""#)),
            ("a?reserve=now", Some(r#"20000;source="container""#)),
            ("a?reserve=now&class=stream", Some(r#"20000;source="container""#)),
            ("a?class=best-effort", None),
            ("a?deadline=1min", None),
            ("archive/a", None),
        ] {
            let (before, reply) = (server.status().admitted, server.get(target).send());
            reply.expect_body(&film);
            assert_eq!(rate_of(&reply), rate, "{target}");
            assert_eq!(server.status().admitted - before, u64::from(rate.is_some()), "{target}");
            assert_eq!(rate_of(&server.object("HEAD", target).send()), rate, "{target}");
        }
        let (before, reply) = (server.status().admitted, server.get("a").send());
        assert_eq!(rate_of(&reply), Some(r#"20000;source="container""#));
        assert_eq!(server.status().admitted, before, "the read was over too soon to reserve");
        let media = listed(&server, "a").media.unwrap();
        assert_eq!((media.container, media.duration.as_secs()), (Container::Mp4, 24));
    });
}

#[test]
fn an_objects_own_rate_is_on_the_disks() {
    let server = Server::start(Backend::Threads, QUICK_DISK);
    let (pool, binary) = (server.pool.clone(), env!("CARGO_BIN_EXE_tierstream"));
    let run = |line: &str| {
        assert!(pool.command(binary).args(line.split(' ')).output().unwrap().status.success())
    };
    run("put tierstream.toml served --play-rate 8Mbit/s");
    server.put("bad?play_rate=8").send_body(b"x").expect_problem(400, "invalid");
    drop(server);
    run("put tierstream.toml direct --play-rate 8Mbit/s");
    run("check --rebuild-catalog");
    let server = pool.serve();
    for name in ["served", "direct"] {
        let own = listed(&server, name).play_rate.unwrap();
        assert_eq!((own.rate.bytes_per_second(), own.source), (1_000_000, RateSource::Object));
    }
}

#[test]
fn a_container_is_read_once_for_each_version_and_never_for_a_probe() {
    let server = Server::start(Backend::Threads, QUICK_DISK);
    let read_bytes = || server.status().devices[0].read_bytes;
    server.store("a", &film(20_000));
    let probe = || server.get("a").header("Range", "bytes=0-99").send().expect(206);
    assert_eq!([rate_of(&probe()), rate_of(&server.object("HEAD", "a").send())], [None; 2]);
    assert_eq!((read_bytes(), listed(&server, "a").media), (4096, None));

    let examine = || server.object("HEAD", "a?examine=true").send();
    assert_eq!(rate_of(&examine()), Some(r#"20000;source="container""#));
    let examined = read_bytes();
    assert!((40_000..100_000).contains(&examined), "{examined}");
    examine();
    assert_eq!(read_bytes(), examined);
    assert_eq!(server.metric(r#"fetched_bytes_total{tier="disk"}"#), 4096.0, "it was no play");
    assert_eq!(rate_of(&probe()), None);

    server.put("a").send_body(&film(30_000)).expect(200);
    assert_eq!(rate_of(&server.get("a").send()), Some(r#"30000;source="container""#));
}

#[test]
fn a_file_that_is_cut_lies_or_is_no_media_is_served_as_it_is_without_a_rate() {
    let (server, mut lying) = (Server::start(Backend::Threads, QUICK_DISK), film(20_000));
    let cut = lying[..400_000].to_vec();
    let duration = lying.windows(4).rposition(|it| it == b"mvhd").unwrap() + 20;
    lying[duration..duration + 4].copy_from_slice(&1_u32.to_be_bytes());
    for (name, bytes) in [("cut", cut), ("lying", lying), ("noise", noise(2, 400_000))] {
        server.store(name, &bytes);
        let reply = server.get(name).send();
        reply.expect_body(&bytes);
        assert_eq!(rate_of(&reply), None, "{name}");
    }
    assert_eq!(server.status().admitted, 0);
}

#[test]
fn a_stream_behind_junk_is_searched_for_as_far_as_its_name_suggests() {
    let server = Server::start(Backend::Threads, QUICK_DISK);
    for (name, junk, is_found) in
        [("near", 1000, true), ("far.MP3", 100_000, true), ("far.bin", 100_000, false)]
    {
        server.store(name, &[noise(3, junk), clip("bare.mp3")].concat());
        server.object("HEAD", &format!("{name}?examine=true")).send().expect(200);
        let found = listed(&server, name).media.map(|it| (it.container, it.duration.as_secs()));
        assert_eq!(found, is_found.then_some((Container::Mp3, 24)), "{name}");
    }
}

#[test]
fn a_detected_rate_can_be_refused_and_detection_can_be_switched_off() {
    let disk = QUICK_DISK.replace(r#""nvme""#, r#"{ bandwidth = "10 MB/s", latency = "1 ms" }"#);
    let settings = format!(
        "{disk}\n[floors]\nbest_effort = '85.5%'\n[media]\nreserve = 'now'\ndetect_rates = true"
    );
    let (server, mut film) = (Server::start(Backend::Threads, &settings), film(20_000));
    // Every duration in it is a hundredth of what it was.
    for header in [b"mvhd", b"mdhd"] {
        let at = film.windows(4).rposition(|it| it == header).unwrap() + 16;
        let ticks_per_second = u32::from_be_bytes(film[at..at + 4].try_into().unwrap());
        film[at..at + 4].copy_from_slice(&(ticks_per_second * 100).to_be_bytes());
    }
    server.store("a", &film);
    server.get("a").send().expect_problem(503, "refused");
    server.get("a?reserve=sustained").send().expect_body(&film);

    let pool = server.pool.clone();
    drop(server);
    pool.reconfigure("detect_rates = true", "detect_rates = false");
    let server = pool.serve();
    server.get("a").send().expect_body(&film);
    assert_eq!(listed(&server, "a").media, None);
}
