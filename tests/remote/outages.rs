//! A store that is down, that pauses, or that does not know the key.

use std::thread;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use tierstream::{Health, Tier};

use crate::ceph::{Ceph, KEY_ID, SECRET};
use crate::relay::Relay;
use crate::support::{noise, wait_until};
use crate::{node, rule};

pub(crate) fn with_the_store_down_what_is_local_plays_and_the_rest_is_unavailable(ceph: &Ceph) {
    let (relay, film) = (Relay::to(ceph.gateway), noise(1, 9_000_000));
    let pool = node(relay.address, &(rule("down/", "write-through") + &rule("later/", "backup")));
    let (server, unfinished) = (pool.serve(), ceph.unfinished_uploads());
    server.store("down/local", &film);
    ceph.put("down/remote", b"only there");
    relay.break_after(4);
    server.put("down/local").send_body(&noise(2, film.len())).expect_problem(503, "unavailable");
    assert_eq!(ceph.unfinished_uploads(), unfinished + 1);

    server.get("down/local").send().expect_body(&film);
    server.store("later/a", b"for later");
    for target in
        ["/objects/down/remote", "/objects/down/absent", "/objects/later/absent", "/api/objects"]
    {
        server.request("GET", target).send().expect_problem(503, "unavailable");
    }
    server.object("DELETE", "down/local").send().expect(503);
    let health =
        || server.status().devices.into_iter().find(|it| it.tier == Tier::Remote).unwrap().health;
    assert_eq!(health(), Health::Failed);

    relay.mend();
    wait_until("it is back", || server.get("down/remote").send().body == b"only there");
    wait_until("the upload is aborted", || ceph.unfinished_uploads() == unfinished);
    wait_until("the backup is made", || crate::list(&server, "later/")[0].tiers.remote_bytes > 0);
    assert!(ceph.get("down/local") == film && health() == Health::Sound);

    drop(server);
    pool.reconfigure("'media'", "'another'");
    let server = pool.serve();
    server.get("down/remote").send().expect_problem(503, "unavailable");
    server.get("down/local").send().expect_body(&film);
}

pub(crate) fn a_frozen_gateway_stalls_no_stream(ceph: &Ceph) {
    const RATE: usize = 500_000;
    let film = noise(1, 30 * RATE);
    ceph.put("frozen/[1-4]", &film);
    let underruns_with = |ride_out: &str| {
        let pool = node(ceph.gateway, &format!("{ride_out}\n{}", rule("frozen/", "read-only")));
        // Streams have only what is reserved for them.
        pool.reconfigure("dram.size", "dram.read_ahead = '0 B'\ndram.size");
        let server = pool.serve();
        let watch = |title| {
            let (mut viewer, _) = server.get(&format!("frozen/{title}?rate=500kB/s")).watch();
            let began = Instant::now();
            for (tenth, expected) in (1..=100).zip(film.chunks(RATE / 10)) {
                assert!(viewer.read_exactly(expected.len()).unwrap() == expected);
                thread::sleep(
                    (began + Duration::from_millis(100) * tenth)
                        .saturating_duration_since(Instant::now()),
                );
            }
        };
        thread::scope(|scope| {
            (1..=4).for_each(|title| drop(scope.spawn(move || watch(title))));
            thread::sleep(Duration::from_secs(4));
            ceph.signal_gateway(Signal::STOP);
            thread::sleep(Duration::from_secs(3));
            ceph.signal_gateway(Signal::CONT);
        });
        server.status().underruns
    };
    assert_eq!(underruns_with(""), 0);
    assert!(underruns_with("ride_out = '0 s'") > 0);
}

/// A gateway that takes nothing for a while is, to the client, like a line that takes it slowly.
pub(crate) fn an_upload_may_take_longer_than_an_answer(ceph: &Ceph) {
    let server = node(ceph.gateway, &rule("slow/", "write-through")).serve();
    let film = noise(1, 2_000_000);
    ceph.signal_gateway(Signal::STOP);
    let reply = thread::scope(|scope| {
        scope.spawn(|| {
            thread::sleep(Duration::from_secs(25));
            ceph.signal_gateway(Signal::CONT);
        });
        server.put("slow/a").send_body(&film)
    });
    assert!(reply.status == 201 && ceph.get("slow/a") == film);
}

pub(crate) fn wrong_or_missing_credentials_are_explained_and_never_shown(ceph: &Ceph) {
    ceph.put("keys/a", b"data");
    let pool = node(ceph.gateway, &rule("keys/", "read-only"));
    pool.reconfigure(&format!("access_key_id = '{KEY_ID}'\nsecret_access_key = '{SECRET}'"), "");
    let get = |variables: &[(&str, &str)]| {
        let mut command = pool.command(env!("CARGO_BIN_EXE_tierstream"));
        command.env_clear().env("RUST_LOG", "trace").envs(variables.iter().copied());
        let output = command.args(["get", "keys/a", "-"]).output().unwrap();
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(variables.iter().all(|(_, value)| !said.contains(value)), "{said}");
        said
    };
    assert!(
        get(&[("AWS_ACCESS_KEY_ID", KEY_ID), ("AWS_SECRET_ACCESS_KEY", SECRET)])
            .starts_with("data")
    );
    let said = get(&[("AWS_ACCESS_KEY_ID", KEY_ID), ("AWS_SECRET_ACCESS_KEY", "a-wrong-secret")]);
    assert!(said.contains("check the credentials"), "{said}");
    assert!(get(&[]).contains("there are no credentials"));
}
