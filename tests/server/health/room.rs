//! A pool that fills up.

use tierstream::ConditionKind::{PoolFull, PoolNearlyFull};
use tierstream_config::settings::Backend;

use crate::support::{QUICK_DISK, Server, noise};

#[test]
fn a_pool_is_full_while_a_refused_write_would_not_fit() {
    let server = Server::start(Backend::Threads, QUICK_DISK);
    let film = noise(1, 25_000_000);
    let offer = |len: usize| {
        server.put("new").header("Content-Length", len).header("Expect", "100-continue").send()
    };
    offer(100_000_000).expect(507);
    server.store("first", &film);
    server.store("second", &film);
    assert_eq!(server.status().conditions, []);

    offer(film.len()).expect(507);
    assert!(server.expect_condition(PoolFull).cure.contains("disk add"));
    server.object("DELETE", "first").send().expect(204);
    server.expect_no_condition(PoolFull);
    server.expect_logged("the condition has ended");
}

#[test]
fn a_pool_is_nearly_full_with_less_than_a_twentieth_free() {
    let server = Server::start(Backend::Threads, QUICK_DISK);
    let capacity = server.status().devices[0].capacity_bytes as usize;
    server.store("most", &noise(1, capacity / 100 * 93));
    assert_eq!(server.status().conditions, []);

    server.store("more", &noise(2, capacity / 100 * 3));
    server.expect_condition(PoolNearlyFull);
    server.object("DELETE", "more").send().expect(204);
    server.expect_no_condition(PoolNearlyFull);
}
