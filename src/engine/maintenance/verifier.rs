//! Scrubbing one object: reading each of its columns and manifests from the disk that has it.

use std::io;
use std::sync::Arc;

use tierstream_scheduler::layout::Content;
use tierstream_scheduler::{DeviceId, StreamSpec};
use tierstream_tiers::Blocks;

use super::bounded_jobs::BoundedJobs;
use super::copying::{checking, columns, reading};
use super::{Relocator, Repairer};
use crate::engine::content::ContentReader;
use crate::engine::devices::Devices;
use crate::engine::handles::Handles;
use crate::engine::namespace::Namespace;
use crate::error::{Error, Result};
use crate::live::Driver;
use crate::store::{Object, block};

/// Is told of the blocks as they are dealt with.
pub(super) trait Tally: Clone + Send + Sync + 'static {
    fn count_checked(&self, len: Blocks);
    fn count_skipped(&self, len: Blocks);
}

/// Checks one object at a time for the [`Scrubber`](super::Scrubber).
pub(crate) struct Verifier {
    driver: Arc<Driver>,
    devices: Arc<Devices>,
    namespace: Arc<Namespace>,
    relocator: Arc<Relocator>,
    repairer: Arc<Repairer>,
}

impl Verifier {
    pub(crate) fn new(
        base: &Handles,
        devices: &Arc<Devices>,
        namespace: &Arc<Namespace>,
        relocator: &Arc<Relocator>,
        repairer: &Arc<Repairer>,
    ) -> Arc<Self> {
        Arc::new(Self {
            driver: base.driver.clone(),
            devices: devices.clone(),
            namespace: namespace.clone(),
            relocator: relocator.clone(),
            repairer: repairer.clone(),
        })
    }

    /// Reads `width` columns at a time, repairs what can be, and returns why some of the object is not to be
    /// had, if that is so.
    pub(super) async fn scrub_object(
        self: &Arc<Self>,
        object: &Object,
        width: usize,
        tally: &impl Tally,
    ) -> Result<Option<Error>> {
        if let Err(error) = object.check_within_reach() {
            return Ok(Some(error));
        }
        let layout = object.allocation.layout();
        let mut jobs = BoundedJobs::new(width);
        for (segment, column, it) in columns(&layout).filter(|(.., it)| !it.is_missing) {
            let (verifier, object, tally) = (self.clone(), object.clone(), tally.clone());
            let spec = checking(&object, layout.clone(), Content::Column { segment, column });
            let scrub = async move { verifier.scrub_column(&object, it.disk, spec, &tally).await };
            jobs.spawn(1, scrub).await;
        }
        let are_read = jobs.finish().await.into_iter().collect::<Result<Vec<_>>>()?;
        self.repairer.repair_damage().await?;
        self.scrub_manifests(object, tally).await?;
        let is_in_service = |disk| self.devices.is_in_service(disk);
        if are_read.iter().all(|&is_read| is_read)
            && layout.segments().iter().all(|it| it.is_readable(is_in_service))
        {
            return Ok(None);
        }
        // What could not be read in long runs may have been repaired block by block.
        let reader =
            ContentReader::open(&self.driver, object, reading(object, layout, Content::Data))?;
        Ok(reader.read_through().await.err())
    }

    /// Returns `false` if a read has failed for good. What a disk is in no state to be asked for, and what
    /// follows such a read, counts as skipped.
    async fn scrub_column(
        &self,
        object: &Object,
        disk: DeviceId,
        mut rest: StreamSpec,
        tally: &impl Tally,
    ) -> Result<bool> {
        let mut failed_at = None;
        let is_read = loop {
            self.repairer.await_answers().await;
            if !self.devices.is_in_service(disk) {
                break true;
            }
            let repaired = self.repairer.repaired();
            let Err(error) = self.verify(object, &mut rest, tally).await else { break true };
            self.repairer.await_answers().await;
            self.repairer.repair_damage().await?;
            let may_pass = is_timeout(&error) || self.repairer.repaired() > repaired;
            if !may_pass || failed_at.replace(rest.blocks.start) == Some(rest.blocks.start) {
                break false;
            }
        };
        tally.count_skipped(rest.blocks.end - rest.blocks.start);
        Ok(is_read)
    }

    /// Has the manifests of the object's present place written anew if one cannot be read.
    async fn scrub_manifests(&self, scrubbed: &Object, tally: &impl Tally) -> Result<()> {
        self.repairer.await_answers().await;
        // Unlike data, manifests are erased as soon as their object is removed, replaced or moved.
        let unchanging = self.namespace.lock(&scrubbed.name).await;
        let Some(object) = self.namespace.find(&scrubbed.name).await? else { return Ok(()) };
        let Some(&mark) = object.allocation.mark.get() else { return Ok(()) };
        let mut is_intact = true;
        for copy in object.allocation.copies() {
            if !copy.is_missing && self.devices.is_in_service(copy.disk) {
                let whole = checking(&object, Arc::new(copy.layout()), Content::Data);
                let mut spec = StreamSpec { object: mark, ..whole };
                is_intact &= self.verify(&object, &mut spec, tally).await.is_ok();
            }
        }
        drop(unchanging);
        if is_intact {
            return Ok(());
        }

        self.repairer.await_answers().await;
        match self.relocator.rewrite_manifests(&object).await {
            Ok(()) => tracing::warn!(object = ?object.name, "a damaged manifest was written anew"),
            Err(error) => {
                tracing::error!(object = ?object.name, "a damaged manifest stays so: {error}")
            }
        }
        Ok(())
    }

    /// Reads the blocks of `rest`, and leaves it with those that have not been read.
    async fn verify(
        &self,
        object: &Object,
        rest: &mut StreamSpec,
        tally: &impl Tally,
    ) -> Result<()> {
        let reader = ContentReader::open(&self.driver, object, rest.clone())?;
        while let Some(payloads) = reader.next().await? {
            let len = block::block_at(payloads.len() as u64);
            rest.blocks.start += len;
            tally.count_checked(len);
        }
        Ok(())
    }
}

fn is_timeout(error: &Error) -> bool {
    matches!(error, Error::Storage { source, .. } if source.kind() == io::ErrorKind::TimedOut)
}
