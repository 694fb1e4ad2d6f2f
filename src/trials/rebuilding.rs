//! What the random runs seldom or never reach of making a catalog.

use tierstream_tiers::faults::{Access, Medium, Outage};

use super::machine::{Machine, Shape};
use super::reference::{Reference, extents, level, noise, put, stock};
use crate::store::block::PAYLOAD_BYTES;

const ONE_DISK: Shape = Shape::new("spread", 1);

#[tokio::test]
async fn the_objects_of_a_disks_earlier_pool_do_not_come_back() {
    let machine = Machine::formatted(ONE_DISK, 0);
    stock(&machine, &["a", "b", "c"], 500_000).await;
    // As `init` asks of a device that holds other data.
    let disk = machine.disks[0].open().unwrap();
    for end in [0, disk.len_bytes() - (1 << 20)] {
        disk.write(end, &vec![0; 1 << 20]).unwrap();
    }
    drop(disk);
    machine.erase_state_dir();
    machine.format().unwrap();

    let mut reference = stock(&machine, &["a"], 100).await;
    machine.assert_clean();
    machine.rebuild_catalog().unwrap();
    reference.compare(&machine.start().unwrap()).await;
}

#[tokio::test]
async fn an_object_that_is_an_image_of_the_pool_brings_nothing_back() {
    let machine = Machine::formatted(ONE_DISK, 0);
    stock(&machine, &["removed"], 100).await;
    let mut image = vec![0; 2 << 20];
    machine.disks[0].open().unwrap().read(0, &mut image).unwrap();
    let engine = machine.start().unwrap();
    engine.remove("removed").await.unwrap();
    put(&engine, "image", &image, true).await.unwrap();
    drop(engine);
    let rebuilt = machine.rebuild_catalog().unwrap();
    assert_eq!((rebuilt.objects, rebuilt.superseded), (1, 0));
}

#[tokio::test]
async fn an_object_in_scraps_with_a_manifest_in_scraps_comes_back() {
    let machine = Machine::formatted(ONE_DISK, 0);
    let (engine, mut reference) = (machine.start().unwrap(), Reference::default());
    let mut store = async |name: String, blocks| {
        let bytes = noise(0, blocks * PAYLOAD_BYTES);
        put(&engine, &name, &bytes, true).await.unwrap();
        if !name.starts_with("hole") {
            reference.objects.insert(name, bytes);
        }
    };
    for number in 0..220 {
        store(format!("hole/{number}"), 0).await;
        store(format!("wall/{number}"), 0).await;
    }
    let (used, capacity) = level(&engine);
    store("rest".to_owned(), (capacity - used) as usize / 4096 - 1).await;
    for number in 0..220 {
        engine.remove(&format!("hole/{number}")).await.unwrap();
    }
    store("scraps".to_owned(), 210).await;
    assert!(extents(&engine, "scraps").await.len() > 211, "its manifest is in one piece");
    drop(engine);

    machine.assert_clean();
    machine.erase_state_dir();
    machine.rebuild_catalog().unwrap();
    reference.compare(&machine.start().unwrap()).await;
}

#[tokio::test]
async fn a_rebuild_that_is_cut_anywhere_leaves_a_pool_that_opens() {
    let machine = Machine::formatted(Shape::new("spread", 2), 0);
    let mut reference = stock(&machine, &["a", "b"], 10_000).await;
    for operations in 0.. {
        machine.supply.stop_after(operations, &[Access::Write, Access::Sync], Outage::PowerCut);
        let outcome = machine.rebuild_catalog();
        machine.supply.call_off_stop();
        machine.supply.restore();
        reference.compare(&machine.start().unwrap()).await;
        if outcome.is_ok() {
            return assert!(operations > 10);
        }
    }
}

#[tokio::test]
async fn formatting_that_is_cut_anywhere_can_be_run_again() {
    for operations in 0.. {
        let machine = Machine::blank(Shape::new("spread", 2), operations);
        machine.supply.stop_after(operations, &[Access::Write, Access::Sync], Outage::PowerCut);
        let outcome = machine.format();
        machine.supply.call_off_stop();
        machine.supply.restore();
        if let Err(error) = machine.format() {
            // Nothing tells a torn label from somebody's data, and the message says how to go on.
            assert!(error.to_string().contains("zero its first and last MiB"), "{error}");
            machine.disks.iter().for_each(Medium::erase);
            machine.format().unwrap();
        }
        stock(&machine, &["a", "b"], 100).await;
        machine.assert_clean();
        if outcome.is_ok() {
            return assert!(operations > 10);
        }
    }
}
