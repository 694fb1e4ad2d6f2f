//! Storing, fetching and removing objects; their names and their types.

use tierstream::ObjectInfo;

use crate::support::{Connection, QUICK_DISK, Server, noise, on_each_backend};

#[test]
fn objects_of_any_length_come_back_and_can_be_removed() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        assert_eq!(server.status().io_backend, backend.name());
        for len in [0, 1, 4079, 4080, 4081, 300_000, 5_000_000] {
            let body = noise(len as u64, len);
            let stored = server.store("a/b", &body);
            let info: ObjectInfo = stored.json();
            assert_eq!((info.name.as_str(), info.size), ("a/b", len as u64));
            assert_eq!(stored.header("etag"), format!("\"{}\"", info.version));

            let (got, head) = (server.get("a/b").send(), server.object("HEAD", "a/b").send());
            got.expect_body(&body);
            for reply in [got.expect(200), head.expect(200)] {
                assert_eq!(reply.header("content-length"), len.to_string());
                assert_eq!(reply.header("accept-ranges"), "bytes");
                assert_eq!(reply.header("etag"), stored.header("etag"));
                assert_eq!(reply.header("last-modified"), stored.header("last-modified"));
            }

            server.object("DELETE", "a/b").send().expect(204);
            server.get("a/b").send().expect_problem(404, "not_found");
            server.object("DELETE", "a/b").send().expect_problem(404, "not_found");
        }
        server.expect_idle(0);
    });
}

#[test]
fn a_viewer_keeps_its_version_while_the_name_is_replaced() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        let film = noise(1, 20_000_000);
        let old = server.store("film", &film);
        let (mut viewer, mut reply) = server.get("film").watch();

        let new = server.put("film").send_body(b"new").expect(200);
        assert_ne!(new.header("etag"), old.header("etag"));
        server.get("film").send().expect_body(b"new");
        server.store("filler", &noise(2, 20_000_000));

        viewer.read_body(&mut reply).unwrap();
        reply.expect_body(&film);
    });
}

#[test]
fn names_are_decoded_exactly_once() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        let spellings: [(&str, &[&str]); 7] = [
            ("a+b", &["a+b", "a%2Bb", "a%2bb"]),
            ("a b", &["a%20b"]),
            ("100%", &["100%25", "100%"]),
            ("a%2Bb", &["a%252Bb"]),
            ("Amélie (2001).mkv", &["Am%C3%A9lie%20%282001%29.mkv", "Amélie%20(2001).mkv"]),
            ("x/y?#", &["x/y%3F%23", "x%2Fy%3F%23"]),
            ("<b>\"{}\\%zz", &["%3Cb%3E%22%7B%7D%5C%zz"]),
        ];
        for (name, urls) in spellings {
            assert_eq!(server.store(urls[0], name.as_bytes()).json::<ObjectInfo>().name, name);
        }
        for (name, urls) in spellings {
            urls.iter().for_each(|url| server.get(url).send().expect_body(name.as_bytes()));
        }
    });
}

#[test]
fn bad_names_are_refused_and_stay_text() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        let long = "x".repeat(1025);
        for url in ["", "%FF", "a%C3", "a//b", "a/", "../a", "%2E%2E/a", "a%00", "a%0D%0Ab", &long]
        {
            for method in ["GET", "PUT", "DELETE"] {
                let message = server.object(method, url).send().expect_problem(400, "invalid");
                assert!(!message.contains(char::is_control), "{message:?}");
            }
        }
        assert_eq!(server.status().objects, 0);
    });
}

#[test]
fn the_type_is_the_stored_one_or_else_a_guess() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        for (name, sent, served, is_sandboxed) in [
            ("a.mp4", "video/quicktime", "video/quicktime", false),
            ("b.mp4", "application/x-www-form-urlencoded", "video/mp4", false),
            ("c.mkv", "Application/Octet-Stream", "video/x-matroska", false),
            ("d.png", "text/html; charset=utf-8", "text/html; charset=utf-8", true),
            ("e.svg", "", "image/svg+xml", true),
            ("f", "", "application/octet-stream", true),
        ] {
            server.put(name).header("Content-Type", sent).send_body(b"data").expect(201);
            let reply = server.get(name).send();
            assert_eq!(reply.header("content-type"), served);
            assert_eq!(reply.header("x-content-type-options"), "nosniff");
            let policy = reply.find_header("content-security-policy");
            assert_eq!(policy, is_sandboxed.then_some("sandbox"), "{name}");
        }
        for sent in ["vidéo/mp4", &"x".repeat(256)] {
            let reply = server.put("g").header("Content-Type", sent).send_body(b"data");
            reply.expect_problem(400, "invalid");
        }
    });
}

#[test]
fn other_methods_and_routes_get_a_problem() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        for (target, allowed) in [("/objects/a", "GET,HEAD,PUT,DELETE"), ("/metrics", "GET,HEAD")] {
            let reply = server.request("POST", target).send();
            assert_eq!(reply.header("allow"), allowed);
            reply.expect_problem(405, "method_not_allowed");
        }
        let reply = server.request("GET", "/film.mp4").send();
        assert_eq!(reply.header("x-content-type-options"), "nosniff");
        assert!(reply.expect_problem(404, "no_route").contains("/objects/NAME"));
    });
}

#[test]
fn one_connection_carries_many_requests() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        let mut connection = Connection::open(server.address).unwrap();
        connection.begin(server.put("a").header("Content-Length", 4)).unwrap();
        connection.write(b"data").unwrap();
        connection.reply().unwrap().expect(201);
        for (request, status) in [
            (server.object("HEAD", "a"), 200),
            (server.object("HEAD", "b"), 404),
            (server.get("a").header("Range", "bytes=0-0,2-2"), 206),
            (server.get("a").header("Range", "bytes=9-"), 416),
            (server.get("a").header("If-None-Match", "*"), 304),
            (server.get("a"), 200),
            (server.object("DELETE", "a"), 204),
            (server.get("a"), 404),
        ] {
            connection.begin(request).unwrap();
            connection.reply().unwrap().expect(status);
        }
    });
}
