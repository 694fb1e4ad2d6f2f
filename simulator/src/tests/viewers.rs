//! Players that seek, pause and come back, on a disk that has room for only one of them.

use tierstream_config::Class;
use tierstream_policies::time::Time;
use tierstream_scheduler::Viewer;
use tierstream_tiers::Direction::Read;

use super::pool::{Pool, device, flash, hard_disk, seconds};

const RATE: f64 = 10.0;

fn room_for_one() -> Pool {
    Pool::new("admission.pause_after = '5 s'", vec![device(50_000.0, 5.0, &[15.0])], vec![])
}

/// Adds a further request by the first client, for the same title.
fn request_again(pool: &mut Pool, arrives: f64, leaves: f64) {
    pool.clients[0].stream.viewer = Some(Viewer(1));
    let mut client = pool.clients[0].clone();
    client.arrives = seconds(arrives);
    (client.leaves, client.stream.may_be_seek) = (seconds(leaves), true);
    pool.clients.push(client);
}

#[test]
fn a_viewer_keeps_its_reservation_between_two_requests() {
    let mut pool = room_for_one();
    pool.stream(Read, 0, RATE, 100.0, 0.0).leaves = seconds(5.0);
    request_again(&mut pool, 5.5, 10.0);
    pool.stream(Read, 0, RATE, 5.0, 5.2).behaviour.patience = seconds(15.0);
    let mut run = pool.start();
    run.run_to(30.0).assert_no_stalls();
    run.assert_finished();
    assert_eq!(run.stats_of(1).refused, None);
    assert!(run.stats_of(2).admitted.is_some_and(|time| time.0 > seconds(10.0)));
}

#[test]
fn a_request_that_overlaps_the_last_one_inherits_its_reservation() {
    let mut pool = room_for_one();
    pool.stream(Read, 0, RATE, 100.0, 0.0).leaves = seconds(5.0);
    request_again(&mut pool, 4.9, 10.0);
    let mut run = pool.start();
    assert_eq!(run.run_to(4.95).report().waiting, 1);
    let report = run.run_to(5.05).report();
    assert_eq!((report.direct, report.waiting), (1, 0));
    run.run_to(30.0).assert_finished();
}

#[test]
fn a_long_pause_releases_the_reservation_and_the_viewer_gets_it_back() {
    let mut pool = room_for_one();
    let pausing = pool.stream(Read, 0, RATE, 60.0, 0.0);
    pausing.behaviour.pauses = Some((seconds(2.0), seconds(60.0)));
    let mut run = pool.start();
    let mut now = 0.0;
    while run.report().paused == 0 {
        now += 0.5;
        run.run_to(now);
    }
    let report = run.report();
    assert_eq!((report.dram_reserved.0, report.devices[0].streams), (0, 0));
    assert_eq!(run.run_to(now + 1.0).report().dram_held.0, 0);
    run.run_to(10_000.0).assert_finished();
    assert_eq!((run.underruns(), run.stats_of(0).failed), (0, false));
}

#[test]
fn viewers_who_keep_seeking_stall_nobody_and_restart_quickly() {
    let mut pool = Pool::new("dram.size = '60 MiB'", vec![hard_disk()], vec![flash()]);
    pool.add_viewers(100, 150.0);
    for client in &mut pool.clients[..30] {
        (client.behaviour.seeks_every, client.leaves) = (Some(seconds(10.0)), seconds(100.0));
    }
    let mut run = pool.start();
    run.run_to(200.0).assert_no_stalls();
    run.assert_finished();
    assert_eq!(run.admitted(), 100);
    assert!(run.clients().all(|(_, it)| it.startup < seconds(2.0)));
}

#[test]
fn a_delay_within_the_jitter_does_not_stall_a_viewer_that_has_only_just_started() {
    for delayed_at in (0..50).map(|step| f64::from(step) * 0.001) {
        let toml = "admission.jitter = '250 ms'\nscheduling.chunk = '4 KiB'";
        let mut pool = Pool::new(toml, vec![device(50_000.0, 5.0, &[15.0])], vec![]);
        // After an interactive read, the disk keeps its commands short.
        pool.client(Read, Class::Interactive, 0, 0.01, 0.0);
        pool.stream(Read, 0, 0.3, 10.0, 0.02);
        let mut run = pool.start();
        run.run_to(delayed_at).environment.devices[0].busy_until = Time(seconds(delayed_at + 0.2));
        run.run_to(20.0).assert_no_stalls();
        run.assert_finished();
    }
}
