//! Scrubbing one object: reading each of its columns and manifests from the disk that has it.

use std::io;
use std::sync::Arc;

use tierstream_scheduler::layout::Content;
use tierstream_scheduler::{DeviceId, StreamSpec};

use super::copying::{Source, checking, reading};
use super::crew::Crew;
use super::refit::columns;
use crate::engine::Engine;
use crate::engine::placing::Plan;
use crate::error::{Error, Result};
use crate::store::{Object, block};

impl Engine {
    /// Repairs what can be, and returns why some of the object is not to be had, if that is so.
    pub(super) async fn scrub_object(
        &self,
        object: &Object,
        width: usize,
    ) -> Result<Option<Error>> {
        if let Err(error) = object.check_within_reach() {
            return Ok(Some(error));
        }
        let layout = object.holding.layout();
        let mut crew = Crew::of(width);
        for (segment, column, it) in columns(&layout).filter(|(.., it)| !it.is_missing) {
            let (engine, object) = (self.clone(), object.clone());
            let spec = checking(&object, layout.clone(), Content::Column { segment, column });
            crew.add(1, async move { engine.scrub_column(&object, it.disk, spec).await }).await;
        }
        let are_read = crew.finish().await.into_iter().collect::<Result<Vec<_>>>()?;
        self.repair_damage().await?;
        self.scrub_manifests(object).await?;
        if are_read.iter().all(|&is_read| is_read)
            && layout.segments().iter().all(|it| it.is_readable(|disk| self.is_in_service(disk)))
        {
            return Ok(None);
        }
        // What could not be read in long runs may have been repaired block by block.
        let source = Source::open(self, object, reading(object, layout, Content::Data))?;
        Ok(source.read_through().await.err())
    }

    /// Returns `false` if a read has failed for good. What a disk is in no state to be asked for, and what
    /// follows such a read, counts as skipped.
    async fn scrub_column(
        &self,
        object: &Object,
        disk: DeviceId,
        mut rest: StreamSpec,
    ) -> Result<bool> {
        let mut failed_at = None;
        let is_read = loop {
            self.await_answers().await;
            if !self.is_in_service(disk) {
                break true;
            }
            let repaired = self.repaired();
            let Err(error) = self.verify(object, &mut rest).await else { break true };
            self.await_answers().await;
            self.repair_damage().await?;
            let may_pass = is_timeout(&error) || self.repaired() > repaired;
            if !may_pass || failed_at.replace(rest.blocks.start) == Some(rest.blocks.start) {
                break false;
            }
        };
        self.0.chores.scrubs.count_skipped(rest.blocks.end - rest.blocks.start);
        Ok(is_read)
    }

    /// Has the manifests of the object's present place written anew if one cannot be read.
    async fn scrub_manifests(&self, scrubbed: &Object) -> Result<()> {
        self.await_answers().await;
        // Unlike data, manifests are erased as soon as their object is removed, replaced or moved.
        let unchanging = self.0.names.lock(&scrubbed.name).await;
        let Some(object) = self.find(&scrubbed.name).await? else { return Ok(()) };
        let Some(&mark) = object.holding.mark.get() else { return Ok(()) };
        let mut is_intact = true;
        for copy in object.holding.copies() {
            if !copy.is_missing && self.is_in_service(copy.disk) {
                let whole = checking(&object, Arc::new(copy.layout()), Content::Data);
                let mut spec = StreamSpec { object: mark, ..whole };
                is_intact &= self.verify(&object, &mut spec).await.is_ok();
            }
        }
        drop(unchanging);
        if is_intact {
            return Ok(());
        }

        self.await_answers().await;
        let layout = object.holding.layout();
        let (plan, draft) = (Plan::like(self, &layout), object.holding.successor(layout));
        match self.relocate(&object, draft, plan).await {
            Ok(()) => tracing::warn!(object = ?object.name, "a damaged manifest was written anew"),
            Err(error) => {
                tracing::error!(object = ?object.name, "a damaged manifest stays so: {error}")
            }
        }
        Ok(())
    }

    /// Reads the blocks of `rest`, and leaves it with those that have not been read.
    async fn verify(&self, object: &Object, rest: &mut StreamSpec) -> Result<()> {
        let source = Source::open(self, object, rest.clone())?;
        while let Some(payloads) = source.next().await? {
            let len = block::block_at(payloads.len() as u64);
            rest.blocks.start += len;
            self.0.chores.scrubs.count_checked(len);
        }
        Ok(())
    }
}

fn is_timeout(error: &Error) -> bool {
    matches!(error, Error::Storage { source, .. } if source.kind() == io::ErrorKind::TimedOut)
}
