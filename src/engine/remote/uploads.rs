//! The multipart uploads that have been begun. Their parts cost money, so the catalog knows each until it
//! has been completed or aborted.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

use crate::engine::tasks::blocking_on;
use crate::engine::tuning::COPYING;
use crate::error::Result;
use crate::object::ObjectInfo;
use crate::object::RemoteCopy;
use crate::remote::{Remote, Unfinished, Upload};
use crate::store::Store;

const NOTE: &str = "uploads";

pub(super) struct Uploads {
    store: Arc<Store>,
    remote: Arc<Remote>,
    unfinished: Mutex<BTreeSet<Unfinished>>,
    /// Those of them that nobody is working on.
    abandoned: Mutex<Vec<Unfinished>>,
    has_abandoned: Notify,
    permits: Arc<Semaphore>,
}

/// An upload that does not show in the bucket yet. It is aborted if this is dropped.
pub(crate) struct PendingUpload {
    upload: Upload,
    guard: AbortGuard,
}

struct AbortGuard {
    /// `None` if there is nothing to abort: the upload has one part, or is complete.
    unfinished: Option<Unfinished>,
    uploads: Arc<Uploads>,
    _permit: Option<OwnedSemaphorePermit>,
}

impl Uploads {
    /// What an earlier run has left unfinished counts as abandoned. This blocks.
    pub(super) fn load(store: &Arc<Store>, remote: &Arc<Remote>) -> Result<Arc<Self>> {
        let left: Vec<Unfinished> = store.note(NOTE)?.unwrap_or_default();
        Ok(Arc::new(Self {
            store: store.clone(),
            remote: remote.clone(),
            unfinished: Mutex::new(left.iter().cloned().collect()),
            abandoned: Mutex::new(left),
            has_abandoned: Notify::new(),
            permits: Arc::new(Semaphore::new(COPYING.uploads_at_once)),
        }))
    }

    /// Waits first if too many uploads are under way.
    pub(super) async fn begin(self: &Arc<Self>, object: &ObjectInfo) -> Result<PendingUpload> {
        let _permit = self.permits.clone().acquire_owned().await.ok();
        let upload = Upload::begin(&self.remote, object).await?;
        let guard = AbortGuard { unfinished: upload.unfinished(), uploads: self.clone(), _permit };
        if let Some(unfinished) = upload.unfinished() {
            self.update(|all| all.insert(unfinished)).await?;
        }
        Ok(PendingUpload { upload, guard })
    }

    /// Aborts the uploads that are abandoned, for as long as it is polled.
    pub(super) async fn run(self: &Arc<Self>) {
        let mut has_warned = false;
        loop {
            let outcome = self.abort_abandoned().await;
            if let (Err(error), false) = (&outcome, has_warned) {
                tracing::warn!("the parts of a failed upload stay in the bucket for now: {error}");
            }
            has_warned = outcome.is_err();
            match outcome {
                Ok(()) => self.has_abandoned.notified().await,
                Err(_) => tokio::time::sleep(COPYING.retry_abort_after).await,
            }
        }
    }

    async fn abort_abandoned(self: &Arc<Self>) -> Result<()> {
        let abandoned = self.abandoned.lock().clone();
        for unfinished in abandoned {
            self.remote.abort(unfinished.clone()).await?;
            self.abandoned.lock().retain(|it| *it != unfinished);
            self.update(|all| all.remove(&unfinished)).await?;
        }
        Ok(())
    }

    /// Changes the set of unfinished uploads, and saves it.
    async fn update(
        self: &Arc<Self>,
        change: impl FnOnce(&mut BTreeSet<Unfinished>) -> bool,
    ) -> Result<()> {
        change(&mut self.unfinished.lock());
        blocking_on(self, |it| it.store.set_note(NOTE, || it.unfinished.lock().clone())).await
    }
}

impl PendingUpload {
    pub(super) fn part_bytes(&self) -> u64 {
        self.upload.part_bytes()
    }

    pub(super) async fn add(&mut self, part: Bytes) -> Result<()> {
        self.upload.add(part).await
    }

    /// Makes the object show in the bucket. The caller has the name's lock.
    pub(crate) async fn complete(self) -> Result<RemoteCopy> {
        let Self { upload, mut guard } = self;
        let copy = upload.complete().await?;
        if let Some(finished) = guard.unfinished.take() {
            guard.uploads.update(|all| all.remove(&finished)).await?;
        }
        Ok(copy)
    }
}

impl Drop for AbortGuard {
    fn drop(&mut self) {
        if let Some(unfinished) = self.unfinished.take() {
            self.uploads.abandoned.lock().push(unfinished);
            self.uploads.has_abandoned.notify_one();
        }
    }
}
