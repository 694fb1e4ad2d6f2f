//! Where `DiskSpace` puts objects.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use tierstream_config::settings::Placement;
use tierstream_config::{Config, Rate};
use tierstream_tiers::{Blocks, Extent, Profile, Sectors};

use super::tracks::{common_unit, end_before};
use super::*;
use crate::free_space::FreeSpace;
use crate::time::Pace;

const ALL: Placement = Placement { zones: true, side_by_side: true, align_to_tracks: true };
const NONE: Placement = Placement { zones: false, side_by_side: false, align_to_tracks: false };
const DISK: Extent = Extent { start: Blocks::ZERO, len: Blocks(320_000) };

fn rate(megabytes: u64) -> Rate {
    Rate::from_bytes_per_second(megabytes * 1_000_000).unwrap()
}

fn empty_disk(profile: &Profile, settings: Placement) -> DiskSpace {
    DiskSpace::new(FreeSpace::new(DISK), Arc::new(ZoneMap::new(DISK, profile, settings)))
}

fn zoned(megabytes: [u64; 4]) -> Profile {
    Profile::zoned(DISK.len, Duration::from_millis(10), &megabytes.map(rate))
}

/// A disk whose first half has tracks of `outer` sectors.
fn tracked(outer: u64) -> Profile {
    let toml = format!(
        "[[disks.devices]]\npath = 'a'\n[disks.devices.model]\nrpm = 10000\nsurfaces = 2
        seek = {{ single = '1 ms', mean = '4 ms', full = '9 ms' }}
        zones = [{{ cylinders = [0, 999], sectors_per_track = {outer} }},
                 {{ cylinders = [1000, 2499], sectors_per_track = 700 }}]"
    );
    let config = Config::parse(&toml, "/").unwrap();
    Profile::from_model(config.settings().disks.devices[0].model.as_ref().unwrap(), DISK.len)
}

/// Stores objects of these rates in turn until `count` are stored, and returns their places.
fn place_objects(mut space: DiskSpace, rates: &[Option<Rate>], count: usize) -> Vec<Extent> {
    let mut mix = Mix::default();
    let store = |&rate: &Option<Rate>| {
        let extent =
            space.take(Blocks(500), Preference::new(ALL, mix.depth(rate), None), None).unwrap();
        mix.record(rate, extent.len);
        extent
    };
    rates.iter().cycle().take(count).map(store).collect()
}

#[test]
fn fast_objects_get_the_fast_zone_wherever_it_is() {
    let rates = [8, 1, 1, 1].map(|it| Some(rate(it)));
    for (zones, fastest) in [([200, 170, 140, 100], 0), ([100, 140, 200, 170], 2)] {
        let hits = |settings| {
            let places = place_objects(empty_disk(&zoned(zones), settings), &rates, 640);
            places.iter().step_by(4).filter(|it| it.start.0 / 80_000 == fastest).count()
        };
        assert!(hits(ALL) >= 155, "{} of 160", hits(ALL));
        assert_eq!(hits(NONE), 40);
    }
}

#[test]
fn one_rate_or_none_or_a_level_disk_is_filled_from_the_start() {
    let (falling, level) = (zoned([200, 170, 140, 100]), zoned([195, 200, 190, 200]));
    let (fast, slow) = (Some(rate(8)), Some(rate(1)));
    for (profile, rates) in
        [(&falling, [None, None]), (&falling, [slow, None]), (&level, [fast, slow])]
    {
        let places = place_objects(empty_disk(profile, ALL), &rates, 100);
        assert!(places.iter().zip(0..).all(|(it, number)| it.start == Blocks(500) * number));
    }
}

/// Keeps a disk half full while objects go at random and eight recordings take their pieces. Returns
/// the mean distance from one piece to the next, and the furthest place that one has had.
fn record(settings: Placement) -> (u64, Blocks) {
    let (mut space, mut random) =
        (empty_disk(&zoned([200, 170, 140, 100]), ALL), Rng::with_seed(1));
    let preference = Preference::new(settings, None, Some(Pace::new(10.0)));
    let (mut held, mut starts) = (Vec::<Extent>::new(), Vec::new());
    for _ in 0..8000 {
        while space.free.total() < DISK.len / 2 {
            space.free.give_back(held.swap_remove(random.usize(..held.len())));
        }
        held.push(space.take(Blocks(random.u64(100..200)), preference, None).unwrap());
        starts.push(held[held.len() - 1].start);
    }
    let late = starts[4000..].windows(2).map(|pair| pair[0].0.abs_diff(pair[1].0));
    (late.sum::<u64>() / 4000, starts.into_iter().max().unwrap())
}

#[test]
fn recordings_keep_together_on_an_aged_disk_and_out_of_its_slow_end() {
    let ((together, furthest), (apart, _)) = (record(ALL), record(NONE));
    assert!(together * 20 < apart, "{together} blocks between pieces, and {apart} without");
    assert!(furthest < DISK.len * 7 / 10, "{furthest:?}");
}

#[test]
fn every_free_block_can_be_had_and_none_twice() {
    let (mut space, mut random) = (empty_disk(&tracked(1092), ALL), Rng::with_seed(2));
    let (mut shadow, mut held) = (FreeSpace::new(DISK), Vec::<Extent>::new());
    for _ in 0..5000 {
        if random.u8(..5) < 2 && !held.is_empty() {
            let freed = held.swap_remove(random.usize(..held.len()));
            space.free.give_back(freed);
            shadow.give_back(freed);
            continue;
        }
        let depth = random.bool().then(|| Depth(random.f64()));
        let preference = Preference::new(ALL, depth, random.bool().then(|| Pace::new(10.0)));
        let len = Blocks(random.u64(1..3000));
        let taken = space.take(len, preference, held.last().map(|it| it.end()));
        assert_eq!(taken.map(|it| it.len).unwrap_or_default(), len.min(shadow.longest()));
        assert!(taken.is_none_or(|it| shadow.take_exactly(it)));
        held.extend(taken);
    }
}

#[test]
fn an_extent_begins_with_a_track_unless_that_is_far_off() {
    let mut space = empty_disk(&tracked(1092), ALL);
    let mut take = |len| space.take(Blocks(len), Preference::default(), None).unwrap().start.0;
    assert_eq!([130, 130, 30, 100].map(&mut take), [0, 137, 273, 303]);
}

#[test]
fn units_fill_tracks_of_their_own_on_disks_whose_tracks_differ() {
    let profiles = [1144, 1092, 1060, 1025].map(tracked);
    let (mut spaces, preference) =
        (profiles.each_ref().map(|it| empty_disk(it, ALL)), Preference::default());
    spaces.iter_mut().for_each(|it| _ = it.take(Blocks(300), preference, None));
    let (longest, len) = (Blocks(150), Blocks(6000));
    let sites = spaces.each_ref().map(|it| it.column_start_for(longest, len, preference).unwrap());
    let unit = common_unit(&sites, 4, longest).unwrap();
    assert_eq!(unit, Blocks(127));

    for (space, profile) in spaces.iter_mut().zip(&profiles) {
        let (start, pitch) = space.take_column(unit, len, preference).unwrap();
        let (pitch, tracks) = (pitch.unwrap(), profile.tracks().unwrap());
        for block in (0..len.0).map(Blocks) {
            let offset = pitch.offset(unit, block);
            assert_eq!(pitch.blocks_before(unit, offset), block);
            assert_eq!(pitch.blocks_before(unit, offset + Blocks::ONE), block + Blocks::ONE);
            if block.0 % unit.0 == 0 {
                let track = tracks.holding((start + offset).into());
                assert!(Sectors::from(start + offset).0 - track.start.0 < 8);
                assert!(Sectors::from(start + offset + unit) <= track.end);
            }
        }
    }
}

#[test]
fn a_column_has_no_gaps_where_its_tracks_do_not_suit_or_change() {
    let pitch = |unit, len| {
        let mut space = empty_disk(&tracked(1144), ALL);
        space.take_column(Blocks(unit), Blocks(len), Preference::default()).unwrap().1
    };
    assert!(pitch(143, 10_000).is_some());
    assert_eq!([pitch(100, 10_000), pitch(143 * 9, 10_000), pitch(143, 200_000)], [None; 3]);
}

#[test]
fn a_transfer_ends_with_the_last_whole_block_of_a_track() {
    let profile = tracked(1092);
    let end = |at| end_before(profile.tracks().unwrap(), Blocks(at)).0;
    assert_eq!([135, 136, 137, 273].map(end), [0, 136, 136, 273]);
}

#[test]
fn the_emptiest_disk_with_room_comes_first() {
    let level = |(free, capacity)| Fullness { free: Blocks(free), capacity: Blocks(capacity) };
    let disks = [(500, 1000), (90, 100), (3000, 4000)].map(level);
    assert_eq!(by_preference(&disks, Blocks(10)), [1, 2, 0]);
    assert_eq!(by_preference(&disks, Blocks(100)), [2, 0]);
}

#[test]
fn a_hundred_gigabytes_grow_in_a_few_hundred_pieces_at_any_pace() {
    for pace in [None, Some(0.1), Some(125.0), Some(1e5)] {
        let preference = Preference::new(ALL, None, pace.map(Pace::new));
        let (mut held, mut pieces) = (Blocks::ZERO, 0);
        while held.bytes() < 100_000_000_000 {
            held += growth(held, Blocks(1 << 30), preference);
            pieces += 1;
        }
        assert!(pieces < if pace.is_some() { 500 } else { 400 }, "{pieces} pieces");
    }
}
