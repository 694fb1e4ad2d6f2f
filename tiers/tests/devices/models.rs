//! Every preset against the profile that the scheduler plans by.

use std::fs;
use std::time::Duration;

use proptest::prelude::*;
use tierstream_config::Size;
use tierstream_config::settings::Model;
use tierstream_tiers::Direction::{self, Read, Write};
use tierstream_tiers::{Blocks, Estimate, Extent, Profile, Sectors, Summary, Timing};

const CHUNK: Blocks = Blocks(64);

fn presets() -> Vec<(String, Model)> {
    let files = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../config/presets")).unwrap();
    let mut paths: Vec<_> = files.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths.iter().map(|path| (path.display().to_string(), Model::load(path).unwrap())).collect()
}

/// The time that a hundred IOs at random places take, over what the profile allows for them.
fn cycle_over_allowance(model: &Model, len: Blocks, direction: Direction, io: Blocks) -> f64 {
    let (profile, mut timing) = (Profile::from_model(model, len), Timing::new(model, len));
    let mut random = fastrand::Rng::with_seed(7);
    let mut allowed = 0.0;
    for _ in 0..100 {
        let extent = Extent { start: Blocks(random.u64(0..=(len - io).0)), len: io };
        for start in (extent.start.0..extent.end().0).step_by(CHUNK.0 as usize) {
            let chunk = Extent { start: Blocks(start), len: CHUNK.min(io) };
            timing.serve(Duration::ZERO, direction, chunk);
        }
        let rate = profile.slowest_rate(direction, Estimate::Slow, extent);
        allowed += profile.access(direction, Estimate::Slow).as_secs_f64()
            + io.bytes() as f64 / rate.bytes_per_second() as f64;
    }
    timing.sync(Duration::ZERO).as_secs_f64() / allowed
}

#[test]
fn the_slow_estimate_covers_a_cycle_with_little_to_spare_on_a_device_of_any_size() {
    for (name, model) in presets() {
        let own_size = Blocks::within(Summary::of(&model).capacity.unwrap());
        for len in [Blocks::within(Size::mib(64)), own_size] {
            for (direction, io) in [Read, Write]
                .into_iter()
                .flat_map(|direction| [Blocks::ONE, CHUNK, CHUNK * 16].map(|io| (direction, io)))
            {
                let share = cycle_over_allowance(&model, len, direction, io);
                let case = format!("{name}, {len:?}, {direction:?} of {io:?}: {share}");
                assert!((0.7..=1.000_001).contains(&share), "{case}");
            }
        }
    }
}

#[test]
fn the_current_disk_has_its_data_sheets_figures() {
    let model = Model::load("hdd-7200").unwrap();
    let summary = Summary::of(&model);
    let len = Blocks::within(summary.capacity.unwrap());
    let profile = Profile::from_model(&model, len);
    let megabytes =
        |at| profile.rate_at(Read, Estimate::Typical, at).bytes_per_second() as f64 / 1e6;
    for (ours, stated) in [
        (len.bytes() as f64, 20e12),
        (megabytes(Blocks::ZERO), 285.0),
        (megabytes(len), 285.0 / 2.0),
    ] {
        assert!((ours / stated - 1.0).abs() < 0.01, "{ours} against {stated}");
    }
    // 8 ms of seek and 4.17 of rotation, less a little because the outer zones hold more.
    assert!((11.7..12.4).contains(&(summary.latency.as_secs_f64() * 1e3)), "{summary:?}");
}

proptest! {
    #[test]
    fn any_commands_complete_in_order_and_never_before_they_arrive(
        preset in any::<prop::sample::Index>(),
        len in prop_oneof![0..100_u64, 0..1_u64 << 50],
        commands in prop::collection::vec(
            (0..20_000_u64, any::<bool>(), prop_oneof![0..3000_u64, any::<u64>()], 0..2000_u64),
            1..50,
        ),
    ) {
        let mut timing = Timing::new(&preset.get(&presets()).1, Blocks(len));
        let (mut now, mut before) = (Duration::ZERO, Duration::ZERO);
        for (gap_micros, reads, start, len) in commands {
            now += Duration::from_micros(gap_micros);
            let sectors = Sectors(start)..Sectors(start.saturating_add(len));
            let done = timing.serve_sectors(now, if reads { Read } else { Write }, sectors);
            prop_assert!(done >= now.max(before));
            before = done;
        }
    }
}
