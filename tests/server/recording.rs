//! Recordings over HTTP. Their durability is tested in `src/trials`.

use std::time::SystemTime;

use humantime_serde::re::humantime::format_rfc3339;
use serde_json::{Value, json};
use tierstream::{ObjectInfo, RecordingState};
use tierstream_config::settings::Backend;

use crate::support::{Connection, ONE_STREAM_DISK, QUICK_DISK, Server, clip, noise, wait_until};

const RECORDING: &str = "
    [recording]
    sync_every = '100 ms'

    [[rules]]
    prefix = 'films/'
    rate = '1 MB/s'
";

/// Whole packets and whole blocks.
const PIECE: usize = 47 * 4080;

fn begin(server: &Server, target: &str) -> Connection {
    server.put(target).header("Transfer-Encoding", "chunked").begin()
}

fn list(server: &Server, query: &str) -> Vec<ObjectInfo> {
    let mut page: Value = server.request("GET", &format!("/api/objects?{query}")).send().json();
    serde_json::from_value(page["objects"].take()).unwrap()
}

fn await_size(server: &Server, prefix: &str, size: usize) {
    wait_until("it is durable", || {
        list(server, &format!("prefix={prefix}")).iter().map(|it| it.size).sum::<u64>()
            == size as u64
    });
}

fn state(server: &Server, name: &str) -> String {
    server.object("HEAD", name).send().header("tierstream-recording").to_owned()
}

#[test]
fn a_recording_is_followed_and_outlives_its_connection_and_its_server() {
    let server = Server::start(Backend::Auto, &[QUICK_DISK, RECORDING].concat());
    let bytes = noise(1, 2 * PIECE + 7);
    let mut cameras = ["a", "b"].map(|name| begin(&server, &format!("{name}?rate=1MB/s")));
    for (camera, name) in cameras.iter_mut().zip(["a", "b"]) {
        camera.write_chunk(&bytes[..PIECE]).unwrap();
        await_size(&server, name, PIECE);
    }
    assert_eq!(state(&server, "a"), "growing");
    server.get("a?follow=false").send().expect_body(&bytes[..PIECE]);
    server.get("a").header("Range", "bytes=5-").send().expect(206).expect_body(&bytes[5..PIECE]);
    server.object("DELETE", "a").send().expect_problem(409, "recording");

    let (mut viewer, mut reply) = server.get("a").header("Range", "bytes=0-").watch();
    assert_eq!((reply.status, reply.find_header("etag")), (200, None));
    let [mut cut, _left_running] = cameras;
    cut.write_chunk(&bytes[PIECE..]).unwrap();
    drop(cut);
    viewer.read_body(&mut reply).unwrap();
    reply.expect_body(&bytes);

    let pool = server.pool.clone();
    drop(server);
    let server = pool.serve();
    for (name, len) in [("a", bytes.len()), ("b", PIECE)] {
        assert_eq!(state(&server, name), "cut-short");
        server.get(name).send().expect_body(&bytes[..len]);
    }
}

#[test]
fn a_broken_upload_does_not_replace_a_film_that_only_has_a_rule() {
    let (server, film) =
        (Server::start(Backend::Auto, &[QUICK_DISK, RECORDING].concat()), noise(1, PIECE));
    server.put("films/a").send_chunks([&film[..]]).expect(201);
    let used = server.used_bytes();
    for target in ["films/a", "films/a?rate=1MB/s&record=false"] {
        let mut upload = begin(&server, target);
        upload.write_chunk(&noise(2, PIECE)).unwrap();
        wait_until("it has begun", || server.used_bytes() > used);
        drop(upload);
        server.expect_idle(used);
        server.get("films/a").send().expect_body(&film);
    }
}

#[test]
fn footage_is_split_without_a_gap_and_is_found_fetched_and_held_by_time() {
    // There is no room for two pieces at once.
    let server = Server::start(Backend::Auto, &[ONE_STREAM_DISK, RECORDING].concat());
    let (bytes, mut sent) = (noise(1, 200 * PIECE), 0);
    let (mut camera, mut times) = (begin(&server, "cam/door.ts?rate=10MB/s&split=1s"), Vec::new());
    while list(&server, "").len() < 3 {
        times.push(format_rfc3339(SystemTime::now()).to_string());
        camera.write_chunk(&bytes[sent..][..PIECE]).unwrap();
        sent += PIECE;
        await_size(&server, "cam/", sent);
    }
    camera.write_chunk(&[]).unwrap();
    camera.reply().unwrap().expect(201);
    let pieces = list(&server, "");
    assert!(
        pieces.iter().all(|it| it.recording.as_ref().unwrap().state == RecordingState::Complete)
    );
    server.request("GET", "/footage/cam/door").send().expect_body(&bytes[..sent]);

    let (from, to) = (&times[times.len() / 2], &times[times.len() / 2 + 1]);
    let clip = server
        .request("GET", &format!("/footage/cam/?from={from}&to={to}"))
        .send()
        .expect(200)
        .body;
    let first = bytes.chunks(PIECE).position(|piece| clip.starts_with(piece)).unwrap();
    let covered = first..first + clip.len() / PIECE;
    assert!(bytes[first * PIECE..].starts_with(&clip) && covered.contains(&(times.len() / 2)));
    assert!(clip.len() < sent / 2, "{covered:?} of {}", times.len());

    let found = list(&server, &format!("from={from}&to={to}"));
    let order = json!({"prefix": "cam/", "from": from, "to": to}).to_string();
    let post = |route| server.request("POST", route).header("Content-Type", "application/json");
    assert_eq!(
        post("/api/hold").send_body(order.as_bytes()).json::<Value>()["objects"],
        found.len()
    );
    assert!(found.len() < pieces.len());
    server.object("DELETE", &found[0].name).send().expect_problem(409, "held");
    post("/api/release").send_body(order.as_bytes()).expect(200);
    server.object("DELETE", &found[0].name).send().expect(204);

    let by_folders = format!("/api/objects?delimiter=/&from={from}");
    server.request("GET", &by_folders).send().expect_problem(400, "invalid");
    for query in ["from=yesterday", &format!("from={to}&to={from}")] {
        server.request("GET", &format!("/footage/?{query}")).send().expect_problem(400, "invalid");
    }
    server
        .request("GET", "/footage/?to=2001-01-01T00:00:00Z")
        .send()
        .expect_problem(404, "not_found");
}

#[test]
fn a_mistyped_order_is_refused_and_releases_nothing() {
    let server = Server::start(Backend::Auto, QUICK_DISK);
    server.store("cam/a", b"footage");
    let post = |route: &str, body: Value| {
        let request = server.request("POST", &format!("/api/{route}"));
        request.header("Content-Type", "application/json").send_body(body.to_string().as_bytes())
    };
    post("hold", json!({"prefix": "cam/"})).expect(200);
    let time = "2101-01-01T00:00:00+01:00";
    for route in ["hold", "release", "pin", "unpin", "prefetch"] {
        for (query, body, words) in [
            ("", json!({"prefix": "cam/", "form": time}), "unknown field `form`"),
            ("", json!({"prefx": "cam/"}), "unknown field `prefx`"),
            ("", json!({}), "one of `name` and `prefix`"),
            ("", json!({"name": "cam/a", "prefix": "cam/"}), "not both"),
            ("?from=2101-01-01T00:00:00Z", json!({"prefix": "cam/"}), "nothing in the query"),
        ] {
            let message = post(&format!("{route}{query}"), body).expect_problem(400, "invalid");
            assert!(message.contains(words), "{message}");
        }
    }
    for route in ["hold", "release"] {
        post(route, json!({"prefix": ""})).expect_problem(400, "invalid");
        post(route, json!({"prefix": "cma/"})).expect_problem(404, "not_found");
        post(route, json!({"prefix": "cam/", "from": time})).expect_problem(404, "not_found");
    }
    assert!(list(&server, &format!("to={time}"))[0].held);
}

#[test]
fn a_folder_and_half_a_scan_are_refused_with_their_cures() {
    let server = Server::start(Backend::Auto, QUICK_DISK);
    server.store("cam/a", b"footage");
    for (target, cure) in [
        ("/objects/cam/", "/api/objects?prefix=cam/"),
        ("/objects/cam/a?start=10s", "add `speed`"),
        ("/footage/cam/?speed=8", "under /objects/"),
        ("/footage/cam/?start=10s", "give `from`"),
    ] {
        let message = server.request("GET", target).send().expect_problem(400, "invalid");
        assert!(message.contains(cure), "{message}");
    }
}

#[test]
fn a_stream_whose_pieces_would_not_play_is_refused_before_anything_is_stored() {
    let server = Server::start(Backend::Auto, QUICK_DISK);
    for (name, why) in [("index-first.mp4", "not all in fragments"), ("piped.mkv", "Matroska")] {
        let mut camera = begin(&server, "cam/door?split=1s");
        camera.write_chunk(&clip(name)[..4000]).unwrap();
        let message = camera.reply().unwrap().expect_problem(400, "invalid");
        assert!(message.contains(why) && message.contains("empty_moov"), "{message}");
    }
    assert_eq!(list(&server, ""), []);
    server.expect_idle(0);
}

#[test]
fn a_listing_can_go_by_arrival_page_after_page() {
    let server = Server::start(Backend::Auto, QUICK_DISK);
    ["c", "a", "b"].iter().for_each(|name| drop(server.store(name, b"footage")));
    let ask = |query: &str| server.request("GET", &format!("/api/objects?{query}")).send();
    let first: Value = ask("order=oldest-first&limit=2").json();
    assert_eq!([0, 1].map(|at| first["objects"][at]["name"].as_str().unwrap()), ["c", "a"]);
    let rest =
        list(&server, &format!("order=oldest-first&after={}", first["next"].as_str().unwrap()));
    assert_eq!(Vec::from_iter(rest.iter().map(|it| &it.name)), ["b"]);
    for query in ["order=newest", "order=oldest-first&delimiter=/"] {
        ask(query).expect_problem(400, "invalid");
    }
}
