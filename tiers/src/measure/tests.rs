//! Measuring simulated devices, and comparing the profile with the truth.

use std::ops::RangeInclusive;

use super::simulated::Simulated;
use super::*;
use crate::Direction::{self, Read, Write};
use crate::Estimate::{Slow, Typical};

/// 1 TiB.
const LARGE: Blocks = Blocks(1 << 28);
const ZONE: Blocks = Blocks(LARGE.0 / 32);

fn extent(start: Blocks, len: Blocks) -> Extent {
    Extent { start, len }
}

#[track_caller]
fn assert_within(value: f64, range: RangeInclusive<f64>) {
    assert!(range.contains(&value), "{value} is outside {range:?}");
}

/// Checks the measured rate over the true read rate, in the middle of every zone.
#[track_caller]
fn assert_rates(disk: &Simulated, profile: &Profile, way: Direction, range: RangeInclusive<f64>) {
    for zone in 0..32 {
        let at = disk.hints.len * (2 * zone + 1) / 64;
        let measured = profile.rate_at(way, Typical, at).bytes_per_second();
        assert_within(measured as f64 / disk.rate_at(at), range.clone());
    }
}

fn warns(profile: &Profile, words: &str) -> bool {
    profile.warnings().iter().any(|it| it.contains(words))
}

fn flash(len: Blocks) -> Simulated {
    let mut device = Simulated::disk(len);
    (device.rates, device.access) = ((500e6, 500e6), 0.0001);
    device
}

#[test]
fn a_steady_disk_is_measured_closely_and_soon() {
    let mut disk = Simulated::disk(LARGE);
    let profile = disk.measure();
    assert_rates(&disk, &profile, Read, 0.995..=1.005);
    assert_rates(&disk, &profile, Write, 0.965..=0.975);
    for way in [Read, Write] {
        let access = |estimate| profile.access(way, estimate).as_secs_f64();
        assert_within(access(Typical) / disk.access, 0.95..=1.08);
        assert_within(access(Slow) / access(Typical), 1.02..=1.04);
        let rate = |estimate| profile.rate_at(way, estimate, ZONE).bytes_per_second() as f64;
        assert_within(rate(Typical) / rate(Slow), 1.019..=1.03);
        let (size, cost) = profile.cost_by_size(way)[4];
        assert_eq!(size, Blocks(1024).size());
        assert_within(cost.as_secs_f64(), 0.03..=0.042);
    }
    assert_eq!(profile.queue_depth(), 3);
    assert!(profile.warnings().is_empty() && !profile.is_modelled());
    assert_within(disk.elapsed.as_secs_f64(), 10.0..=25.0);
}

#[test]
fn a_rare_pause_spoils_nothing() {
    for every in (300..400).step_by(7) {
        let mut disk = Simulated::disk(LARGE);
        disk.pause = Some((every, 0.2));
        let profile = disk.measure();
        assert_rates(&disk, &profile, Read, 0.995..=1.005);
        assert_rates(&disk, &profile, Write, 0.965..=0.975);
        let access = profile.access(Read, Typical).as_secs_f64();
        assert_within(access / disk.access, 0.95..=1.05);
    }
}

#[test]
fn a_busy_spell_of_the_host_is_charged_to_every_zone_alike() {
    // The zones are read from about the tenth second to the sixteenth.
    for (busy, margins) in [(11.25..11.75, 1.025..=1.045), (12.25..14.25, 1.05..=1.09)] {
        let mut disk = Simulated::disk(LARGE);
        disk.busy = busy;
        let profile = disk.measure();
        assert_rates(&disk, &profile, Read, 0.995..=1.005);
        for at in (0..32).map(|zone| ZONE * zone) {
            let rate = |estimate| profile.rate_at(Read, estimate, at).bytes_per_second() as f64;
            assert_within(rate(Typical) / rate(Slow), margins.clone());
        }
    }
}

#[test]
fn a_habit_of_stalling_is_counted() {
    // A stall as long as 20 chunks after every 20, which halves the rate.
    let mut device = flash(LARGE);
    device.pause = Some((20, (CHUNK * 20).bytes() as f64 / 500e6));
    let profile = device.measure();
    assert_rates(&device, &profile, Read, 0.45..=0.6);
}

#[test]
fn the_queue_is_as_deep_as_helps() {
    for (channels, depth) in [(1, 3), (3, 3), (5, 5), (16, 8)] {
        let mut device = flash(LARGE);
        device.channels = channels;
        let profile = device.measure();
        assert_eq!(profile.queue_depth(), depth);
        let gain = channels.min(depth) as f64;
        assert_rates(&device, &profile, Read, gain * 0.99..=gain * 1.01);
    }
}

#[test]
fn a_short_busy_spell_does_not_cost_flash_its_queue() {
    for from in (0..40).map(|step| f64::from(step) * 0.005) {
        let mut device = flash(LARGE);
        (device.rates, device.channels) = ((1e9, 1e9), 8);
        (device.busy, device.busy_factor) = (from..from + 0.02, 2.0);
        assert_eq!(device.measure().queue_depth(), 8, "busy from {from} s");
    }
}

#[test]
fn the_best_chunk_is_the_smallest_that_outlasts_a_commands_overhead() {
    for (least_command, blocks) in [(0.0, 1), (0.0002, 32), (0.001, 128), (0.002, 256)] {
        let mut device = flash(LARGE);
        device.least_command = least_command;
        assert_eq!(device.measure().best_chunk(), Some(Blocks(blocks)));
    }
}

#[test]
fn a_large_read_cache_does_not_shorten_the_access_time() {
    let mut disk = Simulated::disk(LARGE);
    disk.cache = CHUNK * 512;
    let access = disk.measure().access(Read, Typical).as_secs_f64();
    assert_within(access / disk.access, 0.95..=1.08);
}

#[test]
fn a_hard_disk_with_no_access_time_is_not_believed() {
    let mut cached = flash(LARGE);
    cached.hints.is_hard_disk = true;
    let profile = cached.measure();
    assert_rates(&cached, &profile, Read, 0.05..=0.2);
    assert_rates(&cached, &profile, Write, 0.05..=0.2);
    assert!(profile.access(Read, Typical) >= Duration::from_millis(20));
    assert!(warns(&profile, "a cache has answered") && profile.warnings().len() == 1);

    let mut real = Simulated::disk(LARGE);
    real.hints.is_hard_disk = true;
    let profile = real.measure();
    assert_rates(&real, &profile, Read, 0.995..=1.005);
}

#[test]
fn a_write_cache_does_not_flatter_a_disk() {
    let mut disk = Simulated::disk(LARGE);
    disk.write_factor = 0.1;
    let profile = disk.measure();
    assert_rates(&disk, &profile, Write, 0.965..=0.975);
    assert!(profile.access(Write, Slow) > profile.access(Read, Slow));
}

#[test]
fn a_nearly_full_disk_derives_writes_from_the_room_it_has() {
    let mut disk = Simulated::disk(LARGE);
    disk.write_factor = 1.25;
    disk.used = vec![extent(Blocks::ZERO, ZONE * 31)];
    disk.free = vec![extent(ZONE * 31, ZONE)];
    let profile = disk.measure();
    assert_rates(&disk, &profile, Write, 0.79..=0.81);
    assert!(profile.warnings().is_empty());
}

#[test]
fn a_full_disk_guesses_its_writes_and_says_so() {
    let mut disk = Simulated::disk(LARGE);
    disk.used = std::mem::take(&mut disk.free);
    let profile = disk.measure();
    assert_rates(&disk, &profile, Read, 0.995..=1.005);
    assert_rates(&disk, &profile, Write, 0.85..=0.95);
    assert!(warns(&profile, "no room to time writes"));
}

#[test]
fn zones_out_of_reach_are_not_flattered() {
    let mut disk = Simulated::disk(LARGE);
    disk.free = vec![extent(ZONE, ZONE), extent(ZONE * 9, ZONE)];
    let profile = disk.measure();
    assert_rates(&disk, &profile, Read, 0.85..=1.01);
    assert!(warns(&profile, "only 2 of 32 zones"));
}

#[test]
fn no_part_of_a_volume_that_wraps_round_is_flattered() {
    for tenths in 0..10 {
        let mut disk = Simulated::disk(LARGE);
        disk.begins = ZONE * 20 + ZONE * tenths / 10;
        let profile = disk.measure();
        for way in [Read, Write] {
            let shares = (0..1024).map(|place| LARGE * place / 1024).map(|at| {
                profile.rate_at(way, Slow, at).bytes_per_second() as f64 / disk.rate_at(at)
            });
            shares.clone().for_each(|share| assert_within(share, 0.45..=1.03));
            assert_within(shares.sum::<f64>() / 1024.0, 0.92..=1.0);
        }
    }
}

#[test]
fn any_layout_gives_a_valid_profile_and_touches_only_what_it_may() {
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let longest = 1 << random.u32(0..16);
        let (mut lists, mut len) = ([vec![], vec![], vec![]], Blocks::ZERO);
        for _ in 0..random.usize(0..40) {
            let piece = extent(len, Blocks(random.u64(0..=longest)));
            lists[random.usize(0..3)].push(piece);
            len = piece.end();
        }
        let mut disk = Simulated::disk(len);
        [disk.free, disk.used, _] = lists;
        let profile = disk.measure();
        let saved = serde_json::to_string(&profile).unwrap();
        assert_eq!(serde_json::from_str::<Profile>(&saved).unwrap(), profile);
        let rate = profile.rate_at(Read, Slow, len).bytes_per_second();
        assert_within(rate as f64, 20e6..=240e6);
    }
}

#[test]
fn nothing_to_time_gives_cautious_figures_and_says_so() {
    let mut device = flash(LARGE);
    device.free.clear();
    let profile = device.measure();
    assert_rates(&device, &profile, Read, 0.05..=0.2);
    assert!(warns(&profile, "no stretch long enough"));
}

#[test]
fn only_a_small_part_of_a_hard_disk_is_called_too_small() {
    let (small, medium) = (CHUNK * 64, CHUNK * 8192);
    let cases = [
        (Simulated::disk(small), true),
        (Simulated::disk(medium), true),
        (Simulated::disk(LARGE / 2), false),
        (flash(small), false),
    ];
    for (case, (mut device, warned)) in cases.into_iter().enumerate() {
        device.hints.drive_len = Some(LARGE);
        assert_eq!(warns(&device.measure(), "too small"), warned, "case {case}");
    }
}

/// The measured short hop of a modelled disk over that of its trial, under both estimates.
fn short_access_shares(free: &[Extent], used: &[Extent]) -> Option<[f64; 2]> {
    let model = Model::load("hdd-7200").unwrap();
    let (mut bench, quick) =
        (ModelBench::new(&model, LARGE, Duration::ZERO, 0), Depth::Quick { earlier: None });
    let measured = profile_on(&mut bench, Hints::none(LARGE), free, used, quick, &mut |_| {});
    let (measured, tried) = (measured.unwrap(), Profile::from_model(&model, LARGE));
    let [typical, slow] = [Typical, Slow].map(|estimate| {
        let short = tried.short_access(estimate).unwrap();
        assert_within(short.div_duration_f64(tried.access(Read, estimate)), 0.4..=0.7);
        Some(measured.short_access(estimate)?.div_duration_f64(short))
    });
    Some([typical?, slow?])
}

#[test]
fn a_short_hop_is_measured_on_a_volume_and_between_files() {
    let files = |count, apart: Blocks| {
        Vec::from_iter((0..count).map(|nth| extent(apart * nth, CHUNK * 1024)))
    };
    let volume = short_access_shares(&[extent(Blocks::ZERO, LARGE)], &[]);
    volume.unwrap().into_iter().for_each(|share| assert_within(share, 0.85..=1.1));
    for count in [32, 256] {
        let library = short_access_shares(&[], &files(count, LARGE / count));
        library.unwrap().into_iter().for_each(|share| assert_within(share, 0.85..=1.25));
    }
    assert_eq!(short_access_shares(&[], &files(8, LARGE / 8)), None, "too far apart");
    assert_eq!(short_access_shares(&[], &files(8, CHUNK * 1025)), None, "too close together");
}
