//! Waiting for a writer's blocks to be durable from a task that does not own its channel.

use std::future::poll_fn;

use tierstream_scheduler::{Holes, StreamId};
use tierstream_tiers::Blocks;

use super::state::State;
use super::tuning::TUNING;
use super::{Channel, Driver};
use crate::error::Result;

impl Driver {
    /// Waits until what `writers` have handed in by now has reached the disks, or never will.
    pub(crate) async fn await_written(&self, writers: &[StreamId]) {
        self.shared.tell(|state, now| {
            writers.iter().for_each(|&id| state.scheduler.begin_checkpoint(id, now))
        });
        let is_pending = |state: &mut State, _| {
            writers.iter().any(|&id| state.scheduler.is_checkpoint_pending(id))
        };
        while self.shared.with(is_pending).unwrap_or(false) {
            tokio::time::sleep(TUNING.poll_checkpoint_every).await;
        }
    }

    /// Syncs the disks of `writers` through `proxy`. Returns how many blocks of each are then durable, but
    /// for the holes, or `None` if one has ended or failed.
    pub(crate) async fn sync_writers(
        &self,
        proxy: Channel,
        writers: &[StreamId],
    ) -> Result<Option<(Vec<Blocks>, Holes)>> {
        let written: Option<Vec<_>> = self.shared.with(|state, _| {
            writers
                .iter()
                .map(|&writer| state.scheduler.sync_on_behalf(proxy.id(), writer))
                .collect()
        })?;
        let Some(written) = written else { return Ok(None) };
        Ok(Some((written, poll_fn(|cx| proxy.poll_flush(cx)).await?)))
    }
}
