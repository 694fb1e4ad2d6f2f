//! Random pools under random clients. A failure names the seed, and `SEEDS=that..next` replays it.

use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use fastrand::Rng;
use tierstream_config::settings::{AdmissionMode, CacheLayout, Promotion};
use tierstream_config::{Class, Priority, Size};
use tierstream_scheduler::{Purpose, Viewer};
use tierstream_tiers::{Blocks, Direction};

use super::pool::{Pool, device, megabytes, seconds};

const ARRIVALS_END: f64 = 30.0;
pub(super) const ALL_LEAVE: f64 = 60.0;

/// A number between `low` and `high`, every order of magnitude being as likely.
pub(super) fn between(random: &mut Rng, low: f64, high: f64) -> f64 {
    low * (high / low).powf(random.f64())
}

pub(super) fn pick<'a>(random: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[random.usize(..choices.len())]
}

fn random_pool(random: &mut Rng) -> (Pool, f64) {
    random_pool_of(random, "spread", 1..=3)
}

pub(super) fn random_pool_of(
    random: &mut Rng,
    layout: &str,
    disks: RangeInclusive<usize>,
) -> (Pool, f64) {
    let toml = format!(
        "disks.layout = '{layout}'
        dram = {{ size = '{} MiB', read_ahead = '{}' }}
        fast = {{ policy = '{}', balance = '{}', buffer = '{}' }}
        admission.pause_after = '1 h'",
        between(random, 4.0, 2000.0) as u64,
        pick(random, &["0 B", "1 MiB", "8 MiB"]),
        pick(random, &["integrated", "partitioned"]),
        pick(random, &["cycle-utilization", "round-robin", "bandwidth"]),
        pick(random, &["auto", "auto", "auto", "always", "never"]),
    );
    let speed = between(random, 10.0, 60.0);
    let disks = (0..random.usize(disks)).map(|_| {
        let edge = speed * between(random, 0.7, 1.4);
        let access_ms = between(random, 2.0, 20.0);
        let disk = device(50_000.0, access_ms, &[edge, edge * 0.8, edge * 0.65, edge * 0.5]);
        // The slower half have a seek curve.
        if access_ms > 6.0 { disk.with_short_access(seconds(access_ms * 0.55e-3)) } else { disk }
    });
    let disks = disks.collect();
    let fast = (0..random.usize(0..=4)).map(|_| {
        device(
            between(random, 20.0, 5000.0),
            between(random, 0.05, 2.0),
            &[speed * between(random, 0.5, 10.0)],
        )
    });
    let mut pool = Pool::new(&toml, disks, fast.collect());
    pool.is_checked = checks_invariants();
    (pool, speed)
}

pub(super) fn add_random_clients(pool: &mut Pool, random: &mut Rng, speed: f64) {
    let typical = speed / between(random, 4.0, 60.0);
    let spread = between(random, 1.0, 8.0);
    let writers = random.f64().powi(2);
    let offered = speed * pool.disks.len() as f64 * between(random, 0.3, 2.0);
    let mut load = 0.0;
    while load < offered {
        let rate = typical * between(random, 1.0 / spread, spread);
        let disk = random.usize(..pool.disks.len()).min(random.usize(..pool.disks.len()));
        let direction = if random.f64() < writers { Direction::Write } else { Direction::Read };
        let (arrives, length) =
            (random.f64().powi(2) * ARRIVALS_END, between(random, 2.0, 200.0).min(ALL_LEAVE));
        load += rate;
        if pool.room_on(disk) < megabytes(rate * length + 5000.0) {
            continue;
        }
        if random.u8(..12) == 0 {
            let class =
                [Class::Interactive, Class::BestEffort, Class::Background][random.usize(..3)];
            pool.client(direction, class, disk, between(random, 0.01, 300.0), arrives).leaves =
                seconds(ALL_LEAVE);
            continue;
        }
        let client = pool.stream(direction, disk, rate, length, arrives);
        client.leaves = seconds(arrives + between(random, 0.01, 5000.0)).min(seconds(ALL_LEAVE));
        client.behaviour.patience = seconds(5.0);
        client.behaviour.grain = seconds(between(random, 0.02, 0.2));
        match random.u8(..12) {
            0 => client.behaviour.buffer = Duration::from_secs(1000),
            1 | 2 => client.behaviour.buffer = seconds(between(random, 0.1, 5.0)),
            3 => client.behaviour.pauses = Some((seconds(5.0), seconds(3.0))),
            4 if direction == Direction::Read => {
                client.behaviour.seeks_every = Some(seconds(between(random, 0.2, 20.0)))
            }
            _ => {}
        }
    }
}

fn check(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let (mut pool, speed) = random_pool(&mut random);
    add_random_clients(&mut pool, &mut random, speed);
    let mut run = pool.start();
    run.run_to(ALL_LEAVE + 200.0);
    run.assert_no_stalls();
    run.assert_finished();
}

/// `CHECKS=off` leaves the scheduler's invariants out, which take most of the time of a long search.
fn checks_invariants() -> bool {
    !std::env::var("CHECKS").is_ok_and(|it| it == "off")
}

/// The seeds in `SEEDS`, or else the first `usual`.
fn seeds(usual: u64) -> Range<u64> {
    let range = std::env::var("SEEDS").unwrap_or(format!("0..{usual}"));
    let (first, end) = range.split_once("..").expect("SEEDS is a range, such as 0..1000");
    first.parse().unwrap()..end.parse().unwrap()
}

pub(super) fn for_seeds(usual: u64, check: fn(u64)) {
    let fails = |&seed: &u64| {
        std::panic::catch_unwind(|| check(seed)).inspect_err(|_| println!("seed {seed}")).is_err()
    };
    let failed: Vec<_> = seeds(usual).filter(fails).collect();
    if let Some(first) = failed.first() {
        let test = std::thread::current();
        panic!(
            "failed seeds: {failed:?}; replay the first with `SEEDS={first}..{} cargo test -p \
             tierstream-simulator --lib {}`",
            first + 1,
            test.name().unwrap_or_default()
        );
    }
}

#[test]
fn no_admitted_stream_stalls_and_no_block_goes_astray() {
    for_seeds(200, check);
}

/// Has most readers read one of a few titles, in a cache that may be far too small for them.
fn check_cache(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let layout = pick(&mut random, &["spread", "spread", "spread", "parity"]);
    let (mut pool, speed) = random_pool_of(&mut random, layout, 2..=3);
    pool.settings.fast.cache = [CacheLayout::Striped, CacheLayout::Replicated][random.usize(..2)];
    pool.settings.fast.promotion = [Promotion::Frequency, Promotion::Lru][random.usize(..2)];
    add_random_clients(&mut pool, &mut random, speed);
    let readers: Vec<_> =
        (0..pool.clients.len()).filter(|&client| pool.clients[client].is_reader()).collect();
    for _ in 0..readers.len() * 3 {
        let title = readers[(random.f64().powi(4) * readers.len() as f64) as usize];
        let arrives = random.f64() * ALL_LEAVE * 2.0;
        pool.repeat_client(title, arrives).leaves = seconds(arrives + ALL_LEAVE * random.f64());
    }
    let mut run = pool.start();
    run.run_to(ALL_LEAVE * 3.0 + 400.0).assert_no_stalls();
    run.assert_finished();
}

#[test]
fn no_stream_stalls_when_titles_come_and_go_in_the_cache() {
    for_seeds(100, check_cache);
}

/// In this pool DRAM becomes crowded while a recorder's window is full of blocks that its disk is writing.
#[test]
fn a_recorder_is_not_buffered_in_the_middle_of_its_turn() {
    check_cache(380);
}

/// A viewer that comes back from a long pause has no reservation until there is room, so it may stall.
#[test]
fn viewers_that_keep_losing_their_reservations_leave_nothing_behind() {
    for_seeds(60, |seed| {
        let mut random = Rng::with_seed(seed);
        let (mut pool, speed) = random_pool(&mut random);
        (pool.settings.admission.pause_after, pool.settings.dram.size) =
            (seconds(0.3), Size::mib(4));
        (0..3).for_each(|_| add_random_clients(&mut pool, &mut random, speed));
        for client in &mut pool.clients {
            client.behaviour.pauses = Some((seconds(1.0), seconds(1.0)));
        }
        pool.start().run_to(ALL_LEAVE + 200.0).assert_finished();
    });
}

/// An array, of which as many disks fail as it can spare.
fn check_array(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let layout = pick(&mut random, &["stripe", "mirror", "parity", "double-parity"]);
    let (mut pool, speed) = random_pool_of(&mut random, layout, 3..=7);
    pool.settings.disks.stripe_unit = Size::mib(random.u64(1..=8));
    add_random_clients(&mut pool, &mut random, speed);
    let (disks, failures) = (pool.disks.len(), pool.settings.disks.layout.tolerance());
    let (mut run, mut now) = (pool.start(), 0.0);
    for _ in 0..failures {
        now += random.f64() * ALL_LEAVE * 0.7;
        run.run_to(now).environment.devices[random.usize(..disks)].bad_blocks = 0..u64::MAX;
    }
    run.run_to(ALL_LEAVE + 200.0);
    run.assert_no_stalls();
    assert!(run.clients().all(|(_, it)| !it.failed));
    run.assert_finished();
}

#[test]
fn no_stream_stalls_in_an_array_that_loses_disks() {
    for_seeds(100, check_array);
}

/// Any layout, with bad sectors under its readers that take up to a minute to fail, and perhaps dead disks.
fn check_bad_sectors(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let layout = pick(&mut random, &["spread", "stripe", "mirror", "parity", "double-parity"]);
    let (mut pool, speed) = random_pool_of(&mut random, layout, 3..=5);
    add_random_clients(&mut pool, &mut random, speed);
    let scrub = pool.clients.len();
    pool.client(Direction::Read, Class::Background, 0, 20.0, random.f64() * ALL_LEAVE)
        .stream
        .purpose = Purpose::Scrub;
    let readers = (0..).zip(&pool.clients).filter(|(_, client)| client.is_reader());
    let readers: Vec<_> =
        readers.map(|(number, client)| (number, client.stream.blocks.end)).collect();
    let (disks, tolerance) = (pool.disks.len(), pool.settings.disks.layout.tolerance());
    let (mut run, dead, sectors) = (pool.start(), random.usize(..=tolerance), random.usize(1..=3));
    for _ in 0..dead {
        run.environment.devices[random.usize(..disks)].bad_blocks = 0..u64::MAX;
    }
    let mut scrubbed = None;
    for _ in 0..sectors {
        let (client, len) =
            readers[readers.len() - 1 - random.usize(..readers.len()) * random.usize(..2)];
        let disk = run.add_bad_sector(
            client,
            Blocks(random.u64(..len.0)),
            between(&mut random, 0.5, 60.0),
        );
        scrubbed = scrubbed.or((client == scrub).then_some(disk));
    }
    run.run_to(ALL_LEAVE + 1000.0).assert_finished();
    if dead + sectors <= tolerance {
        assert!(
            run.clients().all(|(client, it)| !it.failed || client.stream.purpose == Purpose::Scrub)
        );
    }
    if let Some(disk) = scrubbed {
        let errors = run.report().devices[disk].counters.errors;
        assert!(errors > 0 || run.stats_of(scrub).failed, "the scrub has passed a bad sector");
    }
}

#[test]
fn slow_bad_sectors_leave_nobody_waiting_and_fail_only_what_has_no_other_copy() {
    for_seeds(60, check_bad_sectors);
}

/// Disks with arms, under any scheduling, and anything from a trickle to a flood of interactive reads.
fn check_requests(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let layout = pick(&mut random, &["spread", "spread", "stripe", "mirror", "mirror", "parity"]);
    let toml = format!(
        "disks.layout = '{layout}'
        dram.size = '{} MiB'
        admission.pause_after = '1 h'
        [scheduling]
        ordering = '{}'
        preemption = '{}'
        migration = '{}'
        mirror_reads = '{}'
        chunk = '{} KiB'
        split_seeks = {}",
        between(&mut random, 16.0, 1000.0) as u64,
        pick(&mut random, &["fcfs", "c-look", "sstf", "step-sweep", "greedy", "smtf"]),
        pick(&mut random, &["never", "always", "always", "conservative", "aggressive"]),
        pick(&mut random, &["off", "preempt", "just-in-time"]),
        pick(&mut random, &["single", "split", "speculative"]),
        between(&mut random, 48.0, 1024.0) as u64,
        random.bool(),
    );
    let mut pool = Pool::modelled(&toml, "st318437lw", if layout == "spread" { 1 } else { 3 });
    pool.fast
        .extend(random.bool().then(|| device(2000.0, 0.5, &[between(&mut random, 50.0, 500.0)])));
    add_random_clients(&mut pool, &mut random, 30.0);
    for _ in 0..between(&mut random, 10.0, 2000.0) as usize {
        let (size, arrives) = (between(&mut random, 0.004, 1.0), random.f64() * ALL_LEAVE);
        let urgency =
            &mut pool.client(Direction::Read, Class::Interactive, 0, size, arrives).stream.urgency;
        urgency.priority = Priority::new(random.u8(..)).unwrap_or_default();
        urgency.deadline = random.bool().then(|| seconds(between(&mut random, 0.01, 10.0)));
    }
    let (fails, disk) = (random.f64() * ALL_LEAVE * 2.0, random.usize(..pool.disks.len()));
    let mut run = pool.start();
    if matches!(layout, "mirror" | "parity") {
        run.run_to(fails).environment.devices[disk].bad_blocks = 0..u64::MAX;
    }
    run.run_to(ALL_LEAVE + 400.0).assert_no_stalls();
    run.assert_finished();
}

#[test]
fn no_stream_stalls_for_any_number_of_interactive_reads() {
    for_seeds(60, check_requests);
}

/// A scan of a library: far more readers than the disk can carry, which reserve at once, read as fast as they
/// can, perhaps seek, and soon leave.
fn check_scan(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let toml = "dram.size = '32 MiB'
        admission = { jitter = '250 ms', start_within = '10 s' }";
    let (disk, fast) = (device(50_000.0, 8.0, &[10.0]), device(512.0, 0.1, &[2000.0]));
    let mut pool = Pool::new(toml, vec![disk], vec![fast]);
    pool.is_checked = checks_invariants();
    for _ in 0..4 {
        pool.stream(Direction::Read, 0, 0.3, ALL_LEAVE, 0.0);
    }
    let burst = between(&mut random, 0.1, 10.0);
    for number in 0..70 {
        let arrives = 2.0 + random.f64() * burst;
        let probe = pool.stream(Direction::Read, 0, 0.3, 100.0, arrives);
        probe.stream.viewer = Some(Viewer(number));
        probe.leaves = seconds(arrives + between(&mut random, 0.2, 20.0));
        (probe.behaviour.buffer, probe.behaviour.patience) = (seconds(1000.0), seconds(20.0));
        probe.behaviour.grain = seconds(between(&mut random, 0.05, 2.0));
        probe.behaviour.seeks_every = random.bool().then(|| seconds(2.0));
    }
    let mut run = pool.start();
    run.run_to(ALL_LEAVE + 100.0).assert_no_stalls();
    run.assert_finished();
}

#[test]
fn no_stream_stalls_in_a_scan_of_a_library() {
    for_seeds(40, check_scan);
}

/// Offers the pool of `seed` this many like streams at once. Returns how many it admits, and whether they
/// then all start and play cleanly.
fn offer(seed: u64, mode: AdmissionMode, streams: usize) -> (usize, bool) {
    const LENGTH: f64 = 240.0;
    let mut random = Rng::with_seed(seed);
    let (mut pool, speed) = random_pool(&mut random);
    (pool.settings.admission.mode, pool.settings.admission.start_within) = (mode, seconds(60.0));
    pool.is_checked = false;
    let rate = speed / between(&mut random, 15.0, 60.0);
    for disk in (0..pool.disks.len()).cycle().take(streams) {
        // A disk holds more than twice the titles that it can play at once.
        if pool.room_on(disk) < megabytes(rate * LENGTH) {
            break;
        }
        pool.stream(Direction::Read, disk, rate, LENGTH, 0.0).behaviour.grain = seconds(0.25);
    }
    let mut run = pool.start();
    // Once a disk has refused one, the load is no longer the even one that was offered.
    let refusal = run.run_to(0.0).clients().position(|(_, it)| it.refused.is_some());
    let mut is_clean_at = |time| run.run_to(f64::from(time)).underruns() + run.stalls() == 0;
    let is_clean = refusal.is_none() && (1..LENGTH as u32).all(&mut is_clean_at);
    (refusal.unwrap_or(streams), is_clean)
}

#[test]
fn conservative_admission_takes_most_of_what_can_be_carried() {
    let part_taken = |seed| {
        let (admitted, _) = offer(seed, AdmissionMode::Conservative, 200);
        let is_clean = |&streams: &usize| offer(seed, AdmissionMode::Off, streams).1;
        let carried = (admitted + 1..).take_while(is_clean).last().unwrap_or(admitted);
        println!("seed {seed}: {admitted} admitted, {carried} carried with admission off");
        (carried > 0).then(|| admitted as f64 / carried as f64)
    };
    let parts: Vec<_> = seeds(12).filter_map(part_taken).collect();
    let mean = parts.iter().sum::<f64>() / parts.len() as f64;
    assert!(mean >= 0.85, "{mean}");
}
