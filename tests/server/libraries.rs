//! Libraries over HTTP. What is served of a folder is tested in `tests/engine`.

use std::fs;

use crate::support::{Pool, noise, on_each_backend};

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
