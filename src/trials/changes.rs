//! What the random runs seldom or never reach of changing a pool's disks.

use std::path::PathBuf;

use tierstream_config::Size;
use tierstream_tiers::faults::{Access, Outage};

use super::machine::{Machine, Shape};
use super::reference::{self, Reference, extents, stock};
use crate::engine::{DiskChange, Engine, ReadOptions};
use crate::store::{Measure, Quorum};

const NAMES: [&str; 6] = ["a", "b", "c", "d", "e", "f"];
const CHANGES: &[Access] = &[Access::Write, Access::Sync];

async fn stocked(layout: &'static str, disks: usize, seed: u64) -> (Machine, Reference) {
    let machine = Machine::formatted(Shape::new(layout, disks), seed);
    let reference = stock(&machine, &NAMES, 150_000).await;
    (machine, reference)
}

fn change(remove: Option<u32>, add: Option<PathBuf>) -> DiskChange {
    DiskChange { add, remove, ..DiskChange::default() }
}

fn numbers(engine: &Engine) -> Vec<u32> {
    engine.status().devices.iter().filter_map(|device| device.number).collect()
}

#[tokio::test]
async fn a_rebuild_writes_only_live_data_and_counts_down_to_nothing() {
    let (mut machine, mut reference) = stocked("parity", 3, 0).await;
    machine.disks[0].unplug();
    let (engine, new) = (machine.start().unwrap(), machine.plug_in(Size::mib(8)));
    for name in &NAMES[..4] {
        engine.remove(name).await.unwrap();
        reference.objects.remove(*name);
    }
    machine.change_disks(&engine, &change(Some(0), Some(new))).await.unwrap();
    let before = engine.status();
    assert_eq!((before.degraded_objects, before.rebuild.running), (2, true));
    assert_eq!(before.devices[0].leaving_bytes, Some(before.rebuild.remaining_bytes));

    engine.rebuild().await.unwrap();
    let after = engine.status();
    assert_eq!((after.degraded_objects, after.rebuild.remaining_bytes), (0, 0));
    // With the manifest of each of the two goes a watermark.
    let written = after.devices.last().unwrap().written_bytes - 2 * 4096;
    assert!(written.abs_diff(before.rebuild.remaining_bytes) <= 2 * 4096, "{written}");
    machine.disks[1].unplug();
    reference.compare(&engine).await;
}

#[tokio::test]
async fn a_disk_stays_for_its_readers_and_no_start_needs_it_after_them() {
    let (machine, mut reference) = stocked("spread", 2, 1).await;
    let engine = machine.start().unwrap();
    let (disk, _) = extents(&engine, "a").await[0];
    let reader = engine.read("a", ReadOptions::new()).await.unwrap();
    machine.change_disks(&engine, &change(Some(disk as u32), None)).await.unwrap();
    engine.rebuild().await.unwrap();
    assert_eq!(engine.status().devices[disk].leaving_bytes, Some(0));
    assert_eq!(reference::rest_of(reader).await.unwrap(), reference.objects["a"]);
    drop(engine);

    machine.disks[disk].unplug();
    machine.format().unwrap();
    reference.compare(&machine.start().unwrap()).await;
    machine.erase_state_dir();
    machine.rebuild_catalog().unwrap();
    reference.compare(&machine.start().unwrap()).await;
}

#[tokio::test]
async fn a_disk_that_has_left_can_join_again_and_brings_nothing_back() {
    let (machine, mut reference) = stocked("mirror", 3, 3).await;
    let path = machine.settings.disks.devices[0].path.clone();
    let engine = machine.start().unwrap();
    machine.disks[0].fail(CHANGES, ..);
    machine.change_disks(&engine, &change(Some(0), None)).await.unwrap();
    engine.rebuild().await.unwrap();
    drop(engine);

    machine.disks[0].heal();
    let engine = machine.start().unwrap();
    for name in std::mem::take(&mut reference.objects).keys() {
        engine.remove(name).await.unwrap();
    }
    machine.change_disks(&engine, &change(None, Some(path))).await.unwrap();
    assert_eq!(numbers(&engine), [1, 2, 3]);
    drop(engine);
    machine.assert_clean();
    machine.erase_state_dir();
    assert_eq!(machine.rebuild_catalog().unwrap().objects, 0);
}

#[tokio::test]
async fn two_dead_disks_are_replaced_one_after_the_other() {
    let (mut machine, mut reference) = stocked("double-parity", 4, 4).await;
    machine.disks[..2].iter().for_each(|disk| disk.unplug());
    let engine = machine.start().unwrap();
    for dead in 0..2 {
        let new = machine.plug_in(Size::mib(8));
        machine.change_disks(&engine, &change(Some(dead), Some(new))).await.unwrap();
        engine.rebuild().await.unwrap();
        assert_eq!(engine.status().degraded_objects > 0, dead == 0);
    }
    drop(engine);
    machine.disks[2..4].iter().for_each(|disk| disk.unplug());
    reference.compare(&machine.start().unwrap()).await;
}

#[tokio::test]
async fn no_cut_while_a_dead_disk_is_given_up_loses_more_than_was_listed() {
    for operations in 0.. {
        let (machine, mut reference) = stocked("spread", 2, operations).await;
        machine.disks[0].unplug();
        let start = || {
            let settings = machine.settings.clone();
            Engine::start_with(Quorum::Any, &machine, settings, Measure::Unprofiled, &mut |_, _| {})
        };
        let (engine, mut change) = (start().unwrap(), change(Some(0), None));
        assert!(machine.change_disks(&engine, &change).await.is_err());
        let dry_run = DiskChange { dry_run: true, ..change.clone() };
        let listed = engine.record_disk_change(&machine, &machine.settings, &dry_run);
        listed.unwrap().lost.iter().for_each(|lost| drop(reference.objects.remove(&lost.name)));
        assert_eq!(reference.objects.len(), NAMES.len() / 2);

        change.accept_loss = true;
        machine.supply.stop_after(operations, CHANGES, Outage::PowerCut);
        machine.change_disks(&engine, &change).await.ok();
        engine.rebuild().await.ok();
        let was_cut = !machine.supply.is_on();
        machine.supply.call_off_stop();
        drop(engine);
        machine.supply.restore();

        let engine = start().unwrap();
        if numbers(&engine).contains(&0) {
            machine.change_disks(&engine, &change).await.unwrap();
        }
        drop(engine);
        reference.compare(&machine.start().unwrap()).await;
        if !was_cut {
            return assert!(operations > 12);
        }
    }
}
