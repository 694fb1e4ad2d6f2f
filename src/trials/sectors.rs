//! Bad sectors that are slow to fail, and what may and may not count against a device.

use std::time::{Duration, Instant};

use tierstream_tiers::faults::{Access, Medium, Outage};
use tierstream_tiers::{Blocks, Extent};

use super::machine::{Machine, Shape};
use super::reference::{self, PATIENCE, Reference, extents, get, noise, put};
use crate::engine::{DiskChange, Engine};
use crate::error::{Error, Result};
use crate::status::ScrubStatus;

/// Longer than a disk of these machines is waited for.
const RETRYING: Duration = Duration::from_millis(400);

const LEN: usize = 400_000;

/// Makes the first sector of `block` a bad one.
pub(super) fn spoil(medium: &Medium, block: Blocks) {
    medium.add_bad_sector(block.bytes(), RETRYING);
}

pub(super) fn errors(engine: &Engine) -> Vec<u64> {
    engine.status().devices.iter().map(|device| device.errors).collect()
}

/// Makes all of `change` when `work` has begun to read from `disks`, and before it can go on.
pub(super) async fn overtake<T>(
    disks: &[Medium],
    work: impl Future<Output = T>,
    change: impl Future<Output = Result<()>> + Send,
) -> T {
    disks.iter().for_each(Medium::hang_reads);
    let interfere = async {
        let give_up = Instant::now() + PATIENCE;
        while !disks.iter().any(Medium::is_holding_up) && Instant::now() < give_up {
            tokio::task::yield_now().await;
        }
        disks.iter().for_each(Medium::resume);
        assert!(Instant::now() < give_up, "the work reads nothing");
        // Blocking this thread keeps the tasks of `work` where they are.
        let elsewhere = || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
            runtime.block_on(async { tokio::time::timeout(PATIENCE, change).await.unwrap() })
        };
        std::thread::scope(|scope| scope.spawn(elsewhere).join()).unwrap().unwrap();
    };
    tokio::join!(work, interfere).0
}

async fn stocked(layout: &'static str, disks: usize) -> (Machine, Reference, Engine) {
    let machine = Machine::formatted(Shape::new(layout, disks), 1);
    let reference = reference::stock(&machine, &["a", "b"], LEN).await;
    let engine = machine.start().unwrap();
    (machine, reference, engine)
}

#[tokio::test]
async fn a_scrub_rewrites_a_slow_bad_sector_in_data_checks_or_a_manifest() {
    for (layout, disks) in [("mirror", 2), ("parity", 3)] {
        let (machine, mut reference, engine) = stocked(layout, disks).await;
        for column in 0..disks {
            let (disk, Extent { start, .. }) = extents(&engine, "a").await[column];
            let mut expected = errors(&engine);
            expected[disk] += 1;
            spoil(&machine.disks[disk], start);
            let scrub = engine.scrub().await.unwrap();
            assert!(
                scrub.repaired_bytes > 0 && !machine.disks[disk].has_bad_sectors(),
                "{scrub:?}"
            );
            assert_eq!((scrub.damaged_objects, scrub.skipped_bytes), (0, 0));
            assert_eq!(errors(&engine), expected);
        }
        let (disk, manifest) = extents(&engine, "a").await.pop().unwrap();
        spoil(&machine.disks[disk], manifest.start);
        assert_eq!(engine.scrub().await.unwrap().damaged_objects, 0);
        assert!(!machine.disks[disk].has_bad_sectors());
        reference.compare(&engine).await;
        drop(engine);
        machine.assert_clean();
    }
}

#[tokio::test]
async fn an_error_that_comes_after_its_reader_has_gone_is_counted_and_repaired() {
    let (machine, reference, engine) = stocked("parity", 3).await;
    let (disk, extent) = extents(&engine, "a").await[0];
    spoil(&machine.disks[disk], extent.start);
    assert_eq!(get(&engine, "a").await.unwrap(), reference.objects["a"]);
    engine.settle().await.unwrap();
    assert!(errors(&engine)[disk] == 1 && !machine.disks[disk].has_bad_sectors());
}

#[tokio::test]
async fn the_last_copy_gives_an_error_and_a_scrub_says_what_it_has_skipped() {
    for (layout, disks) in [("mirror", 2), ("parity", 3)] {
        let (machine, reference, engine) = stocked(layout, disks).await;
        let (disk, extent) = extents(&engine, "a").await[0];
        machine.disks[(disk + 1) % disks].fail(Access::ALL, ..);
        spoil(&machine.disks[disk], extent.start);
        let outcome = tokio::time::timeout(PATIENCE, get(&engine, "a")).await.unwrap();
        assert!(matches!(outcome, Err(Error::Storage { .. })), "{layout}");
        assert_eq!(get(&engine, "b").await.unwrap(), reference.objects["b"]);
        let scrub = tokio::time::timeout(PATIENCE, engine.scrub()).await.unwrap().unwrap();
        assert!(scrub.damaged == ["a"] && scrub.skipped_bytes > 0, "{layout}: {scrub:?}");
    }
}

#[tokio::test]
async fn a_rebuild_gets_past_a_slow_bad_sector_and_does_not_keep_going_back_to_it() {
    for (layout, disks, left) in [("mirror", 2, 1), ("double-parity", 4, 0)] {
        let (mut machine, _, engine) = stocked(layout, disks).await;
        let (disk, extent) = extents(&engine, "a").await[0];
        let dead = (disk + 1) % disks;
        machine.disks[dead].unplug();
        spoil(&machine.disks[disk], extent.start);
        let add = Some(machine.plug_in(tierstream_config::Size::mib(8)));
        let change =
            DiskChange { add, remove: engine.members()[dead].number, ..Default::default() };
        machine.change_disks(&engine, &change).await.unwrap();
        for _ in 0..2 {
            let outcome = tokio::time::timeout(PATIENCE, engine.rebuild()).await.unwrap();
            assert_eq!(outcome.unwrap().objects, left, "{layout}");
            engine.settle().await.unwrap();
        }
        assert_eq!(machine.disks[disk].has_bad_sectors(), left > 0, "{layout}");
        assert_eq!(engine.status().degraded_objects, left as u64);
    }
}

#[tokio::test]
async fn an_object_that_goes_during_a_scrub_a_read_or_a_rebuild_counts_against_no_disk() {
    for (layout, disks) in [("spread", 1), ("mirror", 2), ("parity", 3)] {
        for (work, replaces) in
            ["scrub", "read", "rebuild"].into_iter().flat_map(|it| [(it, false), (it, true)])
        {
            let mut machine = Machine::formatted(Shape::new(layout, disks), 1);
            let reference = reference::stock(&machine, &["a"], LEN).await;
            let engine = machine.start().unwrap();
            if work == "rebuild" {
                let add = Some(machine.plug_in(tierstream_config::Size::mib(8)));
                let change = DiskChange { add, remove: Some(0), ..Default::default() };
                machine.change_disks(&engine, &change).await.unwrap();
            }
            let doing = async {
                match work {
                    "scrub" => assert_eq!(engine.scrub().await.unwrap().damaged_objects, 0),
                    "read" => assert_eq!(get(&engine, "a").await.unwrap(), reference.objects["a"]),
                    _ => assert!(engine.rebuild().await.unwrap().error.is_none()),
                }
            };
            let change = async {
                match replaces {
                    true => put(&engine, "a", &noise(9, 5000), true).await,
                    false => engine.remove("a").await,
                }
            };
            overtake(&machine.disks, doing, change).await;
            assert_eq!(errors(&engine).iter().sum::<u64>(), 0, "{layout}, {work}, {replaces}");
            assert_eq!(engine.status().repaired_bytes, 0);
        }
    }
}

#[tokio::test]
async fn the_damaged_objects_are_those_that_are_still_there_and_still_damaged() {
    let machine = Machine::formatted(Shape::new("spread", 1), 1);
    let names: Vec<_> = (0..103).map(|number| format!("{number:03}")).collect();
    reference::stock(&machine, &Vec::from_iter(names.iter().map(String::as_str)), 1000).await;
    let engine = machine.start().unwrap();
    for name in &names[..102] {
        let start = extents(&engine, name).await[0].1.start.bytes();
        machine.disks[0].flip_bit(start..start + 1);
    }
    let sector = extents(&engine, "102").await[0].1.start.bytes();
    machine.disks[0].fail(&[Access::Read], sector..sector + 1);
    let damaged = |engine: &Engine| {
        let ScrubStatus { damaged_objects, damaged, .. } = engine.status().scrub;
        (damaged_objects, damaged.len(), damaged[0].clone())
    };
    engine.scrub().await.unwrap();
    assert_eq!(damaged(&engine), (103, 100, "000".to_owned()));

    engine.remove("101").await.unwrap();
    put(&engine, "000", b"anew", true).await.unwrap();
    assert_eq!(damaged(&engine), (101, 100, "001".to_owned()));
    machine.supply.stop(Outage::PowerCut);
    drop(engine);
    machine.supply.restore();
    machine.disks[0].heal();

    let engine = machine.start().unwrap();
    engine.begin_scrub().await.unwrap();
    assert_eq!(damaged(&engine).0, 101);
    assert_eq!(engine.scrub().await.unwrap().damaged, names[1..101]);
}

#[tokio::test]
async fn a_damaged_object_that_is_replaced_under_the_scrub_is_not_listed() {
    let machine = Machine::formatted(Shape::new("spread", 1), 1);
    reference::stock(&machine, &["a"], LEN).await;
    let [(disk, data), _] = reference::ends(&machine, "a").await;
    disk.flip_bit(data);
    let engine = machine.start().unwrap();
    let change = put(&engine, "a", b"anew", true);
    let scrub = overtake(&machine.disks, engine.scrub(), change).await;
    assert_eq!(scrub.unwrap().damaged_objects, 0);
}

#[tokio::test]
async fn the_damaged_objects_in_the_note_of_release_0_1_0_are_taken_over() {
    let machine = Machine::formatted(Shape::new("spread", 1), 1);
    reference::stock(&machine, &["a", "b"], 1000).await;
    for (finished_at, expected) in [("2001-01-01T00:00:00Z", 0), ("2999-01-01T00:00:00Z", 1)] {
        let note = format!(
            r#"{{"status":{{"running":false,"checked_bytes":0,"total_bytes":0,"remaining_seconds":null,
            "repaired_bytes":0,"damaged_objects":2,"damaged":["a","removed"],
            "finished_at":"{finished_at}"}},"after":null,"since":"{finished_at}"}}"#
        );
        let database = machine.database(super::machine::CATALOG);
        let change = database.begin_write().unwrap();
        let notes = redb::TableDefinition::<&str, &[u8]>::new("notes");
        change.open_table(notes).unwrap().insert("scrub", note.as_bytes()).unwrap();
        change.commit().unwrap();
        drop(database);
        assert_eq!(machine.start().unwrap().status().scrub.damaged, ["a"][..expected]);
    }
    assert_eq!(machine.start().unwrap().scrub().await.unwrap().damaged_objects, 0);
    assert_eq!(machine.start().unwrap().status().scrub.damaged_objects, 0);
}
