//! Uploads that are chunked, that wait for leave to send, or that are turned down.

use crate::support::{Connection, QUICK_DISK, Server, noise, on_each_backend, wait_until};

#[test]
fn a_chunked_upload_needs_no_length() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        let film = noise(1, 5_000_000);
        let (odd, rest) = film.split_at(100);
        for name in ["plain", "paced?rate=8Mbit/s", "humble?class=background"] {
            server.put(name).send_chunks(odd.chunks(7).chain(rest.chunks(70_001))).expect(201);
            server.get(name).send().expect_body(&film);
        }
        assert_eq!(server.status().admitted, 2);
        server.put("empty").send_chunks([]).expect(201);
        server.get("empty").send().expect_body(b"");
    });
}

#[test]
fn leave_to_send_comes_only_after_every_check() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        server.store("taken", b"old");
        for (request, len, status, code) in [
            (server.put("a//b"), 10_u64, 400, "invalid"),
            (server.put("a?rate=fast"), 10, 400, "invalid"),
            (server.put("a").header("Content-Range", "bytes 0-9/20"), 10, 400, "invalid"),
            (server.put("a").header("Content-Encoding", "gzip"), 10, 415, "encoded"),
            (server.put("taken").header("If-None-Match", "*"), 10, 412, "condition_failed"),
            (server.put("a"), 100_000_000, 507, "full"),
            (server.put("a"), 1 << 63, 400, "invalid"),
            (server.put("a?rate=100GB/s"), 10_000_000, 503, "refused"),
        ] {
            let request = request.header("Content-Length", len).header("Expect", "100-continue");
            request.send().expect_problem(status, code);
        }

        let mut upload = server.put("a").begin_upload(4);
        upload.write(b"data").unwrap();
        upload.reply().unwrap().expect(201);
    });
}

#[test]
fn an_early_error_reaches_a_client_that_is_still_sending() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        let reply = server.put("a?class=first").send_body(&vec![0; 50_000_000]);
        assert_eq!(reply.header("connection"), "close");
        reply.expect_problem(400, "invalid");
    });
}

/// This is how ffmpeg sends the segments of HLS.
#[test]
fn a_change_is_carried_out_for_a_client_that_does_not_wait_for_the_answer() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        let send_and_close = |method: &str, name: &str, rest: &[&[u8]]| {
            let head = format!("{method} /objects/{name} HTTP/1.1\r\nHost: localhost\r\n");
            let request = [head.as_bytes(), &rest.concat()].concat();
            Connection::open(server.address).unwrap().write(&request).unwrap();
        };
        let (segment, chunked) =
            (noise(1, 0x50000), b"Transfer-Encoding: chunked\r\n\r\n50000\r\n");
        send_and_close("PUT", "cut", &[chunked, &segment, b"\r\n"]);
        send_and_close("PUT", "chunked", &[chunked, &segment, b"\r\n0\r\n\r\n"]);
        send_and_close("PUT", "short", &[b"Content-Length: 4\r\n\r\ndata"]);
        for (name, body) in [("chunked", &segment[..]), ("short", b"data")] {
            wait_until("it is stored", || server.get(name).send().status == 200);
            server.get(name).send().expect_body(body);
            send_and_close("DELETE", name, &[b"\r\n"]);
        }
        server.expect_logged("\"PUT /objects/cut\"");
        wait_until("nothing is left", || server.status().objects == 0);
        server.expect_idle(0);
    });
}

#[test]
fn a_malformed_request_stores_nothing() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        let mut upload = server.put("a").header("Transfer-Encoding", "chunked").begin();
        upload.write_chunk(b"good").unwrap();
        upload.write(b"not a length\r\n").unwrap();
        upload.reply().unwrap().expect_problem(400, "invalid");

        let zipped = server.put("a").header("Transfer-Encoding", "gzip, chunked");
        zipped.send().expect_problem(415, "encoded");
        server.put("a").header("Content-Length", "-1").send().expect(400);
        server.put("a").header("Cookie", "x".repeat(100_000)).send().expect(431);
        server.put("a").headers(&[("Via", "x"); 100]).send().expect(431);
        let mut connection = Connection::open(server.address).unwrap();
        connection.write(b"PUT /objects/\xff HTTP/1.1\r\n\r\n").unwrap();
        connection.reply().unwrap().expect(400);

        assert_eq!(server.status().objects, 0);
        server.expect_idle(0);
    });
}
