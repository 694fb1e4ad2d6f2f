//! Stopping on a signal.

use rustix::process::Signal;

use crate::support::{
    Connection, FILM_BYTES, QUICK_DISK, Server, noise, on_each_backend, wait_until,
};

#[test]
fn a_stop_lets_transfers_finish_and_takes_no_more() {
    on_each_backend(|backend| {
        let mut server = Server::start(backend, &format!("stop_within = '1 h'\n{QUICK_DISK}"));
        let film = noise(1, FILM_BYTES);
        server.store("film", &film);
        let _silent = Connection::open(server.address).unwrap();
        let (mut idle, mut index) = server.request("GET", "/").watch();
        idle.read_body(&mut index).unwrap();
        let (mut viewer, mut reply) = server.get("film?rate=1MB/s").watch();
        let mut upload = server.put("late").begin_upload(film.len());

        server.signal(Signal::TERM);
        assert!(idle.head().is_err());
        let listener = format!(":{:04X} 00000000:0000 0A", server.address.port());
        wait_until("the port has closed", || {
            !std::fs::read_to_string("/proc/net/tcp").unwrap().contains(&listener)
        });
        upload.write(&film).unwrap();
        upload.reply().unwrap().expect(201);
        viewer.read_body(&mut reply).unwrap();
        reply.expect_body(&film);
        assert!(server.exit_status().success());

        server.pool.serve().get("late").send().expect_body(&film);
    });
}

#[test]
fn a_second_signal_waits_for_nothing() {
    on_each_backend(|backend| {
        let mut server = Server::start(backend, &format!("stop_within = '1 h'\n{QUICK_DISK}"));
        let _unfinished = server.put("a").begin_upload(1);
        server.signal(Signal::TERM);
        server.expect_logged("a second signal");
        server.signal(Signal::TERM);
        assert!(server.exit_status().success());
        server.pool.serve().get("a").send().expect(404);
    });
}

#[test]
fn a_stop_cuts_what_takes_too_long() {
    on_each_backend(|backend| {
        let mut server = Server::start(backend, &format!("stop_within = '100 ms'\n{QUICK_DISK}"));
        let film = noise(1, FILM_BYTES);
        server.store("film", &film);
        let used = server.used_bytes();
        let (mut viewer, mut reply) = server.get("film?rate=1MB/s").watch();
        let mut upload = server.put("film").begin_upload(film.len());
        upload.write(&[0; 100_000]).unwrap();

        server.signal(Signal::INT);
        assert!(server.exit_status().success());
        assert!(viewer.read_body(&mut reply).is_err() && upload.reply().is_err());
        assert!(server.pool.log().contains("stop_within"));

        let restarted = server.pool.serve();
        restarted.get("film").send().expect_body(&film);
        restarted.expect_idle(used);
    });
}
