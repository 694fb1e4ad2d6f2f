//! Carrying the cache over a restart or a crash.
//!
//! The index is saved now and then, so after a crash it lacks the newest cells and lists some that have
//! been written over. Reading one of those would be safe, but would send a stream that has no time on the
//! disks to them. So the ends of every run are checked before a cell is taken back.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tierstream_scheduler::{BlockTag, CacheSnapshot, CellSnapshot, DeviceId, MOST_CELLS};
use tierstream_tiers::{Blocks, Volume};

use crate::engine::{Engine, Parts, blocking};
use crate::error::Result;
use crate::status::Tier;
use crate::store::{Member, block};

const NOTE: &str = "cache";

/// The time between saves, and what is added to it for each cell, so that a long index is written rarely.
const LEAST_INTERVAL: Duration = Duration::from_secs(3);
const INTERVAL_PER_CELL: Duration = Duration::from_millis(2);

/// Cells are checked by one thread for so many of them, up to a bound.
const CELLS_PER_CHECKER: usize = 256;
const MOST_CHECKERS: usize = 32;

#[derive(Serialize, Deserialize)]
struct Saved {
    #[serde(with = "humantime_serde")]
    at: SystemTime,
    /// By path.
    devices: BTreeMap<String, CacheSnapshot>,
}

/// The edition of the cache that the catalog has.
#[derive(Default)]
pub(in crate::engine) struct Saver(Mutex<[Blocks; 2]>);

impl Parts {
    pub(in crate::engine) fn restore_cache(&self) -> Result<()> {
        let Some(Saved { at, mut devices }) = self.saved_index()? else { return Ok(()) };
        for (fast, member) in self.fast_members() {
            if let Some(mut snapshot) = devices.remove(&key(&member)) {
                match &member.volume {
                    Some(volume) => drop_stale(&mut snapshot.cells, volume),
                    None => snapshot.cells.clear(),
                }
                self.driver.recall(fast, &snapshot, at.elapsed().unwrap_or_default());
            }
        }
        *self.saver.0.lock() = self.driver.cache_version()?;
        Ok(())
    }

    /// The index, which is first rid of the cells of any device that has been written over.
    fn saved_index(&self) -> Result<Option<Saved>> {
        let (mut saved, overwritten) = (self.store.note::<Saved>(NOTE)?, self.store.overwritten()?);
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
            self.store.set_note(NOTE, || &*saved)?;
        }
        self.store.clear_overwritten().map(|()| saved)
    }

    /// Returns how many cells it has saved, which is none if nothing has changed.
    fn save_cache(&self) -> Result<usize> {
        let (mut saved, edition) = (self.saver.0.lock(), self.driver.cache_version()?);
        if *saved == edition {
            return Ok(0);
        }
        let snapshot = |(fast, member)| (key(&member), self.driver.cache_snapshot(fast));
        let devices: BTreeMap<_, _> = self.fast_members().into_iter().map(snapshot).collect();
        // A driver that has stopped meanwhile has given empty snapshots.
        self.driver.check_running()?;
        let cells = devices.values().map(|snapshot| snapshot.cells.len()).sum();
        self.store.set_note(NOTE, || Saved { at: SystemTime::now(), devices })?;
        *saved = edition;
        Ok(cells)
    }

    fn fast_members(&self) -> Vec<(DeviceId, Member)> {
        (0..)
            .map(DeviceId)
            .zip(self.members.read().iter().cloned())
            .filter(|(_, it)| it.tier == Tier::Fast)
            .collect()
    }
}

impl Drop for Parts {
    fn drop(&mut self) {
        self.save_mimics();
        if let Err(error) = self.save_cache() {
            tracing::warn!("the cache will lack its newest titles at the next start: {error}");
        }
    }
}

impl Engine {
    pub(super) async fn save_cache(&self) -> Result<usize> {
        let engine = self.clone();
        blocking(move || engine.0.save_cache()).await
    }

    /// Saves the cache whenever it has changed, for as long as it is polled.
    pub(in crate::engine) async fn keep_saving(&self) {
        if self.0.settings.fast.devices.is_empty() {
            return;
        }
        let mut cells = 0;
        loop {
            tokio::time::sleep(LEAST_INTERVAL + INTERVAL_PER_CELL * cells as u32).await;
            cells = self.save_cache().await.unwrap_or_else(|error| {
                tracing::warn!("the cache's index cannot be saved: {error}");
                MOST_CELLS
            });
        }
    }
}

fn key(member: &Member) -> String {
    member.config.path.to_string_lossy().into_owned()
}

fn drop_stale(cells: &mut Vec<CellSnapshot>, volume: &Volume) {
    let check = |cells: &[CellSnapshot]| {
        cells.iter().map(|cell| is_fresh(cell, volume)).collect::<Vec<_>>()
    };
    let each = cells.len().div_ceil(MOST_CHECKERS).max(CELLS_PER_CHECKER);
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
