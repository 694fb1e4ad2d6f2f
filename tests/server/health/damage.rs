//! Objects that are damaged beyond repair.

use tierstream::ConditionKind::ObjectsDamaged;
use tierstream_config::settings::Backend;

use crate::faults::{flip_bit, scrub};
use crate::support::{QUICK_DISK, Server, noise};

#[test]
fn objects_are_damaged_until_each_is_removed_replaced_or_found_sound() {
    let server = Server::start(Backend::Threads, QUICK_DISK);
    let films = [1, 2, 3].map(|seed| noise(seed, 100_000));
    for (name, film) in ["removed", "replaced", "restored"].into_iter().zip(&films) {
        server.store(name, film);
        flip_bit(&server.pool, film, 0);
    }
    scrub(&server);
    assert!(server.expect_condition(ObjectsDamaged).cause.contains("\"removed\""));

    server.object("DELETE", "removed").send().expect(204);
    server.put("replaced").send_body(b"anew").expect(200);
    let cause = server.expect_condition(ObjectsDamaged).cause;
    assert_eq!(cause, "\"restored\" is damaged beyond repair");

    let mut flipped = films[2].clone();
    flipped[0] ^= 1;
    flip_bit(&server.pool, &flipped, 0);
    scrub(&server);
    server.expect_no_condition(ObjectsDamaged);
    assert_eq!(server.status().scrub.damaged_objects, 0);
}
