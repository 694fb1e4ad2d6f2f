//! Writing good blocks over those that a disk has failed to give.
//!
//! That is also what makes a drive put a bad sector aside. It is safe beside readers and through a power
//! cut, since a block only ever gets the content that it should have had.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tierstream_scheduler::layout::Content;
use tierstream_scheduler::{DeviceId, StreamSpec};
use tierstream_tiers::Blocks;
use tokio::sync::Mutex;

use super::copying::{Source, checking, reading};
use super::refit::columns;
use crate::engine::Engine;
use crate::error::Result;
use crate::live::Damage;
use crate::status::Health;
use crate::store::Object;

/// Two disks may be bad in one stretch and yet in different blocks. A stretch of up to this length is
/// then looked at block by block.
const LONGEST_SIFTED: Blocks = Blocks(1024);

/// How long a silent device's answer is awaited: Linux tries a command six times, for 30 s each.
const LATEST_ANSWER: Duration = Duration::from_secs(180);
const GLANCE: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Repairs {
    /// Held while any are under way, so that whoever asks for them knows when all are done.
    busy: Mutex<()>,
    blocks: AtomicU64,
}

impl Engine {
    pub(crate) fn repaired(&self) -> Blocks {
        Blocks(self.0.chores.repairs.blocks.load(Ordering::Relaxed))
    }

    pub(super) fn is_in_service(&self, disk: DeviceId) -> bool {
        self.0.driver.health(disk) < Health::Failed
    }

    /// Waits until the silent devices have answered, which they may do with damage.
    pub(super) async fn await_answers(&self) {
        while self.0.driver.shortest_silence().is_some_and(|silence| silence < LATEST_ANSWER) {
            tokio::time::sleep(GLANCE).await;
        }
    }

    /// Repairs what reads have found to be damaged, as far as the other disks allow.
    pub(super) async fn repair_damage(&self) -> Result<()> {
        let _busy = self.0.chores.repairs.busy.lock().await;
        // A repair that fails finds damage of its own, and the repair of that finds this again.
        let mut tried = BTreeSet::new();
        while let Some(damage) = self.0.driver.take_damage() {
            if tried.insert(damage.clone())
                && let Some(object) = self.find(&damage.name).await?
                && object.holding.id == damage.object
                && let Err(error) = self.repair(&object, &damage).await
                && self.is_in_service(damage.disk)
            {
                tracing::error!(object = ?object.name, "damaged blocks could not be repaired: {error}");
            }
        }
        Ok(())
    }

    async fn repair(&self, object: &Object, damage: &Damage) -> Result<()> {
        let layout = object.holding.layout();
        for (segment, column, _) in columns(&layout).filter(|(.., it)| it.disk == damage.disk) {
            let blocks = layout.segments()[segment].blocks_in(column, damage.extent);
            let mut distrustful = (*layout).clone();
            distrustful.column_mut(segment, column).is_missing = true;
            if blocks.is_empty() || !distrustful.segments()[segment].is_readable(|_| true) {
                continue;
            }

            let (content, len) = (Content::Column { segment, column }, blocks.end - blocks.start);
            let is_worth_sifting = (Blocks(2)..=LONGEST_SIFTED).contains(&len)
                && distrustful.segments()[segment].is_readable(|disk| self.is_in_service(disk));
            let from = reading(object, Arc::new(distrustful), content);
            match self.copy(object, from, blocks.clone(), &object.holding).await {
                Ok(pen) => {
                    pen.flush().await?;
                    self.0.chores.repairs.blocks.fetch_add(len.0, Ordering::Relaxed);
                    tracing::warn!(object = ?object.name, "{} of damaged blocks were repaired", len.size());
                }
                Err(error) if !is_worth_sifting => return Err(error),
                Err(_) => {
                    for block in (blocks.start.0..blocks.end.0).map(Blocks) {
                        let one = StreamSpec {
                            blocks: block..block + Blocks::ONE,
                            ..checking(object, layout.clone(), content)
                        };
                        // Whatever this finds comes round as damage.
                        Source::open(self, object, one)?.read_through().await.ok();
                    }
                }
            }
        }
        Ok(())
    }
}
