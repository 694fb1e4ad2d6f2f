//! The routes that change the disks and begin a scrub.

use std::fs;

use serde_json::{Value, json};
use tierstream_config::settings::Backend;

use crate::support::{
    Connection, FILM_BYTES, QUICK_DISK, Reply, Request, Server, noise, on_each_backend, wait_until,
};

fn disks(server: &Server) -> Request {
    server.request("POST", "/api/disks").header("Content-Type", "application/json")
}

fn send(request: Request, change: Value) -> Reply {
    request.send_body(change.to_string().as_bytes())
}

fn list_new_disk(server: &Server) {
    let entry = QUICK_DISK.replace("\"disk\"", "\"new\"");
    server.pool.reconfigure(QUICK_DISK, &format!("{QUICK_DISK}{entry}"));
}

#[test]
fn a_disk_is_replaced_under_a_viewer_and_let_go() {
    on_each_backend(|backend| {
        let (server, film) = (Server::start(backend, QUICK_DISK), noise(1, FILM_BYTES));
        server.store("film", &film);
        let (mut viewer, mut reply) = server.get("film?rate=1MB/s").watch();
        list_new_disk(&server);
        let change = json!({"remove": 0, "add": server.pool.path("new")});
        let changed: Value = send(disks(&server), change).expect(200).json();
        assert_eq!(changed, json!({"added": 1, "lost": []}));
        wait_until("all is moved", || server.metric("rebuild_remaining_bytes") == 0.0);
        assert!(server.metric("rebuild_moved_bytes_total") >= FILM_BYTES as f64);

        viewer.read_body(&mut reply).unwrap();
        reply.expect_body(&film);
        let volume = fs::File::open(server.pool.path("disk/tierstream.volume")).unwrap();
        wait_until("the old disk is closed", || volume.try_lock().is_ok());
        assert!(!server.scrape().contains(&format!("{:?}", server.pool.path("disk"))));
        server.get("film?rate=1MB/s").send().expect_body(&film);
        assert_eq!((server.status().devices.len(), server.status().underruns), (1, 0));
    });
}

#[test]
fn a_disk_that_fails_under_the_server_is_given_up_only_on_request() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        server.store("film", &noise(1, 100_000));
        let volume =
            fs::File::options().write(true).open(server.pool.path("disk/tierstream.volume"));
        volume.unwrap().set_len(1 << 20).unwrap();
        wait_until("the disk has failed", || {
            server.get("film").begin().reply().ok();
            server.metric("degraded_objects") == 1.0
        });

        list_new_disk(&server);
        let mut change = json!({"remove": 0, "add": server.pool.path("new")});
        assert!(
            send(disks(&server), change.clone()).expect_problem(400, "invalid").contains("film")
        );
        assert!(!server.pool.path("new").exists());
        change["accept_loss"] = true.into();
        assert_eq!(
            send(disks(&server), change).expect(200).json::<Value>()["lost"][0]["name"],
            "film"
        );
        wait_until("the disk has left", || server.status().devices.len() == 1);
        server.get("film").send().expect(404);
        server.store("film", b"again");
    });
}

#[test]
fn a_request_cannot_name_a_device_that_the_configuration_does_not() {
    let server = Server::start(Backend::Auto, QUICK_DISK);
    let new = server.pool.path("new");
    for change in [
        json!({"add": new}),
        json!({"add": new, "size": "16 MB"}),
        json!({"add": server.pool.path("disk/../new")}),
        json!({"add": ""}),
        json!({"remove": 9}),
        json!({"remove": -1}),
        json!({}),
    ] {
        send(disks(&server), change).expect_problem(400, "invalid");
    }
    server.pool.reconfigure("[server]", "[server]\nprivate remark");
    let message = send(disks(&server), json!({"add": new})).expect_problem(409, "setup");
    assert!(!message.contains("private") && !new.exists());
}

#[test]
fn another_sites_page_cannot_use_them() {
    let server = Server::start(Backend::Auto, QUICK_DISK);
    list_new_disk(&server);
    let change = json!({"add": server.pool.path("new")});
    for origin in ["https://site.example", "null", "http://127.0.0.1:1"] {
        send(disks(&server).header("Origin", origin), change.clone())
            .expect_problem(403, "forbidden");
        server.request("POST", "/api/scrub").header("Origin", origin).send().expect(403);
    }
    // As it looks when a site has had its name lead to this machine.
    let mut page = Connection::open(server.address).unwrap();
    let head =
        "POST /api/scrub HTTP/1.1\r\nHost: site.example\r\nOrigin: http://site.example\r\n\r\n";
    page.write(head.as_bytes()).unwrap();
    page.reply().unwrap().expect(403);
    let form = server.request("POST", "/api/disks").header("Content-Type", "text/plain");
    send(form, change.clone()).expect(400);
    server.request("GET", "/api/scrub").send().expect(405);
    assert!(!server.pool.path("new").exists() && server.status().scrub.finished_at.is_none());

    send(disks(&server).header("Origin", format!("http://{}", server.address)), change).expect(200);
}

#[test]
fn they_need_the_token() {
    let server =
        Server::start(Backend::Auto, &format!("token = 'a-long-enough-secret'\n{QUICK_DISK}"));
    for route in ["/api/disks", "/api/scrub", "/api/scrub?token=a-long-enough-secret"] {
        server.request("POST", route).send().expect(401);
    }
    let scrub = server.request("POST", "/api/scrub");
    scrub.header("Authorization", "Bearer a-long-enough-secret").send().expect(202);
    wait_until("it has ended", || server.metric("scrub_finished_timestamp_seconds") > 0.0);
}
