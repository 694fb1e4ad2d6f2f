//! The client of an S3 bucket: looking its objects up, listing, reading, writing and removing them.
//!
//! Every request runs on the remote's own thread, so that connections outlive their callers' runtimes and a
//! store that hangs holds up nothing else.

mod connecting;
mod entry;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod listing;
mod measuring;
mod upload;

use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use lru::LruCache;
use object_store::aws::AmazonS3;
use object_store::list::{PaginatedListOptions, PaginatedListStore};
use object_store::path::Path;
use object_store::{GetOptions, ObjectStore, ObjectStoreExt};
use parking_lot::Mutex;
use tierstream_config::settings;
use tokio::runtime::Runtime;

use self::connecting::{Clients, Failure};
pub(crate) use self::upload::Upload;
use super::{Entry, REQUESTS};
use crate::conditions::{ConditionKind, HealthCondition};
use crate::error::{Error, Result};
use crate::store::Name;

pub(crate) struct Remote {
    path: PathBuf,
    clients: Clients,
    runtime: Option<Runtime>,
    entries: Mutex<LruCache<Name, (Instant, Entry)>>,
    /// When this node last changed the bucket. What was asked before then is not remembered.
    changed: Mutex<Instant>,
    /// When and why the last request failed, unless one has succeeded since.
    failure: Mutex<Option<(Instant, Failure)>>,
}

impl Remote {
    /// This makes no request.
    pub(crate) fn new(config: &settings::Remote) -> Result<Arc<Self>> {
        let path = PathBuf::from(format!("s3://{}", config.bucket));
        let clients = connecting::connect(config).map_err(|cause| Error::setup(&path, cause))?;
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime =
            runtime.worker_threads(2).thread_name("tierstream-remote").enable_all().build()?;
        let (entries, failure) =
            (Mutex::new(LruCache::new(REQUESTS.lookups_remembered)), Mutex::default());
        Ok(Arc::new(Self {
            path,
            clients,
            runtime: Some(runtime),
            entries,
            changed: Mutex::new(Instant::now()),
            failure,
        }))
    }

    /// Such as `s3://media`.
    pub(crate) fn path(&self) -> &std::path::Path {
        &self.path
    }

    pub(crate) fn is_down(&self) -> bool {
        self.failure.lock().is_some()
    }

    pub(crate) fn condition(&self) -> Option<HealthCondition> {
        let (_, Failure { cause, cure }) = self.failure.lock().clone()?;
        Some(ConditionKind::RemoteUnavailable.because(cause, cure).about(self.path.display()))
    }

    /// What the bucket has under `name`. That it has nothing is said only if the bucket itself is there.
    pub(crate) async fn look_up(&self, name: &Name, timeout: Duration) -> Result<Option<Entry>> {
        let known = self
            .entries
            .lock()
            .get(name)
            .filter(|(at, _)| at.elapsed() < REQUESTS.fresh_for)
            .cloned();
        if let Some((_, entry)) = known {
            return Ok(Some(entry));
        }
        if let Some((_, failure)) =
            self.failure.lock().clone().filter(|(at, _)| at.elapsed() < REQUESTS.down_for)
        {
            return Err(Error::unavailable(&self.path, failure.to_string()));
        }
        let (key, owned, asked) = (key_of(name)?, name.clone(), Instant::now());
        let found = self.request(timeout, async move |store| {
            match store.get_opts(&key, GetOptions { head: true, ..GetOptions::default() }).await {
                Ok(head) => Ok(Some(Entry::new(&owned, &head.meta, &head.attributes))),
                // An answer to HEAD has no body to say which of the two is missing.
                Err(object_store::Error::NotFound { .. }) => {
                    let one = PaginatedListOptions { max_keys: Some(1), ..Default::default() };
                    store.list_paginated(Some(key.as_ref()), one).await.map(|_| None)
                }
                Err(error) => Err(error),
            }
        });
        let (found, mut entries) = (found.await?, self.entries.lock());
        if let Some(entry) = found.clone().filter(|_| asked > *self.changed.lock()) {
            entries.put(name.clone(), (asked, entry));
        }
        Ok(found)
    }

    /// Some `bytes` of just that version of an object which `entry` tells of.
    pub(crate) fn read(
        self: &Arc<Self>,
        entry: &Entry,
        bytes: Range<u64>,
    ) -> impl Future<Output = Result<Bytes>> + use<> {
        let (remote, key, len) =
            (self.clone(), Path::parse(&entry.info.name), bytes.end - bytes.start);
        let (if_match, range) = (Some(entry.etag.clone()), Some(bytes.into()));
        let get = async move |store: AmazonS3| match store
            .get_opts(&key?, GetOptions { if_match, range, ..GetOptions::default() })
            .await
        {
            Ok(response) => response.bytes().await.map(Some),
            Err(
                object_store::Error::Precondition { .. } | object_store::Error::NotFound { .. },
            ) => Ok(None),
            Err(error) => Err(error),
        };
        async move {
            let bytes = remote.request(REQUESTS.timeout, get).await?;
            bytes.filter(|bytes| bytes.len() as u64 == len).ok_or(Error::Changed)
        }
    }

    pub(crate) async fn remove(&self, name: &Name) -> Result<()> {
        let key = key_of(name)?;
        let removed = self
            .request(REQUESTS.lookup_timeout, async move |store| store.delete(&key).await)
            .await;
        self.forget(name);
        removed
    }

    fn forget(&self, name: &Name) {
        *self.changed.lock() = Instant::now();
        self.entries.lock().pop(name);
    }

    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.runtime().spawn(task);
    }

    fn runtime(&self) -> &Runtime {
        self.runtime.as_ref().expect("it is there until the drop")
    }

    async fn request<T: Send + 'static, F>(
        &self,
        timeout: Duration,
        send: impl FnOnce(AmazonS3) -> F,
    ) -> Result<T>
    where
        F: Future<Output = object_store::Result<T>> + Send + 'static,
    {
        let request = send(self.clients.store.clone());
        let outcome =
            self.runtime().spawn(async move { tokio::time::timeout(timeout, request).await }).await;
        let failure = match outcome.map_err(io::Error::from)? {
            Ok(Ok(answer)) => {
                *self.failure.lock() = None;
                return Ok(answer);
            }
            // Either may be so of one key alone.
            Ok(Err(
                error @ (object_store::Error::PermissionDenied { .. }
                | object_store::Error::InvalidPath { .. }),
            )) => {
                return Err(Error::unavailable(
                    &self.path,
                    connecting::explain(&error, &self.clients.secrets).to_string(),
                ));
            }
            Ok(Err(error)) => match crate::error::lack_in(&error) {
                Some(lack) => return Err(Error::unavailable(&self.path, lack.to_string())),
                None => connecting::explain(&error, &self.clients.secrets),
            },
            Err(_) => Failure {
                cause: format!("it has not answered in {timeout:?}"),
                cure: "check the store and the network",
            },
        };
        *self.failure.lock() = Some((Instant::now(), failure.clone()));
        Err(Error::unavailable(&self.path, failure.to_string()))
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

fn key_of(name: &Name) -> Result<Path> {
    Path::parse(name.as_str())
        .map_err(|error| Error::invalid(format!("{name:?} cannot be a key: {error}")))
}
