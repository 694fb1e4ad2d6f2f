//! Priorities, deadlines, and small reads that interrupt long ones.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use tierstream_config::settings::Backend;

use crate::support::{
    FILM_BYTES, ONE_STREAM_DISK, Pool, QUICK_DISK, Server, eventually, noise, on_each_backend,
    wait_until,
};

/// Runs `test` on a server whose disk is kept busy with downloads of a film.
fn beside_downloads(backend: Backend, test: impl FnOnce(&Server, &[u8])) {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }

    let pool = Pool::new(backend, ONE_STREAM_DISK);
    pool.reconfigure("dram.size", "dram.cache = false\ndram.size");
    let server = pool.serve();
    let (film, has_ended) = (noise(1, FILM_BYTES), AtomicBool::new(false));
    server.store("film", &film);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !has_ended.load(Ordering::Relaxed) {
                server.get("film").send().expect_body(&film);
            }
        });
        let _stop = Stop(&has_ended);
        test(&server, &film);
    });
}

#[test]
fn a_probe_interrupts_a_download_and_both_get_their_bytes() {
    on_each_backend(|backend| {
        beside_downloads(backend, |server, film| {
            wait_until("a download is interrupted", || {
                let probe = server.get("film").header("Range", "bytes=5000-5999").send();
                probe.expect(206).expect_body(&film[5000..6000]);
                server.status().devices[0].preemptions > 0
            });
        });
    });
}

#[test]
fn a_read_that_cannot_be_begun_in_time_expires() {
    on_each_backend(|backend| {
        beside_downloads(backend, |server, film| {
            let late = eventually("a read expires", || {
                Some(server.get("film?class=background&deadline=1us").send())
                    .filter(|reply| reply.status != 200)
            });
            assert!(late.expect_problem(503, "expired").contains("deadline"));
            assert_eq!(server.status().devices[0].expired_reads, 1);
            server.get("film?deadline=1min&priority=100").send().expect_body(film);
        });
    });
}

#[test]
fn a_late_write_is_stored_all_the_same() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        server.put("a?deadline=1us&priority=1").send_body(b"data").expect(201);
        server.get("a").send().expect_body(b"data");
    });
}

#[test]
fn a_bad_priority_or_deadline_is_explained() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        server.store("a", b"data");
        for (query, advice) in [
            ("priority=0", "1 to 100"),
            ("priority=high", "1 to 100"),
            ("deadline=50", "50 ms"),
            ("deadline=1s&rate=1MB/s", "leave the deadline out"),
        ] {
            for method in ["GET", "PUT"] {
                let reply = server.object(method, &format!("a?{query}")).send();
                let message = reply.expect_problem(400, "invalid");
                assert!(message.contains(advice), "{message}");
            }
        }
        server.get("a?deadline=3650days").send().expect_body(b"data");
    });
}
