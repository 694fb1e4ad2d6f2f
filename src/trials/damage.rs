//! Devices that go wrong without a power cut: what the engine serves, and what `check` says.

use redb::ReadableTable;
use tierstream_tiers::faults::{Access, Medium, Outage};

use super::machine::{CATALOG, Machine, Shape, image};
use super::reference::{PATIENCE, ends, get, noise, put, stock};
use crate::error::Error;
use crate::store::Depth::{Everything, Manifests};

const LEN: usize = 50_000;

fn machine(disks: usize) -> Machine {
    Machine::formatted(Shape::new("spread", disks), 0)
}

fn restore(medium: &Medium, image: &[u8]) {
    let handle = medium.open().unwrap();
    handle.set_len(image.len() as u64).unwrap();
    handle.write(0, image).unwrap();
}

#[tokio::test]
async fn a_flipped_bit_is_never_served_and_is_found() {
    let machine = machine(2);
    let reference = stock(&machine, &["a", "b"], LEN).await;
    let ([(disk, data), _], [_, (other, manifest)]) =
        (ends(&machine, "a").await, ends(&machine, "b").await);
    disk.flip_bit(data);
    other.flip_bit(manifest);
    assert_eq!(machine.findings(Everything), ["5 b", "7 a"]);
    assert_eq!(machine.findings(Manifests), ["5 b"]);

    let engine = machine.start().unwrap();
    assert!(matches!(get(&engine, "a").await, Err(Error::Corrupt { .. })));
    // The cures that the findings name.
    put(&engine, "b", &get(&engine, "b").await.unwrap(), true).await.unwrap();
    put(&engine, "a", &reference.objects["a"], true).await.unwrap();
    drop(engine);
    machine.assert_clean();
}

#[tokio::test]
async fn a_misdirected_write_shows_in_both_objects() {
    let machine = machine(1);
    stock(&machine, &["victim"], LEN).await;
    let [(disk, data), _] = ends(&machine, "victim").await;
    let engine = machine.start().unwrap();
    disk.misdirect_next_write(data.start);
    put(&engine, "astray", b"one block", true).await.unwrap();
    for name in ["astray", "victim"] {
        assert!(matches!(get(&engine, name).await, Err(Error::Corrupt { .. })), "{name}");
    }
    drop(engine);
    assert_eq!(machine.findings(Everything), ["7 astray", "7 victim"]);
}

#[tokio::test]
async fn a_bad_sector_costs_only_its_own_object() {
    let machine = machine(1);
    stock(&machine, &["a", "b"], LEN).await;
    let [(disk, data), _] = ends(&machine, "a").await;
    disk.fail(&[Access::Read], data.start..data.start + 512);
    assert_eq!(machine.findings(Everything), ["7 a"]);
    let rebuilt = machine.rebuild_catalog().unwrap();
    assert_eq!((rebuilt.objects, rebuilt.unreadable_bytes), (2, 4096));
}

#[tokio::test]
async fn a_put_that_a_device_fails_is_not_acknowledged_and_harms_nothing() {
    for kind in [Access::Write, Access::Sync] {
        for is_catalog in [false, true] {
            let machine = machine(1);
            let mut reference = stock(&machine, &["a"], LEN).await;
            let failing = if is_catalog { machine.file(CATALOG) } else { machine.disks[0].clone() };
            let engine = machine.start().unwrap();
            failing.fail(&[kind], ..);
            let outcome = put(&engine, "a", &noise(9, LEN), true).await;
            assert!(matches!(outcome, Err(Error::Storage { .. })), "{kind:?}: {outcome:?}");
            drop(engine);
            failing.heal();
            machine.assert_clean();
            reference.compare(&machine.start().unwrap()).await;
        }
    }
}

#[tokio::test]
async fn a_hung_disk_holds_up_only_its_own_objects() {
    let machine = machine(2);
    let reference = stock(&machine, &["a", "b"], LEN).await;
    let [(disk, _), _] = ends(&machine, "a").await;
    let engine = machine.start().unwrap();
    disk.hang();
    let stuck = tokio::spawn({
        let engine = engine.clone();
        async move { get(&engine, "a").await }
    });
    let meanwhile = async {
        while !disk.is_holding_up() {
            tokio::task::yield_now().await;
        }
        get(&engine, "b").await
    };
    let (other, was_stuck) =
        (tokio::time::timeout(PATIENCE, meanwhile).await, !stuck.is_finished());
    disk.heal();
    assert!(was_stuck && other.unwrap().unwrap() == reference.objects["b"]);
    assert!(stuck.await.unwrap().unwrap() == reference.objects["a"]);
}

#[tokio::test]
async fn without_one_of_its_disks_a_pool_is_not_rebuilt() {
    let machine = machine(2);
    let mut reference = stock(&machine, &["a", "b"], LEN).await;
    machine.disks[1].unplug();
    assert_eq!(machine.findings(Everything), ["2 -"]);
    assert!(matches!(machine.rebuild_catalog(), Err(Error::Setup { .. })));
    machine.disks[1].heal();
    reference.compare(&machine.start().unwrap()).await;
}

#[test]
fn either_copy_of_a_label_is_mended_from_the_other() {
    let machine = machine(1);
    let len = image(&machine.disks[0]).len() as u64;
    for copy in [0..4096, len - 4096..len] {
        machine.disks[0].flip_bit(copy);
        assert_eq!(machine.findings(Manifests), ["2 -"]);
        drop(machine.start().unwrap());
        machine.supply.stop(Outage::PowerCut);
        machine.supply.restore();
        machine.assert_clean();
    }
}

#[tokio::test]
async fn an_old_copy_of_the_catalog_is_found_out_and_replaced() {
    let machine = machine(1);
    let mut reference = stock(&machine, &["kept", "removed"], LEN).await;
    let old = image(&machine.file(CATALOG));
    let engine = machine.start().unwrap();
    reference.objects.insert("later".to_owned(), noise(9, LEN));
    put(&engine, "later", &reference.objects["later"], true).await.unwrap();
    engine.remove("removed").await.unwrap();
    reference.objects.remove("removed");
    drop(engine);

    restore(&machine.file(CATALOG), &old);
    let before = machine.disks.iter().map(image).collect::<Vec<_>>();
    assert!(machine.start().unwrap_err().to_string().contains("older than the disks"));
    assert!(before == machine.disks.iter().map(image).collect::<Vec<_>>());
    restore(&machine.file(CATALOG), &old);
    assert_eq!(machine.findings(Manifests), ["4 -", "5 removed"]);
    assert_eq!(machine.findings(Everything), ["4 later", "5 removed", "6 later"]);
    let dropped = machine.rebuild_catalog().unwrap().dropped;
    assert_eq!(Vec::from_iter(dropped.values().map(Result::unwrap)), ["removed"]);
    assert!(image(&machine.file("catalog.redb.old-1")) == old);
    machine.assert_clean();
    reference.compare(&machine.start().unwrap()).await;
}

#[tokio::test]
async fn a_rebuilt_catalog_is_not_taken_for_old_when_the_newest_object_has_gone() {
    let machine = machine(1);
    let mut reference = stock(&machine, &["kept"], LEN).await;
    let engine = machine.start().unwrap();
    put(&engine, "newest", &noise(9, LEN), true).await.unwrap();
    engine.remove("newest").await.unwrap();
    drop(engine);

    machine.erase_state_dir();
    machine.rebuild_catalog().unwrap();
    reference.compare(&machine.start().unwrap()).await;
}

#[tokio::test]
async fn a_catalog_that_has_failed_says_so_until_the_next_start() {
    let machine = machine(1);
    let mut reference = stock(&machine, &["kept"], LEN).await;
    let engine = machine.start().unwrap();
    engine.remove("absent").await.unwrap_err();
    assert_eq!(engine.status().breakdown, None);

    machine.file(CATALOG).fail(&[Access::Write], ..);
    put(&engine, "a", &noise(9, LEN), true).await.unwrap_err();
    machine.file(CATALOG).heal();
    let error = put(&engine, "a", &noise(9, LEN), true).await.unwrap_err().to_string();
    assert!(error.contains("restarted") && !error.contains("Previous"), "{error}");
    assert!(engine.status().breakdown.is_some_and(|cause| cause.contains("catalog")));
    drop(engine);
    reference.compare(&machine.start().unwrap()).await;
}

#[tokio::test]
async fn a_damaged_catalog_is_found_out_and_replaced() {
    let misspell = |image: &mut Vec<u8>| {
        let places: Vec<_> =
            (0..image.len()).filter(|&at| image[at..].starts_with(b"film")).collect();
        places.into_iter().for_each(|at| image[at] = b'F');
    };
    let mishaps: [fn(&mut Vec<u8>); 4] =
        [misspell, |image| image.truncate(5000), |image| image.fill(7), Vec::clear];
    for mishap in mishaps {
        let machine = machine(1);
        let mut reference = stock(&machine, &["film"], LEN).await;
        let mut damaged = image(&machine.file(CATALOG));
        mishap(&mut damaged);
        restore(&machine.file(CATALOG), &damaged);
        assert_eq!(machine.findings(Manifests), ["1 -"]);
        assert!(machine.check(Manifests).findings[0].cure.contains("--rebuild-catalog"));
        machine.rebuild_catalog().unwrap();
        reference.compare(&machine.start().unwrap()).await;
    }
}

#[tokio::test]
async fn a_record_that_does_not_fit_is_found_out_and_replaced() {
    const OBJECTS: redb::TableDefinition<&str, &[u8]> = redb::TableDefinition::new("objects");

    let machine = machine(1);
    let mut reference = stock(&machine, &["a"], LEN).await;
    let database = machine.database(CATALOG);
    let change = database.begin_write().unwrap();
    let mut objects = change.open_table(OBJECTS).unwrap();
    let record = String::from_utf8(objects.get("a").unwrap().unwrap().value().to_vec()).unwrap();
    objects.insert("b", record.replace("\"a\"", "\"b\"").as_bytes()).unwrap();
    drop(objects);
    change.commit().unwrap();
    drop(database);

    assert!(machine.start().unwrap_err().to_string().contains("--rebuild-catalog"));
    assert_eq!(machine.findings(Everything), ["3 b"]);
    machine.rebuild_catalog().unwrap();
    reference.compare(&machine.start().unwrap()).await;
}

#[tokio::test]
async fn a_ledger_that_is_current_but_wrong_is_found_out_and_replaced() {
    const TAKEN: redb::TableDefinition<(u32, u64), u64> = redb::TableDefinition::new("taken");

    let machine = machine(1);
    stock(&machine, &["a"], LEN).await;
    let database = machine.database(CATALOG);
    let change = database.begin_write().unwrap();
    change.open_table(TAKEN).unwrap().pop_first().unwrap();
    change.commit().unwrap();
    drop(database);

    assert_eq!(machine.findings(Manifests), ["8 -"]);
    machine.rebuild_catalog().unwrap();
    machine.assert_clean();
}
