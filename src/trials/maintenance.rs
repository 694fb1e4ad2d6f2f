//! Arrays whose disks fail and rot, and their maintenance.

use std::time::Duration;

use tierstream_config::Size;
use tierstream_policies::array::balance::Heat;
use tierstream_tiers::faults::{Access, Outage};

use super::machine::{Machine, Shape};
use super::reference::{self, PATIENCE, Reference, extents, footprint, noise, put};
use crate::engine::{Engine, ReadOptions};
use crate::error::Error;

const ALL: &[Access] = &[Access::Read, Access::Write, Access::Sync];

/// Each with as many disks as it can lose.
const ARRAYS: [(Shape, usize); 5] = [
    (Shape::new("mirror", 2), 1),
    (Shape::new("mirror", 5), 1),
    (Shape::new("parity", 3), 1),
    (Shape::new("double-parity", 3), 2),
    (Shape::new("double-parity", 6), 2),
];

/// Around a block, a unit and a row, with and without the size given.
async fn stock(engine: &Engine, reference: &mut Reference, prefix: &str) {
    for len in [0, 1, 4080, 65_280, 65_281, 130_560, 200_000, 700_001] {
        for is_sized in [false, true] {
            let (name, contents) = (format!("{prefix}/{len}/{is_sized}"), noise(len as u64, len));
            put(engine, &name, &contents, is_sized).await.unwrap();
            reference.objects.insert(name, contents);
        }
    }
}

async fn stocked(shape: Shape) -> (Machine, Reference) {
    let machine = Machine::formatted(Shape { disk_size: Size::mib(16), ..shape }, 1);
    let mut reference = Reference::default();
    stock(&machine.start().unwrap(), &mut reference, "old").await;
    (machine, reference)
}

async fn assert_survives_any_loss(machine: &Machine, reference: &mut Reference, lost: usize) {
    for first in 0..machine.disks.len() {
        let engine = machine.start().unwrap();
        let disks = || machine.disks.iter().cycle().skip(first).take(lost);
        disks().for_each(|disk| disk.fail(ALL, ..));
        reference.compare(&engine).await;
        disks().for_each(|disk| disk.heal());
    }
}

fn rot(machine: &Machine, disk: usize, block: u64) {
    machine.disks[disk].flip_bit(block * 4096..(block + 1) * 4096);
}

#[tokio::test]
async fn every_byte_outlives_the_failures_that_its_layout_allows() {
    for (shape, lost) in ARRAYS {
        let (machine, mut reference) = stocked(shape).await;
        machine.assert_clean();
        assert_survives_any_loss(&machine, &mut reference, lost).await;
    }
}

#[tokio::test]
async fn what_is_written_past_a_failed_disk_is_protected_again_when_it_is_back() {
    for (shape, lost) in ARRAYS {
        let (machine, mut reference) = stocked(shape).await;
        let engine = machine.start().unwrap();
        machine.disks[..lost].iter().for_each(|disk| disk.fail(ALL, ..));
        stock(&engine, &mut reference, "new").await;
        reference.compare(&engine).await;
        drop(engine);

        machine.disks.iter().for_each(|disk| disk.heal());
        let engine = machine.start().unwrap();
        reference.compare(&engine).await;
        assert_eq!(engine.rebuild().await.unwrap().objects, 0);
        let [old, new] =
            ["old/700001/true", "new/700001/true"].map(|name| footprint(&engine, name));
        assert!(new.await.0 <= old.await.0 * 3 / 2, "rows of one unit are written anew");
        drop(engine);
        machine.assert_clean();
        assert_survives_any_loss(&machine, &mut reference, lost).await;
    }
}

#[tokio::test]
async fn a_write_that_loses_too_many_disks_is_not_acknowledged() {
    let (machine, _) = stocked(Shape::new("parity", 3)).await;
    let engine = machine.start().unwrap();
    machine.disks[..2].iter().for_each(|disk| disk.fail(&[Access::Sync], ..));
    assert!(put(&engine, "film", &noise(1, 500_000), true).await.is_err());
    assert!(matches!(engine.stat("film").await, Err(Error::NotFound { .. })));
}

#[tokio::test]
async fn a_disk_that_hangs_holds_no_reader_up() {
    let (machine, mut reference) = stocked(Shape::new("parity", 3)).await;
    let engine = machine.start().unwrap();
    machine.disks[1].hang();
    tokio::time::timeout(PATIENCE, reference.compare(&engine)).await.unwrap();
    assert!(machine.disks[1].is_holding_up());
    machine.disks[1].heal();
}

#[tokio::test]
async fn maintenance_repairs_what_a_reader_has_met() {
    let (machine, mut reference) = stocked(Shape::new("parity", 3)).await;
    let engine = machine.start().unwrap().with_maintenance().unwrap();
    let (disk, extent) = extents(&engine, "old/700001/true").await[0];
    rot(&machine, disk, extent.start.0 + 3);
    reference.compare(&engine).await;
    let repaired = async {
        while engine.status().repaired_bytes == 0 {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    };
    tokio::time::timeout(PATIENCE, repaired).await.unwrap();
    drop(engine);
    machine.assert_clean();
}

#[tokio::test]
async fn a_scrub_repairs_data_checks_and_manifests() {
    for (shape, _) in ARRAYS {
        let (machine, mut reference) = stocked(shape).await;
        let engine = machine.start().unwrap();
        for name in reference.objects.keys() {
            let places = extents(&engine, name).await;
            for (disk, extent) in places.into_iter().filter(|place| place.0 == 1) {
                [extent.start.0, extent.end().0 - 1]
                    .iter()
                    .take(extent.len.0 as usize)
                    .for_each(|&at| rot(&machine, disk, at));
            }
        }
        let used = reference::level(&engine).0;
        let scrub = engine.scrub().await.unwrap();
        assert!(scrub.repaired_bytes > 0 && scrub.checked_bytes > used * 95 / 100, "{scrub:?}");
        assert_eq!((scrub.running, scrub.damaged_objects), (false, 0));
        assert_eq!(engine.scrub().await.unwrap().repaired_bytes, 0);
        reference.compare(&engine).await;
        drop(engine);
        machine.assert_clean();
    }
}

#[tokio::test]
async fn a_scrub_sifts_neighbouring_damage_and_names_what_is_beyond_repair() {
    let (machine, _) = stocked(Shape::new("parity", 3)).await;
    let engine = machine.start().unwrap();
    for (name, blocks) in [("old/700001/true", [1, 2]), ("old/200000/true", [1, 1])] {
        for ((disk, extent), block) in extents(&engine, name).await.into_iter().zip(blocks) {
            rot(&machine, disk, extent.start.0 + block);
        }
    }
    assert_eq!(engine.scrub().await.unwrap().damaged, ["old/200000/true"]);
    assert!(matches!(reference::get(&engine, "old/200000/true").await, Err(Error::Corrupt { .. })));
    assert_eq!(reference::get(&engine, "old/700001/true").await.unwrap(), noise(700_001, 700_001));
}

#[tokio::test]
async fn a_scrub_goes_on_after_a_restart_from_where_it_was() {
    let (machine, _) = stocked(Shape::new("mirror", 2)).await;
    let engine = machine.start().unwrap();
    let last = extents(&engine, "old/700001/true").await;
    machine.supply.stop_after(100, &[Access::Read], Outage::PowerCut);
    assert!(engine.scrub().await.is_err());
    drop(engine);
    machine.supply.restore();

    rot(&machine, last[0].0, last[0].1.start.0);
    let engine = machine.start().unwrap();
    assert!(engine.status().scrub.running);
    let scrub = engine.scrub().await.unwrap();
    let read = engine.status().devices.iter().map(|it| it.read_bytes).sum::<u64>();
    assert!(scrub.repaired_bytes > 0 && read < scrub.checked_bytes, "{read} {scrub:?}");
}

#[tokio::test]
async fn a_hot_disks_titles_move_under_their_viewers() {
    let mut machine = Machine::formatted(Shape::new("spread", 2), 1);
    let model =
        "disks.devices = [{ path = 'x', model = { bandwidth = '100 MB/s', latency = '0.01 ms' } }]";
    let model = tierstream_config::Config::parse(model, "/").unwrap().settings().disks.devices[0]
        .model
        .clone();
    machine.settings.disks.devices.iter_mut().for_each(|disk| disk.model = model.clone());
    machine.settings.dram.size = Size::mib(64);
    let mut reference = reference::stock(&machine, &["a", "b", "c", "d"], 500_000).await;
    let engine = machine.start().unwrap();
    let homes = async || [extents(&engine, "a").await[0].0, extents(&engine, "c").await[0].0];
    assert_eq!(homes().await, [0, 0]);

    let options = || ReadOptions::new().rate("20 MB/s".parse().unwrap());
    let viewers =
        [engine.read("a", options()).await.unwrap(), engine.read("c", options()).await.unwrap()];
    let (version, mut heat) = (engine.stat("c").await.unwrap(), Heat::default());
    for _ in 0..3 {
        engine.balance(&mut heat, Duration::from_secs(3600)).await.unwrap();
    }
    assert_eq!((homes().await, engine.stat("c").await.unwrap()), ([0, 1], version));
    for (viewer, name) in viewers.into_iter().zip(["a", "c"]) {
        assert_eq!(reference::rest_of(viewer).await.unwrap(), reference.objects[name]);
    }
    reference.compare(&engine).await;
    reference::wait_for_use(&engine, footprint(&engine, "a").await * 4);
}
