//! A server that reaches its limit on open files.

use std::fs;

use rustix::process::{Resource, Rlimit, getrlimit, prlimit};
use tierstream::ConditionKind::OpenFilesExhausted;

use crate::support::{Connection, FILM_BYTES, QUICK_DISK, Reply, Server, noise, on_each_backend};

const LIMIT: u64 = 128;

const LIBRARY: &str = r#"
    [[libraries]]
    name = "films"
    path = "films"
    model = "nvme"
"#;

fn set_limit(server: &Server, files: Option<u64>) {
    let limit = Rlimit { current: files, ..getrlimit(Resource::Nofile) };
    prlimit(Some(server.pid()), Resource::Nofile, limit).unwrap();
}

#[track_caller]
fn assert_refused(reply: Reply) {
    assert_eq!((reply.header("retry-after"), reply.header("connection")), ("2", "close"));
    assert_eq!(reply.json::<serde_json::Value>()["resource"], "open_files");
    let message = reply.expect_problem(503, "busy");
    assert!(
        message.contains("limit of 128 open files") && message.contains("ulimit -n"),
        "{message}"
    );
}

#[test]
fn viewers_of_a_library_beyond_the_limit_are_refused_and_the_others_play_on() {
    on_each_backend(|backend| {
        let (server, film) = (Server::start(backend, LIBRARY), noise(1, FILM_BYTES));
        fs::create_dir(server.pool.path("films")).unwrap();
        fs::write(server.pool.path("films/a"), &film).unwrap();
        set_limit(&server, Some(LIMIT));

        let mut viewers = Vec::new();
        for _ in 0..LIMIT {
            let mut viewer = server.get("films/a").begin();
            let mut reply = viewer.head().unwrap();
            if reply.status == 200 {
                viewers.push((viewer, reply));
            } else {
                viewer.read_body(&mut reply).unwrap();
                assert_refused(reply);
            }
        }
        assert!((40..56).contains(&viewers.len()), "{} viewers", viewers.len());
        server.request("GET", "/healthz").send().expect(200);
        assert!(server.expect_condition(OpenFilesExhausted).cure.contains("LimitNOFILE"));
        assert_eq!(server.status().conditions.len(), 1);

        let (mut last, mut reply) = viewers.pop().unwrap();
        last.read_body(&mut reply).unwrap();
        reply.expect_body(&film);
        drop(viewers);
        server.expect_no_condition(OpenFilesExhausted);
        server.get("films/a").send().expect_body(&film);
    });
}

#[test]
fn a_crowd_of_silent_connections_holds_up_neither_a_refusal_nor_an_upload_under_way() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        set_limit(&server, Some(LIMIT));
        let mut upload = server.put("a").begin_upload(4);
        let _crowd =
            Vec::from_iter((0..2 * LIMIT).map(|_| Connection::open(server.address).unwrap()));

        assert_refused(server.put("b").send_body(&noise(1, 10_000)));
        server.request("GET", "/healthz").send().expect(200);
        server.expect_condition(OpenFilesExhausted);
        upload.write(b"data").unwrap();
        upload.reply().unwrap().expect(201);

        set_limit(&server, getrlimit(Resource::Nofile).maximum);
        server.expect_no_condition(OpenFilesExhausted);
        server.get("a").send().expect_body(b"data");
    });
}
