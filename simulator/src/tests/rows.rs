//! Buffered readers that keep a row of lead, and decode lost units on their stages.

use std::ops::Range;

use fastrand::Rng;
use tierstream_config::Size;
use tierstream_config::settings::Buffering;
use tierstream_policies::time::Time;
use tierstream_tiers::Direction::Read;
use tierstream_tiers::{Blocks, Profile};

use super::environment::TestEnvironment;
use super::pool::{Pool, device, flash, megabytes, seconds};
use super::random::{add_random_clients, between, for_seeds, pick, random_pool_of};
use crate::Simulation;

const EVERYTHING: Range<u64> = 0..u64::MAX;

/// Six disks of 40 MB/s.
fn array(layout: &str, fast: Profile) -> Pool {
    let toml = format!(
        "dram.size = '256 MiB'\nfast = {{ buffer = 'always', cache = 'off' }}
        disks.layout = '{layout}'\ndisks.stripe_unit = '2 MiB'\nadmission.start_within = '5 s'"
    );
    Pool::new(&toml, vec![device(20_000.0, 4.0, &[40.0]); 6], vec![fast])
}

fn read_from_disks(run: &Simulation<TestEnvironment>) -> Blocks {
    run.report().devices[..6].iter().map(|disk| disk.counters.read).sum()
}

#[test]
fn a_lost_unit_costs_one_check_unit() {
    for (layout, lost) in
        [("parity", &[2][..]), ("double-parity", &[2]), ("double-parity", &[1, 4])]
    {
        let mut pool = array(layout, flash());
        pool.is_checked = true;
        pool.add_viewers(10, 100.0);
        let mut run = pool.start();
        for &disk in lost {
            run.run_to(20.0).environment.devices[disk].bad_blocks = EVERYTHING;
        }
        run.run_to(120.0).assert_no_stalls();
        run.assert_finished();
        let (read, played) = (read_from_disks(&run), megabytes(1000.0));
        assert!(read.0 < played.0 * 105 / 100, "{layout}: {read:?} for {played:?}");
        assert!(run.report().devices[lost[0]].counters.read_around > megabytes(50.0));
    }
}

#[test]
fn full_disks_carry_more_readers_through_a_failure_if_the_fast_tier_has_room_for_rows() {
    for (layout, lost, gain) in [("parity", 1, 1.4), ("double-parity", 2, 1.6)] {
        let carried = |fast_mb| {
            let mut pool = array(layout, device(fast_mb, 0.2, &[1000.0]));
            pool.add_viewers(200, 120.0);
            let mut run = pool.start();
            for disk in 0..lost {
                run.run_to(30.0 + disk as f64).environment.devices[disk].bad_blocks = EVERYTHING;
            }
            run.run_to(160.0).assert_no_stalls();
            run.assert_finished();
            run.admitted() as f64
        };
        // The smaller tier ends up full.
        let (without, with) = (carried(900.0), carried(8000.0));
        println!("{layout}: {with} against {without}");
        assert!(with >= without * gain, "{layout}: {with} against {without}");
    }
}

#[test]
fn a_row_with_one_loss_too_many_is_played_up_to_the_block_that_is_gone() {
    let mut pool = array("parity", flash());
    pool.is_checked = true;
    pool.stream(Read, 0, 1.0, 100.0, 0.0);
    let shape = pool.clients[0].stream.layout.segments()[0].shape;
    let mut run = pool.start();
    run.environment.devices[0].bad_blocks = EVERYTHING;
    // In row 3 the first disk has unit 3, which is decoded from a bad sector in unit 4.
    let bad = shape.row_len() * 3 + shape.unit * 4 + Blocks(300);
    run.add_bad_sector(0, bad, 0.1);
    run.run_to(200.0).assert_finished();
    let (stats, lost_unit) = (run.stats_of(0), shape.row_len() * 3 + shape.unit * 3);
    assert!(stats.failed && stats.moved > lost_unit, "{stats:?} {lost_unit:?}");
}

#[test]
fn a_reader_whose_row_is_spoilt_on_its_stage_reads_it_from_the_disks() {
    let mut pool = array("double-parity", flash());
    pool.is_checked = true;
    pool.add_viewers(10, 100.0);
    let mut run = pool.start();
    run.environment.devices[3].bad_blocks = EVERYTHING;
    for second in [20.0, 45.0] {
        let fast = &mut run.run_to(second).environment.devices[6];
        (0..megabytes(8000.0).0).step_by(1500).for_each(|block| fast.corrupt(block));
    }
    run.run_to(300.0).assert_finished();
    assert!(run.clients().all(|(_, it)| !it.failed && it.moved == megabytes(100.0)));
}

/// A random array with parity whose readers are buffered, and whose units are short enough for most to keep a row.
fn random_array(random: &mut Rng) -> Pool {
    let layout = pick(random, &["parity", "double-parity"]);
    let (mut pool, speed) = random_pool_of(random, layout, 4..=8);
    pool.settings.disks.stripe_unit = Size::from_bytes(between(random, 3e5, 3e6) as u64);
    pool.settings.fast.buffer = Buffering::Always;
    pool.fast.push(device(
        between(random, 1000.0, 8000.0),
        0.2,
        &[speed * between(random, 8.0, 40.0)],
    ));
    add_random_clients(&mut pool, random, speed);
    let readers = (0..pool.clients.len()).filter(|&it| pool.clients[it].is_reader());
    for title in readers.take(random.usize(..10)).collect::<Vec<_>>() {
        pool.repeat_client(title, random.f64() * 30.0).leaves = seconds(60.0);
    }
    pool
}

#[test]
fn no_stream_stalls_while_its_rows_are_decoded() {
    for_seeds(20, |seed| {
        let mut random = Rng::with_seed(seed);
        let pool = random_array(&mut random);
        let (disks, failures) = (pool.disks.len(), pool.settings.disks.layout.tolerance());
        let (mut run, mut now) = (pool.start(), 0.0);
        for _ in 0..failures {
            now += random.f64() * 30.0;
            run.run_to(now).environment.devices[random.usize(..disks)].bad_blocks = EVERYTHING;
        }
        run.run_to(260.0).assert_no_stalls();
        assert!(run.clients().all(|(_, it)| !it.failed));
        run.assert_finished();
    });
}

/// More goes wrong than any promise covers. The environment still checks every block that is read and played.
#[test]
fn decoding_leaves_nothing_behind_whatever_fails() {
    for_seeds(20, |seed| {
        let mut random = Rng::with_seed(seed);
        let mut pool = random_array(&mut random);
        pool.settings.admission.pause_after = seconds(between(&mut random, 0.5, 10.0));
        let (devices, mut now) = (pool.disks.len() + pool.fast.len(), 0.0);
        let lens: Vec<_> = pool.disks.iter().chain(&pool.fast).map(|it| it.len().0).collect();
        let mut run = pool.start();
        run.environment.devices[0].bad_blocks = EVERYTHING;
        for _ in 0..8 {
            now += random.f64() * 12.0;
            let number = random.usize(..devices);
            let device = &mut run.run_to(now).environment.devices[number];
            match random.u8(..8) {
                0 => device.bad_blocks = EVERYTHING,
                1..4 => {
                    let end = Time(seconds(now + between(&mut random, 0.3, 15.0)));
                    device.busy_until = device.busy_until.max(end);
                }
                _ => (0..lens[number])
                    .step_by(random.usize(2000..20_000))
                    .for_each(|it| device.corrupt(it)),
            }
        }
        run.run_to(1000.0);
        let report = run.report();
        assert!(run.clients().all(|(_, it)| it.admitted.is_none() || it.left.is_some()));
        assert_eq!((report.dram_held, report.dram_reserved), (Blocks::ZERO, Blocks::ZERO));
        assert_eq!(run.environment.dram.in_use.get(), report.dram_cached.0);
        assert!(report.devices.iter().all(|it| it.staged == Blocks::ZERO));
    });
}
