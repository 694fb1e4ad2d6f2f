//! What sets retention going in a running server. What it removes is tested in `src/trials`.

use serde_json::json;
use tierstream_config::settings::Backend;

use crate::support::{QUICK_DISK, Server, noise, wait_until};

fn server_with(retention: &str) -> Server {
    let rules =
        format!("[recording]\nsync_every = '100 ms'\n[[rules]]\nprefix = 'cam/'\n{retention}");
    Server::start(Backend::Auto, &[QUICK_DISK, &rules].concat())
}

fn await_removal(server: &Server, name: &str) {
    wait_until("it has expired", || server.object("HEAD", name).send().status == 404);
}

#[test]
fn an_object_goes_at_its_age_though_nothing_else_happens() {
    let server = server_with("keep = '3 s'");
    server.store("cam/a", b"footage");
    await_removal(&server, "cam/a");
}

#[test]
fn a_new_object_and_a_growing_recording_each_push_the_oldest_out() {
    let (server, piece) = (server_with("keep_size = '1 MB'"), noise(1, 600_000));
    server.store("cam/a", &piece);
    server.store("cam/b", &piece);
    await_removal(&server, "cam/a");

    let upload = server.put("cam/live?rate=1MB/s").header("Transfer-Encoding", "chunked");
    let mut camera = upload.begin();
    camera.write_chunk(&piece).unwrap();
    await_removal(&server, "cam/b");

    wait_until("both are counted", || server.status().retention_removed_bytes == 1_200_000);
    server.expect_logged(r#"rule="cam/" objects=1 bytes=600000"#);
    let log = server.pool.log();
    assert_eq!(log.matches("removed the oldest objects").count(), 1, "{log}");
    assert!(!log.contains("keep_size"), "{log}");
}

#[test]
fn a_release_sets_retention_going() {
    let server = server_with("keep = '2 s'");
    let order = json!({"prefix": "cam/", "to": "2101-01-01T00:00:00Z"}).to_string();
    let post = |route| {
        let request = server.request("POST", route).header("Content-Type", "application/json");
        request.send_body(order.as_bytes()).expect(200)
    };
    post("/api/hold");
    server.store("cam/a", b"footage");
    wait_until("it counts as held", || server.metric("retention_held_bytes") == 7.0);
    post("/api/release");
    await_removal(&server, "cam/a");
    assert_eq!(server.status().retention_held_bytes, 0);
}
