//! Random pools whose devices pause, slow down, hang and fail, under viewers who seek and leave.

use fastrand::Rng;
use tierstream_policies::time::Time;
use tierstream_scheduler::Viewer;

use super::environment::Device;
use super::pool::{Pool, seconds};
use super::random::{ALL_LEAVE, add_random_clients, between, for_seeds, pick, random_pool_of};

/// The most by which a device may be slower than its profile and still be within the envelope.
const SLOWEST: f64 = 1.03;
/// The least time from one of its pauses to the next, as a multiple of the pause.
const TIME_BETWEEN_PAUSES: f64 = 60.0;

fn restless_pool(random: &mut Rng, layout: &str, disks: usize) -> Pool {
    let (mut pool, speed) = random_pool_of(random, layout, disks..=disks + 2);
    add_random_clients(&mut pool, random, speed);
    let viewers = pool.clients.iter_mut().filter(|it| it.is_reader() && it.is_stream());
    for (client, viewer) in viewers.zip(0..) {
        client.stream.viewer = Some(Viewer(viewer));
        if random.bool() {
            client.behaviour.seeks_every = Some(seconds(between(random, 5.0, 120.0)));
        }
    }
    pool
}

/// Has `device` stop for `length` when it has done what it holds at `now`.
fn pause(device: &mut Device, now: f64, length: f64) {
    device.busy_until = device.busy_until.max(Time(seconds(now))) + seconds(length);
}

fn check_within_envelope(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let layout = pick(&mut random, &["spread", "spread", "spread", "stripe", "mirror", "parity"]);
    let mut pool = restless_pool(&mut random, layout, if layout == "spread" { 1 } else { 3 });
    let jitter = [pool.settings.admission.jitter.as_secs_f64(), 0.25, 0.5][random.usize(..3)];
    pool.settings.admission.jitter = seconds(jitter);
    let (mut run, mut now) = (pool.start(), 0.0);
    while now < ALL_LEAVE {
        let devices = &mut run.run_to(now).environment.devices;
        let (number, length) = (random.usize(..devices.len()), jitter * random.f64().sqrt());
        devices[number].slowdown = between(&mut random, 1.0, SLOWEST);
        pause(&mut devices[number], now, length);
        now += length * TIME_BETWEEN_PAUSES * (1.0 + random.f64());
    }
    run.run_to(ALL_LEAVE + 200.0).assert_no_stalls();
    run.assert_finished();
}

#[test]
fn no_stream_stalls_while_devices_pause_and_slow_down_within_the_envelope() {
    for_seeds(60, check_within_envelope);
}

/// One disk of several slows down, hangs or fails for a while.
fn check_faulty_disk(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let pool = restless_pool(&mut random, "spread", 2);
    let (faulty, begins) = (random.usize(..pool.disks.len()), random.f64() * ALL_LEAVE * 0.7);
    let (mut run, lasts) = (pool.start(), between(&mut random, 0.5, 40.0));
    let disk = &mut run.run_to(begins).environment.devices[faulty];
    match random.u8(..3) {
        0 => disk.slowdown = between(&mut random, 1.1, 4.0),
        1 => pause(disk, begins, lasts),
        _ => disk.bad_blocks = 0..u64::MAX,
    }
    let disk = &mut run.run_to(begins + lasts).environment.devices[faulty];
    (disk.slowdown, disk.bad_blocks) = (1.0, 0..0);
    run.run_to(ALL_LEAVE + 1000.0).assert_finished();
    for (number, (client, stats)) in run.clients().enumerate() {
        let is_unharmed = stats.stalls == 0 && !stats.failed;
        assert!(is_unharmed || client.first_disk() == faulty, "client {number}: {stats:?}");
    }
}

#[test]
fn a_disk_that_slows_down_hangs_or_fails_harms_no_stream_of_another() {
    for_seeds(60, check_faulty_disk);
}
