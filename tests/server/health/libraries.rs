//! A library that is not mounted.

use std::fs;

use tierstream::ConditionKind::LibraryMissing;
use tierstream::Health;
use tierstream_config::settings::Backend;

use crate::support::Server;

const LIBRARY: &str = "[[libraries]]\nname = 'films'\npath = 'films'\nmodel = 'nvme'\n";

#[test]
fn a_library_is_missing_while_it_is_not_mounted_although_nobody_asks_for_it() {
    let server = Server::start(Backend::Threads, LIBRARY);
    let [films, away] = ["films", "away"].map(|name| server.pool.path(name));
    assert!(server.expect_condition(LibraryMissing).cause.contains("cannot be read"));
    fs::create_dir(&films).and_then(|()| fs::write(films.join("a"), b"film")).unwrap();
    server.expect_no_condition(LibraryMissing);
    server.get("films/a").send().expect(200);

    fs::rename(&films, &away).and_then(|()| fs::create_dir(&films)).unwrap();
    let condition = server.expect_condition(LibraryMissing);
    assert!(condition.subject.unwrap().ends_with("films") && condition.cure.contains("mount it"));
    let status = server.status();
    assert_eq!((status.devices[0].health, status.devices[0].asleep), (Health::Absent, false));
    assert_eq!(status.conditions.len(), 1);

    fs::rename(&away, &films).unwrap();
    server.expect_no_condition(LibraryMissing);
    assert_eq!(server.status().devices[0].health, Health::Sound);
}
