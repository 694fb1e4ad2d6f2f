//! Recordings through power cuts, lost writers and a full pool.

use std::ops::RangeBounds;
use std::time::{Duration, SystemTime};

use tierstream_config::Size;
use tierstream_tiers::Blocks;
use tierstream_tiers::faults::{Access, Outage};
use tokio::io::AsyncWriteExt;

use super::machine::{Machine, Shape};
use super::reference::{footprint, get, level, noise, put, wait_for_use};
use crate::engine::{Engine, Join, ListOptions, ReadOptions, WriteOptions, Writer};
use crate::error::Error;
use crate::object::RecordingState::{Complete, CutShort, Growing};

const BEAT: Duration = Duration::from_millis(5);
pub(super) const ONE_DISK: Shape = Shape::new("spread", 1);
const SHAPES: [Shape; 6] = [
    ONE_DISK,
    Shape { fast_devices: 1, dram: Size::mib(16), ..ONE_DISK },
    Shape::new("stripe", 3),
    Shape::new("mirror", 2),
    Shape { dram: Size::mib(16), ..Shape::new("parity", 3) },
    Shape { dram: Size::mib(16), ..Shape::new("double-parity", 5) },
];

pub(super) fn machine(shape: Shape, seed: u64, more: &str) -> Machine {
    let mut machine = Machine::formatted(shape, seed);
    machine.settings = shape.settings_with(more);
    machine.settings.recording.sync_every = BEAT;
    machine
}

pub(super) async fn record(engine: &Engine, name: &str) -> Writer {
    let options = WriteOptions::new().rate("100 kB/s".parse().unwrap()).record();
    engine.write(name, options).await.unwrap()
}

pub(super) async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let wait = async {
        while !holds().await {
            tokio::time::sleep(BEAT / 5).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), wait).await.expect(what);
}

/// All under `cam/` in these times.
pub(super) async fn footage(engine: &Engine, times: impl RangeBounds<SystemTime>) -> Vec<u8> {
    let mut feed = engine.footage("cam/", times, ReadOptions::new()).await.unwrap();
    let mut all = Vec::new();
    while let Some(chunk) = feed.next_chunk().await.unwrap() {
        all.extend(chunk);
    }
    all
}

pub(super) async fn names(engine: &Engine) -> Vec<String> {
    engine.list(ListOptions::new()).await.unwrap().into_iter().map(|it| it.name).collect()
}

#[tokio::test]
async fn a_power_cut_keeps_all_that_was_readable() {
    let mut kept_in_all = 0;
    for seed in 0..36 {
        let (shape, mut random) =
            (SHAPES[seed as usize % SHAPES.len()], fastrand::Rng::with_seed(seed));
        let more = if shape.fast_devices > 0 { "fast.buffer = 'always'\n" } else { "" };
        let (machine, bytes) = (machine(shape, seed, more), noise(seed, 3_000_000));
        let engine = machine.start().unwrap();
        let (mut writer, mut readable) = (record(&engine, "door").await, 0);
        machine.supply.stop_after(random.u64(2..30), &[Access::Sync], Outage::PowerCut);
        for piece in bytes.chunks(random.usize(30_000..90_000)) {
            let size = engine.stat("door").await.map_or(readable, |info| info.size);
            if !machine.supply.is_on() || writer.write_all(piece).await.is_err() {
                break;
            }
            readable = size;
            tokio::time::sleep(BEAT / 2).await;
        }
        machine.supply.call_off_stop();
        machine.supply.stop(Outage::PowerCut);
        drop((writer, engine));
        until("the engine has gone", async || !machine.is_in_use()).await;
        machine.supply.restore();

        let engine = machine.start().unwrap();
        let Ok(info) = engine.stat("door").await else {
            assert_eq!((readable, level(&engine).0), (0, 0), "seed {seed}");
            continue;
        };
        assert!(info.size >= readable && info.state() == Some(CutShort), "seed {seed}: {info:?}");
        assert_eq!(engine.rebuild().await.unwrap().objects, 0);
        drop(engine);
        machine.assert_clean();
        machine.erase_state_dir();
        machine.rebuild_catalog().unwrap();
        machine.disks[..machine.settings.disks.layout.tolerance()]
            .iter()
            .for_each(|it| it.unplug());
        let engine = machine.start().unwrap();
        assert!(get(&engine, "door").await.unwrap() == bytes[..info.size as usize], "seed {seed}");
        assert_eq!(engine.stat("door").await.unwrap().recording, info.recording);
        kept_in_all += info.size;
    }
    assert!(kept_in_all > 3_000_000, "{kept_in_all}");
}

#[tokio::test]
async fn a_checkpoint_that_its_writer_has_overtaken_survives_the_loss_of_any_disk() {
    for seed in 0..12 {
        let machine = machine(Shape { dram: Size::mib(16), ..Shape::new("parity", 3) }, seed, "");
        let (engine, bytes) = (machine.start().unwrap(), noise(seed, 8_000_000));
        let mut writer = record(&engine, "door").await;
        let has_checkpoint = async || engine.stat("door").await.unwrap().size > 0;
        for piece in bytes.chunks(150_000) {
            writer.write_all(piece).await.unwrap();
            tokio::time::sleep(BEAT / 5).await;
            if has_checkpoint().await {
                break;
            }
        }
        until("it has a checkpoint", has_checkpoint).await;
        drop((writer, engine));
        until("the engine has gone", async || !machine.is_in_use()).await;

        for disk in &machine.disks {
            disk.unplug();
            let kept = get(&machine.start().unwrap(), "door").await.unwrap();
            assert!(!kept.is_empty() && bytes.starts_with(&kept), "seed {seed}");
            disk.heal();
        }
    }
}

#[tokio::test]
async fn followers_get_every_byte_from_the_start_or_the_live_edge() {
    for shape in SHAPES {
        let (machine, bytes) = (machine(shape, 0, ""), noise(1, 2_500_001));
        let engine = machine.start().unwrap();
        let (mut writer, mut feeds) = (record(&engine, "door.ts").await, Vec::new());
        for (piece, join) in bytes.chunks(900_000).zip([Join::Start, Join::Live]) {
            let before = engine.stat("door.ts").await.unwrap().size;
            writer.write_all(piece).await.unwrap();
            until("it has grown", async || engine.stat("door.ts").await.unwrap().size > before)
                .await;
            let mut feed = engine.follow("door.ts", join, ReadOptions::new()).await.unwrap();
            assert_eq!(feed.info().unwrap().state(), Some(Growing));
            feeds.push(tokio::spawn(async move {
                let mut all = Vec::new();
                while let Some(chunk) = feed.next_chunk().await.unwrap() {
                    all.extend(chunk);
                }
                all
            }));
        }
        assert!(matches!(engine.remove("door.ts").await, Err(Error::Recording { .. })));
        assert!(matches!(put(&engine, "door.ts", b"", true).await, Err(Error::Recording { .. })));
        writer.write_all(&bytes[1_800_000..]).await.unwrap();
        assert_eq!(writer.finish().await.unwrap().state(), Some(Complete));

        let (live, whole) =
            (feeds.pop().unwrap().await.unwrap(), feeds.pop().unwrap().await.unwrap());
        let skipped = bytes.len() - live.len();
        assert!(whole == bytes && bytes.ends_with(&live) && skipped > 0 && skipped % 188 == 0);
        assert_eq!((engine.status().admitted, engine.status().recordings.active), (3, 0));
    }
}

#[tokio::test]
async fn a_dropped_writer_leaves_its_last_checkpoint_and_no_more_space() {
    let (machine, bytes) = (machine(ONE_DISK, 0, ""), noise(1, 50_000));
    let engine = machine.start().unwrap();
    let mut writer = record(&engine, "door").await;
    writer.write_all(&bytes).await.unwrap();
    until("it is durable", async || engine.stat("door").await.unwrap().size == 12 * 4080).await;
    drop((writer, record(&engine, "nothing").await));
    until("they have ended", async || engine.status().recordings.active == 0).await;

    assert_eq!(names(&engine).await, ["door"]);
    assert_eq!(get(&engine, "door").await.unwrap(), bytes[..12 * 4080]);
    engine.settle().await.unwrap();
    wait_for_use(&engine, footprint(&engine, "door").await);
    engine.remove("door").await.unwrap();
    wait_for_use(&engine, Blocks::ZERO);
}

#[tokio::test]
async fn a_recording_that_fills_the_pool_keeps_what_it_has() {
    let (machine, bytes) = (machine(ONE_DISK, 0, ""), noise(1, 9_000_000));
    let engine = machine.start().unwrap();
    let mut writer = record(&engine, "door").await;
    let failure = Error::from(writer.write_all(&bytes).await.unwrap_err());
    assert!(matches!(failure, Error::Full { .. }) && writer.finish().await.is_err());
    let kept = get(&engine, "door").await.unwrap();
    assert!(kept.len() > 7_000_000 && bytes.starts_with(&kept), "{}", kept.len());
    assert_eq!(engine.stat("door").await.unwrap().state(), Some(CutShort));
}

#[tokio::test]
async fn a_crash_leaves_whole_packets_and_footage_stays_on_their_grid() {
    let (machine, bytes) = (machine(ONE_DISK, 0, ""), noise(1, 50_000));
    let engine = machine.start().unwrap();
    let mut writer = record(&engine, "cam/c.ts").await;
    writer.write_all(&bytes).await.unwrap();
    let durable = 12 * 4080 / 188 * 188;
    until("it is durable", async || engine.stat("cam/c.ts").await.unwrap().size == durable).await;
    machine.supply.stop(Outage::PowerCut);
    drop((writer, engine));
    until("the engine has gone", async || !machine.is_in_use()).await;
    machine.supply.restore();

    let engine = machine.start().unwrap();
    let mut broken = record(&engine, "cam/b.ts").await;
    broken.write_all(&bytes[..1000]).await.unwrap();
    assert_eq!(broken.cut_short().await.unwrap().size, 1000);
    let mut whole = record(&engine, "cam/a.ts").await;
    whole.write_all(&bytes[..376]).await.unwrap();
    whole.finish().await.unwrap();
    let expected = [&bytes[..durable as usize], &bytes[..940], &bytes[..376]].concat();
    assert!(footage(&engine, ..).await == expected);
}
