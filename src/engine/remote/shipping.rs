//! Copying the pool's objects to the bucket, and dropping them here once they are known to be whole there.
//!
//! | Step | After a crash here |
//! |---|---|
//! | 1. Note the upload in the catalog, and send its parts. | The next start aborts it, and begins again. |
//! | 2. Complete it. | It is sent again, and replaces itself. |
//! | 3. Put its ETag in the object's manifest. | The object is in both places. |
//! | 4. Read it back, and compare every byte. | The same. |
//! | 5. Remove the local object. | It is served from the bucket. |

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use parking_lot::Mutex;
use tierstream_config::Class;
use tierstream_config::settings::RemoteUse;
use tokio::io::AsyncReadExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

use super::Below;
use crate::engine::{Engine, ReadOptions, Reader};
use crate::error::{Error, Result};
use crate::object::ObjectInfo;
use crate::remote::{PATIENCE, RemoteCopy, Unfinished, Upload};
use crate::store::{Name, Object, Store};

const NOTE: &str = "uploads";

/// Each has one part in memory, outside `dram.size`.
const UPLOADS_AT_ONCE: usize = 4;
const COMPARED_AT_ONCE_BYTES: u64 = 4 << 20;

const PAGE: usize = 1024;
const SHORTEST_REST: Duration = Duration::from_secs(1);
const REST_AFTER_FAILURE: Duration = Duration::from_secs(5);

/// With very many objects, looking them over takes at most one part in this many of the time.
const RESTS_PER_LOOK: u32 = 20;

pub(super) struct Uploads {
    /// All that have been begun, and neither completed nor aborted.
    unfinished: Mutex<BTreeSet<Unfinished>>,
    /// Those of them that nobody is working on.
    abandoned: Arc<Mutex<Vec<Unfinished>>>,
    turns: Arc<Semaphore>,
}

impl Uploads {
    pub(super) fn load(store: &Store) -> Result<Self> {
        let left: Vec<Unfinished> = store.note(NOTE)?.unwrap_or_default();
        let (unfinished, turns) =
            (Mutex::new(left.iter().cloned().collect()), Arc::new(Semaphore::new(UPLOADS_AT_ONCE)));
        Ok(Self { unfinished, abandoned: Arc::new(Mutex::new(left)), turns })
    }
}

/// An object whose bytes have been sent, and that does not show in the bucket yet.
pub(in crate::engine) struct Shipment {
    upload: Upload,
    undertaking: Undertaking,
}

/// Has its upload aborted when it is dropped, unless that has been completed.
struct Undertaking {
    unfinished: Option<Unfinished>,
    abandoned: Arc<Mutex<Vec<Unfinished>>>,
    _turn: Option<OwnedSemaphorePermit>,
}

impl Drop for Undertaking {
    fn drop(&mut self) {
        self.abandoned.lock().extend(self.unfinished.take());
    }
}

impl Engine {
    pub(in crate::engine) async fn send(
        &self,
        below: &Below,
        object: &Object,
        class: Class,
    ) -> Result<Shipment> {
        let _turn = below.uploads.turns.clone().acquire_owned().await.ok();
        let mut upload = Upload::begin(&below.remote, &object.info).await?;
        let (unfinished, abandoned) = (upload.unfinished.clone(), below.uploads.abandoned.clone());
        let undertaking = Undertaking { unfinished, abandoned, _turn };
        if let Some(unfinished) = upload.unfinished.clone() {
            self.note_uploads(|all| all.insert(unfinished)).await?;
        }
        let mut reader = self.read_aside(object, class)?;
        while !reader.is_at_end() {
            upload.add(next_bytes(&mut reader, upload.part_bytes()).await?).await?;
        }
        Ok(Shipment { upload, undertaking })
    }

    /// Makes it show. The caller has the name's lock.
    pub(in crate::engine) async fn deliver(
        &self,
        Shipment { upload, mut undertaking }: Shipment,
    ) -> Result<RemoteCopy> {
        let copy = upload.complete().await?;
        if let Some(finished) = undertaking.unfinished.take() {
            self.note_uploads(|all| all.remove(&finished)).await?;
        }
        Ok(copy)
    }

    /// Copies, moves and aborts what is due, for as long as it is polled.
    pub(in crate::engine) async fn keep_shipping(&self) {
        let mut complaint = None;
        while let Some(below) = &self.0.below {
            let outcome = self.ship_all(below, SystemTime::now()).await;
            let cause = outcome.as_ref().err().map(Error::to_string);
            if let (Some(cause), None) = (&cause, &complaint) {
                tracing::warn!("some objects stay only in the pool for now: {cause}");
            }
            complaint = cause;
            let rest = outcome.map_or(REST_AFTER_FAILURE, |looking| looking * RESTS_PER_LOOK);
            tokio::time::sleep(rest.max(SHORTEST_REST)).await;
        }
    }

    /// Says how long the looking took. An object that fails keeps no other from its turn.
    async fn ship_all(&self, below: &Below, now: SystemTime) -> Result<Duration> {
        let (mut looking, mut outcome) = (Duration::ZERO, Ok(()));
        let abandoned = below.uploads.abandoned.lock().clone();
        for unfinished in abandoned {
            match below.remote.abort(unfinished.clone()).await {
                Ok(()) => below.uploads.abandoned.lock().retain(|it| *it != unfinished),
                Err(error) => {
                    outcome = Err(error);
                    break;
                }
            }
            self.note_uploads(|all| all.remove(&unfinished)).await?;
        }
        let is_written = |usage| usage != RemoteUse::ReadOnly;
        for rule in self.0.settings.rules.iter().filter(|rule| rule.remote.is_some_and(is_written))
        {
            let mut after = Some(String::new());
            while let Some(last) = after.take() {
                let (prefix, began) = (rule.prefix.clone(), Instant::now());
                let page =
                    self.in_store(move |store| store.list(&prefix, Some(&last), PAGE)).await?;
                (after, looking) =
                    (page.get(PAGE - 1).map(|it| it.name.clone()), looking + began.elapsed());
                for object in
                    page.iter().filter(|it| self.0.settings.rule_for(&it.name) == Some(rule))
                {
                    let age = now.duration_since(object.modified).unwrap_or_default();
                    let is_old = rule.archive_after.is_some_and(|after| age >= after);
                    let done = match object.copy {
                        None if is_old || rule.remote != Some(RemoteUse::Archive) => {
                            self.ship(below, object).await
                        }
                        Some(_) if is_old && !object.held => {
                            self.leave_to_remote(below, object).await.map(drop)
                        }
                        _ => Ok(()),
                    };
                    match done {
                        Err(error @ Error::Unavailable { .. }) => return Err(error),
                        done => outcome = outcome.and(done),
                    }
                }
            }
        }
        outcome.map(|()| looking)
    }

    async fn ship(&self, below: &Below, listed: &ObjectInfo) -> Result<()> {
        let Some(object) = self.find_same(listed).await? else { return Ok(()) };
        let shipment = self.send(below, &object, Class::Background).await?;
        let _changing = self.0.names.lock(&object.name).await;
        let Some(mut current) = self.find_same(listed).await? else { return Ok(()) };
        current.info.copy = Some(self.deliver(shipment).await?);
        self.restate(current).await
    }

    /// Drops an object that has a copy in the bucket, and says whether it has. Unless it came from there, that
    /// is read back first, and is sent again if it differs.
    pub(in crate::engine) async fn leave_to_remote(
        &self,
        below: &Below,
        listed: &ObjectInfo,
    ) -> Result<bool> {
        let Some(object) = self.find_same(listed).await? else { return Ok(false) };
        let Some(copy) = &object.info.copy else { return Ok(false) };
        let entry = below.remote.look_up(&object.name, PATIENCE).await?;
        let twin =
            entry.filter(|it| (it.info.version, it.info.size) == (listed.version, listed.size));
        let is_authority = self.below(&listed.name).is_some_and(|(_, usage)| usage.is_authority());
        let mut is_safe = twin.is_some() || is_authority;
        if let Some(twin) = twin.filter(|_| copy.pulled.is_none()) {
            let (mut reader, mut at) = (self.read_aside(&object, Class::Background)?, 0);
            while is_safe && !reader.is_at_end() {
                let ours = next_bytes(&mut reader, COMPARED_AT_ONCE_BYTES).await?;
                is_safe = below.remote.read(&twin, at..at + ours.len() as u64).await? == ours;
                at += ours.len() as u64;
            }
        }
        if is_safe {
            return self.drop_local(&object.info).await;
        }
        tracing::warn!(object = ?object.name, "its copy in the bucket is missing or differs, and is sent again");
        let _changing = self.0.names.lock(&object.name).await;
        if let Some(mut current) = self.find_same(listed).await? {
            current.info.copy = None;
            self.restate(current).await?;
        }
        Ok(false)
    }

    async fn find_same(&self, listed: &ObjectInfo) -> Result<Option<Object>> {
        Ok(self
            .find(&Name::new(&listed.name)?)
            .await?
            .filter(|it| it.info.version == listed.version))
    }

    /// A reader for the engine's own copying, which the cache takes no notice of.
    pub(super) fn read_aside(&self, object: &Object, class: Class) -> Result<Reader> {
        Reader::open(self, object.clone(), &ReadOptions::new().glance().class(class))
    }

    async fn note_uploads(
        &self,
        change: impl FnOnce(&mut BTreeSet<Unfinished>) -> bool,
    ) -> Result<()> {
        self.0
            .below
            .iter()
            .zip([change])
            .for_each(|(below, change)| _ = change(&mut below.uploads.unfinished.lock()));
        let engine = self.clone();
        let all =
            move || engine.0.below.as_ref().map(|below| below.uploads.unfinished.lock().clone());
        self.in_store(move |store| store.set_note(NOTE, all)).await
    }
}

async fn next_bytes(reader: &mut Reader, most: u64) -> Result<Bytes> {
    let mut bytes = Vec::with_capacity(most.min(reader.info().size) as usize);
    reader.take(most).read_to_end(&mut bytes).await?;
    Ok(bytes.into())
}
