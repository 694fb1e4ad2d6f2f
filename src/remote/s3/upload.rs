//! Putting an object in the bucket. Nothing shows there until the last step.

use std::sync::Arc;

use bytes::Bytes;
use object_store::aws::AmazonS3;
use object_store::multipart::{MultipartStore, PartId};
use object_store::{ObjectStore, PutMultipartOptions, PutOptions};

use super::entry::{attributes_of, quoted};
use super::{Remote, key_of};
use crate::error::{Error, Result};
use crate::object::ObjectInfo;
use crate::object::RemoteCopy;
use crate::remote::{REQUESTS, Unfinished};
use crate::store::Name;

/// What S3 takes.
const MOST_PARTS: u64 = 10_000;

pub(crate) struct Upload {
    remote: Arc<Remote>,
    name: Name,
    object: ObjectInfo,
    /// `None` for an object of one part, which is kept in `only_part` until the end.
    unfinished: Option<Unfinished>,
    parts: Vec<PartId>,
    only_part: Bytes,
}

impl Upload {
    pub(crate) async fn begin(remote: &Arc<Remote>, object: &ObjectInfo) -> Result<Self> {
        let (name, mut unfinished) = (Name::new(&object.name)?, None);
        if object.size > REQUESTS.part_bytes {
            let options =
                PutMultipartOptions { attributes: attributes_of(object), ..Default::default() };
            let key = key_of(&name)?;
            let id = remote.request(REQUESTS.lookup_timeout, async move |store| {
                store.create_multipart_opts(&key, options).await
            });
            unfinished = Some(Unfinished { name: object.name.clone(), id: id.await? });
        }
        let (remote, object) = (remote.clone(), object.clone());
        Ok(Self { remote, name, object, unfinished, parts: Vec::new(), only_part: Bytes::new() })
    }

    /// What has to be aborted if the upload is given up.
    pub(crate) fn unfinished(&self) -> Option<Unfinished> {
        self.unfinished.clone()
    }

    /// The length of every part but the last.
    pub(crate) fn part_bytes(&self) -> u64 {
        REQUESTS.part_bytes.max(self.object.size.div_ceil(MOST_PARTS))
    }

    pub(crate) async fn add(&mut self, part: Bytes) -> Result<()> {
        let Some(Unfinished { id, .. }) = self.unfinished.clone() else {
            self.only_part = part;
            return Ok(());
        };
        let (key, number) = (key_of(&self.name)?, self.parts.len());
        let put = self.remote.send(part.len() > REQUESTS.quickly_sent_bytes, async move |store| {
            store.put_part(&key, &id, number, part.into()).await
        });
        self.parts.push(put.await?);
        Ok(())
    }

    pub(crate) async fn complete(self) -> Result<RemoteCopy> {
        let Self { remote, name, object, unfinished, parts, only_part } = self;
        let (key, options) = (
            key_of(&name)?,
            PutOptions { attributes: attributes_of(&object), ..Default::default() },
        );
        // A store may be silent for as long as it takes to put the parts together.
        let may_be_long = unfinished.is_some() || only_part.len() > REQUESTS.quickly_sent_bytes;
        let put = remote.send(may_be_long, async move |store| match unfinished {
            Some(Unfinished { id, .. }) => store.complete_multipart(&key, &id, parts).await,
            None => store.put_opts(&key, only_part.into(), options).await,
        });
        let put = put.await;
        remote.forget(&name);
        let is_given = |etag: &String| !etag.trim_matches('"').is_empty();
        let mut etag = put?.e_tag.filter(is_given);
        if etag.is_none() {
            // Ceph's gateway may leave it empty at the end of a multipart upload.
            let entry = remote.look_up(&name, REQUESTS.lookup_timeout).await?;
            let stored = entry.filter(|it| it.info.version == object.version);
            etag = stored.map(|it| it.etag).filter(is_given);
        }
        let cause = "it gives no ETag for what was just stored; use a store that does";
        let etag = etag.ok_or_else(|| Error::unavailable(&remote.path, cause))?;
        Ok(RemoteCopy { etag: quoted(&etag), pulled: None })
    }
}

impl Remote {
    /// Makes a request that writes. One that `may_be_long` is not given up for silence.
    async fn send<T: Send + 'static, F>(
        &self,
        may_be_long: bool,
        send: impl FnOnce(AmazonS3) -> F,
    ) -> Result<T>
    where
        F: Future<Output = object_store::Result<T>> + Send + 'static,
    {
        let without_read_timeout = may_be_long.then(|| self.clients.without_read_timeout.clone());
        self.request(REQUESTS.timeout, |store| send(without_read_timeout.unwrap_or(store))).await
    }

    pub(crate) async fn abort(&self, Unfinished { name, id }: Unfinished) -> Result<()> {
        let key = key_of(&Name::new(&name)?)?;
        let abort = self.request(REQUESTS.lookup_timeout, async move |store| {
            match store.abort_multipart(&key, &id).await {
                Err(object_store::Error::NotFound { .. }) => Ok(()),
                outcome => outcome,
            }
        });
        abort.await
    }
}
