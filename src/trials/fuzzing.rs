//! The fuzzer's way into the catalog's notes, register and ledger, and into a bucket's metadata.
//!
//! What the catalog says reaches most of the engine, so the input is put into the catalog of a small pool, which is
//! then started and used. That is slow, so input of the wrong shape is turned away first.

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::{Duration, UNIX_EPOCH};

use parking_lot::Mutex;
use redb::{TableDefinition, WriteTransaction};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tierstream_scheduler::CacheSnapshot;
use tierstream_tiers::BLOCK_BYTES;
use tierstream_tiers::faults::Medium;

use super::machine::{CATALOG, Machine, Shape, image};
use super::reference::{get, noise, put, stock};
use crate::engine::Selection;
use crate::footage::Period;
use crate::fuzzing::accepted;
use crate::remote::{self, Unfinished};
use crate::status::ScrubStatus;
use crate::store::fuzzing::{is_register, is_tally};

const LEN: usize = 10_000;

/// A medium, its length, and the blocks of it that are not zero, by their offsets.
struct Snapshot(Medium, u64, Vec<(u64, Vec<u8>)>);

/// Going back to a snapshot is much quicker than making the pool again.
static POOL: LazyLock<Mutex<(Machine, Vec<Snapshot>)>> = LazyLock::new(|| {
    let machine = Machine::formatted(Shape { fast_devices: 1, ..Shape::new("mirror", 3) }, 0);
    run(&machine, async { drop(stock(&machine, &["a", "b"], LEN).await) });
    let media = machine.disks.iter().chain(&machine.fast).cloned().chain([machine.file(CATALOG)]);
    let snapshots = media.map(Snapshot::of).collect();
    Mutex::new((machine, snapshots))
});

impl Snapshot {
    fn of(medium: Medium) -> Self {
        let image = image(&medium);
        let blocks = (0..).step_by(BLOCK_BYTES).zip(image.chunks(BLOCK_BYTES).map(<[u8]>::to_vec));
        Self(medium, image.len() as u64, blocks.filter(|it| it.1 != [0; BLOCK_BYTES]).collect())
    }

    fn restore(&self) {
        let Self(medium, len, blocks) = self;
        medium.heal();
        medium.erase();
        let handle = medium.open().unwrap();
        handle.set_len(*len).unwrap();
        blocks.iter().for_each(|(offset, block)| handle.write(*offset, block).unwrap());
    }
}

/// The key of a note, and on the next line its JSON.
pub(crate) fn note(input: &[u8]) -> Option<()> {
    fn has<T: DeserializeOwned>(value: Option<&Value>) -> Option<()> {
        T::deserialize(value?).ok().map(drop)
    }
    let (key, json) = str::from_utf8(input).ok()?.split_once('\n')?;
    let value: Value = serde_json::from_str(json).ok()?;
    match key {
        "cache" => has::<BTreeMap<String, CacheSnapshot>>(value.get("devices"))?,
        "pins" => has::<Vec<Selection>>(Some(&value))?,
        "scrub" => has::<ScrubStatus>(value.get("status"))?,
        // Only a pool with a bucket does anything with it.
        "uploads" => return has::<Vec<Unfinished>>(Some(&value)),
        _ => return None,
    }
    let used = use_pool_after(|_, change| {
        let notes = TableDefinition::<&str, &[u8]>::new("notes");
        change.open_table(notes).unwrap().insert(key, json.as_bytes()).unwrap();
    });
    assert!(used.is_some(), "a note has put the pool out of use");
    used
}

/// A disk is absent, since only then does its address count.
pub(crate) fn register(input: &[u8]) -> Option<()> {
    is_register(input).then_some(())?;
    use_pool_after(|machine, change| {
        machine.disks[2].unplug();
        let disks = TableDefinition::<(), &[u8]>::new("disks");
        change.open_table(disks).unwrap().insert((), input).unwrap();
    })
}

/// Entries that are added to the ledger, or that replace some of its own.
pub(crate) fn ledger(input: &[u8]) -> Option<()> {
    #[derive(Deserialize)]
    struct Entries {
        taken: Vec<(u32, u64, u64)>,
        tallies: Vec<(Value, u64)>,
    }
    let Entries { taken, tallies } = serde_json::from_slice(input).ok()?;
    tallies.iter().all(|(tally, _)| is_tally(tally)).then_some(())?;
    use_pool_after(|_, change| {
        let mut table =
            change.open_table(TableDefinition::<(u32, u64), u64>::new("taken")).unwrap();
        for (disk, start, len) in taken {
            table.insert((disk, start), len).unwrap();
        }
        let mut table = change.open_table(TableDefinition::<&str, u64>::new("tallies")).unwrap();
        for (tally, sum) in tallies {
            table.insert(&*tally.to_string(), sum).unwrap();
        }
    })
}

/// What a bucket says of an object, which is then cut to a period as footage is.
pub(crate) fn s3_metadata(input: &[u8]) -> Option<()> {
    let info = remote::fuzzing::object(input)?;
    let began = UNIX_EPOCH + Duration::from_secs(1_000_000_000);
    assert!(Period::of(began..began + Duration::from_secs(2)).bytes_of(&info).end <= info.size);
    // Without a rate, there is no telling whether our metadata was understood.
    info.play_rate.map(drop)
}

/// Any step may fail, but none may panic or give wrong bytes.
fn use_pool_after(alter: impl FnOnce(&Machine, &WriteTransaction)) -> Option<()> {
    let (machine, snapshots) = &*POOL.lock();
    snapshots.iter().for_each(Snapshot::restore);
    let database = machine.database(CATALOG);
    let change = database.begin_write().unwrap();
    alter(machine, &change);
    change.commit().unwrap();
    drop(database);

    run(machine, async {
        let engine = accepted(machine.start())?;
        serde_json::to_string(&engine.status()).unwrap();
        accepted(put(&engine, "b", &noise(2, LEN), true).await)?;
        assert!(accepted(get(&engine, "a").await)? == noise(0, LEN));
        accepted(engine.remove("a").await)?;
        if engine.scrub_status().running {
            accepted(engine.scrub().await)?;
        }
        serde_json::to_string(&engine.status()).unwrap();
        Some(())
    })
}

/// Returns once `work` has ended and the pool is closed.
fn run<T>(machine: &Machine, work: impl Future<Output = T>) -> T {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let outcome = runtime.enable_time().build().unwrap().block_on(work);
    while machine.is_in_use() {
        std::thread::yield_now();
    }
    outcome
}
