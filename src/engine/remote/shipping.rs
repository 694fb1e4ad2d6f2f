//! Copying the pool's objects to the bucket, and dropping them here once they are known to be whole there.
//!
//! | Step | After a crash here |
//! |---|---|
//! | 1. Note the upload in the catalog, and send its parts. | The next start aborts it, and begins again. |
//! | 2. Complete it. | It is sent again, and replaces itself. |
//! | 3. Put its ETag in the object's manifest. | The object is in both places. |
//! | 4. Read it back, and compare every byte. | The same. |
//! | 5. Remove the local object. | It is served from the bucket. |

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use tierstream_config::Class;
use tierstream_config::settings::{RemoteUse, Rule};
use tokio::io::AsyncReadExt;

use super::Below;
use super::uploads::Undertaking;
use crate::engine::conditions::Job;
use crate::engine::keeper::Walk;
use crate::engine::{Engine, ReadOptions, Reader};
use crate::error::{Error, Result};
use crate::object::ObjectInfo;
use crate::remote::{PATIENCE, RemoteCopy, Upload};
use crate::store::Object;

const COMPARED_AT_ONCE_BYTES: u64 = 4 << 20;

fn writes_to_remote(rule: &Rule) -> bool {
    rule.remote.is_some_and(|usage| usage != RemoteUse::ReadOnly)
}

/// An object whose bytes have been sent, and that does not show in the bucket yet.
pub(in crate::engine) struct Shipment {
    upload: Upload,
    undertaking: Undertaking,
}

impl Engine {
    pub(in crate::engine) async fn send(
        &self,
        below: &Below,
        object: &Object,
        class: Class,
    ) -> Result<Shipment> {
        let (mut upload, undertaking) = self.begin_upload(below, &object.info).await?;
        let mut reader = self.read_aside(object, class)?;
        while !reader.is_at_end() {
            upload.add(next_bytes(&mut reader, upload.part_bytes()).await?).await?;
        }
        Ok(Shipment { upload, undertaking })
    }

    /// Makes it show. The caller has the name's lock.
    pub(in crate::engine) async fn deliver(
        &self,
        Shipment { upload, undertaking }: Shipment,
    ) -> Result<RemoteCopy> {
        let copy = upload.complete().await?;
        self.end_upload(undertaking).await.map(|()| copy)
    }

    /// Copies and moves what is due, for as long as it is polled.
    pub(in crate::engine) async fn keep_shipping(&self) {
        let Some(below) = &self.0.below else { return };
        let mut rounds = self.rounds(writes_to_remote);
        loop {
            for mut walk in rounds.next().await {
                let outcome = self.ship_along(below, &mut walk).await;
                rounds.finish(&walk, &outcome);
                self.0.monitor.jobs.report(Job::Shipping(walk.rule.prefix.clone()), outcome.err());
            }
        }
    }

    /// An object that fails keeps no other from its turn, unless the bucket would fail that too.
    async fn ship_along(&self, below: &Below, walk: &mut Walk<'_>) -> Result<()> {
        let (rule, mut outcome) = (walk.rule, Ok(()));
        let (age_of, now) = (self.0.clock.ages(Duration::MAX), SystemTime::now());
        while let Some(page) = walk.next_page(self).await? {
            for object in page.iter().filter(|object| !object.is_growing()) {
                let age = age_of(object.last_came());
                let is_old = rule.archive_after.is_some_and(|after| age >= after);
                if let Some(after) = rule.archive_after.filter(|_| !is_old) {
                    walk.return_at(now, after - age);
                }
                let done = match object.copy {
                    None if is_old || rule.remote != Some(RemoteUse::Archive) => {
                        self.ship(below, object).await
                    }
                    Some(_) if is_old && !self.is_held(object) => {
                        self.leave_to_remote(below, object).await.map(drop)
                    }
                    _ => Ok(()),
                };
                // A bucket that is up refuses to read back a copy which it has put in cold storage.
                let is_its_alone = object.copy.is_some() && !below.remote.is_down();
                match done {
                    Err(error @ Error::Unavailable { .. }) if !is_its_alone => return Err(error),
                    done => outcome = outcome.and(done),
                }
            }
        }
        outcome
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

    /// A reader for the engine's own copying, which the cache takes no notice of.
    pub(super) fn read_aside(&self, object: &Object, class: Class) -> Result<Reader> {
        Reader::open(self, object.clone(), &ReadOptions::new().glance().class(class))
    }
}

async fn next_bytes(reader: &mut Reader, most: u64) -> Result<Bytes> {
    let mut bytes = Vec::with_capacity(most.min(reader.info().size) as usize);
    reader.take(most).read_to_end(&mut bytes).await?;
    Ok(bytes.into())
}
