//! Each excess of `docs/reference/limits.md`, offered to a server that has little memory to spare.
//!
//! The limits in time are tested on a paused clock, beside the code.

use std::net::SocketAddr;

use rustix::process::{Resource, Rlimit, prlimit};
use socket2::{Domain, Socket, Type};
use tierstream_config::settings::Backend;

use crate::support::{Connection, FILM_BYTES, QUICK_DISK, Server, noise, wait_until};

/// What a server may take beyond what it has when it starts, the stacks of new threads included.
const HEADROOM_BYTES: u64 = 96 << 20;

const CROWD: usize = 300;

/// A server that aborts if it allocates more than its headroom.
fn capped(settings: &str) -> Server {
    let server = Server::start(Backend::Threads, &format!("{settings}\n{QUICK_DISK}"));
    let status = format!("/proc/{}/status", server.pid().as_raw_nonzero());
    let status = std::fs::read_to_string(status).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmData:")).unwrap();
    let kib: u64 = line.trim_end_matches("kB").trim().parse().unwrap();
    let cap = Some((kib << 10) + HEADROOM_BYTES);
    prlimit(Some(server.pid()), Resource::Data, Rlimit { current: cap, maximum: cap }).unwrap();
    server
}

#[track_caller]
fn assert_still_serves(server: &Server) {
    let film = noise(7, FILM_BYTES);
    server.store("proof", &film);
    server.get("proof?rate=1MB/s").send().expect_body(&film);
}

fn expect_connections(server: &Server, count: usize) {
    let is_open = || server.metric("http_connections") == count as f64 + 1.0;
    wait_until(&format!("{count} connections are open"), is_open);
}

/// A client that has the start of the answer to `target`, and has left the kernel no room for the rest.
fn deaf_client(address: SocketAddr, target: &str) -> Socket {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.set_recv_buffer_size(4096).unwrap();
    socket.connect(&address.into()).unwrap();
    socket.send(format!("GET {target} HTTP/1.1\r\nHost: localhost\r\n\r\n").as_bytes()).unwrap();
    let mut start = [0; 12];
    std::io::Read::read_exact(&mut &socket, &mut start).unwrap();
    assert_eq!(&start, b"HTTP/1.1 200");
    socket
}

#[test]
fn a_request_with_too_much_of_anything_is_refused() {
    let server = capped("");
    let (name, film) = ("n".repeat(1024), noise(1, 1000));
    server.store(&name, &film);
    let message = server.put(&format!("{name}n")).send_body(b"").expect_problem(400, "invalid");
    assert!(message.contains("shorten it to 1024"), "{message}");

    let with_headers = |count| (1..count).fold(server.get(&name), |it, _| it.header("a", "b"));
    with_headers(100).send().expect(200);
    assert_eq!(with_headers(101).begin().head().unwrap().status, 431);
    let padded = |bytes| server.get(&name).header("a", "b".repeat(bytes));
    padded(30_000).send().expect(200);
    assert_eq!(padded(2 * HEADROOM_BYTES as usize).begin().head().unwrap().status, 431);

    let with_ranges = |count| {
        let ranges = Vec::from_iter((0..count).map(|it| format!("{0}-{0}", it * 2)));
        server.get(&name).header("Range", format!("bytes={}", ranges.join(","))).send()
    };
    with_ranges(32).expect(206);
    with_ranges(33).expect(200).expect_body(&film);

    let typed = server.put("a").header("Content-Type", format!("a/{}", "b".repeat(254)));
    assert!(typed.send_body(b"").expect_problem(400, "invalid").contains("255"));
    let huge = server.put("a").header("Content-Length", 8_000_000_000_001_u64).send();
    assert!(huge.expect_problem(400, "invalid").contains("8 TB"));
    assert_still_serves(&server);
}

#[test]
fn an_order_is_short_and_shallow() {
    let server = capped("");
    let order = |route| server.request("POST", route).header("Content-Type", "application/json");
    let spaces = vec![b' '; 1 << 20];
    for route in
        ["/api/pin", "/api/unpin", "/api/prefetch", "/api/hold", "/api/release", "/api/disks"]
    {
        let announced = order(route).header("Content-Length", (32 << 10) + 1).send();
        assert!(announced.expect_problem(413, "too_large").contains("32768 bytes; send only {"));
    }
    order("/api/pin").send_chunks([&spaces[..]; 200]).expect_problem(413, "too_large");
    let deep = format!(r#"{{"name": "a", "other": {}"#, "[".repeat(30_000));
    let message = order("/api/hold").send_body(deep.as_bytes()).expect_problem(400, "invalid");
    assert!(message.contains("unknown field `other`"), "{message}");
    order("/api/hold").send_body(&[&spaces[..32_000], br#"{"prefix": "a"}"#].concat()).expect(404);
}

#[test]
fn heads_that_never_end_take_no_more_than_their_places() {
    let server = capped(&format!("max_connections = {CROWD}"));
    let head = format!("GET / HTTP/1.1\r\na: {}", "b".repeat(32_000));
    let mut crowd = Vec::from_iter((0..CROWD).map(|_| Connection::open(server.address).unwrap()));
    crowd.iter_mut().for_each(|client| client.write(head.as_bytes()).unwrap());
    assert!(server.get("a").send().expect_problem(503, "busy").contains("max_connections"));
    crowd.truncate(CROWD - 10);
    // One free place is not enough: the request before may still have it.
    let all_have_left = format!("tierstream_http_connections {}\n", CROWD - 10 + 1);
    wait_until("there is room", || {
        server.request("GET", "/metrics").send().text().contains(&all_have_left)
    });
    assert_still_serves(&server);
}

#[test]
fn uploads_that_fall_silent_hold_up_nobody() {
    let server = capped("");
    let upload = |number| {
        let mut upload = server.put(&format!("{number}")).begin_upload(100_000);
        upload.write(&[1; 50_000]).unwrap();
        upload
    };
    let crowd = Vec::from_iter((0..CROWD).map(upload));
    assert_still_serves(&server);
    expect_connections(&server, CROWD);
    drop(crowd);
    server.object("DELETE", "proof").send().expect(204);
    server.expect_idle(0);
}

#[test]
fn viewers_that_never_read_hold_up_nobody() {
    let server = capped("");
    server.store("film", &noise(1, FILM_BYTES));
    let used = server.used_bytes();
    let crowd = Vec::from_iter((0..CROWD).map(|_| deaf_client(server.address, "/objects/film")));
    assert_still_serves(&server);
    expect_connections(&server, CROWD);
    drop(crowd);
    server.object("DELETE", "proof").send().expect(204);
    server.expect_idle(used);
}

#[test]
fn listings_that_are_never_read_do_not_pile_up() {
    let server = capped("");
    // JSON writes each quote as two bytes.
    (0..300).for_each(|number| drop(server.store(&format!("{number}{}", "%22".repeat(1000)), b"")));
    let listing = server.request("GET", "/api/objects").send().expect(200).body;
    assert!(listing.len() * CROWD > 2 * HEADROOM_BYTES as usize);

    let _crowd = Vec::from_iter((0..CROWD).map(|_| deaf_client(server.address, "/api/objects")));
    server.request("GET", "/api/objects").send().expect_body(&listing);
    assert_still_serves(&server);
}
