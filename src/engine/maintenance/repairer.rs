//! Writing good blocks over those that a disk has failed to give.
//!
//! That is also what makes a drive put a bad sector aside. It is safe beside readers and through a power
//! cut, since a block only ever gets the content that it should have had.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tierstream_scheduler::StreamSpec;
use tierstream_scheduler::layout::Content;
use tierstream_tiers::Blocks;
use tokio::sync::Mutex;

use super::copying::{checking, columns, copy, reading};
use crate::engine::content::ContentReader;
use crate::engine::devices::Devices;
use crate::engine::handles::Handles;
use crate::engine::namespace::Namespace;
use crate::engine::tuning::REPAIRING;
use crate::error::Result;
use crate::live::{Damage, Driver};
use crate::store::Object;

pub(crate) struct Repairer {
    driver: Arc<Driver>,
    devices: Arc<Devices>,
    namespace: Arc<Namespace>,
    /// Held while repairs are under way, so that whoever asks for them knows when all are done.
    busy: Mutex<()>,
    repaired_blocks: AtomicU64,
}

impl Repairer {
    pub(crate) fn new(
        base: &Handles,
        devices: &Arc<Devices>,
        namespace: &Arc<Namespace>,
    ) -> Arc<Self> {
        Arc::new(Self {
            driver: base.driver.clone(),
            devices: devices.clone(),
            namespace: namespace.clone(),
            busy: Mutex::default(),
            repaired_blocks: AtomicU64::default(),
        })
    }

    /// The total since the start.
    pub(crate) fn repaired(&self) -> Blocks {
        Blocks(self.repaired_blocks.load(Ordering::Relaxed))
    }

    /// Waits until the silent devices have answered, which they may do with damage.
    pub(super) async fn await_answers(&self) {
        while self
            .driver
            .shortest_silence()
            .is_some_and(|silence| silence < REPAIRING.latest_answer)
        {
            tokio::time::sleep(REPAIRING.poll_every).await;
        }
    }

    /// Repairs what reads have found to be damaged, as far as the other disks allow.
    pub(super) async fn repair_damage(&self) -> Result<()> {
        let _busy = self.busy.lock().await;
        // A repair that fails finds damage of its own, and the repair of that finds this again.
        let mut tried = BTreeSet::new();
        while let Some(damage) = self.driver.take_damage() {
            if tried.insert(damage.clone())
                && let Some(object) = self.namespace.find(&damage.name).await?
                && object.allocation.id == damage.object
                && let Err(error) = self.repair(&object, &damage).await
                && self.devices.is_in_service(damage.disk)
            {
                tracing::error!(object = ?object.name, "damaged blocks could not be repaired: {error}");
            }
        }
        Ok(())
    }

    async fn repair(&self, object: &Object, damage: &Damage) -> Result<()> {
        let layout = object.allocation.layout();
        for (segment, column, _) in columns(&layout).filter(|(.., it)| it.disk == damage.disk) {
            let blocks = layout.segments()[segment].blocks_in(column, damage.extent);
            let mut without_column = (*layout).clone();
            without_column.column_mut(segment, column).is_missing = true;
            if blocks.is_empty() || !without_column.segments()[segment].is_readable(|_| true) {
                continue;
            }

            let (content, len) = (Content::Column { segment, column }, blocks.end - blocks.start);
            let is_worth_narrowing = (Blocks(2)..=REPAIRING.longest_narrowed).contains(&len)
                && without_column.segments()[segment]
                    .is_readable(|disk| self.devices.is_in_service(disk));
            let from = reading(object, Arc::new(without_column), content);
            match copy(
                &self.driver,
                object,
                StreamSpec { blocks: blocks.clone(), ..from },
                &object.allocation,
                drop,
            )
            .await
            {
                Ok(writer) => {
                    writer.flush().await?;
                    self.repaired_blocks.fetch_add(len.0, Ordering::Relaxed);
                    tracing::warn!(object = ?object.name, "{} of damaged blocks were repaired", len.size());
                }
                Err(error) if !is_worth_narrowing => return Err(error),
                Err(_) => {
                    for block in (blocks.start.0..blocks.end.0).map(Blocks) {
                        let one = StreamSpec {
                            blocks: block..block + Blocks::ONE,
                            ..checking(object, layout.clone(), content)
                        };
                        // The driver lists each block that fails as new damage.
                        ContentReader::open(&self.driver, object, one)?.read_through().await.ok();
                    }
                }
            }
        }
        Ok(())
    }
}
