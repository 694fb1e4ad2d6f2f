//! The geometry of a model, held against its timing.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use tierstream_config::settings::Model;
use tierstream_config::settings::model::{Cache, Disk};

use crate::Direction::{Read, Write};
use crate::{Blocks, Extent, Profile, Sectors, Timing};

/// Each preset with no cache and a bus that takes no time to speak of, at three sizes.
fn disks() -> impl Iterator<Item = (Model, Blocks, Profile)> {
    ["st39102lw", "st32171w", "st318437lw", "hdd-7200"].into_iter().flat_map(|name| {
        let Ok(Model::Disk(disk)) = Model::load(name) else { panic!("{name} is a disk") };
        let (cache, bus) = (Cache::default(), "100 GB/s".parse().unwrap());
        let model = Model::Disk(Arc::new(Disk { cache, bus, ..Disk::clone(&disk) }));
        [disk.sectors / 8, 50_000, disk.sectors / 3].map(Blocks).map(|len| {
            let profile = Profile::from_model(&model, len);
            (model.clone(), len, profile)
        })
    })
}

fn one(start: Blocks) -> Extent {
    Extent { start, len: Blocks::ONE }
}

#[test]
fn a_command_sent_just_in_time_catches_its_block_and_a_later_one_misses_it() {
    let hair = Duration::from_micros(2);
    for (model, len, profile) in disks() {
        let (mechanics, mut random) = (profile.mechanics().unwrap(), Rng::with_seed(len.0));
        for direction in [Read, Write].repeat(100) {
            let [from, to] = [(); 2].map(|()| Blocks(random.u64(1..len.0)));
            let mut timing = Timing::new(&model, len);
            let done = timing.serve(Duration::ZERO, Read, one(from - Blocks::ONE));
            let passes = done + mechanics.passes_after(from, to) + mechanics.rotation() * 4;
            let sets_out = passes - mechanics.seek(from, to, direction);
            let sector = Sectors::from(to)..Sectors(Sectors::from(to).0 + 1);
            let [early, late] = [sets_out - hair, sets_out + hair]
                .map(|now| timing.clone().serve_sectors(now, direction, sector.clone()));
            assert!((passes..passes + hair * 50).contains(&early), "{from:?} to {to:?}");
            assert!((late - early).abs_diff(mechanics.rotation()) < hair);
        }
    }
}

#[test]
fn a_transfer_pauses_at_the_end_of_a_track_and_nowhere_on_it() {
    for (model, len, profile) in disks() {
        let (tracks, mut random) = (profile.tracks().unwrap(), Rng::with_seed(len.0));
        let rotation = profile.mechanics().unwrap().rotation();
        for _ in 0..200 {
            let at = Sectors(random.u64(0..Sectors::from(len).0));
            let track = tracks.holding(at);
            assert!(track.contains(&at));
            let until = |end: u64| {
                Timing::new(&model, len).serve_sectors(rotation, Read, track.start..Sectors(end))
            };
            assert!(until(track.end.0) - until(track.start.0 + 1) < rotation);
            let pause = until(track.end.0 + 1) - until(track.end.0);
            let ends_zone = tracks.zones().iter().any(|zone| zone.first_sector == track.end.0);
            assert!(ends_zone || pause > rotation / 20, "{track:?}");
        }
    }
}

#[test]
fn both_halves_of_a_split_seek_are_alike() {
    for (_, len, profile) in disks() {
        let (mechanics, from, to) = (profile.mechanics().unwrap(), len / 50, len - len / 50);
        let middle = mechanics.halfway(from, to);
        let [first, second] =
            [(from, middle), (middle, to)].map(|(a, b)| mechanics.seek(a, b, Read));
        assert!(first.abs_diff(second) < first / 100);
        assert!(middle > len / 2, "inner tracks hold less");
    }
}

#[test]
fn only_a_disk_has_a_geometry_and_every_model_a_best_chunk() {
    for (name, is_disk) in [("hdd-7200", true), ("nvme", false), ("mems-g3", false)] {
        let profile = Profile::from_model(&Model::load(name).unwrap(), Blocks(1 << 20));
        assert_eq!((profile.tracks().is_some(), profile.mechanics().is_some()), (is_disk, is_disk));
        assert!((Blocks(2)..=Blocks(256)).contains(&profile.best_chunk().unwrap()), "{name}");
    }
}
