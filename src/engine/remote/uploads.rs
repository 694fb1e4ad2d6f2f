//! The multipart uploads that have been begun. Their parts cost money, so the catalog knows each until it
//! has been completed or aborted.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

use super::Below;
use crate::engine::Engine;
use crate::error::Result;
use crate::object::ObjectInfo;
use crate::remote::{Unfinished, Upload};
use crate::store::Store;

const NOTE: &str = "uploads";

/// Each has one part in memory, outside `dram.size`.
const AT_ONCE: usize = 4;

const RETRY_AFTER: Duration = Duration::from_secs(5);

pub(super) struct Uploads {
    unfinished: Mutex<BTreeSet<Unfinished>>,
    /// Those of them that nobody is working on.
    abandoned: Mutex<Vec<Unfinished>>,
    bell: Notify,
    turns: Arc<Semaphore>,
}

impl Uploads {
    pub(super) fn load(store: &Store) -> Result<Self> {
        let left: Vec<Unfinished> = store.note(NOTE)?.unwrap_or_default();
        Ok(Self {
            unfinished: Mutex::new(left.iter().cloned().collect()),
            abandoned: Mutex::new(left),
            bell: Notify::new(),
            turns: Arc::new(Semaphore::new(AT_ONCE)),
        })
    }
}

/// Has its upload aborted when it is dropped, unless that has been ended.
pub(super) struct Undertaking {
    unfinished: Option<Unfinished>,
    uploads: Arc<Uploads>,
    _turn: Option<OwnedSemaphorePermit>,
}

impl Drop for Undertaking {
    fn drop(&mut self) {
        if let Some(unfinished) = self.unfinished.take() {
            self.uploads.abandoned.lock().push(unfinished);
            self.uploads.bell.notify_one();
        }
    }
}

impl Engine {
    /// Waits for a turn first.
    pub(super) async fn begin_upload(
        &self,
        Below { remote, uploads, .. }: &Below,
        object: &ObjectInfo,
    ) -> Result<(Upload, Undertaking)> {
        let _turn = uploads.turns.clone().acquire_owned().await.ok();
        let upload = Upload::begin(remote, object).await?;
        let undertaking =
            Undertaking { unfinished: upload.unfinished.clone(), uploads: uploads.clone(), _turn };
        if let Some(unfinished) = upload.unfinished.clone() {
            self.note_uploads(uploads, |all| all.insert(unfinished)).await?;
        }
        Ok((upload, undertaking))
    }

    /// Forgets an upload that has been completed.
    pub(super) async fn end_upload(&self, mut undertaking: Undertaking) -> Result<()> {
        let Some(finished) = undertaking.unfinished.take() else { return Ok(()) };
        self.note_uploads(&undertaking.uploads, |all| all.remove(&finished)).await
    }

    /// Aborts the uploads that are abandoned, for as long as it is polled.
    pub(in crate::engine) async fn keep_aborting(&self) {
        let Some(below) = &self.0.below else { return };
        let mut has_warned = false;
        loop {
            let outcome = self.abort_abandoned(below).await;
            if let (Err(error), false) = (&outcome, has_warned) {
                tracing::warn!("the parts of a failed upload stay in the bucket for now: {error}");
            }
            has_warned = outcome.is_err();
            match outcome {
                Ok(()) => below.uploads.bell.notified().await,
                Err(_) => tokio::time::sleep(RETRY_AFTER).await,
            }
        }
    }

    async fn abort_abandoned(&self, Below { remote, uploads, .. }: &Below) -> Result<()> {
        let abandoned = uploads.abandoned.lock().clone();
        for unfinished in abandoned {
            remote.abort(unfinished.clone()).await?;
            uploads.abandoned.lock().retain(|it| *it != unfinished);
            self.note_uploads(uploads, |all| all.remove(&unfinished)).await?;
        }
        Ok(())
    }

    async fn note_uploads(
        &self,
        uploads: &Arc<Uploads>,
        change: impl FnOnce(&mut BTreeSet<Unfinished>) -> bool,
    ) -> Result<()> {
        change(&mut uploads.unfinished.lock());
        let uploads = uploads.clone();
        self.in_store(move |store| store.set_note(NOTE, || uploads.unfinished.lock().clone())).await
    }
}
