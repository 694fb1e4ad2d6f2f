//! A warm cache for a live run.
//!
//! The scheduler is shown the history as it is in a simulation. Of the cells that it then believes it has,
//! only those of the run's own titles are ever read, so only those are written.

use std::collections::BTreeSet;

use tierstream_scheduler::{BlockTag, CellSnapshot, DeviceId, StreamSpec};
use tierstream_tiers::{Blocks, BufferPool, Extent};
use tokio::task::yield_now;

use super::client::fill;
use super::{Rig, Step};
use crate::compare::history;
use crate::compare::library::Library;
use crate::error::Result;
use crate::live::Driver;
use crate::scenario::{Estate, Machine};

/// 1 MiB.
const WRITTEN_AT_ONCE: Blocks = Blocks(256);

impl Rig {
    /// It blocks for a moment at a time, and between those lets a Ctrl-C be seen.
    pub(super) async fn warm(&self, driver: &Driver, progress: &dyn Fn(Step)) -> Result<()> {
        let estate = Estate::bare(&self.scenario, self.lens.clone());
        let library = Library::new(&self.scenario, &estate);
        let requests = history::requests(&self.scenario, &Machine::new(&self.scenario)?);
        for spec in history::specs(&library, requests) {
            let spec = spec?;
            let object = self.titles.get(&spec.object).copied().unwrap_or(spec.object);
            driver.warm_cache(&StreamSpec { object, ..spec });
            yield_now().await;
        }

        let played = BTreeSet::from_iter(self.titles.values());
        let mut runs = Vec::new();
        for (fast, member) in self.devices.members.iter().enumerate().skip(self.lens.len()) {
            let cells = driver.cache_snapshot(DeviceId(fast)).cells;
            let own = cells
                .iter()
                .flat_map(CellSnapshot::runs)
                .filter(|(_, it)| played.contains(&it.object));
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
            progress(Step::Stocking(done as f64 / runs.len() as f64));
        }
        Ok(())
    }
}
