//! The three Carnegie Mellon devices against the results that DiskSim 4.0 gives for them.

use std::ops::Range;
use std::time::Duration;

use tierstream_config::settings::Model;

use super::*;
use crate::{Sectors, Timing};

const REQUESTS: u32 = 10_000;

/// Name, sectors, and in milliseconds the mean seek, the longest seek and the mean response.
const DISKSIM: [(&str, u64, f64, f64, f64); 3] = [
    ("mems-g1", 4_400_000, 0.811, 1.041, 2.01),
    ("mems-g2", 6_750_000, 0.569, 0.780, 1.16),
    ("mems-g3", 11_998_800, 0.463, 0.642, 0.85),
];

fn preset(name: &str) -> Arc<Mems> {
    let Ok(Model::Mems(mems)) = Model::load(name) else { panic!("{name} is a MEMS store") };
    mems
}

/// DiskSim's workload: uniform places, 66% reads, exponential gaps of 50 ms, and exponential sizes
/// of 8 sectors rounded up to a multiple of 8.
fn workload(capacity: u64) -> impl Iterator<Item = (Duration, Direction, Range<u64>)> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut now = Duration::ZERO;
    (0..REQUESTS).map(move |_| {
        let mut exponential = || -(1.0 - random.f64()).ln();
        now += Duration::from_millis(50).mul_f64(exponential());
        let len = 8 * (exponential() as u64 + 1);
        let start = random.u64(0..=(capacity - len) / 8) * 8;
        let direction = if random.f64() < 0.66 { Direction::Read } else { Direction::Write };
        (now, direction, start..start + len)
    })
}

#[track_caller]
fn assert_within_5_percent(what: &str, seconds: Seconds, theirs_ms: f64) {
    let ours_ms = seconds * 1e3;
    println!("{what}: {ours_ms:.3} ms against {theirs_ms}");
    assert!((ours_ms / theirs_ms - 1.0).abs() <= 0.05, "{what}: {ours_ms} against {theirs_ms}");
}

#[test]
fn capacities_are_exactly_disksims() {
    for (name, sectors, ..) in DISKSIM {
        assert_eq!(preset(name).sectors(), sectors, "{name}");
    }
}

#[test]
fn seeks_agree_with_disksim() {
    for (name, sectors, mean, longest, _) in DISKSIM {
        let mems = preset(name);
        let (mut store, width) = (MemsStore::new(&mems, sectors), mems.sectors_per_row);
        let seeks: Vec<Seconds> = workload(sectors)
            .map(|(_, _, sectors)| store.pass_over(sectors.start / width))
            .collect();
        let our_mean = seeks.iter().sum::<Seconds>() / f64::from(REQUESTS);
        assert_within_5_percent(&format!("{name}, mean seek"), our_mean, mean);
        let our_longest = seeks.into_iter().fold(0.0, f64::max);
        assert_within_5_percent(&format!("{name}, longest seek"), our_longest, longest);
    }
}

#[test]
fn responses_agree_with_disksim() {
    for (name, sectors, .., response) in DISKSIM {
        let mut timing = Timing::native(&Model::Mems(preset(name)));
        let total: Duration = workload(sectors)
            .map(|(now, direction, Range { start, end })| {
                timing.serve_sectors(now, direction, Sectors(start)..Sectors(end)) - now
            })
            .sum();
        let mean = (total / REQUESTS).as_secs_f64();
        assert_within_5_percent(&format!("{name}, mean response"), mean, response);
    }
}

#[test]
fn a_sled_left_idle_must_restart() {
    let response = |idle_ms| {
        let now = Duration::from_millis(idle_ms);
        let mut timing = Timing::native(&Model::Mems(preset("mems-g2")));
        timing.serve_sectors(now, Direction::Read, Sectors(0)..Sectors(8)) - now
    };
    assert_eq!(response(101) - response(99), Duration::from_micros(500));
}

#[test]
fn a_write_passes_its_first_row_twice_unless_that_takes_one_sector() {
    let response = |direction, len| {
        let mut timing = Timing::native(&Model::Mems(preset("mems-g2")));
        timing.serve_sectors(Duration::ZERO, direction, Sectors(0)..Sectors(len)).as_secs_f64()
    };
    let row_time = 90.0 / 700_000.0;
    assert!(response(Direction::Write, 2) - response(Direction::Write, 1) > row_time);
    assert!(response(Direction::Read, 2) - response(Direction::Read, 1) < row_time / 10.0);
}
