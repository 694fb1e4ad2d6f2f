//! Libraries over HTTP. What is served of a folder is tested in `tests/engine`.

use std::fs;

use serde_json::{Value, json};
use tierstream_config::settings::Backend;

use crate::support::{Pool, QUICK_DISK, Server, noise, on_each_backend};

const LIBRARY: &str = r#"
    [[libraries]]
    name = "films"
    path = "films"
    model = "nvme"

    [[rules]]
    prefix = "films/"
    rate = "1 MB/s"
"#;

#[test]
fn a_library_is_read_only_and_is_unavailable_while_it_is_not_mounted() {
    on_each_backend(|backend| {
        let (server, bytes) = (Pool::new(backend, LIBRARY).serve(), noise(1, 600_000));
        for target in ["/objects/films/a.mp4", "/api/objects"] {
            let reply = server.request("GET", target).send();
            assert!(reply.find_header("retry-after").is_some());
            assert!(reply.expect_problem(503, "unavailable").contains("mount it"));
        }

        let file = server.pool.path("films/a.mp4");
        fs::create_dir(server.pool.path("films")).and_then(|()| fs::write(&file, &bytes)).unwrap();
        let whole = server.get("films/a.mp4").send().expect(200);
        whole.expect_body(&bytes);
        assert_eq!((whole.header("content-type"), server.status().admitted), ("video/mp4", 1));
        let resume = || {
            let headers = [("Range", "bytes=5000-9999"), ("If-Range", whole.header("etag"))];
            server.get("films/a.mp4").headers(&headers).send()
        };
        resume().expect(206).expect_body(&bytes[5000..10_000]);
        fs::write(&file, &bytes[1..]).unwrap();
        resume().expect(200).expect_body(&bytes[1..]);
        server.get("films/b.mp4").send().expect_problem(404, "not_found");

        for (method, name) in [("PUT", "films/a.mp4"), ("DELETE", "films/a.mp4"), ("PUT", "other")]
        {
            let reply = server.object(method, name).send_body(b"");
            assert_eq!(reply.header("allow"), "GET, HEAD");
            reply.expect_problem(405, "read_only");
        }
        server.expect_idle(0);
    });
}

/// The names straight under `prefix`, which must be the same on pages of any length.
fn folder(server: &Server, prefix: &str) -> Vec<String> {
    let [one, two, all] = [1, 2, 100].map(|limit| {
        let (mut names, mut after) = (Vec::new(), Some(String::new()));
        while let Some(last) = after {
            let target =
                format!("/api/objects?delimiter=/&prefix={prefix}&limit={limit}&after={last}");
            let page: Value = server.request("GET", &target).send().expect(200).json();
            let files = page["objects"].as_array().unwrap().iter().map(|it| &it["name"]);
            let entries = files.chain(page["folders"].as_array().unwrap());
            names.extend(entries.map(|name| name.as_str().unwrap().to_owned()));
            after = page["next"].as_str().map(str::to_owned);
        }
        names.sort();
        names
    });
    assert!(one == two && two == all, "{one:?} {two:?} {all:?}");
    all
}

fn expect_unavailable(server: &Server, targets: &[&str]) {
    for target in targets {
        server.request("GET", target).send().expect_problem(503, "unavailable");
    }
}

#[test]
fn a_library_that_is_not_mounted_is_a_folder_that_fails_only_inside() {
    let server = Server::start(Backend::Threads, &format!("{QUICK_DISK}{LIBRARY}"));
    for name in ["a", "b/c", "films.txt", "z"] {
        server.store(name, b"");
    }
    assert_eq!(folder(&server, ""), ["a", "b/", "films.txt", "films/", "z"]);
    assert_eq!(folder(&server, "fi"), ["films.txt", "films/"]);
    let inside =
        ["/api/objects?delimiter=/&prefix=films/", "/api/objects?delimiter=/&prefix=films/a"];
    expect_unavailable(&server, &inside);
}

#[test]
fn a_missing_mount_within_a_library_is_a_folder_that_fails_only_inside() {
    let pool = Pool::new(Backend::Threads, LIBRARY);
    let films = pool.path("").canonicalize().unwrap().join("films");
    fs::create_dir_all(films.join("more/4k")).unwrap();
    for name in ["a", "more/b", "z"] {
        fs::write(films.join(name), b"").unwrap();
    }
    drop(pool.serve());
    // The record of a server that has seen a mount there.
    let record =
        fs::read_dir(pool.path("state/libraries")).unwrap().next().unwrap().unwrap().path();
    fs::write(&record, json!({ "within": [films.join("more/4k")] }).to_string()).unwrap();

    let server = pool.serve();
    assert_eq!(folder(&server, "films/"), ["films/a", "films/more/", "films/z"]);
    assert_eq!(folder(&server, "films/more/"), ["films/more/4k/", "films/more/b"]);
    server.get("films/more/c").send().expect(404);
    std::os::unix::fs::symlink("more/4k/c", films.join("link")).unwrap();
    let inside = [
        "/objects/films/more/4k/c",
        "/objects/films/link",
        "/api/objects?prefix=films/more/",
        "/api/objects?prefix=films/li",
        "/api/objects?delimiter=/&prefix=films/more/4k/",
    ];
    expect_unavailable(&server, &inside);
    fs::remove_file(record).unwrap();
    server.get("films/more/4k/c").send().expect(404);
}
