//! The cache: promotion, pins, restarts and damage.

use std::fs;
use std::os::unix::fs::FileExt;

use rustix::process::Signal;
use serde_json::{Value, json};
use tierstream::{ObjectInfo, Tier};
use tierstream_config::settings::Backend;

use crate::support::{
    FILM_BYTES, Pool, QUICK_DISK, Reply, Server, noise, on_each_backend, wait_until,
};

/// With the cache in DRAM off, every hit is the fast tier's.
fn start(backend: Backend) -> Server {
    let fast =
        QUICK_DISK.replace("disks.", "fast.").replace("\"disk\"", "\"fast\"").replace("64", "16");
    let pool = Pool::new(backend, &format!("{QUICK_DISK}{fast}drive_writes_per_day = 1"));
    pool.reconfigure("dram.size", "dram.cache = false\ndram.size");
    pool.serve()
}

fn steer(server: &Server, route: &str, selection: Value) -> Reply {
    let request = server.request("POST", route).header("Content-Type", "application/json");
    request.send_body(selection.to_string().as_bytes())
}

fn stat(server: &Server, name: &str) -> ObjectInfo {
    let page: Value = server.request("GET", &format!("/api/objects?prefix={name}")).send().json();
    serde_json::from_value(page["objects"][0].clone()).unwrap()
}

fn is_cached(server: &Server, name: &str) -> bool {
    let info = stat(server, name);
    info.tiers.fast_bytes == info.size
}

fn moved_by_disk(server: &Server) -> u64 {
    let disks = server.status().devices.into_iter().filter(|device| device.tier == Tier::Disk);
    disks.map(|disk| disk.read_bytes + disk.written_bytes).sum()
}

fn restart(mut server: Server, signal: Signal, meanwhile: impl FnOnce(&Pool)) -> Server {
    server.signal(signal);
    server.exit_status();
    meanwhile(&server.pool);
    server.pool.serve()
}

/// Flips a bit where the fast device has these bytes.
fn damage(pool: &Pool, bytes: &[u8]) {
    let path = pool.path("fast/tierstream.volume");
    let at = fs::read(&path).unwrap().windows(bytes.len()).position(|it| it == bytes).unwrap();
    fs::File::options().write(true).open(path).unwrap().write_at(&[!bytes[0]], at as u64).unwrap();
}

#[test]
fn a_title_is_promoted_at_its_second_play_and_lasts_through_a_stop() {
    on_each_backend(|backend| {
        let (server, film) = (start(backend), noise(1, FILM_BYTES));
        server.store("film", &film);
        server.get("film").send().expect_body(&film);
        assert_eq!(stat(&server, "film").tiers.fast_bytes, 0);
        server.get("film").send().expect_body(&film);
        wait_until("it is cached", || is_cached(&server, "film"));

        let server = restart(server, Signal::TERM, |_| {});
        server.get("film").send().expect_body(&film);
        assert_eq!(moved_by_disk(&server), 0);
        assert!(server.metric(r#"fetched_bytes_total{tier="fast"}"#) >= FILM_BYTES as f64);
        assert!(server.status().devices[1].wear_bytes >= FILM_BYTES as u64);
    });
}

#[test]
fn a_pinned_title_plays_after_a_crash_with_no_disk_io_and_looking_causes_none() {
    on_each_backend(|backend| {
        let (server, film) = (start(backend), noise(1, FILM_BYTES));
        server.store("film", &film);
        let pinned: Value = steer(&server, "/api/pin", json!({"name": "film"})).expect(200).json();
        assert_eq!(pinned, json!({"objects": 1, "size_bytes": FILM_BYTES}));
        let fast = server.status().devices.remove(1);
        assert_eq!(fast.written_bytes, fast.cached_bytes, "it is written once");

        let server = restart(server, Signal::KILL, |_| {});
        let (mut viewer, mut reply) = server.get("film?rate=1MB/s").watch();
        assert_eq!(server.metric("streams_cached"), 1.0);
        viewer.read_body(&mut reply).unwrap();
        reply.expect_body(&film);
        server.object("HEAD", "film").send().expect(200);
        assert!(stat(&server, "film").pinned);
        assert_eq!(moved_by_disk(&server), 0);
    });
}

#[test]
fn a_pin_follows_its_prefix_and_nothing_old_is_served() {
    on_each_backend(|backend| {
        let server = start(backend);
        steer(&server, "/api/pin", json!({"prefix": "new/"})).expect(200);
        for seed in 0..5 {
            let film = noise(seed, FILM_BYTES);
            server.put("new/film").send_body(&film).expect(if seed == 0 { 201 } else { 200 });
            server.get("new/film?rate=1MB/s").send().expect_body(&film);
            wait_until("it is cached", || is_cached(&server, "new/film"));
        }
        let refusal = steer(&server, "/api/unpin", json!({"name": "new/film"}))
            .expect_problem(400, "invalid");
        assert!(refusal.contains(r#"the prefix "new/""#), "{refusal}");
        server.object("DELETE", "new/film").send().expect(204);
        server.get("new/film").send().expect(404);
        server.expect_idle(0);
        wait_until("its cells have gone", || server.status().devices[1].cached_bytes == 0);
    });
}

#[test]
fn pins_outlast_whatever_is_popular_and_have_a_limit() {
    on_each_backend(|backend| {
        let server = start(backend);
        for (seed, name) in (0..).zip(["a", "b", "c", "d", "e"]) {
            server.store(name, &noise(seed, FILM_BYTES));
        }
        steer(&server, "/api/pin", json!({"prefix": ""})).expect_problem(507, "cache_full");
        steer(&server, "/api/pin", json!({"name": "z"})).expect_problem(404, "not_found");
        steer(&server, "/api/pin", json!({"title": "a"})).expect_problem(400, "invalid");
        steer(&server, "/api/pin", json!({"name": "a"})).expect(200);
        for name in ["b", "c", "d", "e"] {
            steer(&server, "/api/prefetch", json!({"name": name})).expect(200);
            assert!(is_cached(&server, name) && is_cached(&server, "a"));
        }
        assert!(server.status().devices[1].evicted_bytes > 0);
        let pins: Value = server.request("GET", "/api/pins").send().json();
        assert_eq!(pins, json!({"pins": [{"name": "a"}]}));
        steer(&server, "/api/unpin", json!({"name": "a"})).expect(200);
        assert_eq!(server.metric("cache_pinned_bytes"), 0.0);
    });
}

#[test]
fn damage_in_the_cache_is_made_good_from_the_disk() {
    on_each_backend(|backend| {
        let (server, film) = (start(backend), noise(1, FILM_BYTES));
        server.store("film", &film);
        steer(&server, "/api/pin", json!({"name": "film"})).expect(200);
        // The first is found at the start, and the second by a viewer.
        let server = restart(server, Signal::KILL, |pool| {
            [0, 4080 * 500].into_iter().for_each(|at| damage(pool, &film[at..at + 32]));
        });
        wait_until("it is cached", || is_cached(&server, "film"));
        assert_eq!(server.status().devices[1].errors, 0);
        server.get("film?rate=1MB/s").send().expect_body(&film);
        wait_until("it is cached again", || is_cached(&server, "film"));
        assert!(
            server.status().devices[1].errors > 0 && moved_by_disk(&server) < FILM_BYTES as u64 / 2
        );
    });
}
