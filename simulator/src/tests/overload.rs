//! A full disk that slows down for good, and a fast device that fails or hangs.

use tierstream_config::Priority;
use tierstream_policies::time::Time;

use super::environment::TestEnvironment;
use super::pool::{Pool, flash, hard_disk, megabytes, seconds};
use crate::Simulation;

/// The standard load of the benchmarks.
fn buffered_viewers() -> Pool {
    let mut pool = Pool::new("dram.size = '64 MiB'", vec![hard_disk()], vec![flash()]);
    pool.add_viewers(240, 80.0);
    pool
}

fn direct_viewers() -> Pool {
    let mut pool = Pool::new("dram.size = '256 MiB'", vec![hard_disk()], vec![]);
    pool.add_viewers(100, 160.0);
    pool
}

/// Runs until the disk is full, and has it take `slowdown` times as long from then on.
fn slowed(pool: Pool, slowdown: f64) -> Simulation<TestEnvironment> {
    let mut run = pool.start();
    run.run_to(35.0).assert_no_stalls();
    run.environment.devices[0].slowdown = slowdown;
    run
}

fn clean(run: &Simulation<TestEnvironment>) -> usize {
    run.clients().filter(|(_, it)| it.admitted.is_some() && it.stalls == 0).count()
}

#[test]
fn nearly_as_many_stay_clean_as_the_disk_can_still_carry() {
    for (pool, slowdown) in
        [(buffered_viewers(), 1.1), (buffered_viewers(), 1.5), (direct_viewers(), 1.5)]
    {
        let mut run = slowed(pool, slowdown);
        let (clean, admitted) = (clean(run.run_to(78.0)), run.admitted());
        let carried = admitted as f64 / slowdown;
        assert!(clean as f64 >= carried * 0.9, "{clean} of {admitted} at {slowdown}");
    }
}

#[test]
fn a_disk_that_the_leads_can_make_up_for_loses_no_reservation() {
    slowed(buffered_viewers(), 1.05).run_to(78.0).assert_no_stalls();
    let mut run = slowed(direct_viewers(), 1.0);
    let disk = &mut run.environment.devices[0];
    disk.busy_until = disk.busy_until + seconds(5.0);
    for tenths in 350..600 {
        assert_eq!(run.run_to(f64::from(tenths) / 10.0).report().waiting, 0);
    }
}

#[test]
fn the_newest_of_the_lowest_priority_pay_and_are_reserved_again_when_the_disk_recovers() {
    let mut pool = direct_viewers();
    pool.is_checked = true;
    let is_favoured = |client: usize| client.is_multiple_of(4);
    for (_, client) in pool.clients.iter_mut().enumerate().filter(|it| is_favoured(it.0)) {
        client.stream.urgency.priority = Priority::MAX;
    }
    let mut run = slowed(pool, 1.5);
    let report = run.run_to(60.0).report();
    assert!(report.waiting >= 10, "{report:?}");
    for (number, (client, stats)) in run.clients().enumerate() {
        let is_kept = is_favoured(number) || client.arrives < seconds(3.0);
        assert!(!is_kept || stats.stalls == 0, "{number}: {stats:?}");
    }

    run.environment.devices[0].slowdown = 1.0;
    assert_eq!(run.run_to(100.0).report().waiting, 0);
    run.run_to(400.0).assert_finished();
    assert!(run.clients().all(|(_, stats)| !stats.failed));
}

#[test]
fn the_oldest_readers_of_a_fast_device_that_fails_play_on_from_their_disk() {
    let mut pool = buffered_viewers();
    pool.clients.iter_mut().for_each(|client| client.behaviour.buffer = seconds(2.0));
    let mut run = pool.start();
    run.run_to(35.0).environment.devices[1].bad_blocks = 0..u64::MAX;
    let report = run.run_to(60.0).report();
    assert!(report.direct >= 70 && clean(&run) >= 60, "{} clean, {report:?}", clean(&run));
    run.run_to(400.0).assert_finished();
    assert!(run.clients().all(|(_, stats)| !stats.failed));
}

#[test]
fn readers_leave_a_fast_device_that_hangs() {
    let mut pool = buffered_viewers();
    pool.clients.iter_mut().for_each(|client| client.behaviour.buffer = seconds(4.0));
    let mut run = pool.start();
    run.run_to(35.0).environment.devices[1].busy_until = Time(seconds(60.0));
    let report = run.run_to(55.0).report();
    let playing = run.clients().filter(|(_, it)| it.stalls == 0 && it.moved > megabytes(50.0));
    assert!(report.direct >= 60 && playing.count() >= 25, "{report:?}");
    run.run_to(400.0).assert_finished();
}
