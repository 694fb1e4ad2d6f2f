//! The cache: what it keeps, whom it carries, and what happens when it fails.

use tierstream_config::Class;
use tierstream_scheduler::ObjectId;
use tierstream_tiers::Direction::Read;
use tierstream_tiers::{Blocks, Profile};

use super::environment::{Run, TestEnvironment};
use super::pool::{Pool, device, flash, hard_disk, megabytes, seconds};
use crate::Simulation;

const DISK: usize = 0;
const FAST: usize = 1;

fn pool(toml: &str, fast: Vec<Profile>) -> Pool {
    Pool::new(&format!("dram.cache = false\n{toml}"), vec![hard_disk()], fast)
}

/// Adds a title of 1 MB/s that is watched twice from `first` on, which makes it popular.
fn popular(pool: &mut Pool, length: f64, first: f64) -> usize {
    pool.stream(Read, DISK, 1.0, length, first).behaviour.buffer = seconds(1000.0);
    let title = pool.clients.len() - 1;
    pool.repeat_client(title, first + 5.0);
    title
}

fn read_from(run: &Simulation<TestEnvironment>, device: usize) -> Blocks {
    run.report().devices[device].counters.read
}

fn written_to(run: &Simulation<TestEnvironment>, device: usize) -> Blocks {
    run.report().devices[device].counters.written
}

#[test]
fn cached_titles_carry_more_than_the_disk_could_and_leave_it_alone() {
    for (cache, devices) in [("striped", 1), ("striped", 3), ("replicated", 3)] {
        let mut pool =
            pool(&format!("dram.size = '1 GiB'\nfast.cache = '{cache}'"), vec![flash(); devices]);
        let titles: Vec<_> = (0..5).map(|_| popular(&mut pool, 60.0, 0.0)).collect();
        for viewer in 0..400 {
            pool.repeat_client(titles[viewer % 5], 30.0 + viewer as f64 / 20.0).behaviour.buffer =
                seconds(0.0);
        }
        let mut run = pool.start();
        let before = read_from(run.run_to(30.0), DISK);
        assert_eq!(run.run_to(60.0).report().cached, 400, "{cache}");
        run.run_to(150.0).assert_no_stalls();
        assert_eq!(read_from(&run, DISK), before);
        let copies = if cache == "striped" { 1 } else { devices as u64 };
        let written: Vec<_> = (FAST..FAST + devices).map(|fast| written_to(&run, fast)).collect();
        assert_eq!(written.iter().copied().sum::<Blocks>(), megabytes(60.0) * 5 * copies);
        assert!(written.iter().all(|&len| len > megabytes(80.0)), "{written:?}");
        run.assert_finished();
    }
}

#[test]
fn a_busy_fast_tier_sends_popular_streams_to_the_idle_disk() {
    let mut pool = pool("fast.buffer = 'never'", vec![device(8000.0, 0.5, &[60.0])]);
    let title = popular(&mut pool, 60.0, 0.0);
    for viewer in 0..110 {
        pool.repeat_client(title, 30.0 + f64::from(viewer) / 8.0).behaviour.buffer = seconds(0.0);
    }
    let mut run = pool.start();
    let report = run.run_to(50.0).report();
    assert!(report.cached > 30 && report.cached + report.direct == 110, "{report:?}");
    run.run_to(150.0).assert_no_stalls();
}

#[test]
fn only_the_start_that_viewers_watch_is_promoted_and_then_spares_the_disk() {
    let mut pool = pool("", vec![flash()]);
    pool.stream(Read, DISK, 1.0, 600.0, 0.0).leaves = seconds(22.0);
    pool.repeat_client(0, 30.0).leaves = seconds(52.0);
    pool.repeat_client(0, 60.0).leaves = seconds(65.0);
    let mut run = pool.start();
    let before = read_from(run.run_to(60.0), DISK);
    assert_eq!(written_to(&run, FAST), Blocks(5 * 1024));
    assert_eq!(run.run_to(62.0).report().direct, 1, "the rest of the title needs the disk");
    run.run_to(70.0).assert_no_stalls();
    assert_eq!(read_from(&run, DISK), before);
}

#[test]
fn a_hit_whose_cell_goes_while_it_is_queued_is_read_from_the_disk() {
    let mut pool = pool("", vec![flash().with_queue_depth(1)]);
    pool.stream(Read, DISK, 1.0, 600.0, 0.0).leaves = seconds(22.0);
    pool.repeat_client(0, 30.0).leaves = seconds(52.0);
    (0..5).for_each(|_| pool.repeat_client(0, 60.0).leaves = seconds(65.0));
    let object = pool.clients[0].stream.object;
    let mut run = pool.start();
    let before = read_from(run.run_to(59.0), FAST);
    // The fast device has the first hit now, and the next ones wait for it.
    run.run_to(60.0).intervene(|scheduler, now| scheduler.forget(object, now));
    let another = Run { object: ObjectId(7), first: 0, len: flash().len().0 };
    run.environment.devices[FAST].store(0, another);
    run.run_to(70.0).assert_no_stalls();
    assert!(read_from(&run, FAST) > before && run.clients().all(|(_, it)| !it.failed));
    run.assert_finished();
}

#[test]
fn probes_and_a_scan_promote_nothing() {
    let mut pool = pool("", vec![flash()]);
    for title in 0..10 {
        pool.client(Read, Class::BestEffort, DISK, 50.0, 0.0);
        for probe in 0..5 {
            pool.repeat_client(title * 6, f64::from(probe)).stream.blocks.end = megabytes(5.0);
        }
    }
    let mut run = pool.start();
    run.run_to(60.0).assert_finished();
    assert_eq!(written_to(&run, FAST), Blocks::ZERO);
}

#[test]
fn a_buffer_serves_those_behind_and_stays_as_cache_with_one_read_and_one_write() {
    let mut pool = pool("fast.buffer = 'always'", vec![flash(); 2]);
    pool.stream(Read, DISK, 1.0, 100.0, 0.0);
    for arrives in [1.0, 3.0, 20.0, 150.0] {
        pool.repeat_client(0, arrives);
    }
    let mut run = pool.start();
    assert_eq!(run.run_to(160.0).report().cached, 1);
    run.run_to(300.0).assert_no_stalls();
    let written = written_to(&run, FAST) + written_to(&run, FAST + 1);
    assert!(
        read_from(&run, DISK) < megabytes(105.0) && written < megabytes(105.0),
        "{:?}",
        run.report()
    );
    run.assert_finished();
}

#[test]
fn buffers_evict_the_cache_but_not_a_title_that_is_playing() {
    let mut pool = pool("dram.size = '60 MiB'", vec![device(600.0, 0.2, &[1000.0])]);
    // So much else has been played that these titles are forecast few hits.
    (0..20).for_each(|_| _ = pool.client(Read, Class::BestEffort, DISK, 100.0, 0.0));
    let titles: Vec<_> = (0..5).map(|_| popular(&mut pool, 100.0, 0.0)).collect();
    pool.repeat_client(titles[0], 59.0).behaviour.buffer = seconds(0.0);
    for viewer in 0..90 {
        let arrives = 60.0 + f64::from(viewer) / 8.0;
        pool.stream(Read, DISK, 1.0, 60.0, arrives).behaviour.patience = seconds(15.0);
    }
    let mut run = pool.start();
    assert_eq!(run.run_to(59.0).report().devices[FAST].cached, megabytes(100.0) * 5);
    let report = run.run_to(90.0).report();
    assert_eq!((report.cached, report.direct + report.buffered), (1, 90));
    assert!(report.buffered > 40, "{report:?}");
    run.run_to(230.0).assert_no_stalls();
    run.assert_finished();
}

#[test]
fn an_overloaded_disk_does_not_crowd_out_a_cache_that_carries_more() {
    let mut pool = Pool::new("", vec![hard_disk()], vec![device(4000.0, 0.08, &[3000.0])]);
    (0..240).for_each(|_| pool.stream(Read, DISK, 1.0, 80.0, 1e6).behaviour.buffer = seconds(2.0));
    let weights: Vec<_> = (1..=240)
        .scan(0.0, |sum, rank| {
            *sum += 1.0 / f64::from(rank);
            Some(*sum)
        })
        .collect();
    for (round, viewer) in (0..3).flat_map(|round| (0..400).map(move |viewer| (round, viewer))) {
        let (begins, point) = (f64::from(round) * 91.0, pool.random.f64() * weights[239]);
        let title = weights.partition_point(|&sum| sum < point) * 97 % 240;
        pool.repeat_client(title, begins + f64::from(viewer) / 8.0).leaves = seconds(begins + 90.0);
    }
    let mut run = pool.start();
    let so_far = [91.0, 182.0, 273.0].map(|end| run.run_to(end).admitted());
    assert!(so_far[2] - so_far[1] >= 300, "{so_far:?}");
    run.assert_no_stalls();
}

#[test]
fn a_damaged_cell_comes_from_the_disk_and_is_cached_again() {
    let mut pool = pool("", vec![flash()]);
    let title = popular(&mut pool, 60.0, 0.0);
    for viewer in 0..20 {
        pool.repeat_client(title, 30.0 + f64::from(viewer)).behaviour.buffer = seconds(0.0);
    }
    let mut run = pool.start();
    let before = read_from(run.run_to(30.0), DISK);
    run.environment.devices[FAST].corrupt(megabytes(30.0).0);
    assert_eq!(run.run_to(80.0).report().cached, 20);
    run.run_to(150.0).assert_no_stalls();
    assert_eq!(run.report().devices[FAST].counters.errors, 1);
    assert!(read_from(&run, DISK) - before < megabytes(15.0));
    run.assert_finished();
}

#[test]
fn viewers_go_on_when_the_device_with_their_title_dies() {
    for cache in ["striped", "replicated"] {
        let mut pool = pool(&format!("fast.cache = '{cache}'"), vec![flash(); 2]);
        let title = popular(&mut pool, 60.0, 0.0);
        for viewer in 0..20 {
            pool.repeat_client(title, 30.0 + f64::from(viewer) / 2.0).behaviour.buffer =
                seconds(1.0);
        }
        let mut run = pool.start();
        run.run_to(45.0).environment.devices[FAST].bad_blocks = 0..u64::MAX;
        let report = run.run_to(70.0).report();
        assert_eq!(
            if cache == "striped" { report.direct } else { report.cached },
            20,
            "{report:?}"
        );
        run.run_to(150.0).assert_finished();
        assert!(run.stalls() == 0 && run.clients().all(|(_, it)| !it.failed), "{cache}");
    }
}

#[test]
fn spare_dram_holds_what_is_read_again_until_streams_need_it() {
    let mut pool = Pool::new("dram.size = '60 MiB'", vec![hard_disk()], vec![]);
    pool.client(Read, Class::BestEffort, DISK, 40.0, 0.0);
    (1..10).for_each(|again| _ = pool.repeat_client(0, f64::from(again)));
    (0..34)
        .for_each(|viewer| _ = pool.stream(Read, DISK, 1.0, 30.0, 12.0 + f64::from(viewer) / 8.0));
    let mut run = pool.start();
    assert_eq!(read_from(run.run_to(11.0), DISK), megabytes(40.0) * 2);
    assert_eq!(run.report().dram_cached, megabytes(40.0));
    run.run_to(100.0).assert_no_stalls();
    assert_eq!(run.admitted(), 34);
    assert!(run.report().dram_cached < megabytes(40.0));
    run.assert_finished();
}

#[test]
fn wear_stops_promotion_and_then_new_buffered_streams_but_no_stream_that_is_playing() {
    let mut pool = pool("dram.size = '32 MiB'", vec![flash()]);
    pool.daily_writes = Some(megabytes(400.0));
    (0..5).for_each(|_| _ = popular(&mut pool, 100.0, 0.0));
    (0..100)
        .for_each(|viewer| _ = pool.stream(Read, DISK, 1.0, 60.0, 30.0 + f64::from(viewer) / 8.0));
    let mut run = pool.start();
    let promoted = written_to(run.run_to(30.0), FAST);
    assert!((megabytes(290.0)..=megabytes(301.0)).contains(&promoted), "{promoted:?}");
    run.run_to(200.0).assert_no_stalls();
    assert!(
        (megabytes(2000.0)..=megabytes(2800.0)).contains(&written_to(&run, FAST)),
        "{:?}",
        run.report()
    );
    assert!(
        run.clients().any(|(_, it)| it.refused == Some(tierstream_scheduler::Resource::FastWear))
    );
}
