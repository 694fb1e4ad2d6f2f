//! Bad sectors that hold their device for seconds before they fail, and devices that never answer.

use tierstream_config::Class;
use tierstream_policies::time::Time;
use tierstream_scheduler::Health;
use tierstream_scheduler::Purpose;
use tierstream_tiers::Blocks;
use tierstream_tiers::Direction::{Read, Write};

use super::environment::{TestEnvironment, places};
use super::pool::{Pool, flash, hard_disk, megabytes, seconds};
use crate::Simulation;

fn array(layout: &str, disks: usize) -> Pool {
    let toml = format!("dram.size = '512 MiB'\ndisks.layout = '{layout}'");
    Pool::new(&toml, vec![hard_disk(); disks], vec![])
}

impl Simulation<TestEnvironment> {
    /// Puts a bad sector that fails after `delay` under `block` of a client's object, and returns its
    /// disk.
    pub(super) fn add_bad_sector(&mut self, client: usize, block: Blocks, delay: f64) -> usize {
        let spec = &self.clients().nth(client).unwrap().0.stream;
        let (disk, at, _) = places(spec, block..block + Blocks::ONE).next().unwrap();
        self.environment.devices[disk].bad_sectors.insert(at, seconds(delay));
        disk
    }

    fn errors(&self, device: usize) -> u64 {
        self.report().devices[device].counters.errors
    }
}

#[test]
fn viewers_play_on_past_one_and_meet_it_once() {
    for delay in [7.0, 20.0] {
        let mut pool = array("parity", 3);
        pool.add_viewers(40, 100.0);
        pool.clients[0].arrives = seconds(0.0);
        pool.repeat_client(0, 35.0);
        let mut run = pool.start();
        let disk = run.add_bad_sector(0, megabytes(30.0), delay);
        run.run_to(200.0).assert_no_stalls();
        run.assert_finished();
        for (_, viewer) in run.clients() {
            assert_eq!(viewer.moved, megabytes(100.0), "{delay}: {viewer:?}");
        }
        assert_eq!(run.errors(disk), 1);
    }
}

#[test]
fn a_scrub_takes_no_other_disks_word_for_a_slow_one() {
    for (layout, disks) in [("mirror", 2), ("parity", 3)] {
        let mut pool = array(layout, disks);
        pool.client(Read, Class::Background, 0, 1000.0, 0.0).stream.purpose = Purpose::Scrub;
        let (spec, mut run) = (pool.clients[0].stream.clone(), pool.start());
        run.run_to(1.0).environment.devices[0].busy_until = Time(seconds(8.0));
        assert_eq!(run.run_to(7.0).report().devices[0].health, Health::Slow);
        let report = run.run_to(60.0).report();
        for (disk, device) in report.devices.iter().enumerate() {
            let own = places(&spec, spec.blocks.clone()).filter(|place| place.0 == disk);
            assert_eq!(
                device.counters.read.0,
                own.map(|place| place.2.len).sum::<u64>(),
                "{layout}"
            );
        }
        assert!(!run.stats_of(0).failed);
    }
}

#[test]
fn the_last_copy_fails_its_reader_when_the_disk_answers_and_costs_the_others_one_stall() {
    for (layout, disks, delay) in [("spread", 1, 7.0), ("mirror", 2, 7.0), ("parity", 3, 20.0)] {
        let mut pool = array(layout, disks);
        pool.client(Read, Class::BestEffort, 0, 1.0, 10.0);
        for retry in 0..5 {
            pool.repeat_client(0, 35.0 + f64::from(retry) * 5.0);
        }
        pool.add_viewers(10, 80.0);
        pool.stream(Write, 0, 0.5, 80.0, 0.0);
        let mut run = pool.start();
        let disk = run.add_bad_sector(0, Blocks(100), delay);
        if disks > 1 {
            run.environment.devices[(disk + 1) % disks].bad_blocks = 0..u64::MAX;
        }
        assert!(run.run_to(11.0 + delay).stats_of(0).failed, "{layout}");
        run.run_to(200.0).assert_finished();
        let failed = run.clients().enumerate().filter(|(_, (_, it))| it.failed);
        assert_eq!(Vec::from_iter(failed.map(|it| it.0)), [0, 1, 2, 3, 4, 5], "{layout}");
        assert_eq!(run.errors(disk), 1, "{layout}");
    }
}

#[test]
fn a_block_that_is_bad_in_both_copies_is_not_passed_back_and_forth() {
    let mut pool = array("mirror", 2);
    pool.client(Read, Class::BestEffort, 0, 0.004, 0.0);
    let mut run = pool.start();
    run.environment
        .devices
        .iter_mut()
        .for_each(|disk| disk.bad_sectors = [(0, seconds(7.0))].into());
    assert!(run.run_to(15.0).stats_of(0).failed);
    run.run_to(30.0).assert_finished();
}

#[test]
fn a_last_copy_that_never_answers_fails_its_readers_and_serves_again_if_it_does() {
    for (layout, disks, hung) in [("spread", 1, 1), ("stripe", 2, 1), ("mirror", 2, 2)] {
        let mut pool = array(layout, disks);
        pool.stream(Read, 0, 1.0, 300.0, 0.0);
        for arrives in [100.0, 510.0] {
            pool.client(Read, Class::BestEffort, 0, 40.0, arrives);
        }
        let mut run = pool.start();
        for disk in &mut run.run_to(5.0).environment.devices[..hung] {
            disk.busy_until = Time(seconds(500.0));
        }
        assert!(
            !run.run_to(30.0).stats_of(0).failed && run.run_to(70.0).stats_of(0).failed,
            "{layout}"
        );
        assert!(run.run_to(102.0).stats_of(1).failed, "{layout}");
        run.run_to(600.0).assert_finished();
        assert_eq!(run.stats_of(2).moved, megabytes(40.0));
    }
}

#[test]
fn readers_outlive_one_on_their_fast_device() {
    let toml = "dram.size = '64 MiB'\nfast.buffer = 'always'";
    let mut pool = Pool::new(toml, vec![hard_disk()], vec![flash()]);
    pool.add_viewers(10, 60.0);
    let mut run = pool.start();
    let written = run.run_to(10.0).report().devices[1].counters.written;
    let staged = (0..written.0).step_by(1000).map(|block| (block, seconds(7.0)));
    run.environment.devices[1].bad_sectors = staged.collect();
    run.run_to(1000.0).assert_finished();
    assert!(run.errors(1) > 0 && run.errors(0) == 0);
    assert!(run.clients().all(|(_, it)| it.moved == megabytes(60.0)));
}
