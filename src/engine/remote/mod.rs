//! The bucket's objects as objects like any other, beside those of the pool.

mod puller;
mod shipper;
mod uploads;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use tierstream_config::settings::{RemoteUse, Settings};
use tierstream_scheduler::layout::Segment;
use tierstream_scheduler::{DeviceId, ObjectId};
use tierstream_tiers::{Blocks, Extent};

pub(crate) use self::puller::Puller;
pub(crate) use self::shipper::Shipper;
use super::committer::Committer;
use super::handles::Handles;
use super::holds::HoldSet;
use super::namespace::Namespace;
use super::tuning::COPYING;
use crate::conditions::HealthCondition;
use crate::error::Result;
use crate::library::{Page, check_length};
use crate::object::ObjectInfo;
use crate::remote::{self, Entry, KeyRange, REQUESTS, Remote};
use crate::status::{DeviceStatus, Health};
use crate::store::block::blocks_for;
use crate::store::{DERIVED, Measure, Member, Name, Object, Store};

/// The bucket's client, and the device that stands for it in the scheduler.
pub(crate) struct Bucket {
    remote: Arc<Remote>,
    device: DeviceId,
}

impl Bucket {
    /// Adds the bucket, if one is configured, to `members`. This blocks.
    pub(crate) fn connect(
        settings: &Settings,
        measure: Measure,
        members: &mut Vec<Member>,
    ) -> Result<Option<Self>> {
        let Some(config) = &settings.remote else { return Ok(None) };
        let (remote, device) = (Remote::new(config)?, DeviceId(members.len()));
        members.push(Member::remote(remote.path(), remote.profile(settings, measure)));
        Ok(Some(Self { remote, device }))
    }

    pub(crate) fn path(&self) -> &Path {
        self.remote.path()
    }

    pub(crate) async fn remove(&self, name: &Name) -> Result<()> {
        self.remote.remove(name).await
    }
}

/// Without a bucket, it passes the local objects through.
pub(crate) struct RemoteTier {
    settings: Arc<Settings>,
    store: Arc<Store>,
    bucket: Option<Bucket>,
    namespace: Arc<Namespace>,
    committer: Arc<Committer>,
    holds: Arc<HoldSet>,
}

impl RemoteTier {
    pub(crate) fn new(
        base: &Handles,
        bucket: Option<Bucket>,
        namespace: &Arc<Namespace>,
        committer: &Arc<Committer>,
        holds: &Arc<HoldSet>,
    ) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            store: base.store.clone(),
            bucket,
            namespace: namespace.clone(),
            committer: committer.clone(),
            holds: holds.clone(),
        })
    }

    /// The bucket and its use, if the rule of `name` has one.
    pub(crate) fn bucket_for(&self, name: &str) -> Option<(&Bucket, RemoteUse)> {
        let (bucket, usage) = (self.bucket.as_ref()?, self.settings.rule_for(name)?.remote?);
        let is_pools = self.namespace.libraries().of(name).is_none() && !name.starts_with(DERIVED);
        is_pools.then_some((bucket, usage))
    }

    /// What a client gets for `name`, of which this machine has `local`. A local copy that is out of date is
    /// dropped in the background.
    pub(crate) async fn resolve(
        self: &Arc<Self>,
        name: &Name,
        local: Option<Object>,
    ) -> Result<Option<Object>> {
        let Some((bucket, usage)) = self.bucket_for(name.as_str()) else { return Ok(local) };
        let entry = match local {
            None => bucket.remote.look_up(name, REQUESTS.lookup_timeout).await?,
            Some(local) => {
                let Some(copy) = local.info.copy.as_ref().filter(|_| usage.is_authority()) else {
                    return Ok(Some(local));
                };
                let is_same = |entry: &Entry| {
                    entry.etag == copy.etag && entry.info.version == local.info.version
                };
                match bucket.remote.look_up(name, COPYING.revalidation_timeout).await {
                    Ok(entry) if !entry.as_ref().is_some_and(is_same) => {
                        let (tier, stale) = (self.clone(), local.info);
                        tokio::spawn(async move { tier.drop_local(&stale).await });
                        entry
                    }
                    _ => return Ok(Some(local)),
                }
            }
        };
        entry.map(|entry| self.object_of(bucket, name, entry)).transpose()
    }

    /// Merges the bucket's part of `page` into the `local` part. The bucket is asked only if the page reaches it.
    ///
    /// If `local` is a full page, the result ends where that does, and its last name is returned too.
    pub(crate) async fn merge_into(
        &self,
        local: Vec<ObjectInfo>,
        page: Page<'_>,
    ) -> Result<(Vec<ObjectInfo>, Option<String>)> {
        let Some(Bucket { remote, .. }) = &self.bucket else { return Ok((local, None)) };
        let is_only_a_copy =
            |object: &ObjectInfo| object.copy.is_some() && self.is_authority_for(&object.name);
        // Beyond the end of a full page, the pool may have more that has not been seen.
        let horizon = local.get(page.limit - 1).map(|last| last.name.clone());
        let (copies, mut found): (BTreeMap<_, _>, BTreeMap<_, _>) = local
            .into_iter()
            .map(|it| (it.name.clone(), it))
            .partition(|(_, it)| is_only_a_copy(it));
        for rule in self.settings.rules.iter().filter(|rule| page.reaches(&rule.prefix)) {
            let prefix = std::cmp::max_by_key(page.prefix, &rule.prefix, |it| it.len());
            let is_reached = horizon.as_deref().is_none_or(|it| it >= prefix);
            let Some(usage) = rule.remote.filter(|_| is_reached) else { continue };
            let is_its = |name: &str| {
                self.settings.rule_for(name) == Some(rule) && self.bucket_for(name).is_some()
            };
            let entries = remote.list(
                KeyRange { prefix, after: page.after, limit: page.limit },
                is_its,
                usage != RemoteUse::ReadOnly,
            );
            for Entry { info, .. } in entries.await? {
                let copy = copies.get(&info.name).filter(|copy| copy.version == info.version);
                found.entry(info.name.clone()).or_insert_with(|| copy.cloned().unwrap_or(info));
            }
        }
        let mut found: Vec<_> = found.into_values().take(page.limit).collect();
        found.retain(|object| horizon.as_ref().is_none_or(|last| object.name <= *last));
        Ok((found, horizon))
    }

    pub(crate) fn condition(&self) -> Option<HealthCondition> {
        self.bucket.as_ref()?.remote.condition()
    }

    /// The scheduler takes the bucket for a drive. This corrects what that gets wrong: failures are not held
    /// against it there, its speed is real even if it is stated, and no page cache lies in between.
    pub(crate) fn amend_status(&self, id: DeviceId, device: DeviceStatus) -> DeviceStatus {
        let Some(bucket) = self.bucket.as_ref().filter(|bucket| bucket.device == id) else {
            return device;
        };
        let health = if bucket.remote.is_down() { Health::Failed } else { device.health };
        DeviceStatus { health, modelled: false, direct_io: true, ..device }
    }

    /// Whether the bucket decides what `name` stands for, so that a local object is only a copy.
    fn is_authority_for(&self, name: &str) -> bool {
        self.bucket_for(name).is_some_and(|(_, usage)| usage.is_authority())
    }

    fn object_of(&self, bucket: &Bucket, name: &Name, entry: Entry) -> Result<Object> {
        let (info, len) = (entry.info.clone(), blocks_for(entry.info.size));
        check_length(&info)?;
        let place = Extent { start: Blocks(info.version.0 % (remote::LEN.0 / 2)), len };
        let layout =
            (len > Blocks::ZERO).then(|| Segment::run(bucket.device, place)).into_iter().collect();
        let allocation = self.store.space.external(ObjectId(info.version.0), layout);
        allocation.set_remote((bucket.remote.clone(), entry));
        Ok(Object { name: name.clone(), info, allocation })
    }

    /// Removes an object of the pool if it is unchanged and not held, and leaves the bucket alone. Returns
    /// whether it has.
    async fn drop_local(&self, object: &ObjectInfo) -> Result<bool> {
        let name = Name::new(&object.name)?;
        {
            let _changing = self.namespace.lock(&name).await;
            let current = self.namespace.find_same(object).await?;
            if current.is_none_or(|it| self.holds.covers(&it.info) || it.info.copy != object.copy) {
                return Ok(false);
            }
            self.committer.remove(&name).await?;
        }
        self.committer.remove_scans(object.version).await.map(|()| true)
    }
}
