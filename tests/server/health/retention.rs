//! What keeps retention from doing as its rules say.

use redb::{Database, ReadableTable, TableDefinition};
use serde_json::{Value, json};
use tierstream::ConditionKind::{ClockJumped, HoldsExceedBudget, RetentionExceedsRoom};
use tierstream_config::settings::Backend;

use crate::support::{Pool, QUICK_DISK, Server, noise, wait_until};

const YEAR_US: i64 = 365 * 86_400 * 1_000_000;

fn server_with(retention: &str) -> Server {
    let rules = format!("[[rules]]\nprefix = 'cam/'\n{retention}");
    Server::start(Backend::Threads, &[QUICK_DISK, &rules].concat())
}

fn steer(server: &Server, route: &str, name: &str) {
    let request = server.request("POST", route).header("Content-Type", "application/json");
    request.send_body(json!({"name": name}).to_string().as_bytes()).expect(200);
}

fn has(server: &Server, name: &str) -> bool {
    server.object("HEAD", name).send().status == 200
}

fn stop(server: Server) -> Pool {
    server.pool.clone()
}

/// Has the next start find the clock so far ahead of where the pool last saw it.
fn restart_with_jump(server: Server, by_us: i64) -> Server {
    let pool = stop(server);
    let catalog = Database::open(pool.path("state/catalog.redb")).unwrap();
    let change = catalog.begin_write().unwrap();
    let mut notes = change.open_table(TableDefinition::<&str, &[u8]>::new("notes")).unwrap();
    let mut clock: Value =
        serde_json::from_slice(notes.get("clock").unwrap().unwrap().value()).unwrap();
    clock["wall_us"] = json!(clock["wall_us"].as_i64().unwrap() - by_us);
    notes.insert("clock", clock.to_string().as_bytes()).unwrap();
    drop(notes);
    change.commit().unwrap();
    drop(catalog);
    pool.serve()
}

#[test]
fn a_jump_of_the_clock_shows_until_it_is_undone_or_accepted() {
    let server = server_with("keep = '30 days'");
    server.store("cam/before", b"footage");
    let server = restart_with_jump(server, YEAR_US);
    let condition = server.expect_condition(ClockJumped);
    assert!(condition.cause.contains("365 days") && condition.cure.contains("accept-clock"));
    let server = restart_with_jump(server, -YEAR_US);
    server.expect_no_condition(ClockJumped);

    let server = stop(restart_with_jump(server, YEAR_US)).serve();
    server.expect_condition(ClockJumped);
    server.store("cam/since", b"footage");
    assert!(has(&server, "cam/before"));
    server.request("POST", "/api/accept-clock").send().expect(200);
    server.expect_no_condition(ClockJumped);
    wait_until("what is overdue has gone", || !has(&server, "cam/before"));
    assert!(has(&server, "cam/since"));
}

#[test]
fn holds_that_fill_keep_size_show_and_cost_no_footage() {
    let (server, piece) = (server_with("keep_size = '1 MB'"), noise(1, 600_000));
    for name in ["cam/a", "cam/b"] {
        server.store(name, &piece);
        steer(&server, "/api/hold", name);
    }
    assert_eq!(server.expect_condition(HoldsExceedBudget).subject.unwrap(), "cam/");
    assert_eq!(server.metric("retention_held_bytes"), 1_200_000.0);
    server.store("cam/c", &piece);
    server.store("cam/d", &piece);
    wait_until("the older has gone", || !has(&server, "cam/c"));
    assert!(has(&server, "cam/d"));

    steer(&server, "/api/release", "cam/a");
    server.expect_no_condition(HoldsExceedBudget);
}

#[test]
fn a_keep_size_that_the_disks_cannot_hold_shows_alone_or_with_the_holds() {
    let server = server_with("keep_size = '6 TB'");
    assert!(server.expect_condition(RetentionExceedsRoom).cause.contains("comes to 6 TB"));
    let pool = stop(server);
    pool.reconfigure("6 TB", "60 MB");
    let server = pool.serve();
    server.expect_no_condition(RetentionExceedsRoom);

    server.store("cam/a", &noise(1, 5_000_000));
    steer(&server, "/api/hold", "cam/a");
    assert!(server.expect_condition(RetentionExceedsRoom).cure.contains("release"));
    steer(&server, "/api/release", "cam/a");
    server.expect_no_condition(RetentionExceedsRoom);
}
