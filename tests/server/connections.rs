//! What connections may cost: their number, their descriptors and their sockets' memory.

use std::io::ErrorKind;
use std::net::TcpListener;

use rustix::process::{Resource, Rlimit, getrlimit, prlimit};

use crate::support::{
    Connection, Pool, QUICK_DISK, Server, eventually, noise, on_each_backend, wait_until,
};

/// The server's end of `client`, as the fields of its line in `/proc/net/tcp`.
fn far_end(server: &Server, client: &Connection) -> Vec<String> {
    let ends = format!(":{:04X} 0100007F:{:04X} ", server.address.port(), client.port());
    // The table is not a snapshot, and can miss a socket while others come and go.
    eventually("the socket is listed", || {
        let table = std::fs::read_to_string("/proc/net/tcp").unwrap();
        let line = table.lines().find(|line| line.contains(&ends))?;
        Some(line.split_whitespace().map(str::to_owned).collect())
    })
}

#[test]
fn a_client_that_stops_reading_parks_little_in_the_kernel() {
    on_each_backend(|backend| {
        let pool = Pool::new(backend, QUICK_DISK);
        pool.reconfigure("1 h", "500 ms");
        let server = pool.serve();
        server.store("film", &noise(1, 20_000_000));
        let (viewer, _) = server.get("film?rate=1MB/s").watch();
        wait_until("the server can send no more", || server.status().streams.paused == 1);

        let queues = &far_end(&server, &viewer)[4];
        let queued = u64::from_str_radix(queues.split_once(':').unwrap().0, 16).unwrap();
        assert!(queued <= 200_000, "{queued} bytes are queued");
    });
}

#[test]
fn a_long_play_is_its_connections_last_request_and_a_short_one_is_not() {
    on_each_backend(|backend| {
        let (server, film) = (Server::start(backend, QUICK_DISK), noise(1, 3_000_000));
        server.store("film", &film);
        let mut viewer = server.get("film?rate=1MB/s").begin();
        viewer.reply().unwrap().expect_body(&film);

        viewer.begin(server.get("film?rate=50kB/s")).unwrap();
        let reply = viewer.reply().unwrap();
        reply.expect_body(&film);
        assert_eq!(reply.header("connection"), "close");
        assert_eq!(viewer.head().unwrap_err().kind(), ErrorKind::UnexpectedEof);

        let (mut leaving, _) = server.get("film?rate=50kB/s").watch();
        assert!(leaving.read_exactly(100_000).unwrap() == film[..100_000]);
        drop(leaving);
        server.expect_idle(server.used_bytes());
    });
}

#[test]
fn a_request_has_one_host_unless_it_is_older_than_that_header() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        for (rest, status) in [
            ("1.0", 200),
            ("1.1", 400),
            ("1.1\r\nHost: a", 200),
            ("1.1\r\nHost: a\r\nHost: a", 400),
        ] {
            let mut client = Connection::open(server.address).unwrap();
            client.write(format!("GET /healthz HTTP/{rest}\r\n\r\n").as_bytes()).unwrap();
            client.reply().unwrap().expect(status);
        }
    });
}

#[test]
fn a_quiet_connection_is_watched_by_keepalive() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        let upload = server.put("a").begin_upload(1);
        wait_until("the keepalive timer runs", || far_end(&server, &upload)[5].starts_with("02:"));
    });
}

#[test]
fn connections_beyond_the_limit_are_told_to_come_back() {
    on_each_backend(|backend| {
        let server = Server::start(backend, &format!("max_connections = 2\n{QUICK_DISK}"));
        let _first = server.put("a").begin_upload(1);
        let second = server.put("b").begin_upload(1);
        let crowd: Vec<_> = (0..100).map(|_| server.get("a").begin()).collect();
        for mut late in crowd {
            let reply = late.reply().unwrap();
            assert_eq!(reply.header("retry-after"), "2");
            assert!(reply.expect_problem(503, "busy").contains("max_connections"));
        }
        server.request("GET", "/healthz").send().expect(200);
        assert_eq!(server.metric("http_connections"), 2.0);
        server.request("GET", "/readyz").send().expect_problem(503, "busy");
        drop(second);
        wait_until("there is room", || server.get("none").send().status == 404);
    });
}

#[test]
fn the_server_outlives_a_limit_that_leaves_it_no_descriptor() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        server.store("a", b"data");
        let usual = getrlimit(Resource::Nofile);
        prlimit(Some(server.pid()), Resource::Nofile, Rlimit { current: Some(3), ..usual })
            .unwrap();

        let mut patient = server.get("a").begin();
        server.expect_logged("cannot accept");
        server.expect_logged("limit of 3 open files");
        prlimit(Some(server.pid()), Resource::Nofile, usual).unwrap();
        patient.reply().unwrap().expect_body(b"data");
    });
}

#[test]
fn a_port_that_is_taken_gets_a_cure() {
    on_each_backend(|backend| {
        let taken = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = taken.local_addr().unwrap().to_string();
        let pool = Pool::new(backend, QUICK_DISK);
        pool.reconfigure("127.0.0.1:0", &address);
        let output = pool.serve_command().output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success());
        assert!(message.contains(&address) && message.contains("`server.listen`"), "{message}");
    });
}
