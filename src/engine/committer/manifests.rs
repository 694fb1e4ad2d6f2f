//! Writing and erasing the copies of an object's manifest.

use std::sync::Arc;

use tierstream_config::Class;
use tierstream_scheduler::layout::Content;
use tierstream_scheduler::{DeviceId, ObjectId, Service, StreamSpec};
use tierstream_tiers::Direction;

use crate::engine::content::ContentWriter;
use crate::engine::handles::Handles;
use crate::error::Error;
use crate::live::Driver;
use crate::store::block::{self, Kind};
use crate::store::{Manifest, ManifestCopy, Object, Store, watermark};

/// The disks on which a write has failed.
type Failures = Vec<(DeviceId, Error)>;

pub(super) struct ManifestWriter {
    driver: Arc<Driver>,
    store: Arc<Store>,
    /// The holder also writes the disks' [watermarks](watermark).
    watermarking: tokio::sync::Mutex<()>,
}

impl ManifestWriter {
    pub(super) fn new(base: &Handles) -> Self {
        Self {
            driver: base.driver.clone(),
            store: base.store.clone(),
            watermarking: Default::default(),
        }
    }

    /// Durably writes `payloads`, which are `manifest` in whole blocks, to each of the object's copies.
    pub(super) async fn write(
        &self,
        object: &Object,
        manifest: &Manifest,
        payloads: &[u8],
    ) -> Failures {
        // A watermark costs a seek to the edge of the disk, so of concurrent commits only one writes it.
        let watermarking = self.watermarking.try_lock();
        let copies = object.allocation.copies().into_iter().map(|mut copy| {
            let mut payloads = payloads.to_vec();
            if watermarking.is_ok() {
                copy.extents.push(watermark::PLACE);
                payloads.extend(self.store.watermark_for(manifest, copy.disk));
            }
            (copy, Some(payloads))
        });
        self.write_copies(object, manifest.mark(), copies.collect()).await
    }

    /// Durably overwrites each copy with zeros.
    pub(super) async fn erase(&self, object: &Object) -> Failures {
        let copies = object.allocation.copies().into_iter().map(|copy| (copy, None));
        self.write_copies(object, object.allocation.id, copies.collect()).await
    }

    /// A copy without payloads is erased.
    async fn write_copies(
        &self,
        object: &Object,
        mark: ObjectId,
        copies: Vec<(ManifestCopy, Option<Vec<u8>>)>,
    ) -> Failures {
        let write = async |copy: &ManifestCopy, payloads: Option<Vec<u8>>| {
            self.driver.check_writable(copy.disk)?;
            let service = Service::Unpaced(Class::Interactive);
            let spec = StreamSpec::new(
                Direction::Write,
                mark,
                Arc::new(copy.layout()),
                Content::Data,
                service,
            );
            let zeros = vec![0; block::offset_of(spec.blocks.end) as usize];
            let kind = payloads.as_ref().map(|_| Kind::Manifest);
            let mut writer =
                ContentWriter::open(&self.driver, spec, kind, &object.name, &object.allocation)?;
            writer.copy(&payloads.unwrap_or(zeros)).await.map(|()| writer)
        };
        let (mut writers, mut failures) = (Vec::new(), Vec::new());
        for (copy, payloads) in copies {
            match write(&copy, payloads).await {
                Ok(writer) => writers.push((copy.disk, writer)),
                Err(error) => failures.push((copy.disk, error)),
            }
        }
        let flushed =
            ContentWriter::flush_all(&writers.iter().map(|(_, writer)| writer).collect::<Vec<_>>())
                .await;
        let outcomes = writers.iter().zip(flushed);
        failures.extend(outcomes.filter_map(|(&(disk, _), flushed)| Some((disk, flushed.err()?))));
        failures
    }
}
