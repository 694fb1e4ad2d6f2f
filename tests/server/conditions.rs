//! Conditional reads, writes and removals.

use crate::support::{QUICK_DISK, Server, on_each_backend};

const LONG_AGO: &str = "Sat, 01 Jan 2000 00:00:00 GMT";
const FAR_AHEAD: &str = "Fri, 01 Jan 2100 00:00:00 GMT";
const OTHER: &str = "\"other\"";

#[test]
fn reads_follow_their_conditions() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        let stored = server.store("a", b"0123456789");
        let (tag, date) = (stored.header("etag"), stored.header("last-modified"));
        let range = ("Range", "bytes=0-1");
        let cases: [(&[_], _); 14] = [
            (&[("If-Match", tag)], 200),
            (&[("If-Match", OTHER)], 412),
            (&[("If-None-Match", tag)], 304),
            (&[("If-None-Match", OTHER)], 200),
            (&[("If-Modified-Since", date)], 304),
            (&[("If-Modified-Since", LONG_AGO)], 200),
            (&[("If-Unmodified-Since", date)], 200),
            (&[("If-Unmodified-Since", LONG_AGO)], 412),
            (&[("If-Range", tag), range], 206),
            (&[("If-Range", date), range], 206),
            (&[("If-Range", OTHER), range], 200),
            (&[("If-Range", FAR_AHEAD), range], 200),
            (&[("If-Range", OTHER), ("Range", "bytes=99-")], 200),
            (&[("If-None-Match", tag), ("Range", "bytes=99-")], 304),
        ];
        for (headers, status) in cases {
            assert_eq!(server.get("a").headers(headers).send().status, status, "{headers:?}");
        }
        for method in ["GET", "HEAD"] {
            let reply = server.object(method, "a").header("If-None-Match", tag).send().expect(304);
            assert_eq!(reply.header("etag"), tag);
            assert!(reply.find_header("content-length").is_none_or(|len| len == "10"));
        }
        server.get("b").header("If-Match", "*").send().expect(404);
    });
}

#[test]
fn a_change_whose_condition_fails_leaves_the_object_alone() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        server.put("a").header("If-Match", "*").send_body(b"no").expect(412);
        let stored = server.put("a").header("If-None-Match", "*").send_body(b"first").expect(201);
        let tag = stored.header("etag");
        for (name, value) in [
            ("If-Match", OTHER),
            ("If-None-Match", "*"),
            ("If-None-Match", tag),
            ("If-Unmodified-Since", LONG_AGO),
        ] {
            for method in ["PUT", "DELETE"] {
                let reply = server.object(method, "a").header(name, value).send();
                reply.expect_problem(412, "condition_failed");
            }
        }
        server.get("a").send().expect_body(b"first");

        server.put("a").header("If-Match", tag).send_body(b"second").expect(200);
        let third = server.put("a").header("If-Unmodified-Since", FAR_AHEAD).send_body(b"third");
        let third = third.expect(200);
        server.object("DELETE", "a").header("If-Match", third.header("etag")).send().expect(204);
        server.expect_idle(0);
    });
}

#[test]
fn of_racing_uploads_with_one_condition_only_one_is_stored() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        let race = |header, value: &str, won| {
            let begin = |_| server.put("a").header(header, value).begin_upload(1);
            let mut uploads: Vec<_> = (0..8).map(begin).collect();
            uploads.iter_mut().zip(0..).for_each(|(upload, id)| upload.write(&[id]).unwrap());
            let replies = uploads.iter_mut().map(|upload| upload.reply().unwrap()).zip(0..);
            let mut winners: Vec<_> = replies.filter(|(reply, _)| reply.status != 412).collect();
            assert_eq!(winners.len(), 1, "{header}");
            let (reply, id) = winners.remove(0);
            server.get("a").send().expect_body(&[id]);
            reply.expect(won)
        };
        let first = race("If-None-Match", "*", 201);
        let second = race("If-Match", first.header("etag"), 200);
        race("If-Unmodified-Since", second.header("last-modified"), 200);
    });
}
