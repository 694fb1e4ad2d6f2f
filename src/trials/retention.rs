//! What retention removes, with holds in its way and with clocks that are wrong.

use std::time::Duration;

use tierstream_tiers::faults::Outage;
use tokio::io::AsyncWriteExt;

use super::machine::Machine;
use super::recording::{ONE_DISK, footage, machine, names, record, until};
use super::reference::{noise, put};
use crate::conditions::ConditionKind::{self, ClockJumped, HoldsExceedBudget};
use crate::engine::{Engine, Selection};
use crate::footage::Period;

const HOUR: i64 = 3600;
const YEAR: i64 = 365 * 24 * HOUR;
const DAY: Duration = Duration::from_secs(86_400);

fn keeping(retention: &str) -> Machine {
    let rules =
        format!("rules = [{{ prefix = 'cam/', {retention} }}, {{ prefix = 'cam/mine/' }}]\n");
    machine(ONE_DISK, 0, &rules)
}

async fn store(engine: &Engine, name: &str, len: usize) {
    put(engine, name, &noise(0, len), true).await.unwrap();
}

async fn kept(engine: &Engine) -> Vec<String> {
    engine.expire().await.unwrap();
    names(engine).await
}

fn has(engine: &Engine, kind: ConditionKind) -> bool {
    engine.status().conditions.iter().any(|condition| condition.kind == kind)
}

#[tokio::test]
async fn the_oldest_go_first_and_what_is_held_stays() {
    let engine = keeping("keep = '1 h', keep_size = '1 MB'").start().unwrap();
    for name in ["cam/mine/a", "other", "cam/e", "cam/d", "cam/c", "cam/b", "cam/a"] {
        store(&engine, name, 400_000).await;
    }
    engine.hold(Selection::name("cam/d"), ..).await.unwrap();
    assert_eq!(kept(&engine).await, ["cam/a", "cam/b", "cam/d", "cam/mine/a", "other"]);
    let writer = record(&engine, "cam/live").await;
    engine.pass_time(DAY);
    assert_eq!(kept(&engine).await, ["cam/d", "cam/live", "cam/mine/a", "other"]);

    engine.hold(Selection::name("cam/live"), ..).await.unwrap();
    assert!(writer.finish().await.unwrap().held);
    engine.release(Selection::name("cam/d"), ..).await.unwrap();
    assert_eq!(kept(&engine).await, ["cam/live", "cam/mine/a", "other"]);
    assert_eq!(engine.status().retention_removed_bytes, 2_000_000);
}

#[tokio::test]
async fn holds_cost_no_footage_while_there_is_room_and_then_the_oldest() {
    // The disk has room for 24 pieces.
    let engine = keeping("keep_size = '3 MB'").start().unwrap();
    for (held, least_kept) in [(0..10, 10), (10..18, 2)] {
        for number in held.clone() {
            store(&engine, &format!("cam/held-{number}"), 300_000).await;
            engine.hold(Selection::prefix("cam/held-"), ..).await.unwrap();
            engine.expire().await.unwrap();
        }
        for number in 10..40 {
            store(&engine, &format!("cam/{number}"), 300_000).await;
            engine.expire().await.unwrap();
        }
        let mut unheld = names(&engine).await;
        unheld.retain(|name| !name.contains("held"));
        let newest = Vec::from_iter((40 - unheld.len()..40).map(|it| format!("cam/{it}")));
        assert!(unheld == newest && (least_kept..=10).contains(&unheld.len()), "{unheld:?}");
        assert_eq!(engine.status().retention_held_bytes, held.end * 300_000);
        assert!(has(&engine, HoldsExceedBudget));
    }
}

#[tokio::test]
async fn footage_keeps_its_order_through_steps_of_the_clock_crashes_and_a_rebuild() {
    const PIECE_BYTES: usize = 220_000;
    let machine = keeping("keep_size = '1 MB'");
    // Each start sets the clock right again.
    let runs = [[('h', 0), ('g', YEAR)], [('f', 0), ('e', -HOUR)], [('d', HOUR), ('c', 0)]];
    for (index, run) in runs.into_iter().enumerate() {
        let engine = machine.start().unwrap();
        for (letter, step) in run {
            engine.step_clock(step);
            put(&engine, &format!("cam/{letter}"), &[letter as u8; PIECE_BYTES], true)
                .await
                .unwrap();
        }
        machine.supply.stop(Outage::PowerCut);
        drop(engine);
        until("the engine has gone", async || !machine.is_in_use()).await;
        machine.supply.restore();
        if index == 2 {
            machine.erase_state_dir();
            machine.rebuild_catalog().unwrap();
        }
    }
    let engine = machine.start().unwrap();
    put(&engine, "cam/b", &[b'b'; PIECE_BYTES], true).await.unwrap();
    let mut played = footage(&engine, ..).await;
    played.dedup();
    assert_eq!(played, b"hgfedcb");

    let first = engine.list_oldest_first("cam/", Period::default(), None, 4).await.unwrap();
    assert_eq!(kept(&engine).await, ["cam/b", "cam/c", "cam/d", "cam/e"]);
    let rest = engine.list_oldest_first("cam/", Period::default(), first.next.as_deref(), 4);
    let rest = rest.await.unwrap();
    let listed =
        String::from_iter(first.objects.iter().chain(&rest.objects).map(|it| &it.name[4..]));
    assert_eq!((listed.as_str(), rest.next), ("hgfedcb", None));
}

#[tokio::test]
async fn a_jump_ahead_is_doubted_at_every_start_until_it_is_accepted() {
    let machine = keeping("keep = '30 days'");
    let engine = machine.start().unwrap();
    engine.step_clock(-YEAR);
    store(&engine, "cam/before", 10).await;
    drop(engine);
    // The pool has only the object to go by, which it takes for a year old.
    machine.erase_state_dir();
    machine.rebuild_catalog().unwrap();

    for _ in 0..2 {
        let engine = machine.start().unwrap();
        store(&engine, "cam/since", 10).await;
        assert_eq!(kept(&engine).await, ["cam/before", "cam/since"]);
        assert!(has(&engine, ClockJumped));
    }
    let skipped = machine.start().unwrap().accept_clock().await.unwrap();
    assert!((DAY * 364..DAY * 366).contains(&skipped));
    let engine = machine.start().unwrap();
    assert!(kept(&engine).await == ["cam/since"] && !has(&engine, ClockJumped));
}

#[tokio::test]
async fn footage_expires_on_time_whatever_the_clock_does_meanwhile() {
    for step in [YEAR, -YEAR] {
        let engine = keeping("keep = '30 days'").start().unwrap();
        store(&engine, "cam/a", 10).await;
        engine.pass_time(DAY * 10);
        engine.step_clock(step);
        store(&engine, "cam/b", 10).await;
        engine.pass_time(DAY * 19);
        assert_eq!(kept(&engine).await, ["cam/a", "cam/b"]);
        assert_eq!(has(&engine, ClockJumped), step > 0);
        engine.pass_time(DAY * 2);
        assert_eq!(kept(&engine).await, ["cam/b"]);
        engine.pass_time(DAY * 10);
        assert!(kept(&engine).await.is_empty() && !has(&engine, ClockJumped));
    }
}

#[tokio::test]
async fn a_recording_in_which_the_clock_is_set_is_found_by_either_time_and_no_other() {
    for step in [YEAR, -HOUR] {
        let (engine, bytes) = (keeping("keep = '30 days'").start().unwrap(), noise(0, 1880));
        let mut writer = record(&engine, "cam/a.ts").await;
        engine.step_clock(step);
        writer.write_all(&bytes).await.unwrap();
        let info = writer.finish().await.unwrap();
        let minute = Duration::from_secs(60);
        for time in [info.began(), info.modified] {
            assert!(footage(&engine, time - minute..time + minute).await == bytes);
        }
        let between = info.began().min(info.modified) + 30 * minute;
        assert!(!Period::of(between..between + minute).meets(&info));
    }
}
