//! Streams over several disks, through the loss of some.

use tierstream_config::Class;
use tierstream_config::settings::ArrayLayout;
use tierstream_policies::time::Time;
use tierstream_scheduler::DeviceId;
use tierstream_scheduler::Health;
use tierstream_tiers::Direction::{Read, Write};
use tierstream_tiers::{Blocks, Profile};

use super::pool::{Pool, flash, hard_disk, megabytes, seconds};

const EVERYTHING: std::ops::Range<u64> = 0..u64::MAX;

fn array(layout: &str, disks: usize, more: &str) -> Pool {
    let toml = format!("dram.size = '64 MiB'\ndisks.layout = '{layout}'\n{more}");
    Pool::new(&toml, vec![hard_disk(); disks], vec![flash()])
}

#[test]
fn nobody_stalls_when_as_many_disks_fail_as_the_layout_allows() {
    for (layout, disks, lost) in
        [("mirror", 2, 1), ("mirror", 5, 1), ("parity", 3, 1), ("double-parity", 5, 2)]
    {
        let mut pool = array(layout, disks, "");
        pool.add_viewers(120, 80.0);
        pool.stream(Write, 0, 1.0, 80.0, 0.0);
        let mut run = pool.start();
        for disk in 0..lost {
            run.run_to(30.0 + disk as f64).environment.devices[disk].bad_blocks = EVERYTHING;
        }
        let report = run.run_to(120.0).report();
        assert_eq!((run.admitted(), run.underruns(), run.stalls()), (121, 0, 0), "{layout}");
        assert!(run.clients().all(|(_, it)| !it.failed), "{layout}");
        assert!(report.devices[..lost].iter().all(|disk| disk.health == Health::Failed));
        run.assert_finished();
    }
}

#[test]
fn bad_blocks_are_read_around_and_the_disk_stays_in_service() {
    let mut pool = array("parity", 3, "");
    pool.add_viewers(10, 30.0);
    let mut run = pool.start();
    run.environment.devices[1].bad_blocks = megabytes(20.0).0..megabytes(20.1).0;
    let disk = &run.run_to(40.0).report().devices[1];
    assert!(disk.health == Health::Sound && disk.counters.read_around > Blocks::ZERO);
    assert!(run.clients().all(|(_, it)| it.moved == megabytes(30.0)));
    run.assert_no_stalls();
}

#[test]
fn a_disk_that_hangs_is_read_around_in_time_and_taken_back() {
    for (layout, hang) in [("mirror", 3.0), ("parity", 3.0), ("parity", 25.0)] {
        let mut pool = array(layout, 3, "");
        pool.add_viewers(100, 80.0);
        let mut run = pool.start();
        run.run_to(30.0).environment.devices[0].busy_until = Time(seconds(30.0 + hang));
        let expected = if hang > 10.0 { Health::Absent } else { Health::Slow };
        assert_eq!(run.run_to(29.9 + hang).report().devices[0].health, expected);
        assert_eq!(run.run_to(70.0).report().devices[0].health, Health::Sound);
        run.run_to(120.0).assert_no_stalls();
        assert_eq!(run.admitted(), 100);
        run.assert_finished();
    }
}

#[test]
fn a_disk_is_not_given_up_for_a_writer_that_is_ahead_of_its_rate() {
    let mut pool = array("mirror", 2, "");
    pool.stream(Write, 0, 0.5, 8000.0, 0.0).behaviour.buffer = seconds(8000.0);
    let mut run = pool.start();
    run.run_to(5.0).environment.devices[0].busy_until = Time(seconds(6.2));
    assert_eq!(run.run_to(6.1).report().devices[0].health, Health::Slow);
    assert_eq!(run.run_to(15.0).report().devices[0].health, Health::Sound);
    run.assert_no_stalls();
}

#[test]
fn recorders_go_on_past_a_disk_that_hangs() {
    for layout in ["mirror", "parity"] {
        let mut pool = array(layout, 3, "");
        for recorder in 0..20 {
            pool.stream(Write, 0, 0.5, 80.0, f64::from(recorder));
        }
        let mut run = pool.start();
        run.run_to(30.0).environment.devices[0].busy_until = Time(seconds(55.0));
        run.run_to(120.0).assert_no_stalls();
        assert!(run.clients().all(|(_, it)| !it.failed && it.left.is_some()), "{layout}");
    }
}

#[test]
fn a_disk_that_crawls_is_read_around() {
    for slowdown in [3.0, 6.0, 30.0] {
        let mut pool = array("parity", 3, "");
        pool.add_viewers(120, 80.0);
        let mut run = pool.start();
        run.run_to(30.0).environment.devices[2].slowdown = slowdown;
        assert!(run.run_to(120.0).report().devices[2].counters.read_around > megabytes(500.0));
        run.assert_no_stalls();
    }
}

#[test]
fn a_library_drive_keeps_its_own_cycle_and_fails_apart_from_the_array() {
    let mut pool = array("parity", 3, "");
    pool.add_viewers(100, 80.0);
    pool.settings.disks.layout = ArrayLayout::Spread;
    let drive = pool.spare(hard_disk());
    pool.stream(Read, drive, 1.0, 80.0, 2.0);
    pool.settings.disks.layout = ArrayLayout::Parity;
    let (settings, mut run) = (pool.settings.clone(), pool.start());
    run.run_to(1.0).intervene(|scheduler, now| {
        assert_eq!(scheduler.add_drive(hard_disk(), &settings, now), Some(DeviceId(drive)));
    });
    let report = run.run_to(30.0).report();
    assert!(report.devices[drive].cycle * 4 < report.devices[0].cycle, "{report:?}");

    // Only as many disks are given up for silence as the layout can spare, and the drive is not one.
    run.environment.devices[drive].busy_until = Time(seconds(45.0));
    run.run_to(32.0).environment.devices[0].busy_until = Time(seconds(40.0));
    run.run_to(150.0);
    assert_eq!((run.admitted(), run.stalls()), (101, run.stats_of(100).stalls));
    run.assert_finished();
}

#[test]
fn a_disk_joins_under_load_and_carries_viewers_of_its_own() {
    let mut pool = array("spread", 1, "");
    pool.add_viewers(120, 100.0);
    let new = pool.spare(hard_disk());
    for viewer in 0..60 {
        pool.stream(Read, new, 1.0, 60.0, 31.0 + f64::from(viewer) / 4.0);
    }
    pool.client(Write, Class::Background, new, 500.0, 31.0);
    let (settings, mut run) = (pool.settings.clone(), pool.start());
    run.run_to(30.0).intervene(|scheduler, now| {
        assert_eq!(scheduler.add_disk(hard_disk(), &settings, now), DeviceId(new));
    });
    run.run_to(150.0).assert_no_stalls();
    assert_eq!(run.admitted(), 180);
    assert!(run.clients().all(|(_, it)| it.left.is_some() && !it.failed));
}

#[test]
fn nobody_stalls_when_a_failed_disk_gets_a_slower_successor() {
    let mut pool = array("parity", 3, "");
    pool.add_viewers(120, 80.0);
    let slower = super::pool::device(20_000.0, 20.0, &[80.0]);
    pool.spare(slower.clone());
    let (settings, mut run) = (pool.settings.clone(), pool.start());
    run.run_to(25.0).environment.devices[0].bad_blocks = EVERYTHING;
    run.run_to(30.0).intervene(|scheduler, now| {
        scheduler.add_disk(slower, &settings, now);
    });
    run.run_to(120.0).assert_no_stalls();
    assert_eq!(run.admitted(), 120);
    run.intervene(|scheduler, now| scheduler.remove_disk(DeviceId(0), now));
    assert!(run.run_to(130.0).is_asleep());
}

#[test]
fn one_failure_too_many_is_an_error_and_not_a_hang() {
    let mut pool = array("parity", 3, "");
    pool.add_viewers(10, 60.0);
    pool.stream(Write, 0, 1.0, 60.0, 0.0);
    let mut run = pool.start();
    for disk in &mut run.run_to(10.0).environment.devices[..2] {
        disk.bad_blocks = EVERYTHING;
    }
    run.run_to(80.0).assert_finished();
    assert!(run.clients().filter(|(client, _)| client.is_stream()).all(|(_, it)| it.failed));
}

#[test]
fn without_the_reserve_more_are_admitted_and_the_newest_are_dropped() {
    let start = |reserve| {
        let toml = format!(
            "dram.size = '4 GiB'\ndisks.layout = 'parity'\nadmission.failure_reserve = {reserve}"
        );
        let mut pool =
            Pool::new(&toml, vec![super::pool::device(80_000.0, 13.0, &[60.0]); 3], vec![]);
        pool.add_viewers(140, 200.0);
        pool.start()
    };
    let with_reserve = start(true).run_to(30.0).admitted();
    let mut run = start(false);
    assert!(run.run_to(30.0).admitted() > with_reserve * 3 / 2);

    run.environment.devices[0].bad_blocks = EVERYTHING;
    let admitted = run.run_to(100.0).clients().filter(|(_, it)| it.admitted.is_some());
    let (dropped, kept): (Vec<_>, Vec<_>) =
        admitted.map(|(_, it)| (it.failed, it.admitted)).partition(|it| it.0);
    assert!(kept.len() * 10 >= with_reserve * 9, "{} {with_reserve}", kept.len());
    assert!(
        dropped.iter().map(|it| it.1).min().unwrap() > kept.iter().map(|it| it.1).max().unwrap()
    );
    let underruns = run.underruns();
    assert_eq!(run.run_to(180.0).underruns(), underruns);
}

#[test]
fn a_mirror_is_read_where_there_is_more_slack() {
    let slow: Profile = super::pool::device(20_000.0, 40.0, &[60.0]);
    let mut pool = Pool::new("disks.layout = 'mirror'", vec![slow, hard_disk()], vec![]);
    pool.add_viewers(20, 60.0);
    let report = pool.start().run_to(80.0).report();
    let [slow, fast] = [0, 1].map(|disk| report.devices[disk].counters.read);
    assert!(slow > Blocks::ZERO && fast > slow * 2, "{slow:?} {fast:?}");
}

#[test]
fn background_work_goes_on_beside_degraded_streams() {
    let mut pool = array("parity", 3, "");
    pool.client(Read, Class::Background, 0, 8000.0, 30.0);
    pool.add_viewers(120, 80.0);
    let mut run = pool.start();
    run.run_to(25.0).environment.devices[0].bad_blocks = EVERYTHING;
    assert!(run.run_to(70.0).stats_of(0).moved > megabytes(40.0 * 30.0), "{:?}", run.stats_of(0));
    run.assert_no_stalls();
}
