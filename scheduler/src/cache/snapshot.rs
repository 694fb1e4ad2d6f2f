//! What of the cache outlasts the process: where each cell lies, and how worn each device is.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tierstream_policies::cache::popularity::Plays;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Extent};

use super::Cache;
use crate::space::{FastSpace, FastTier};
use crate::{BlockTag, DeviceId, ObjectId};

/// One fast device's part of the cache.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct CacheSnapshot {
    /// In no particular order.
    pub cells: Vec<CellSnapshot>,
    /// The blocks written in each hour of the last week, the latest first.
    written: Vec<u64>,
}

/// One cell: its object, its first block there, its plays, and the start and length of each of its runs.
#[derive(Debug, Serialize, Deserialize)]
pub struct CellSnapshot(u64, u64, u8, Vec<(u64, u64)>);

impl CellSnapshot {
    /// Each run, with what it should hold.
    pub fn runs(&self) -> impl Iterator<Item = (Extent, BlockTag)> + '_ {
        let Self(object, first, _, runs) = self;
        runs.iter().scan(*first, |next, &(start, len)| {
            let tag = BlockTag { object: ObjectId(*object), first: Blocks(*next) };
            *next = next.saturating_add(len);
            Some((Extent { start: Blocks(start), len: Blocks(len) }, tag))
        })
    }

    fn plays(&self) -> Plays {
        Plays(self.2)
    }
}

impl Cache {
    pub(crate) fn snapshot(&self, space: &FastSpace, now: Time) -> CacheSnapshot {
        let kept = space
            .cells()
            .cells()
            .filter(|(cell, _)| !self.holds.is_removed(ObjectId(cell.title.0)));
        let cells = kept.map(|(&cell, stored)| {
            let runs = stored.extents.iter().map(|run| (run.start.0, run.len.0));
            CellSnapshot(cell.title.0, self.start_of(cell).0, stored.plays.0, runs.collect())
        });
        let written = space.wear().history(now).map(|len| len.0).collect();
        CacheSnapshot { cells: cells.collect(), written }
    }

    /// Takes over a snapshot that is `age` old. The cells may have been of another length then.
    pub(crate) fn restore(
        &mut self,
        fast: DeviceId,
        snapshot: &CacheSnapshot,
        age: Duration,
        tier: &mut FastTier,
    ) {
        let written: Vec<_> = snapshot.written.iter().copied().map(Blocks).collect();
        tier[fast].wear_mut().restore(&written, age);
        if !self.is_on() {
            return;
        }
        for saved in &snapshot.cells {
            for (mut run, BlockTag { object, mut first }) in saved.runs() {
                while run.len > Blocks::ZERO {
                    let (cell, skip) = self.cell_of(object, first);
                    let part = Extent { len: run.len.min(self.cell_len - skip), ..run };
                    if tier[fast].change_cells(|cells| cells.take_exactly(part)) {
                        self.popularity.raise(cell, saved.plays());
                        self.store(tier, fast, object, first, part);
                    }
                    run = Extent { start: part.end(), len: run.len - part.len };
                    first += part.len;
                }
            }
        }
    }
}
