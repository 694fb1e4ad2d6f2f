//! The conditions that need a fault of the hardware to arise, or the passing of time to end.

use std::time::Duration;

use metrics_exporter_prometheus::PrometheusBuilder;
use tierstream_config::settings::Buffering;
use tierstream_config::{Class, Size};
use tierstream_tiers::faults::Access;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{sleep, timeout};

use super::machine::{CATALOG, Machine, Shape};
use super::reference::{PATIENCE, ends, get, noise, put, rest_of, stock};
use crate::conditions::ConditionKind::{self, *};
use crate::engine::{Engine, ListOptions, ReadOptions, Selection, WriteOptions};

const ONE_DISK: Shape = Shape::new("spread", 1);
const MIRROR: Shape = Shape::new("mirror", 2);
const MINUTE: Duration = Duration::from_secs(60);

/// Whether the status has a condition of this kind. The metrics must agree with it.
fn has(engine: &Engine, kind: ConditionKind) -> bool {
    let (status, recorder) = (engine.status(), PrometheusBuilder::new().build_recorder());
    metrics::with_local_recorder(&recorder, || crate::metrics::publish(&status));
    let count = status.conditions.iter().filter(|condition| condition.kind == kind).count();
    let (name, severity) = (kind.name(), kind.severity().name());
    let sample = format!("tierstream_conditions{{kind={name:?},severity={severity:?}}} {count}\n");
    assert!(recorder.handle().render().contains(&sample), "the metrics lack {sample}");
    count > 0
}

async fn until(engine: &Engine, kind: ConditionKind, is_there: bool) {
    let wait = async {
        while has(engine, kind) != is_there {
            sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(PATIENCE, wait).await.unwrap_or_else(|_| panic!("{:#?}", engine.status().conditions));
}

/// Moves the clock that conditions go by, and not that of the devices.
async fn skip(time: Duration) {
    tokio::time::pause();
    tokio::time::advance(time).await;
    tokio::time::resume();
}

async fn assert_ends_after(engine: &Engine, kind: ConditionKind, time: Duration) {
    assert!(has(engine, kind));
    skip(time / 2).await;
    assert!(has(engine, kind));
    skip(time / 2).await;
    assert!(!has(engine, kind));
}

#[tokio::test]
async fn a_failed_catalog_is_a_breakdown_until_the_next_start() {
    let machine = Machine::formatted(ONE_DISK, 1);
    let engine = machine.start().unwrap();
    assert_eq!(engine.status().conditions, []);
    machine.file(CATALOG).fail(&[Access::Write], ..);
    put(&engine, "a", b"a", true).await.unwrap_err();
    assert!(has(&engine, BrokenDown));

    machine.file(CATALOG).heal();
    drop(engine);
    assert!(!has(&machine.start().unwrap(), BrokenDown));
}

#[tokio::test]
async fn a_panic_in_the_scheduler_fails_every_call_until_the_next_start() {
    let machine = Machine::formatted(ONE_DISK, 1);
    let mut reference = stock(&machine, &["film"], 2_000_000).await;
    let engine = machine.start().unwrap().with_maintenance().unwrap();
    let mut writer = engine.write("new", WriteOptions::new()).await.unwrap();
    writer.write_all(&noise(1, 10_000)).await.unwrap();
    machine.disks[0].hang_reads();
    let mut reader =
        engine.read("film", ReadOptions::new().class(Class::BestEffort)).await.unwrap();
    let waiting = tokio::spawn(async move { reader.next_chunk().await.map(drop) });
    tokio::task::yield_now().await;

    engine.panic_in_scheduler();
    let outcomes = [
        timeout(PATIENCE, waiting).await.expect("the reader was not woken").unwrap(),
        writer.finish().await.map(drop),
        engine.read("film", ReadOptions::new()).await.map(drop),
        engine.write("other", WriteOptions::new()).await.map(drop),
        engine.stat("film").await.map(drop),
        engine.list(ListOptions::new()).await.map(drop),
        engine.remove("film").await,
        engine.pin(Selection::name("film")).await.map(drop),
        engine.remove_disk(1).await,
    ];
    for error in outcomes.map(|outcome| outcome.unwrap_err().to_string()) {
        assert!(error.contains("a panic in its scheduler"), "{error}");
    }
    assert!(has(&engine, BrokenDown) && engine.streams().is_empty());

    machine.disks[0].heal();
    drop(engine);
    machine.assert_clean();
    reference.compare(&machine.start().unwrap()).await;
}

#[tokio::test]
async fn a_panic_in_the_scheduler_during_another_panic_does_not_abort() {
    struct PanicsOnDrop(Engine);
    impl Drop for PanicsOnDrop {
        fn drop(&mut self) {
            self.0.panic_in_scheduler();
        }
    }
    let machine = Machine::formatted(ONE_DISK, 1);
    let engine = machine.start().unwrap();
    let handle = PanicsOnDrop(engine.clone());
    let task = tokio::spawn(async move {
        let _handle = handle;
        panic!("a test has asked for this panic");
    });
    assert!(task.await.is_err() && has(&engine, BrokenDown));
}

#[tokio::test]
async fn a_disk_that_hangs_is_slow_until_it_answers() {
    let machine = Machine::formatted(MIRROR, 1);
    stock(&machine, &["film"], 2_000_000).await;
    let engine = machine.start().unwrap();
    machine.disks[0].hang();
    get(&engine, "film").await.unwrap();
    until(&engine, DiskSlow, true).await;

    machine.disks[0].heal();
    until(&engine, DiskSlow, false).await;
}

#[tokio::test]
async fn a_disks_errors_show_until_a_scrub_meets_no_more_or_for_a_day() {
    let machine = Machine::formatted(MIRROR, 1);
    stock(&machine, &["film"], 100_000).await;
    let [(disk, block), _] = ends(&machine, "film").await;
    let engine = machine.start().unwrap();
    let damage_and_scrub = async || {
        disk.flip_bit(block.clone());
        engine.scrub().await.unwrap();
        assert!(has(&engine, DeviceErrors));
    };
    damage_and_scrub().await;
    engine.scrub().await.unwrap();
    assert!(!has(&engine, DeviceErrors));

    damage_and_scrub().await;
    assert_ends_after(&engine, DeviceErrors, MINUTE * 60 * 24).await;
}

#[tokio::test]
async fn a_spent_wear_budget_shows_until_it_is_raised() {
    let shape = Shape { fast_devices: 1, dram: Size::mib(16), ..ONE_DISK };
    let mut machine = Machine::formatted(shape, 1);
    machine.settings.fast.devices[0].wear.drive_writes_per_day = Some(0.02);
    let engine = machine.start().unwrap();
    let budget = engine.status().devices[1].wear_budget_bytes.unwrap();
    put(&engine, "film", &noise(1, budget as usize / 100 * 93), true).await.unwrap();
    assert!(!has(&engine, WearBudgetSpent));
    engine.prefetch(Selection::name("film")).await.unwrap();
    assert!(has(&engine, WearBudgetSpent));

    drop(engine);
    machine.settings.fast.devices[0].wear.drive_writes_per_day = Some(1.0);
    assert!(!has(&machine.start().unwrap(), WearBudgetSpent));
}

#[tokio::test]
async fn a_reader_that_loses_its_stage_and_its_reservation_shows_for_five_minutes() {
    let shape = Shape { fast_devices: 1, dram: Size::mib(16), ..ONE_DISK };
    let mut machine = Machine::formatted(shape, 1);
    machine.settings.fast.buffer = Buffering::Always;
    let (engine, film) = (machine.start().unwrap(), noise(1, 6_000_000));
    put(&engine, "film", &film, true).await.unwrap();
    machine.fast[0].fail(&[Access::Read], ..);
    let playing = ReadOptions::new().rate("1 MB/s".parse().unwrap());
    assert!(rest_of(engine.read("film", playing).await.unwrap()).await.unwrap() == film);
    assert_eq!(engine.status().demoted, 1);
    assert_ends_after(&engine, StreamsDemoted, MINUTE * 5).await;
}

#[tokio::test]
async fn an_underrun_shows_for_five_minutes() {
    let machine = Machine::formatted(ONE_DISK, 1);
    let film = noise(1, 6_000_000);
    let engine = machine.start().unwrap();
    put(&engine, "film", &film, true).await.unwrap();
    let playing = ReadOptions::new().rate("4 MB/s".parse().unwrap());
    let mut reader = engine.read("film", playing).await.unwrap();
    reader.read_u8().await.unwrap();
    machine.disks[0].hang();
    let mend = async {
        until(&engine, Underruns, true).await;
        machine.disks[0].heal();
    };
    assert!(tokio::join!(rest_of(reader), mend).0.unwrap() == film[1..]);
    assert_ends_after(&engine, Underruns, MINUTE * 5).await;
}

#[tokio::test]
async fn a_late_start_shows_for_five_minutes() {
    let machine = Machine::formatted(ONE_DISK, 1);
    let (engine, film) = (machine.start().unwrap(), noise(1, 6_000_000));
    put(&engine, "film", &film, true).await.unwrap();
    machine.disks[0].hang();
    let playing = ReadOptions::new().rate("4 MB/s".parse().unwrap());
    let reader = engine.read("film", playing).await.unwrap();
    let mend = async {
        until(&engine, LateStarts, true).await;
        machine.disks[0].heal();
    };
    assert!(tokio::join!(rest_of(reader), mend).0.unwrap() == film);
    assert_eq!(engine.status().late_starts, 1);
    assert_ends_after(&engine, LateStarts, MINUTE * 5).await;
}

#[tokio::test]
async fn a_refusal_shows_for_a_minute() {
    let machine = Machine::formatted(ONE_DISK, 1);
    stock(&machine, &["film"], 6_000_000).await;
    let engine = machine.start().unwrap();
    engine.read("film", ReadOptions::new().rate("1 TB/s".parse().unwrap())).await.unwrap_err();
    assert_ends_after(&engine, StreamsRefused, MINUTE).await;
}

#[tokio::test]
async fn a_recording_lags_while_its_disk_hangs_and_shows_for_a_while_once_cut_short() {
    let mut machine = Machine::formatted(ONE_DISK, 1);
    machine.settings.recording.sync_every = Duration::from_millis(5);
    let engine = machine.start().unwrap();
    let options = WriteOptions::new().rate("100 kB/s".parse().unwrap()).record();
    let mut writer = engine.write("door", options).await.unwrap();
    machine.disks[0].hang();
    writer.write_all(&noise(1, 10_000)).await.unwrap();
    assert!(!has(&engine, RecordingLag));
    skip(MINUTE * 2).await;
    while !machine.disks[0].is_holding_up() {
        sleep(Duration::from_millis(1)).await;
    }
    skip(MINUTE * 2).await;
    assert!(has(&engine, RecordingLag));
    machine.disks[0].heal();
    until(&engine, RecordingLag, false).await;

    assert!(!has(&engine, RecordingCutShort));
    writer.cut_short().await.unwrap();
    assert_ends_after(&engine, RecordingCutShort, MINUTE * 15).await;
}
