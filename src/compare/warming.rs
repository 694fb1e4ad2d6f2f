//! A warm cache for a live run.
//!
//! The scheduler is shown the history as it is in a simulation. Of the cells that it then believes it
//! has, only those of the run's own titles are ever read, so only those are written. Both steps block
//! for a moment at a time, and yield in between so that a Ctrl-C is seen.

use std::collections::{BTreeMap, BTreeSet};

use tierstream_scheduler::{BlockTag, CellSnapshot, DeviceId, ObjectId, StreamSpec};
use tierstream_tiers::{Blocks, BufferPool, Extent};
use tokio::task::yield_now;

use super::Progress;
use super::client::fill;
use crate::error::Result;
use crate::live::Driver;
use crate::store::Member;

/// 1 MiB.
const WRITTEN_AT_ONCE: Blocks = Blocks(256);

/// Shows the scheduler the `history`. `objects` has the real object for each title that is played.
pub(super) async fn replay_history(
    driver: &Driver,
    history: impl Iterator<Item = Result<StreamSpec, tierstream_simulator::Error>>,
    objects: &BTreeMap<ObjectId, ObjectId>,
) -> Result<()> {
    for spec in history {
        let spec = spec?;
        let object = objects.get(&spec.object).copied().unwrap_or(spec.object);
        driver.warm_cache(&StreamSpec { object, ..spec });
        yield_now().await;
    }
    Ok(())
}

/// Writes the cached cells of `objects` to the fast devices, which follow the `disks` in `members`.
pub(super) async fn write_cells(
    driver: &Driver,
    members: &[Member],
    disks: usize,
    objects: &BTreeMap<ObjectId, ObjectId>,
    progress: &dyn Fn(Progress),
) -> Result<()> {
    let played = BTreeSet::from_iter(objects.values());
    let mut runs = Vec::new();
    for (fast, member) in members.iter().enumerate().skip(disks) {
        let cells = driver.cache_snapshot(DeviceId(fast)).cells;
        let own =
            cells.iter().flat_map(CellSnapshot::runs).filter(|(_, it)| played.contains(&it.object));
        runs.extend(own.filter_map(|(run, tag)| Some((member.volume.as_ref()?, run, tag))));
    }
    let pool = BufferPool::new(WRITTEN_AT_ONCE)?;
    for (done, &(volume, Extent { start, len }, BlockTag { object, first })) in
        runs.iter().enumerate()
    {
        for skip in (0..len.0).step_by(WRITTEN_AT_ONCE.0 as usize).map(Blocks) {
            let buffer = pool.take((len - skip).min(WRITTEN_AT_ONCE));
            let mut buffer = buffer.expect("the buffer before it has been dropped");
            fill(&mut buffer, object, first + skip);
            volume.write(start + skip, &mut buffer)?;
            yield_now().await;
        }
        progress(Progress::WritingTitles(done as f64 / runs.len() as f64));
    }
    Ok(())
}
