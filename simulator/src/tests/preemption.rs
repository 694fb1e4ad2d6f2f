//! Interactive requests beside long IOs, on disks with modelled arms and platters.

use std::time::Duration;

use tierstream_config::{Class, Priority};
use tierstream_scheduler::Counters;
use tierstream_scheduler::Service;
use tierstream_tiers::Direction::{self, Read, Write};

use super::environment::TestEnvironment;
use super::pool::{Pool, megabytes, seconds};
use crate::{ClientSpec, Simulation};

const END: f64 = 60.0;

/// Streams of 2 MB/s that take about half of each disk, with their objects all over it.
fn busy_pool(toml: &str, disks: usize, direction: Direction) -> Pool {
    let toml = format!(
        "dram.size = '1 GiB'\nadmission.failure_reserve = false\nscheduling.chunk = '64 KiB'\n{toml}"
    );
    let mut pool = Pool::modelled(&toml, "st318437lw", disks);
    for stream in 0..7 * disks {
        let arrives = pool.random.f64() * 5.0;
        pool.stream(direction, stream % disks, 2.0, 1000.0 / disks as f64, arrives).leaves =
            seconds(END);
    }
    pool
}

/// Adds this many reads a second of random parts of new objects, once the streams have settled.
fn ask(pool: &mut Pool, per_second: f64, size_mb: f64) {
    let first = pool.clients.len();
    for _ in 0..20 {
        pool.client(Read, Class::Interactive, 0, 50.0, 0.0);
    }
    for _ in 0..(per_second * (END - 20.0)) as usize {
        let (object, arrives) = (pool.random.usize(first..first + 20), pool.random.f64());
        let start = megabytes(pool.random.f64() * (49.0 - size_mb));
        pool.repeat_client(object, 15.0 + arrives * (END - 20.0)).stream.blocks =
            start..start + megabytes(size_mb);
    }
    pool.clients.drain(first..first + 20);
}

fn finish(pool: Pool) -> Simulation<TestEnvironment> {
    let mut run = pool.start();
    run.run_to(END * 20.0).assert_no_stalls();
    run.assert_finished();
    run
}

impl Simulation<TestEnvironment> {
    fn mean_response(&self) -> Duration {
        let is_request =
            |client: &ClientSpec| client.stream.service == Service::Unpaced(Class::Interactive);
        let requests = self.clients().filter(|(client, _)| is_request(client));
        let times: Vec<_> =
            requests.map(|(client, it)| it.left.unwrap().0 - client.arrives).collect();
        times.iter().sum::<Duration>() / times.len() as u32
    }

    fn total(&self, figure: impl Fn(&Counters) -> u64) -> u64 {
        self.report().devices.iter().map(|device| figure(&device.counters)).sum()
    }
}

#[test]
fn every_policy_that_preempts_answers_sooner_beside_reads_and_beside_writes() {
    for direction in [Read, Write] {
        let [never, always, conservative, aggressive] =
            ["never", "always", "conservative", "aggressive"].map(|policy| {
                let mut pool =
                    busy_pool(&format!("scheduling.preemption = '{policy}'"), 1, direction);
                ask(&mut pool, 3.0, 0.004);
                let run = finish(pool);
                (run.mean_response(), run.total(|counters| counters.preemptions))
            });
        assert_eq!(never.1, 0);
        assert!(conservative.1 < always.1, "{conservative:?}, {always:?}");
        for (response, _) in [always, conservative, aggressive] {
            assert!(response < never.0, "{direction:?}: {response:?} and {never:?}");
        }
    }
}

#[test]
fn a_flood_of_requests_stalls_no_stream() {
    for direction in [Read, Write] {
        let mut pool = busy_pool("scheduling.preemption = 'always'", 1, direction);
        ask(&mut pool, 200.0, 0.016);
        let run = finish(pool);
        assert_eq!(run.admitted(), 7);
        assert!(run.mean_response() > seconds(5.0), "the flood is more than the disk can serve");
    }
}

#[test]
fn a_seek_is_timed_only_if_that_is_switched_on() {
    let prefetched = |just_in_time| {
        let mut pool = busy_pool(&format!("scheduling.just_in_time = {just_in_time}"), 1, Read);
        ask(&mut pool, 3.0, 0.004);
        finish(pool).total(|counters| counters.prefetched.0)
    };
    assert!(prefetched(true) > 1000);
    assert_eq!(prefetched(false), 0);
}

#[test]
fn long_seeks_are_split_at_a_block_that_nobody_wants() {
    let touches = |split| {
        let mut pool = busy_pool(&format!("scheduling.split_seeks = {split}"), 1, Read);
        ask(&mut pool, 3.0, 0.004);
        finish(pool).environment.devices[0].touches
    };
    assert!(touches(true) > 0);
    assert_eq!(touches(false), 0);
}

#[test]
fn an_interrupted_read_of_a_mirror_moves_to_the_other_copy() {
    let migrations = |preemption, migration| {
        let toml = format!(
            "disks.layout = 'mirror'\nscheduling.preemption = '{preemption}'\nscheduling.migration = '{migration}'"
        );
        let mut pool = busy_pool(&toml, 2, Read);
        pool.client(Read, Class::BestEffort, 0, 2000.0, 0.0).leaves = seconds(END);
        ask(&mut pool, 4.0, 1.0);
        let run = finish(pool);
        (run.total(|counters| counters.migrations), run.mean_response())
    };
    let (unmoved, waited) = migrations("never", "off");
    assert_eq!(unmoved, 0);
    assert!(migrations("always", "preempt").0 > 10);
    let (moved, response) = migrations("never", "just-in-time");
    assert!(moved > 10 && response < waited, "{moved} moves, {response:?} and {waited:?}");
}

#[test]
fn both_copies_of_a_mirror_speed_up_an_interactive_read() {
    let response = |reads, preemption| {
        let toml = format!(
            "disks.layout = 'mirror'\nscheduling.mirror_reads = '{reads}'\nscheduling.preemption = '{preemption}'"
        );
        let mut pool = busy_pool(&toml, 2, Read);
        for _ in 0..2 {
            pool.client(Read, Class::BestEffort, 0, 1000.0, 0.0).leaves = seconds(END);
        }
        ask(&mut pool, 2.0, 1.0);
        finish(pool).mean_response()
    };
    assert!(response("split", "always") < response("single", "always").mul_f64(0.9));
    assert!(response("speculative", "never") < response("single", "never"));
}

#[test]
fn the_parts_of_a_striped_request_are_served_together() {
    let response = |coordinate| {
        let toml = format!(
            "dram = {{ size = '4 GiB', cache = false }}\ndisks.layout = 'stripe'\ndisks.stripe_unit = '256 KiB'\nscheduling.coordinate = {coordinate}"
        );
        let mut pool = Pool::modelled(&toml, "st318437lw", 4);
        ask(&mut pool, 70.0, 1.0);
        finish(pool).mean_response()
    };
    assert!(response(true) < response(false).mul_f64(0.9));
}

/// Forty readers that keep a disk busy, and one more that comes later.
fn crowded() -> Pool {
    let mut pool = Pool::modelled("", "st318437lw", 1);
    for _ in 0..40 {
        pool.client(Read, Class::BestEffort, 0, 400.0, 0.0);
    }
    pool.client(Read, Class::BestEffort, 0, 0.2, 10.0);
    pool
}

#[test]
fn a_higher_priority_goes_first_and_a_lower_one_is_not_starved() {
    let wait = |weight| {
        let mut pool = crowded();
        pool.clients[40].stream.urgency.priority = Priority::new(weight).unwrap();
        let mut run = pool.start();
        assert!(run.run_to(100.0).stats_of(40).left.is_some() && run.stats_of(0).left.is_none());
        run.stats_of(40).startup
    };
    let [low, usual, high] = [2, 10, 100].map(wait);
    assert!(high < seconds(0.3) && high < usual && usual < low, "{high:?}, {usual:?}, {low:?}");
}

#[test]
fn a_deadline_moves_a_read_up_and_ends_one_that_it_cannot_help() {
    let outcome = |deadline| {
        let mut pool = crowded();
        (0..40).for_each(|client| pool.clients[client].leaves = seconds(20.0));
        pool.clients.drain(4..40);
        pool.clients[4].stream.urgency.deadline = Some(seconds(deadline));
        let run = finish(pool);
        (
            run.stats_of(4).failed,
            run.total(|counters| counters.expired),
            run.stats_of(4).left.unwrap().0,
        )
    };
    let (failed, expired, left) = outcome(0.4);
    assert!(!failed && expired == 0 && left < seconds(10.4), "{left:?}");
    assert_eq!(outcome(0.001), (true, 1, seconds(10.0) + seconds(0.001)));
}

#[test]
fn every_ordering_but_the_first_saves_disk_time_or_dram_and_breaks_no_deadline() {
    let busy = |ordering| {
        let toml = format!(
            "dram = {{ size = '1 GiB', read_ahead = '0 B' }}\nscheduling.ordering = '{ordering}'"
        );
        let mut pool = Pool::modelled(&toml, "st318437lw", 1);
        for _ in 0..100 {
            let arrives = pool.random.f64() * 10.0;
            pool.stream(Read, 0, 0.1, 1500.0, arrives).leaves = seconds(END * 2.0);
        }
        let run = finish(pool);
        assert_eq!(run.admitted(), 100);
        let counters = run.report().devices[0].counters;
        (counters.busy.as_secs_f64() / counters.read.0 as f64, run.report().peaks.reserved)
    };
    let (fcfs, fcfs_dram) = busy("fcfs");
    for ordering in ["sstf", "step-sweep", "greedy", "smtf"] {
        let share = busy(ordering).0 / fcfs;
        assert!(share < 0.97, "{ordering} takes {share} of the time");
    }
    // A sweep spends what it saves on a shorter cycle.
    let (_, dram) = busy("c-look");
    assert!(dram * 3 < fcfs_dram, "{dram:?} against {fcfs_dram:?}");
}
