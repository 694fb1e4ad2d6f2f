//! Carrying the cache over a restart or a crash.
//!
//! The index is saved now and then, so after a crash it lacks the newest cells and lists some that have
//! been written over. Reading one of those would be safe, but would send a stream that has no time on the
//! disks to them. So the ends of every run are checked before a cell is taken back.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::SystemTime;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tierstream_scheduler::{BlockTag, CacheSnapshot, CellSnapshot, DeviceId, MOST_CELLS};
use tierstream_tiers::{Blocks, Volume};

use crate::engine::devices::Devices;
use crate::engine::handles::Handles;
use crate::engine::tasks::blocking_on;
use crate::engine::tuning::SAVING;
use crate::error::Result;
use crate::live::Driver;
use crate::status::Tier;
use crate::store::{Member, Store, block};

const NOTE: &str = "cache";

#[derive(Serialize, Deserialize)]
struct Saved {
    #[serde(with = "humantime_serde")]
    at: SystemTime,
    /// By path.
    devices: BTreeMap<String, CacheSnapshot>,
}

/// Saves the index in the catalog when it has changed, and when this is dropped.
pub(crate) struct CacheIndex {
    driver: Arc<Driver>,
    store: Arc<Store>,
    /// Each fast device, with its key in the saved index.
    devices: Vec<(DeviceId, String)>,
    is_configured: bool,
    /// The version of the cache that the catalog has.
    saved_version: Mutex<[Blocks; 2]>,
}

impl CacheIndex {
    /// Gives the scheduler the saved cells that are still on their devices. This blocks.
    pub(crate) fn restore(
        Handles { settings, driver, store }: &Handles,
        devices: &Devices,
    ) -> Result<Arc<Self>> {
        let (devices, mut saved_version) = (devices.in_tier(Tier::Fast), Default::default());
        if let Some(Saved { at, devices: mut snapshots }) = load(store)? {
            for (fast, member) in &devices {
                let Some(mut snapshot) = snapshots.remove(&key(member)) else { continue };
                match &member.volume {
                    Some(volume) => drop_stale(&mut snapshot.cells, volume),
                    None => snapshot.cells.clear(),
                }
                driver.restore_cache(*fast, &snapshot, at.elapsed().unwrap_or_default());
            }
            saved_version = driver.cache_version()?;
        }
        Ok(Arc::new(Self {
            driver: driver.clone(),
            store: store.clone(),
            devices: devices.iter().map(|(fast, member)| (*fast, key(member))).collect(),
            is_configured: !settings.fast.devices.is_empty(),
            saved_version: Mutex::new(saved_version),
        }))
    }

    /// Saves the index whenever it has changed, for as long as it is polled.
    pub(super) async fn run(self: &Arc<Self>) {
        let mut cells = 0;
        while self.is_configured && self.driver.check_running().is_ok() {
            tokio::time::sleep(SAVING.cache_every + SAVING.cache_delay_per_cell * cells as u32)
                .await;
            cells = self.save().await.unwrap_or_else(|error| {
                tracing::warn!("the cache's index cannot be saved: {error}");
                MOST_CELLS
            });
        }
    }

    /// Returns how many cells it has saved, which is none if nothing has changed.
    pub(super) async fn save(self: &Arc<Self>) -> Result<usize> {
        blocking_on(self, Self::save_blocking).await
    }

    fn save_blocking(&self) -> Result<usize> {
        let (mut saved, version) = (self.saved_version.lock(), self.driver.cache_version()?);
        if *saved == version {
            return Ok(0);
        }
        let snapshots =
            self.devices.iter().map(|(fast, key)| (key.clone(), self.driver.cache_snapshot(*fast)));
        let devices = BTreeMap::from_iter(snapshots);
        // A driver that has stopped meanwhile has given empty snapshots.
        self.driver.check_running()?;
        let cells = devices.values().map(|snapshot| snapshot.cells.len()).sum();
        self.store.set_note(NOTE, || Saved { at: SystemTime::now(), devices })?;
        *saved = version;
        Ok(cells)
    }
}

impl Drop for CacheIndex {
    fn drop(&mut self) {
        if let Err(error) = self.save_blocking() {
            tracing::warn!("the cache will lack its newest titles at the next start: {error}");
        }
    }
}

/// The saved index, without the cells of any device that has been written over.
fn load(store: &Store) -> Result<Option<Saved>> {
    let (mut saved, overwritten) =
        (store.note::<Saved>(NOTE)?, store.overwritten_caches().paths()?);
    if overwritten.is_empty() {
        return Ok(saved);
    }
    if let Some(saved) = &mut saved {
        for (device, snapshot) in &mut saved.devices {
            if overwritten.contains(device) && !std::mem::take(&mut snapshot.cells).is_empty() {
                tracing::warn!(
                    ?device,
                    "`profile` or `compare --live` has emptied its cache; a server copies the pinned titles up again"
                );
            }
        }
        store.set_note(NOTE, || &*saved)?;
    }
    store.overwritten_caches().clear().map(|()| saved)
}

fn key(member: &Member) -> String {
    member.config.path.to_string_lossy().into_owned()
}

fn drop_stale(cells: &mut Vec<CellSnapshot>, volume: &Volume) {
    let check = |cells: &[CellSnapshot]| {
        cells.iter().map(|cell| is_fresh(cell, volume)).collect::<Vec<_>>()
    };
    let each =
        cells.len().div_ceil(SAVING.most_checking_threads).max(SAVING.cells_per_checking_thread);
    let verdicts: Vec<_> = std::thread::scope(|scope| {
        let checkers: Vec<_> =
            cells.chunks(each).map(|part| scope.spawn(move || check(part))).collect();
        checkers
            .into_iter()
            .flat_map(|checker| checker.join().expect("checking does not panic"))
            .collect()
    });
    let mut verdicts = verdicts.into_iter();
    cells.retain(|_| verdicts.next() == Some(true));
}

fn is_fresh(cell: &CellSnapshot, volume: &Volume) -> bool {
    cell.runs().all(|(run, tag)| {
        if run.end() > volume.len() || tag.first.0.checked_add(run.len.0).is_none() {
            return false;
        }
        [Blocks::ZERO, run.len.saturating_sub(Blocks::ONE)].into_iter().all(|skip| {
            let (read, tag) =
                (volume.read_block(run.start + skip), BlockTag { first: tag.first + skip, ..tag });
            read.is_ok_and(|block| block::verify([&block[..]].into_iter(), tag).is_ok())
        })
    })
}
