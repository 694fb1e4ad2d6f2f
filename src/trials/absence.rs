//! Disks that are away, and come back.

use tierstream_tiers::faults::{Access, Medium, Outage};

use super::machine::{Machine, Shape};
use super::reference::{Reference, ends, extents, noise, put, stock};
use crate::engine::Engine;
use crate::status::Health;
use crate::store::Depth::Everything;

pub(super) const LEN: usize = 150_000;
const NAMES: [&str; 6] = ["a", "b", "c", "d", "e", "f"];
const PARITY: Shape = Shape::new("parity", 3);
pub(super) const ARRAYS: [Shape; 3] =
    [Shape::new("mirror", 2), PARITY, Shape::new("double-parity", 4)];

pub(super) async fn stocked(shape: Shape, seed: u64) -> (Machine, Reference) {
    let machine = Machine::formatted(shape, seed);
    let reference = stock(&machine, &NAMES, LEN).await;
    (machine, reference)
}

/// Removes half of the objects, and replaces one.
pub(super) async fn change(engine: &Engine, reference: &mut Reference) {
    for name in &NAMES[..3] {
        engine.remove(name).await.unwrap();
        reference.objects.remove(*name);
    }
    reference.objects.insert("d".to_owned(), noise(9, LEN));
    put(engine, "d", &reference.objects["d"], true).await.unwrap();
}

pub(super) async fn assert_rebuilds(machine: &Machine, reference: &mut Reference) {
    machine.erase_state_dir();
    machine.rebuild_catalog().unwrap();
    reference.compare(&machine.start().unwrap()).await;
}

#[tokio::test]
async fn an_array_opens_without_as_many_disks_as_it_can_lose() {
    let mishaps: [fn(&Medium); 3] =
        [Medium::unplug, Medium::erase, |disk| disk.fail(&[Access::Read], ..)];
    for (shape, mishap) in ARRAYS.into_iter().zip(mishaps) {
        let (machine, mut reference) = stocked(shape, 0).await;
        let spare = machine.settings.disks.layout.tolerance();
        machine.disks[..spare].iter().for_each(mishap);
        let checked = machine.check(Everything);
        assert_eq!((checked.findings.len(), checked.less_protected.len()), (spare, NAMES.len()));
        assert!(checked.findings[0].cure.contains("disk replace 0"));

        let engine = machine.start().unwrap();
        assert_eq!(engine.status().devices[0].health, Health::Absent);
        change(&engine, &mut reference).await;
        put(&engine, "empty", b"", true).await.unwrap();
        reference.objects.insert("empty".to_owned(), noise(0, 0));
        reference.compare(&engine).await;
        drop(engine);
        assert_rebuilds(&machine, &mut reference).await;

        machine.disks[spare].unplug();
        assert!(machine.start().is_err() && machine.rebuild_catalog().is_err());
    }
}

#[tokio::test]
async fn a_disk_that_missed_removals_brings_nothing_back() {
    for shape in ARRAYS {
        for goes_while_open in [false, true] {
            let (machine, mut reference) = stocked(shape, 1).await;
            let open = goes_while_open.then(|| machine.start().unwrap());
            machine.disks[0].unplug();
            change(&open.unwrap_or_else(|| machine.start().unwrap()), &mut reference).await;
            machine.supply.stop(Outage::PowerCut);
            machine.supply.restore();
            machine.disks[0].heal();
            machine.assert_clean();
            assert_rebuilds(&machine, &mut reference).await;
            machine.assert_clean();
        }
    }
}

#[tokio::test]
async fn a_disk_that_has_caught_up_can_stand_in_for_another() {
    let (mut machine, mut reference) = stocked(PARITY, 2).await;
    let (has_manifest, _) = extents(&machine.start().unwrap(), "a").await.pop().unwrap();
    machine.disks.swap(0, has_manifest);
    machine.start().unwrap();
    machine.disks[0].unplug();
    change(&machine.start().unwrap(), &mut reference).await;
    machine.disks[0].heal();
    machine.disks[1].unplug();
    assert!(machine.rebuild_catalog().unwrap_err().to_string().contains("--accept-loss"));

    machine.disks[1].heal();
    assert_eq!(machine.start().unwrap().rebuild().await.unwrap().objects, 0);
    machine.disks[1].unplug();
    assert_rebuilds(&machine, &mut reference).await;
}

#[tokio::test]
async fn a_disk_that_was_away_when_the_catalog_was_rebuilt_brings_nothing_back() {
    let (machine, mut reference) = stocked(PARITY, 3).await;
    machine.disks[2].unplug();
    assert_rebuilds(&machine, &mut reference).await;
    machine.disks[2].heal();
    let engine = machine.start().unwrap();
    change(&engine, &mut reference).await;
    engine.rebuild().await.unwrap();
    drop(engine);
    machine.assert_clean();
    assert_rebuilds(&machine, &mut reference).await;
    machine.disks[0].unplug();
    assert_rebuilds(&machine, &mut reference).await;
}

#[tokio::test]
async fn a_disk_that_cannot_erase_its_strays_holds_up_no_start_and_stays_stale() {
    for kind in [Access::Write, Access::Sync] {
        let (machine, mut reference) = stocked(Shape::new("mirror", 2), 4).await;
        machine.disks[0].unplug();
        change(&machine.start().unwrap(), &mut reference).await;
        machine.disks[0].heal();
        machine.disks[0].fail(&[kind], ..);
        reference.compare(&machine.start().unwrap()).await;
        machine.disks[0].heal();
        assert_rebuilds(&machine, &mut reference).await;
    }
}

#[tokio::test]
async fn no_cut_while_a_disk_is_marked_stale_undoes_an_acknowledged_removal() {
    for operations in 0.. {
        let (machine, mut reference) = stocked(Shape::new("double-parity", 3), operations).await;
        machine.disks[0].unplug();
        let engine = machine.start().unwrap();
        machine.supply.stop_after(operations, &[Access::Write, Access::Sync], Outage::PowerCut);
        reference.begin("a", None);
        if engine.remove("a").await.is_ok() {
            reference.acknowledge();
        }
        let was_cut = !machine.supply.is_on();
        machine.supply.call_off_stop();
        drop(engine);
        machine.supply.restore();
        machine.disks[0].heal();
        assert_rebuilds(&machine, &mut reference).await;
        machine.assert_clean();
        if !was_cut {
            return assert!(operations > 12);
        }
    }
}

#[tokio::test]
async fn damage_that_redundancy_covers_is_for_a_scrub() {
    let (machine, _) = stocked(PARITY, 5).await;
    for (disk, bytes) in ends(&machine, "a").await {
        disk.flip_bit(bytes);
    }
    let findings = machine.check(Everything).findings;
    assert_eq!(findings.len(), 2);
    assert!(findings.iter().all(|finding| finding.cure.contains("tierstream scrub")));
    machine.start().unwrap().scrub().await.unwrap();
    machine.assert_clean();
}
