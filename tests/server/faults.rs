//! A full pool, cut uploads, vanished viewers and damaged data: each leaks nothing and harms nothing.

use std::fs::{self, File};
use std::io::Write;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;

use tierstream_config::settings::Backend;

use crate::support::{
    FILM_BYTES, Pool, QUICK_DISK, Server, eventually, noise, on_each_backend, wait_until,
};

const THROUGH_THE_FAST_TIER: &str = r#"
    [fast]
    buffer = "always"
    devices = [{ path = "fast", size = "64 MB", model = "nvme" }]
"#;

/// Runs `test` with its streams going straight to the disk, and then by way of a fast device.
fn on_each_route(test: impl Fn(Server)) {
    on_each_backend(|backend| {
        for fast in ["", THROUGH_THE_FAST_TIER] {
            println!("with a fast tier: {}", !fast.is_empty());
            test(Server::start(backend, &format!("{QUICK_DISK}{fast}")));
        }
    });
}

#[test]
fn a_full_pool_keeps_what_it_has() {
    on_each_backend(|backend| {
        let server = Server::start(backend, &QUICK_DISK.replace("64 MB", "16 MB"));
        let film = noise(1, 10_000_000);
        server.store("film", &film);
        let used = server.used_bytes();
        for name in ["film", "other"] {
            server.put(name).send_body(&film).expect_problem(507, "full");
            server.put(name).send_chunks(film.chunks(100_000)).expect_problem(507, "full");
            server.expect_idle(used);
        }
        server.get("film").send().expect_body(&film);
        server.object("DELETE", "film").send().expect(204);
        server.expect_idle(0);
        server.put("other").send_chunks(film.chunks(100_000)).expect(201);
    });
}

#[test]
fn a_cut_upload_stores_nothing() {
    on_each_route(|server| {
        server.store("old", b"as it was");
        let (used, part) = (server.used_bytes(), noise(1, 1_000_000));
        for name in ["old", "new", "new?rate=2MB/s&record=false"] {
            let mut sized = server.put(name).begin_upload(part.len() + 1);
            let mut chunked = server.put(name).header("Transfer-Encoding", "chunked").begin();
            sized.write(&part).unwrap();
            chunked.write_chunk(&part).unwrap();
            wait_until("both hold space", || server.status().devices[0].used_bytes > 1_900_000);
            drop((sized, chunked));
            server.expect_idle(used);
        }
        server.get("old").send().expect_body(b"as it was");
        server.get("new").send().expect(404);
    });
}

#[test]
fn viewers_that_vanish_leave_nothing_behind() {
    on_each_route(|server| {
        server.store("film", &noise(1, FILM_BYTES));
        let mut viewers = Vec::new();
        for (player, name) in ["film", "film?rate=1MB/s"].repeat(4).into_iter().enumerate() {
            let request = || server.get(name).header("User-Agent", player);
            viewers.push(request().watch());
            viewers.push(request().header("Range", "bytes=0-999999,-2000000").watch());
            drop(request().begin());
        }
        assert!(server.status().streams.active >= 8);
        server.object("DELETE", "film").send().expect(204);
        drop(viewers);
        server.expect_idle(0);
    });
}

#[test]
fn a_viewer_that_vanishes_while_it_waits_for_data_is_noticed() {
    on_each_backend(|backend| {
        let pool = Pool::new(backend, QUICK_DISK);
        pool.serve().store("film", &noise(1, FILM_BYTES));
        // One block takes longer than any test waits.
        pool.reconfigure("\"nvme\"", "{ bandwidth = '10 B/s', latency = '1 ms' }");
        let server = pool.serve();
        let viewer = server.get("film?class=best-effort").watch();
        assert_eq!(server.status().streams.unreserved, 1);
        drop(viewer);
        let status = eventually("the stream has closed", || {
            Some(server.status()).filter(|status| status.streams.unreserved == 0)
        });
        assert_eq!(status.devices[0].read_bytes, 0);
    });
}

/// Damages the disk's copy of the byte at `offset` in `object`.
pub(crate) fn flip_bit(pool: &Pool, object: &[u8], offset: usize) {
    let (path, mark) = (pool.path("disk/tierstream.volume"), &object[offset..offset + 16]);
    let at = fs::read(&path).unwrap().windows(16).position(|window| window == mark).unwrap();
    let volume = File::options().write(true).open(path).unwrap();
    volume.write_all_at(&[mark[0] ^ 1], at as u64).unwrap();
    volume.sync_all().unwrap();
}

#[test]
fn a_flipped_bit_is_never_served() {
    const DAMAGED: usize = 3_000_000;
    on_each_route(|server| {
        let film = noise(1, FILM_BYTES);
        server.store("film", &film);
        let used = server.used_bytes();
        flip_bit(&server.pool, &film, DAMAGED);

        // A bad block fails the whole IO that it is in, so the response can end well before it.
        let fetch = |name, start: usize| {
            let mut viewer = server.get(name).header("Range", format!("bytes={start}-")).begin();
            let mut reply = viewer.head().ok()?;
            let outcome = viewer.read_body(&mut reply);
            if reply.status == 500 {
                return Some(reply);
            }
            assert_eq!(reply.status, 206);
            assert!(outcome.is_err() && film[start..DAMAGED].starts_with(&reply.body));
            None
        };
        for name in ["film", "film?rate=1MB/s"] {
            fetch(name, 0);
            let error = eventually("the error is in time for the head", || fetch(name, DAMAGED));
            error.expect_problem(500, "corrupt");
        }

        server.get("film").header("Range", "bytes=0-99999").send().expect_body(&film[..100_000]);
        assert!(server.status().devices[0].errors > 0);
        server.expect_logged("store the object again");
        server.expect_idle(used);
    });
}

pub(crate) fn scrub(server: &Server) {
    server.request("POST", "/api/scrub").send().expect(202);
    wait_until("the scrub has ended", || !server.status().scrub.running);
}

#[test]
fn a_log_that_nobody_reads_holds_nothing_up() {
    let (mut log, _unread) = UnixStream::pair().unwrap();
    log.set_nonblocking(true).unwrap();
    while log.write(b"full\n").is_ok() {}
    log.set_nonblocking(false).unwrap();

    let pool = Pool::new(Backend::Auto, &QUICK_DISK.replace("64 MB", "16 MB"));
    let server = pool.serve_with_log(OwnedFd::from(log).into());
    let film = noise(1, 10_000_000);
    server.store("film", &film);
    // A change that fails is logged before it is answered.
    server.put("other").send_body(&film).expect_problem(507, "full");
    server.get("film").send().expect_body(&film);
}
