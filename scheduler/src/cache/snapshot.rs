//! What of the cache outlasts the process: where each cell lies, and how worn each device is.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tierstream_policies::cache::popularity::Plays;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Extent};

use crate::{Allocator, BlockTag, DeviceId, ObjectId, Scheduler};

/// One fast device's part.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct CacheSnapshot {
    pub cells: Vec<CellSnapshot>,
    /// The blocks written in each hour of the last week, the latest first.
    written: Vec<u64>,
}

/// One cell: its object, its first block there, its count, and the start and length of each of its runs.
#[derive(Debug, Serialize, Deserialize)]
pub struct CellSnapshot(u64, u64, u8, Vec<(u64, u64)>);

impl CellSnapshot {
    /// Each run, with what it should hold.
    pub fn runs(&self) -> impl Iterator<Item = (Extent, BlockTag)> + '_ {
        self.3.iter().scan(self.1, |next, &(start, len)| {
            let tag = BlockTag { object: ObjectId(self.0), first: Blocks(*next) };
            *next = next.saturating_add(len);
            Some((Extent { start: Blocks(start), len: Blocks(len) }, tag))
        })
    }
}

impl<M: Allocator> Scheduler<M> {
    /// Differs from what it was if anything has happened that a memento should record.
    pub fn cache_version(&self) -> [Blocks; 2] {
        let fast = || self.lanes[self.fast.clone()].iter();
        [
            fast().map(|lane| lane.counters.written).sum(),
            fast().map(|lane| lane.shelf.rack.cached()).sum(),
        ]
    }

    pub fn cache_snapshot(&self, fast: DeviceId, now: Time) -> CacheSnapshot {
        let shelf = &self.lanes[fast.0].shelf;
        let cells = shelf
            .rack
            .cells()
            .filter(|(cell, _)| !self.cache.removed.contains(&ObjectId(cell.title.0)));
        let cells = cells.map(|(&cell, stored)| {
            let runs = stored.extents.iter().map(|run| (run.start.0, run.len.0));
            CellSnapshot(cell.title.0, self.cache.start_of(cell).0, stored.plays.0, runs.collect())
        });
        CacheSnapshot {
            cells: cells.collect(),
            written: shelf.wear.history(now).map(|len| len.0).collect(),
        }
    }

    /// Takes over, before any stream is opened, a memento that is `age` old. The cells may have been of
    /// another length then.
    pub fn restore_cache(&mut self, fast: DeviceId, snapshot: &CacheSnapshot, age: Duration) {
        let written: Vec<_> = snapshot.written.iter().copied().map(Blocks).collect();
        self.lanes[fast.0].shelf.wear.recall(&written, age);
        if !self.cache.is_on() {
            return;
        }
        for cell_snapshot in &snapshot.cells {
            for (mut run, BlockTag { object, mut first }) in cell_snapshot.runs() {
                while run.len > Blocks::ZERO {
                    let (cell, skip) = self.cache.cell_of(object, first);
                    let part = Extent { len: run.len.min(self.cache.cell - skip), ..run };
                    if self.lanes[fast.0].shelf.change(|rack| rack.take_exactly(part)) {
                        self.cache.popularity.raise(cell, Plays(cell_snapshot.2));
                        self.shelve(fast, object, first, part);
                    }
                    (run, first) =
                        (Extent { start: part.end(), len: run.len - part.len }, first + part.len);
                }
            }
        }
    }
}
