//! Each mechanism of the disk, on a drive whose times can be worked out by hand.

use std::time::Duration;

use tierstream_config::Config;
use tierstream_config::settings::Model;

use crate::Direction::{self, Read, Write};
use crate::{Sectors, Timing};

/// A turn takes 10 ms and a sector 100 µs. A cylinder holds 200 sectors, and the start of each is
/// 30 sectors further round than that of the one before.
const PLATTERS: &str = "
    rpm = 6000
    surfaces = 2
    head_switch = '0.5 ms'
    seek = [[1, '1 ms'], [91, '10 ms']]
    zones = [{ cylinders = [0, 99], sectors_per_track = 100, track_skew = 10, cylinder_skew = 20 }]
";
const CACHE: &str = "cache = { segments = 2, segment_sectors = 50 }";

/// `(now in µs, direction, first sector, sectors)`.
type Step = (u64, Direction, u64, u64);

fn drive(keys: &str) -> Timing {
    let toml = format!("[[disks.devices]]\npath = 'a'\n[disks.devices.model]\n{keys}");
    let config = Config::parse(&toml, "/").unwrap();
    Timing::native(config.settings().disks.devices[0].model.as_ref().unwrap())
}

fn serve(drive: &mut Timing, &(now, direction, start, len): &Step) -> u128 {
    let sectors = Sectors(start)..Sectors(start + len);
    drive.serve_sectors(Duration::from_micros(now), direction, sectors).as_micros()
}

/// When each step completes, on the platters above with `extra` keys.
fn completions(extra: &str, steps: &[Step]) -> Vec<u128> {
    let mut drive = drive(&format!("{PLATTERS}{extra}"));
    steps.iter().map(|step| serve(&mut drive, step)).collect()
}

fn cache_with(keys: &str) -> String {
    CACHE.replace(" }", &format!(", {keys} }}"))
}

#[test]
fn a_read_waits_for_its_sector_to_come_round() {
    assert_eq!(completions("", &[(0, Read, 40, 10), (6000, Read, 40, 10)]), [5000, 15_000]);
}

#[test]
fn a_seek_that_ends_too_late_costs_a_turn() {
    // Cylinder 10 is 1.9 ms away, and starts where cylinder 0 does.
    assert_eq!(completions("", &[(0, Read, 2020, 1)]), [2100]);
    assert_eq!(completions("", &[(0, Read, 2018, 1)]), [11_900]);
}

#[test]
fn a_long_transfer_pays_each_skew() {
    assert_eq!(completions("", &[(0, Read, 0, 300)]), [30_000 + 1000 + 2000]);
}

#[test]
fn a_skew_too_short_for_a_write_to_settle_costs_a_turn() {
    let done = |direction| completions("write_settle = '0.7 ms'", &[(0, direction, 90, 20)]);
    assert_eq!([done(Read), done(Write)], [[12_000], [22_000]]);
}

#[test]
fn spares_push_later_sectors_on() {
    let platters = PLATTERS.replace("20 }", "20, spares = 5 }");
    let mut drive = drive(&format!("spares_per = 'track'{platters}"));
    assert_eq!(serve(&mut drive, &(0, Read, 95, 1)), 1100);
}

#[test]
fn a_zero_latency_read_of_a_track_takes_one_turn() {
    let track = [(3000, Read, 0, 100)];
    assert_eq!(completions("", &track), [20_000]);
    assert_eq!(completions("zero_latency = true", &track), [13_000]);
}

#[test]
fn a_slow_bus_sets_the_pace() {
    assert_eq!(completions("bus_per_sector = '0.4 ms'", &[(0, Read, 10, 10)]), [1100 + 4000]);
}

#[test]
fn read_ahead_serves_the_next_read_and_stops_at_its_limit() {
    let after =
        |extra, start| completions(extra, &[(0, Read, 0, 10), (20_050, Read, start, 10)])[1];
    assert_eq!(after("", 10), 22_000);
    assert_eq!(after(CACHE, 10), 20_050);
    assert_eq!(after(CACHE, 60), 27_000);
}

#[test]
fn read_ahead_pushes_the_requested_sectors_out_unless_they_are_kept() {
    let again = [(0, Read, 0, 10), (20_050, Read, 0, 10)];
    assert_eq!(completions(CACHE, &again)[1], 31_000);
    assert_eq!(completions(&cache_with("keeps_requested = true"), &again)[1], 20_050);
}

#[test]
fn the_least_read_ahead_holds_the_next_command_up() {
    let steps = [(0, Read, 0, 10), (0, Read, 2035, 1)];
    assert_eq!(completions(CACHE, &steps)[1], 3600);
    assert_eq!(completions(&cache_with("least_read_ahead_sectors = 20"), &steps)[1], 13_600);
}

#[test]
fn a_hit_sets_an_idle_head_reading_only_if_the_drive_does_so() {
    let steps = [(0, Read, 0, 10), (20_050, Read, 50, 10), (40_050, Read, 60, 10)];
    assert_eq!(completions(CACHE, &steps)[2], 47_000);
    assert_eq!(completions(&cache_with("read_ahead_on_hit = true"), &steps)[2], 40_050);
}

#[test]
fn sectors_that_pass_during_the_wait_are_kept_only_by_a_drive_that_reads_behind() {
    let steps = [(0, Read, 30, 10), (20_050, Read, 20, 10)];
    let second =
        |keys| completions(&cache_with(&format!("read_ahead_sectors = 0{keys}")), &steps)[1];
    assert_eq!([second(""), second(", read_behind = true")], [23_000, 20_050]);
}

#[test]
fn more_streams_than_segments_lose_their_read_ahead() {
    let hits = |streams: u64| {
        let steps: Vec<Step> = (0..2 * streams)
            .map(|turn| (turn * 50_000 + 50, Read, turn % streams * 1000 + turn / streams, 1))
            .collect();
        let done = completions(CACHE, &steps);
        steps.iter().zip(done).filter(|(step, done)| u128::from(step.0) == *done).count()
    };
    assert_eq!([hits(2), hits(3)], [2, 0]);
}

#[test]
fn the_overhead_depends_on_the_command_before() {
    let keys = cache_with("write_segments = 1") + "\noverheads.read_hit = ['0.1 ms', '0.3 ms']";
    let steps = [(0, Write, 20, 10), (50_000, Read, 20, 10), (60_000, Read, 20, 10)];
    assert_eq!(completions(&keys, &steps), [0, 50_300, 60_100]);
}

#[test]
fn a_cached_write_completes_at_once_but_a_flush_or_a_full_cache_waits() {
    let mut drive = drive(&format!("{PLATTERS}{}", cache_with("write_segments = 1")));
    assert_eq!(serve(&mut drive, &(0, Write, 40, 10)), 0);
    assert_eq!(serve(&mut drive, &(0, Write, 70, 10)), 5000);
    assert_eq!(drive.sync(Duration::ZERO), Duration::from_millis(8));
    assert_eq!(completions(CACHE, &[(0, Write, 40, 10)]), [5000]);
}

#[test]
fn a_read_waits_for_the_arm_to_finish_a_cached_write() {
    let steps = [(0, Write, 40, 10), (0, Read, 10, 10)];
    assert_eq!(completions(&cache_with("write_segments = 1"), &steps), [0, 12_000]);
}

#[test]
fn queued_chunks_take_no_longer_than_one_long_command() {
    for name in ["hdd-7200", "st39102lw-ultra2", "st318437lw"] {
        for direction in [Read, Write] {
            let done = |chunks: u64| {
                let (mut drive, len) =
                    (Timing::native(&Model::load(name).unwrap()), 65_536 / chunks);
                for chunk in 0..chunks {
                    serve(&mut drive, &(0, direction, 1_000_000 + chunk * len, len));
                }
                drive.sync(Duration::ZERO).as_micros()
            };
            assert!(done(128).abs_diff(done(1)) < done(1) / 100, "{name}, {direction:?}");
        }
    }
}
