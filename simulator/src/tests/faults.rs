//! Devices that fail, or fall behind their profile.

use tierstream_config::Class;
use tierstream_scheduler::Resource;
use tierstream_tiers::Direction::{Read, Write};

use super::pool::{Pool, device, flash, hard_disk, megabytes, seconds};

#[test]
fn a_bad_block_ends_its_reader_there_and_harms_no_other() {
    let mut pool = Pool::new("", vec![hard_disk()], vec![]);
    pool.add_viewers(10, 30.0);
    let mut run = pool.start();
    let bad = megabytes(20.0);
    run.environment.devices[0].bad_blocks = bad.0..bad.0 + 1;
    run.run_to(40.0).assert_no_stalls();
    run.assert_finished();
    assert!((megabytes(18.0)..=bad).contains(&run.stats_of(0).moved));
    let failed: Vec<_> = (0..10).filter(|&client| run.stats_of(client).failed).collect();
    assert_eq!(failed, [0]);
}

#[test]
fn readers_outlive_their_fast_device() {
    let toml = "dram.size = '64 MiB'\nfast.buffer = 'always'";
    let mut pool = Pool::new(toml, vec![hard_disk()], vec![flash(), flash()]);
    pool.add_viewers(20, 60.0);
    let mut run = pool.start();
    run.run_to(10.0).environment.devices[1].bad_blocks = 0..u64::MAX;
    let report = run.run_to(30.0).report();
    assert_eq!((report.devices[1].streams, report.devices[2].streams), (0, 20));
    run.run_to(100.0).assert_finished();
    assert!(run.clients().all(|(_, it)| !it.failed && it.moved == megabytes(60.0)));
}

#[test]
fn a_recorder_whose_stage_is_lost_is_told() {
    let mut pool = Pool::new("fast.buffer = 'always'", vec![hard_disk()], vec![flash()]);
    pool.stream(Write, 0, 1.0, 30.0, 0.0);
    let mut run = pool.start();
    run.run_to(10.0).environment.devices[1].bad_blocks = 0..u64::MAX;
    run.run_to(40.0).assert_finished();
    assert!(run.stats_of(0).failed);
}

#[test]
fn no_write_is_acknowledged_after_a_failed_sync() {
    let mut pool = Pool::new("", vec![hard_disk()], vec![]);
    for arrives in [0.0, 5.0, 10.0] {
        pool.client(Write, Class::BestEffort, 0, 1.0, arrives);
    }
    let mut run = pool.start();
    run.run_to(4.0).environment.devices[0].syncs_fail = true;
    run.run_to(9.0).environment.devices[0].syncs_fail = false;
    run.run_to(15.0).assert_finished();
    assert_eq!([0, 1, 2].map(|client| run.stats_of(client).failed), [false, true, true]);
}

#[test]
fn a_disk_that_falls_behind_sheds_other_work_admits_nobody_and_counts_underruns() {
    let mut pool = Pool::new("dram.size = '256 MiB'", vec![device(50_000.0, 5.0, &[60.0])], vec![]);
    pool.client(Read, Class::BestEffort, 0, 20_000.0, 0.0);
    pool.stream(Read, 0, 1.0, 10.0, 50.0);
    pool.stream(Read, 0, 1.0, 10.0, 120.0);
    pool.add_viewers(30, 200.0);
    let mut run = pool.start();
    run.run_to(20.0).assert_no_stalls();

    run.environment.devices[0].slowdown = 3.0;
    let before = run.run_to(45.0).stats_of(0).moved;
    // It shares what the reservations that are kept leave with the streams that have lost theirs.
    assert!(run.run_to(70.0).stats_of(0).moved < before + megabytes(3.0));
    assert_eq!(run.stats_of(1).refused, Some(Resource::DiskTime));
    assert!(run.underruns() > 0 && run.stalls() > 0);

    run.environment.devices[0].slowdown = 1.0;
    let underruns = run.run_to(100.0).underruns();
    assert_eq!(run.run_to(150.0).underruns(), underruns);
    assert!(run.stats_of(2).admitted.is_some() && run.stats_of(0).moved > before);
}

#[test]
fn a_full_disk_rides_out_a_pause_and_a_slow_spell() {
    let mut pool = Pool::new("dram.size = '64 MiB'", vec![hard_disk()], vec![flash()]);
    pool.add_viewers(240, 80.0);
    let mut run = pool.start();
    let disk = &mut run.run_to(32.0).environment.devices[0];
    disk.busy_until = disk.busy_until + seconds(0.3);
    run.run_to(52.0).environment.devices[0].slowdown = 1.1;
    run.run_to(60.0).environment.devices[0].slowdown = 1.0;
    run.run_to(80.0).assert_no_stalls();
    let last = run.clients().max_by_key(|(client, _)| client.arrives).unwrap().1;
    assert_eq!(last.refused, Some(Resource::DiskTime));
}
