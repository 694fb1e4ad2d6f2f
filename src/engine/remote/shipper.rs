//! Copying the pool's objects to the bucket, and dropping them here once they are known to be whole there.
//!
//! | Step | After a crash here |
//! |---|---|
//! | 1. Note the upload in the catalog, and send its parts. | The next start aborts it, and begins again. |
//! | 2. Complete it. | It is sent again, and replaces itself. |
//! | 3. Put its ETag in the object's manifest. | The object is in both places. |
//! | 4. Read it back, and compare every byte. | The same. |
//! | 5. Remove the local object. | It is served from the bucket. |

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use tierstream_config::Class;
use tierstream_config::settings::{RemoteUse, Rule};
use tokio::io::AsyncReadExt;

use super::RemoteTier;
use super::uploads::{PendingUpload, Uploads};
use crate::engine::Reader;
use crate::engine::clock::Clock;
use crate::engine::handles::Handles;
use crate::engine::job_failures::{Job, JobFailures};
use crate::engine::reading::Readers;
use crate::engine::tuning::COPYING;
use crate::engine::walks::{RuleWalker, Walk};
use crate::error::{Error, Result};
use crate::object::ObjectInfo;
use crate::remote::{REQUESTS, Remote};
use crate::store::Object;

pub(crate) struct Shipper {
    remote: Arc<Remote>,
    tier: Arc<RemoteTier>,
    uploads: Arc<Uploads>,
    readers: Arc<Readers>,
    walker: Arc<RuleWalker>,
    clock: Arc<Clock>,
    failures: Arc<JobFailures>,
}

impl Shipper {
    /// `None` without a bucket. This blocks.
    pub(crate) fn load(
        base: &Handles,
        tier: &Arc<RemoteTier>,
        readers: &Arc<Readers>,
        walker: &Arc<RuleWalker>,
        clock: &Arc<Clock>,
        failures: &Arc<JobFailures>,
    ) -> Result<Option<Arc<Self>>> {
        let Some(bucket) = &tier.bucket else { return Ok(None) };
        Ok(Some(Arc::new(Self {
            remote: bucket.remote.clone(),
            tier: tier.clone(),
            uploads: Uploads::load(&base.store, &bucket.remote)?,
            readers: readers.clone(),
            walker: walker.clone(),
            clock: clock.clone(),
            failures: failures.clone(),
        })))
    }

    /// Sends an object's bytes. They show in the bucket only once the upload is completed.
    pub(crate) async fn upload(&self, object: &Object, class: Class) -> Result<PendingUpload> {
        let mut upload = self.uploads.begin(&object.info).await?;
        let mut reader = self.readers.open_for_copy(object, class)?;
        while !reader.is_at_end() {
            upload.add(next_bytes(&mut reader, upload.part_bytes()).await?).await?;
        }
        Ok(upload)
    }

    /// Drops from the pool an object that has a copy in the bucket, and returns whether it has. Unless the
    /// object came from there, the copy is read back first, and is sent again if it differs.
    pub(crate) async fn evict(&self, listed: &ObjectInfo) -> Result<bool> {
        let Some(object) = self.tier.namespace.find_same(listed).await? else { return Ok(false) };
        let Some(copy) = &object.info.copy else { return Ok(false) };
        let entry = self.remote.look_up(&object.name, REQUESTS.lookup_timeout).await?;
        let remote =
            entry.filter(|it| (it.info.version, it.info.size) == (listed.version, listed.size));
        let is_authority = self.tier.is_authority_for(&listed.name);
        let mut is_safe = remote.is_some() || is_authority;
        if let Some(remote) = remote.filter(|_| copy.pulled.is_none()) {
            let (mut reader, mut at) = (self.readers.open_for_copy(&object, Class::Background)?, 0);
            while is_safe && !reader.is_at_end() {
                let ours = next_bytes(&mut reader, COPYING.compared_at_once_bytes).await?;
                is_safe = self.remote.read(&remote, at..at + ours.len() as u64).await? == ours;
                at += ours.len() as u64;
            }
        }
        if is_safe {
            return self.tier.drop_local(&object.info).await;
        }
        tracing::warn!(object = ?object.name, "its copy in the bucket is missing or differs, and is sent again");
        let _changing = self.tier.namespace.lock(&object.name).await;
        if let Some(mut current) = self.tier.namespace.find_same(listed).await? {
            current.info.copy = None;
            self.tier.committer.update_info(current).await?;
        }
        Ok(false)
    }

    /// Copies and moves what is due, and aborts abandoned uploads, for as long as it is polled.
    pub(crate) async fn run(&self) {
        tokio::join!(self.walk_rules(), self.uploads.run());
    }

    async fn walk_rules(&self) {
        let mut schedule = self.walker.schedule(writes_to_remote);
        loop {
            for mut walk in schedule.next().await {
                let outcome = self.ship_along(&mut walk).await;
                schedule.finish(&walk, &outcome);
                self.failures.report(Job::Shipping(walk.rule.prefix.clone()), outcome.err());
            }
        }
    }

    /// Goes on past an object that fails, unless the bucket would fail the others too.
    async fn ship_along(&self, walk: &mut Walk<'_>) -> Result<()> {
        let (rule, mut outcome) = (walk.rule, Ok(()));
        let (age_of, now) = (self.clock.ages(Duration::MAX), SystemTime::now());
        while let Some(page) = self.walker.next_page(walk).await? {
            for object in page.iter().filter(|object| !object.is_growing()) {
                let age = age_of(object.last_arrival());
                let is_old = rule.archive_after.is_some_and(|after| age >= after);
                if let Some(after) = rule.archive_after.filter(|_| !is_old) {
                    walk.return_at(now, after - age);
                }
                let done = match object.copy {
                    None if is_old || rule.remote != Some(RemoteUse::Archive) => {
                        self.ship(object).await
                    }
                    Some(_) if is_old && !self.tier.holds.covers(object) => {
                        self.evict(object).await.map(drop)
                    }
                    _ => Ok(()),
                };
                // A bucket that is up refuses to read back a copy which it has put in cold storage.
                let is_its_alone = object.copy.is_some() && !self.remote.is_down();
                match done {
                    Err(error @ Error::Unavailable { .. }) if !is_its_alone => return Err(error),
                    done => outcome = outcome.and(done),
                }
            }
        }
        outcome
    }

    async fn ship(&self, listed: &ObjectInfo) -> Result<()> {
        let RemoteTier { namespace, committer, .. } = &*self.tier;
        let Some(object) = namespace.find_same(listed).await? else { return Ok(()) };
        let upload = self.upload(&object, Class::Background).await?;
        let _changing = namespace.lock(&object.name).await;
        let Some(mut current) = namespace.find_same(listed).await? else { return Ok(()) };
        current.info.copy = Some(upload.complete().await?);
        committer.update_info(current).await
    }
}

fn writes_to_remote(rule: &Rule) -> bool {
    rule.remote.is_some_and(|usage| usage != RemoteUse::ReadOnly)
}

async fn next_bytes(reader: &mut Reader, most: u64) -> Result<Bytes> {
    let mut bytes = Vec::with_capacity(most.min(reader.info().size) as usize);
    reader.take(most).read_to_end(&mut bytes).await?;
    Ok(bytes.into())
}
