//! Holds: what they cover, what a release ends, and what they outlive.

use std::ops::RangeInclusive;
use std::time::{Duration, SystemTime};

use tierstream_config::Size;
use tierstream_tiers::faults::{Access, Outage};

use super::machine::{Machine, Shape};
use super::recording::{ONE_DISK, until};
use super::reference::put;
use crate::engine::{DiskChange, Engine, ListOptions, Selection};
use crate::error::Error;

const MINUTE: Duration = Duration::from_secs(60);

fn cam() -> Selection {
    Selection::prefix("cam/")
}

/// Stores an object for each letter, one a minute, and gives the times of those from one index to another.
async fn record(
    engine: &Engine,
    letters: &str,
) -> impl Fn(u32, u32) -> RangeInclusive<SystemTime> + use<> {
    let mut start = None;
    for letter in letters.chars() {
        let name = format!("cam/{letter}");
        put(engine, &name, b"footage", true).await.unwrap();
        start = start.or(Some(engine.stat(&name).await.unwrap().modified - MINUTE / 2));
        engine.pass_time(MINUTE);
    }
    let start = start.unwrap();
    move |first, last| start + MINUTE * first..=start + MINUTE * (last + 1)
}

async fn held(engine: &Engine) -> String {
    let objects = engine.list(ListOptions::new().prefix("cam/")).await.unwrap();
    objects.iter().filter(|object| object.held).map(|object| &object.name[4..]).collect()
}

fn without_state_dir(machine: &Machine) -> Engine {
    machine.erase_state_dir();
    machine.rebuild_catalog().unwrap();
    machine.start().unwrap()
}

#[tokio::test]
async fn releasing_a_hold_leaves_what_others_need() {
    let engine = Machine::formatted(ONE_DISK, 0).start().unwrap();
    let times = record(&engine, "abcdefg").await;
    for (first, last) in [(0, 3), (2, 5), (1, 1)] {
        engine.hold(cam(), times(first, last)).await.unwrap();
    }
    let holds = engine.holds().await.unwrap();
    assert_eq!(Vec::from_iter(holds.iter().map(|it| it.size_bytes)), [28, 28, 7]);
    for _sent_twice in 0..2 {
        assert_eq!(engine.release(cam(), times(0, 3)).await.unwrap().objects, 4);
        assert_eq!(held(&engine).await, "bcdef");
    }
    assert!(matches!(engine.remove("cam/c").await, Err(Error::Held { .. })));
    assert!(matches!(put(&engine, "cam/c", b"", true).await, Err(Error::Held { .. })));

    engine.release(cam(), times(0, 2)).await.unwrap();
    assert_eq!(held(&engine).await, "cdef");
    engine.release(cam(), ..).await.unwrap();
    assert!(held(&engine).await.is_empty() && engine.holds().await.unwrap().is_empty());
}

#[tokio::test]
async fn parts_of_a_hold_can_be_released_until_none_is_left() {
    let engine = Machine::formatted(ONE_DISK, 0).start().unwrap();
    let times = record(&engine, "abcde").await;
    engine.hold(cam(), ..).await.unwrap();
    engine.release(cam(), times(1, 2)).await.unwrap();
    engine.release(Selection::name("cam/e"), ..).await.unwrap();
    assert_eq!(held(&engine).await, "ad");
    assert_eq!(engine.holds().await.unwrap()[0].except.len(), 2);
    engine.release(cam(), times(0, 3)).await.unwrap();
    assert_eq!(engine.holds().await.unwrap(), []);
}

#[tokio::test]
async fn only_a_hold_with_an_end_covers_what_is_yet_to_come() {
    let machine = Machine::formatted(ONE_DISK, 0);
    let engine = machine.start().unwrap();
    let times = record(&engine, "a").await;
    engine.hold(cam(), ..).await.unwrap();
    assert_eq!(engine.hold(cam(), times(2, 3)).await.unwrap().objects, 0);
    drop(engine);

    let engine = without_state_dir(&machine);
    engine.pass_time(MINUTE);
    drop(record(&engine, "bcde").await);
    assert_eq!(held(&engine).await, "acd");
}

#[tokio::test]
async fn a_full_pool_can_hold_release_and_remove() {
    for shape in [ONE_DISK, Shape::new("mirror", 2), Shape::new("parity", 3)] {
        let machine = Machine::formatted(shape, 0);
        let engine = machine.start().unwrap();
        let times = record(&engine, "abc").await;
        let (mut len, mut number) = (1 << 22, 0);
        while len > 0 {
            number += 1;
            match put(&engine, &format!("filler-{number}"), &vec![0; len - 1], true).await {
                Err(Error::Full { .. }) => len /= 2,
                stored => stored.unwrap(),
            }
        }
        engine.hold(cam(), times(0, 1)).await.unwrap();
        engine.hold(Selection::name("cam/c"), ..).await.unwrap();
        engine.release(Selection::name("cam/a"), ..).await.unwrap();
        engine.remove("cam/a").await.unwrap();
        drop(engine);
        machine.assert_clean();
        assert_eq!(held(&without_state_dir(&machine)).await, "bc");
    }
}

#[tokio::test]
async fn a_power_cut_leaves_the_holds_as_they_were_or_as_they_were_to_be() {
    let mut outcomes = std::collections::BTreeSet::new();
    for seed in 0..40 {
        let machine = Machine::formatted(Shape::new("mirror", 2), seed);
        let engine = machine.start().unwrap();
        let times = record(&engine, "ab").await;
        engine.hold(cam(), times(0, 0)).await.unwrap();
        machine.supply.stop_after(seed % 10, &[Access::Sync], Outage::PowerCut);
        let is_acknowledged = engine.hold(cam(), times(1, 1)).await.is_ok();
        machine.supply.call_off_stop();
        machine.supply.stop(Outage::PowerCut);
        drop(engine);
        until("the engine has gone", async || !machine.is_in_use()).await;
        machine.supply.restore();

        let held = held(&without_state_dir(&machine)).await;
        assert!(held == "ab" || held == "a" && !is_acknowledged, "seed {seed}: {held}");
        outcomes.insert(held);
    }
    assert_eq!(outcomes.len(), 2);
}

#[tokio::test]
async fn holds_move_to_a_new_disk_and_one_that_was_away_brings_no_old_ones_back() {
    let mut machine = Machine::formatted(Shape::new("mirror", 2), 0);
    let engine = machine.start().unwrap();
    let times = record(&engine, "ab").await;
    engine.hold(cam(), times(0, 0)).await.unwrap();
    drop(engine);
    machine.disks[0].unplug();
    let engine = machine.start().unwrap();
    engine.release(cam(), ..).await.unwrap();
    engine.hold(cam(), times(1, 1)).await.unwrap();
    drop(engine);
    machine.disks[0].heal();
    assert_eq!(held(&without_state_dir(&machine)).await, "b");

    let engine = machine.start().unwrap();
    for number in 0..2 {
        let (old, new) =
            (machine.settings.disks.devices[0].path.clone(), machine.plug_in(Size::mib(8)));
        let change = DiskChange { add: Some(new), remove: Some(number), ..Default::default() };
        machine.change_disks(&engine, &change).await.unwrap();
        engine.rebuild().await.unwrap();
        machine.unlist(&old);
    }
    drop(engine);
    assert_eq!(held(&without_state_dir(&machine)).await, "b");
}

#[tokio::test]
async fn a_full_list_refuses_ranges_and_still_holds_names_and_releases() {
    let machine = Machine::formatted(ONE_DISK, 0);
    let engine = machine.start().unwrap();
    let times = record(&engine, "ab").await;
    let mut count = 0;
    for len in [1000, 100, 1] {
        let refusal = loop {
            let prefix = Selection::prefix(format!("{count:0len$}"));
            match engine.hold(prefix, times(0, 1000)).await {
                Ok(_) => count += 1,
                Err(error) => break error.to_string(),
            }
        };
        assert!(refusal.contains(&format!("full, with {count} of them")), "{refusal}");
    }
    let name = format!("cam/{}", "c".repeat(200));
    put(&engine, &name, b"footage", true).await.unwrap();
    engine.hold(Selection::name(&name), ..).await.unwrap();
    drop(engine);

    let engine = without_state_dir(&machine);
    let holds = engine.holds().await.unwrap();
    assert_eq!((holds.len(), holds[count].made), (count + 1, None));
    assert_eq!(held(&engine).await, name[4..]);
    engine.release(Selection::prefix(""), ..).await.unwrap();
    assert_eq!(engine.holds().await.unwrap(), []);
}
