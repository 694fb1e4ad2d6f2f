//! Who is admitted, by which route, and that they then get their rate.

use tierstream_scheduler::Resource;
use tierstream_tiers::Direction::{Read, Write};

use super::pool::{Pool, device, flash, hard_disk, megabytes, seconds};

/// Offers 60 streams of 1 MB/s, and returns what ran out for the last of them.
fn shortage(mut pool: Pool) -> Option<Resource> {
    pool.add_viewers(60, 30.0);
    let mut run = pool.start();
    run.run_to(60.0).assert_no_stalls();
    run.assert_finished();
    assert!(run.admitted() >= 3);
    let refused = run.clients().filter(|(_, it)| it.refused.is_some());
    refused.max_by_key(|(client, _)| client.arrives)?.1.refused
}

#[test]
fn a_refusal_names_what_ran_out() {
    let (roomy, buffered) = ("dram.size = '1 GiB'", "dram.size = '1 GiB'\nfast.buffer = 'always'");
    let slow_disk = device(20_000.0, 5.0, &[25.0]);
    let (slow, small) = (device(8_000.0, 0.2, &[40.0]), device(30.0, 0.2, &[1000.0]));

    let on = |toml, disk, fast| shortage(Pool::new(toml, vec![disk], fast));
    assert_eq!(on(roomy, hard_disk(), vec![]), None);
    assert_eq!(on(roomy, slow_disk, vec![]), Some(Resource::DiskTime));
    assert_eq!(on("dram.size = '16 MiB'", hard_disk(), vec![]), Some(Resource::Dram));
    assert_eq!(on(buffered, hard_disk(), vec![slow]), Some(Resource::FastTime));
    assert_eq!(on(buffered, hard_disk(), vec![small]), Some(Resource::FastSpace));
}

#[test]
fn a_fast_tier_lets_little_dram_carry_most_of_what_the_disk_can() {
    let carried = |fast| {
        let mut pool = Pool::new("dram.size = '60 MiB'", vec![hard_disk()], fast);
        pool.add_viewers(240, 80.0);
        let mut run = pool.start();
        run.run_to(130.0).assert_no_stalls();
        run.assert_finished();
        assert!(run.clients().all(|(_, it)| it.startup <= seconds(2.0)));
        run.admitted()
    };
    let (direct, buffered) = (carried(vec![]), carried(vec![flash()]));
    assert!(buffered >= 150 && (75..90).contains(&direct), "{buffered} against {direct}");
}

#[test]
fn recorders_take_the_buffered_route_too() {
    let mut pool = Pool::new("dram.size = '32 MiB'", vec![hard_disk()], vec![flash()]);
    for camera in 0..150 {
        pool.stream(Write, 0, 0.5, 60.0, f64::from(camera) / 5.0);
    }
    let mut run = pool.start();
    assert!(run.run_to(45.0).report().buffered > 100);
    run.run_to(120.0).assert_no_stalls();
    run.assert_finished();
    assert_eq!(run.admitted(), 150);
}

#[test]
fn streams_are_buffered_only_while_dram_cannot_carry_them() {
    let mut pool =
        Pool::new("dram.size = '60 MiB'\nfast.cache = 'off'", vec![hard_disk()], vec![flash()]);
    for viewer in 0..100 {
        let (arrives, length) =
            if viewer < 10 { (0.0, 200.0) } else { (10.0 + f64::from(viewer) / 8.0, 40.0) };
        pool.stream(Read, 0, 1.0, length, arrives);
    }
    let mut run = pool.start();
    assert_eq!(run.run_to(10.0).report().devices[1].counters.written.0, 0);
    let report = run.run_to(40.0).report();
    assert!(report.direct + report.buffered == 100 && report.buffered >= 40, "{report:?}");
    let report = run.run_to(120.0).report();
    assert_eq!((report.direct, report.buffered, report.devices[1].staged.0), (10, 0, 0));
    run.run_to(210.0).assert_no_stalls();
    run.assert_finished();
}

/// How many streams each of four fast devices buffers, when the first of two disks has all the load.
fn spread(fast: &str, rates: &[f64], speeds: [f64; 4]) -> Vec<usize> {
    let toml = format!("dram.size = '256 MiB'\nfast = {{ buffer = 'always', {fast} }}");
    let bank = speeds.map(|speed| device(8_000.0, 0.05, &[speed]));
    let mut pool = Pool::new(&toml, vec![hard_disk(); 2], bank.into());
    for (number, &rate) in rates.iter().enumerate() {
        pool.stream(Read, 0, rate, 30.0, number as f64 / 4.0);
    }
    let mut run = pool.start();
    run.run_to(20.0).assert_no_stalls();
    run.report().devices[2..].iter().map(|device| device.streams).collect()
}

#[test]
fn an_integrated_bank_shares_a_busy_disk_and_a_partitioned_one_does_not() {
    assert_eq!(spread("policy = 'integrated'", &[1.0; 40], [300.0; 4]), [10; 4]);
    assert_eq!(spread("policy = 'partitioned'", &[1.0; 40], [300.0; 4]), [20, 0, 20, 0]);
}

#[test]
fn each_balancing_rule_evens_out_what_it_is_named_for() {
    let rates = [[12.0].as_slice(), &[1.0; 15]].concat();
    let speeds = [300.0, 300.0, 300.0, 3000.0];
    assert_eq!(spread("balance = 'round-robin'", &rates, speeds), [4; 4]);
    assert_eq!(spread("balance = 'bandwidth'", &rates, speeds), [1, 5, 5, 5]);
    let by_time = spread("balance = 'cycle-utilization'", &rates, speeds);
    assert!(by_time[3] > 2 * by_time[1], "{by_time:?}");
}

#[test]
fn only_aggressive_admission_believes_a_disk_that_beats_its_profile() {
    let carried = |mode: &str| {
        let toml = format!("dram.size = '2 GiB'\nadmission.mode = '{mode}'");
        let mut pool = Pool::new(&toml, vec![device(20_000.0, 5.0, &[40.0])], vec![]);
        for viewer in 0..60 {
            pool.stream(Read, 0, 1.0, 100.0, f64::from(viewer));
        }
        let mut run = pool.start();
        run.environment.devices[0].slowdown = 0.75;
        run.run_to(90.0).assert_no_stalls();
        run.admitted()
    };
    let (conservative, aggressive) = (carried("conservative"), carried("aggressive"));
    assert!(conservative < 40 && aggressive > 42, "{conservative} and {aggressive}");
}

#[test]
fn a_reservation_is_a_floor_and_not_a_cap() {
    let mut pool = Pool::new("", vec![hard_disk()], vec![]);
    pool.stream(Read, 0, 1.0, 5000.0, 0.0).behaviour.buffer = seconds(5000.0);
    pool.add_viewers(10, 30.0);
    let mut run = pool.start();
    run.run_to(10.0).assert_no_stalls();
    assert!(run.stats_of(0).moved > megabytes(1000.0), "{:?}", run.stats_of(0));
}

#[test]
fn a_burst_is_buffered_early_only_while_it_is_arriving_too_fast_for_dram() {
    let after_24 = |per_second: f64| {
        let mut pool =
            Pool::new("dram.size = '60 MiB'\nfast.cache = 'off'", vec![hard_disk()], vec![flash()]);
        for viewer in 0..24 {
            pool.stream(Read, 0, 1.0, 100.0, f64::from(viewer) / per_second);
        }
        let mut run = pool.start();
        let at_once = run.run_to(24.0 / per_second).report().buffered;
        let later = run.run_to(60.0).report().buffered;
        run.assert_no_stalls();
        (at_once, later)
    };
    assert_eq!(after_24(1.0), (0, 0));
    let (at_once, later) = after_24(8.0);
    assert!(at_once >= 20 && later == 0, "{at_once}, then {later}");
}
