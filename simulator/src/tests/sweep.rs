//! One hard disk that sweeps: what little DRAM carries, and an evening of viewers who come, seek and go.

use fastrand::Rng;
use tierstream_config::Class;
use tierstream_policies::time::Time;
use tierstream_scheduler::Viewer;
use tierstream_tiers::Blocks;
use tierstream_tiers::Direction::Read;

use super::environment::TestEnvironment;
use super::pool::{Pool, device, flash, hard_disk, megabytes, seconds};
use crate::Simulation;

const EVENING: u32 = 180;

fn crowd(toml: &str) -> Pool {
    let mut pool = Pool::new(toml, vec![hard_disk()], vec![]);
    pool.add_viewers(140, 40.0);
    pool
}

fn carried(pool: Pool) -> usize {
    let mut run = pool.start();
    run.run_to(70.0).assert_no_stalls();
    run.assert_finished();
    run.admitted()
}

#[test]
fn a_sweep_carries_far_more_in_the_same_dram_than_a_round() {
    let [swept, by_deadline] = ["c-look", "sstf"]
        .map(|it| carried(crowd(&format!("dram.size = '128 MiB'\nscheduling.ordering = '{it}'"))));
    assert!(swept >= 100 && swept * 10 > by_deadline * 17, "{swept} against {by_deadline}");
}

#[test]
fn readers_that_have_filled_the_dram_give_way_to_a_lease_and_do_not_stall() {
    let mut pool = Pool::new("dram.size = '128 MiB'", vec![hard_disk()], vec![]);
    pool.is_checked = true;
    pool.add_viewers(60, 40.0);
    let (mut run, mut lease) = (pool.start(), None);
    let report = run.run_to(20.0).report();
    assert!(report.dram_held > report.dram_reserved * 3, "{report:?}");
    run.intervene(|core, now| lease = core.lease(core.unreserved(), now));
    assert!(lease.is_some());
    run.run_to(30.0)
        .intervene(|core, _| lease.take().into_iter().for_each(|it| core.end_lease(it)));
    run.run_to(70.0).assert_no_stalls();
    run.assert_finished();
}

#[test]
fn a_title_in_pieces_all_over_the_disk_plays_like_any_other() {
    let mut pool = Pool::new("dram.size = '64 MiB'", vec![hard_disk()], vec![]);
    pool.is_checked = true;
    pool.add_viewers(200, 40.0);
    pool.scatter(8);
    assert!(carried(pool) >= 50);
}

/// Viewers of 80 s titles with 2 s of buffer. If it `is_rough`, they seek, and the disk stops for half a second twice
/// a minute. Returns the run, and how many were playing on average in its last third.
fn evening(dram: &str, per_second: f64, is_rough: bool) -> (Simulation<TestEnvironment>, usize) {
    let toml = format!("dram.size = '{dram}'\nfast.cache = 'off'");
    let (mut pool, mut random) =
        (Pool::new(&toml, vec![hard_disk()], vec![flash()]), Rng::with_seed(1));
    for _ in 0..240 {
        let behaviour = &mut pool.stream(Read, 0, 1.0, 80.0, 1e6).behaviour;
        (behaviour.buffer, behaviour.grain) = (seconds(2.0), seconds(0.1));
        behaviour.seeks_every = is_rough.then(|| seconds(120.0));
    }
    let mut titles: Vec<_> = (0..240).collect();
    random.shuffle(&mut titles);
    let viewers = (f64::from(EVENING) * per_second) as u32;
    for (viewer, &title) in (0..viewers).zip(titles.iter().cycle()) {
        pool.repeat_client(title, (f64::from(viewer) + random.f64()) / per_second);
    }
    let (mut run, mut playing) = (pool.start(), Vec::new());
    for second in 1..=EVENING {
        let report = run.run_to(f64::from(second)).report();
        playing.extend((second > EVENING * 2 / 3).then_some(report.direct + report.buffered));
        if is_rough && second % 30 == 0 {
            let disk = &mut run.environment.devices[0];
            disk.busy_until = disk.busy_until.max(Time(seconds(f64::from(second)))) + seconds(0.5);
        }
    }
    run.assert_no_stalls();
    (run, playing.iter().sum::<usize>() / playing.len())
}

#[test]
fn on_a_full_disk_every_start_and_every_seek_is_prompt() {
    let (run, playing) = evening("90 MiB", 3.0, true);
    assert!(playing >= 125, "{playing}");
    assert!(run.clients().any(|(_, it)| it.refused.is_some()));
    assert_eq!(run.late_starts(), 0);
    assert!(run.clients().all(|(_, it)| it.startup <= seconds(2.0)));
}

#[test]
fn flash_is_written_only_for_what_dram_cannot_carry() {
    let share_written = |viewers: f64| {
        let devices = evening("240 MiB", viewers / 80.0, false).0.report().devices;
        devices[1].counters.written.0 as f64 / devices[0].counters.read.0 as f64
    };
    assert_eq!(share_written(115.0), 0.0);
    assert!((0.1..0.5).contains(&share_written(135.0)));
}

#[test]
fn a_seek_that_takes_too_long_is_counted() {
    let mut pool = Pool::new("", vec![hard_disk()], vec![]);
    pool.stream(Read, 0, 1.0, 1000.0, 0.0).behaviour.seeks_every = Some(seconds(0.5));
    let mut run = pool.start();
    assert_eq!(run.run_to(10.0).late_starts(), 0);
    run.environment.devices[0].busy_until = Time(seconds(20.0));
    assert!(run.run_to(30.0).late_starts() > 0);
}

#[test]
fn a_viewer_who_seeks_while_playing_the_last_of_a_title_is_not_refused() {
    let mut pool = Pool::new("", vec![device(50_000.0, 5.0, &[15.0])], vec![]);
    let viewer = pool.stream(Read, 0, 10.0, 10.0, 0.0);
    (viewer.stream.viewer, viewer.behaviour.buffer) = (Some(Viewer(1)), seconds(4.0));
    pool.stream(Read, 0, 10.0, 3.0, 6.0).behaviour.patience = seconds(5.0);
    let seek = pool.repeat_client(0, 9.9);
    (seek.stream.may_be_seek, seek.stream.blocks.start) = (true, Blocks(1));
    let mut run = pool.start();
    let report = run.run_to(9.95).report();
    assert_eq!((report.direct, report.waiting, run.stats_of(2).refused), (1, 1, None));
    run.run_to(40.0).assert_finished();
}

#[test]
fn a_flood_of_requests_keeps_no_viewer_from_starting() {
    let mut pool = Pool::new("dram.size = '1 GiB'", vec![device(200_000.0, 1.0, &[50.0])], vec![]);
    pool.add_viewers(30, 100.0);
    pool.client(Read, Class::Interactive, 0, 5000.0, 20.0);
    pool.stream(Read, 0, 1.0, 10.0, 21.0);
    let mut run = pool.start();
    run.run_to(30.0).assert_no_stalls();
    assert!(run.stats_of(31).startup < seconds(0.5) && run.stats_of(31).moved > megabytes(8.0));
}

#[test]
fn work_without_a_rate_leaves_a_quiet_disk_the_slack_for_newcomers() {
    let toml = "dram = { size = '64 MiB', read_ahead = '0 B' }";
    let mut pool = Pool::new(toml, vec![hard_disk()], vec![]);
    pool.client(Read, Class::Background, 0, 10_000.0, 0.0);
    (0..40).for_each(|viewer| _ = pool.stream(Read, 0, 1.0, 60.0, f64::from(viewer) * 0.77));
    let mut run = pool.start();
    run.run_to(40.0).assert_no_stalls();
    assert_eq!(run.admitted(), 40);
    assert!(run.stats_of(0).moved > megabytes(1000.0), "{:?}", run.stats_of(0));
}
