//! Where the live engine puts objects, and that it keeps them there through restarts, moves and rebuilds.

use std::ops::Range;

use tierstream_config::{Rate, Size};
use tierstream_scheduler::DeviceId;
use tierstream_scheduler::layout::Content;
use tierstream_tiers::faults::Outage;
use tierstream_tiers::{Blocks, Extent, Sectors};
use tokio::io::AsyncWriteExt;

use super::machine::{Machine, Shape};
use super::reference::{Reference, extents, noise, put, stock};
use crate::engine::{DiskChange, Engine, WriteOptions};
use crate::store::Name;

const ZONED: Shape =
    Shape { has_tracks: true, disk_size: Size::mib(32), ..Shape::new("spread", 1) };

fn at_rate(rate: &str) -> WriteOptions {
    WriteOptions::new().rate(rate.parse::<Rate>().unwrap())
}

async fn store(engine: &Engine, name: &str, options: WriteOptions) {
    let mut writer = engine.write(name, options.size(500_000)).await.unwrap();
    writer.write_all(&noise(0, 500_000)).await.unwrap();
    writer.finish().await.unwrap();
}

/// The part of the way into its disk at which an object begins, in hundredths.
async fn depth(engine: &Engine, name: &str) -> u64 {
    extents(engine, name).await[0].1.start.bytes() * 100 / ZONED.disk_size.bytes()
}

#[tokio::test]
async fn slow_objects_leave_the_fast_zone_to_fast_ones_and_to_those_of_no_known_rate() {
    for zones in [true, false] {
        let rules = "rules = [{ prefix = 'songs/', rate = '256 kbit/s' },
            { prefix = 'backups/', class = 'background' }]\n";
        let mut machine = Machine::formatted(ZONED, 0);
        machine.settings.rules = ZONED.settings_with(rules).rules;
        machine.settings.placement.zones = zones;
        store(&machine.start().unwrap(), "film", at_rate("8 Mbit/s")).await;

        // The film's rate is now known only from its manifest.
        machine.erase_state_dir();
        machine.rebuild_catalog().unwrap();
        let engine = machine.start().unwrap();
        for name in ["songs/a", "backups/a", "unknown"] {
            store(&engine, name, WriteOptions::new()).await;
        }
        store(&engine, "sequel", at_rate("8 Mbit/s")).await;
        for (name, is_slow) in
            [("songs/a", true), ("backups/a", true), ("unknown", false), ("sequel", false)]
        {
            let depth = depth(&engine, name).await;
            assert!(if is_slow && zones { depth > 50 } else { depth < 15 }, "{name} at {depth}%");
        }
    }
}

#[tokio::test]
async fn a_moved_object_keeps_to_the_zone_of_its_rate() {
    let machine = Machine::formatted(Shape { disks: 2, ..ZONED }, 0);
    let engine = machine.start().unwrap();
    store(&engine, "film", at_rate("8 Mbit/s")).await;
    store(&engine, "song", at_rate("1 Mbit/s")).await;
    for (name, depths) in [("film", 0..15), ("song", 45..100)] {
        let other = 1 - extents(&engine, name).await[0].0;
        let object = engine.find(&Name::new(name).unwrap()).await.unwrap().unwrap();
        engine.move_to(&object, DeviceId(other)).await.unwrap();
        assert_eq!(extents(&engine, name).await[0].0, other);
        assert!(depths.contains(&depth(&engine, name).await), "{name}");
    }
}

/// The stretch of the disk in which three recordings lie that are made together, after holes of
/// falling sizes have been left all over it.
async fn stretch_of_recordings(side_by_side: bool) -> Range<Blocks> {
    let shape = Shape { disk_size: Size::mib(64), dram: Size::mib(16), ..Shape::new("spread", 1) };
    let mut machine = Machine::formatted(shape, 0);
    machine.settings.placement.side_by_side = side_by_side;
    let (engine, bytes) = (machine.start().unwrap(), noise(0, 10_000_000));
    let holes = [4_000_000, 1_300_000, 1_200_000, 1_100_000];
    for len in holes {
        put(&engine, &format!("hole/{len}"), &bytes[..len], true).await.unwrap();
        put(&engine, &format!("film/{len}"), &bytes, true).await.unwrap();
    }
    for len in holes {
        engine.remove(&format!("hole/{len}")).await.unwrap();
    }

    let (names, mut writers, mut all) = (["a", "b", "c"], Vec::new(), Vec::<Extent>::new());
    for name in names {
        writers.push(engine.write(name, at_rate("256 kbit/s")).await.unwrap());
    }
    for (name, mut writer) in names.into_iter().zip(writers) {
        writer.write_all(&bytes[..900_000]).await.unwrap();
        writer.finish().await.unwrap();
        all.extend(extents(&engine, name).await.into_iter().map(|(_, extent)| extent));
    }
    all.sort();
    all[0].start..all[all.len() - 1].end()
}

#[tokio::test]
async fn recordings_lie_side_by_side_on_a_disk_with_holes() {
    let [together, apart] = [stretch_of_recordings(true).await, stretch_of_recordings(false).await];
    assert!((together.end - together.start).size() <= Size::mib(3), "{together:?}");
    assert!((apart.end - apart.start).size() > Size::mib(16), "{apart:?}");
}

/// Makes sure that every unit of an object lies within one track, and returns the disks that it is on.
async fn assert_on_tracks(engine: &Engine, name: &str) -> Vec<usize> {
    let object = engine.find(&Name::new(name).unwrap()).await.unwrap().unwrap();
    let (layout, members) = (object.allocation.layout(), engine.members());
    for content in [Content::Data, Content::Check(0)] {
        let mut next = Blocks::ZERO;
        while let Some(spot) = layout.address(content, next) {
            let piece = layout.piece(object.allocation.id, spot);
            let tracks = members[piece.disk.0].profile.tracks().unwrap();
            let track = tracks.holding(piece.extent.start.into());
            assert!(Sectors::from(piece.extent.end()) <= track.end, "{piece:?} in {track:?}");
            next += piece.extent.len;
        }
    }
    let mut disks: Vec<_> = layout.extents().map(|(disk, _)| disk.0).collect();
    disks.sort_unstable();
    disks
}

async fn stocked_parity() -> (Machine, Reference) {
    let machine = Machine::formatted(Shape { layout: "parity", disks: 3, ..ZONED }, 0);
    let reference = stock(&machine, &["a", "b"], 2_000_000).await;
    (machine, reference)
}

#[tokio::test]
async fn units_lie_on_tracks_also_after_a_rebuild_onto_a_disk_with_other_tracks() {
    let (mut machine, mut reference) = stocked_parity().await;
    assert_eq!(assert_on_tracks(&machine.start().unwrap(), "b").await, [0, 1, 2]);

    machine.disks[0].unplug();
    let (engine, new) = (machine.start().unwrap(), machine.plug_in(ZONED.disk_size));
    let change = DiskChange { add: Some(new), remove: Some(0), ..DiskChange::default() };
    machine.change_disks(&engine, &change).await.unwrap();
    engine.rebuild().await.unwrap();
    assert_eq!(assert_on_tracks(&engine, "b").await, [1, 2, 3]);
    drop(engine);

    // Reading needs neither the catalog nor any knowledge of tracks.
    machine.supply.stop(Outage::PowerCut);
    machine.supply.restore();
    machine.unlist(&machine.settings.disks.devices[0].path.clone());
    machine.settings.placement.align_to_tracks = false;
    machine.erase_state_dir();
    machine.rebuild_catalog().unwrap();
    machine.assert_clean();
    machine.disks[1].unplug();
    reference.compare(&machine.start().unwrap()).await;
}

#[tokio::test]
async fn damage_is_repaired_in_a_column_with_gaps() {
    let (machine, _) = stocked_parity().await;
    let columns = extents(&machine.start().unwrap(), "b").await;
    let (disk, column) = columns[..3].iter().copied().max_by_key(|(_, it)| it.len).unwrap();
    machine.disks[disk].flip_bit((column.end() - Blocks::ONE).bytes()..column.end().bytes());
    assert!(machine.start().unwrap().scrub().await.unwrap().repaired_bytes > 0);
    machine.assert_clean();
}
