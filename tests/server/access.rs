//! The token.

use crate::support::{QUICK_DISK, Request, Server, on_each_backend};

const TOKEN: &str = "s3cret+with/odd=signs";

fn with_token(request: Request) -> Request {
    request.header("Authorization", format!("Bearer {TOKEN}"))
}

#[track_caller]
fn expect_unauthorized(request: Request) {
    let reply = request.send();
    assert!(reply.header("www-authenticate").starts_with("Bearer"));
    reply.expect_problem(401, "unauthorized");
}

#[test]
fn changes_need_the_token_in_a_header() {
    on_each_backend(|backend| {
        let server = Server::start(backend, &format!("token = '{TOKEN}'\n{QUICK_DISK}"));
        with_token(server.put("a")).send_body(b"data").expect(201);
        for method in ["PUT", "DELETE"] {
            expect_unauthorized(server.object(method, "a"));
            expect_unauthorized(server.object(method, &format!("a?token={TOKEN}")));
            for wrong in ["Bearer", "Bearer s3cret", "Bearer é", TOKEN, &format!("Basic {TOKEN}")]
            {
                expect_unauthorized(server.object(method, "a").header("Authorization", wrong));
            }
        }
        let waiting = [("Content-Length", "4"), ("Expect", "100-continue")];
        expect_unauthorized(server.put("a").headers(&waiting));

        server.get("a").send().expect_body(b"data");
        assert_eq!(server.status().objects, 1);
        let removal = server.object("DELETE", "a");
        removal.header("Authorization", format!("bearer {TOKEN}")).send().expect(204);
    });
}

#[test]
fn protected_reads_take_the_token_from_the_url_too() {
    on_each_backend(|backend| {
        let settings = format!("token = '{TOKEN}'\nprotect_reads = true\n{QUICK_DISK}");
        let server = Server::start(backend, &settings);
        with_token(server.put("a")).send_body(b"data").expect(201);
        for target in ["/objects/a", "/api/status", "/api/objects", "/metrics", "/api"] {
            for query in ["", "?token=", "?token=wrong", "?token=%FF"] {
                expect_unauthorized(server.request("GET", &format!("{target}{query}")));
            }
            with_token(server.request("GET", target)).send().expect(200);
            for spelling in [TOKEN, "s3cret%2Bwith%2Fodd%3Dsigns"] {
                server.request("GET", &format!("{target}?token={spelling}")).send().expect(200);
            }
        }
        expect_unauthorized(server.get("missing"));
        server.object("HEAD", "a").send().expect(401);
        server.request("GET", "/healthz").send().expect(200);

        let reply = server.get(&format!("a?token={TOKEN}&rate=no")).send();
        assert!(!reply.expect_problem(400, "invalid").contains("s3cret"));
        assert!(!server.pool.log().contains("s3cret"));
    });
}
