//! The bucket's objects as objects like any other, beside those of the pool.

mod pulling;
mod shipping;
mod uploads;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::{RemoteUse, Settings};
use tierstream_scheduler::layout::Segment;
use tierstream_scheduler::{DeviceId, ObjectId};
use tierstream_tiers::{Blocks, Extent};

use self::uploads::Uploads;
use super::Engine;
use crate::error::Result;
use crate::library::{Page, check_length};
use crate::object::ObjectInfo;
use crate::remote::{self, Entry, PATIENCE, Remote};
use crate::status::{DeviceStatus, Health};
use crate::store::block::blocks_for;
use crate::store::{Measure, Member, Name, Object, Store};

/// How long a client waits to hear whether a local copy is still current.
const PATIENCE_WITH_A_COPY: Duration = Duration::from_secs(1);

/// The remote's part of an engine.
pub(super) struct Below {
    pub(super) remote: Arc<Remote>,
    pub(super) device: DeviceId,
    uploads: Arc<Uploads>,
}

impl Below {
    /// Adds the remote, if there is one, to `members`. This blocks.
    pub(super) fn join(
        settings: &Settings,
        store: &Store,
        measure: Measure,
        members: &mut Vec<Member>,
    ) -> Result<Option<Self>> {
        let Some(config) = &settings.remote else { return Ok(None) };
        let (remote, device) = (Remote::new(config)?, DeviceId(members.len()));
        members.push(Member::remote(&remote.path, remote.profile(settings, measure)));
        Ok(Some(Self { remote, device, uploads: Arc::new(Uploads::load(store)?) }))
    }

    /// The scheduler takes the remote for a drive. This puts right what that gets wrong: failures are not
    /// held against it there, its speed is real even if it is stated, and no page cache lies in between.
    pub(super) fn amend(&self, drive: DeviceStatus) -> DeviceStatus {
        let health = if self.remote.is_down() { Health::Failed } else { drive.health };
        DeviceStatus { health, modelled: false, direct_io: true, ..drive }
    }
}

impl Engine {
    /// The remote and its use, if the rule of `name` has one.
    pub(super) fn below(&self, name: &str) -> Option<(&Below, RemoteUse)> {
        let is_pools =
            self.0.libraries.of(name).is_none() && !name.starts_with(crate::store::DERIVED);
        self.0.below.as_ref().zip(self.0.settings.rule_for(name)?.remote).filter(|_| is_pools)
    }

    /// What a client gets for `name`, of which the pool has `local`.
    pub(super) async fn with_remote(
        &self,
        name: &Name,
        local: Option<Object>,
    ) -> Result<Option<Object>> {
        let Some((below, usage)) = self.below(name.as_str()) else { return Ok(local) };
        let Some(local) = local else {
            return below
                .remote
                .look_up(name, PATIENCE)
                .await?
                .map(|it| self.remote_object(below, name, it))
                .transpose();
        };
        let Some(copy) = local.info.copy.as_ref().filter(|_| usage.is_authority()) else {
            return Ok(Some(local));
        };
        match below.remote.look_up(name, PATIENCE_WITH_A_COPY).await {
            Err(_) => Ok(Some(local)),
            Ok(Some(entry))
                if entry.etag == copy.etag && entry.info.version == local.info.version =>
            {
                Ok(Some(local))
            }
            Ok(entry) => {
                let (engine, stale) = (self.clone(), local.info);
                tokio::spawn(async move { engine.drop_local(&stale).await });
                entry.map(|entry| self.remote_object(below, name, entry)).transpose()
            }
        }
    }

    fn remote_object(&self, below: &Below, name: &Name, entry: Entry) -> Result<Object> {
        let (info, len) = (entry.info.clone(), blocks_for(entry.info.size));
        check_length(&info)?;
        let place = Extent { start: Blocks(info.version.0 % (remote::LEN.0 / 2)), len };
        let layout =
            (len > Blocks::ZERO).then(|| Segment::run(below.device, place)).into_iter().collect();
        let holding = self.0.store.space.elsewhere(ObjectId(info.version.0), layout);
        holding.remote.get_or_init(|| (below.remote.clone(), entry));
        Ok(Object { name: name.clone(), info, holding })
    }

    /// Merges the bucket's part of `page` into the rest. It is asked only if the page reaches that far.
    pub(super) async fn list_with_remote(
        &self,
        page: Page<'_>,
        local: Vec<ObjectInfo>,
    ) -> Result<Vec<ObjectInfo>> {
        let Some(Below { remote, .. }) = &self.0.below else { return Ok(local) };
        let is_only_a_copy = |object: &ObjectInfo| {
            object.copy.is_some()
                && self.below(&object.name).is_some_and(|(_, usage)| usage.is_authority())
        };
        // Beyond the end of a full page, the pool may have more that has not been seen.
        let horizon = local.get(page.limit - 1).map(|last| last.name.clone());
        let (copies, own): (BTreeMap<_, _>, BTreeMap<_, _>) = local
            .into_iter()
            .map(|it| (it.name.clone(), it))
            .partition(|(_, it)| is_only_a_copy(it));
        let mut found = own;
        for rule in self.0.settings.rules.iter().filter(|rule| page.reaches(&rule.prefix)) {
            let prefix = std::cmp::max_by_key(page.prefix, &rule.prefix, |it| it.len());
            let Some(usage) =
                rule.remote.filter(|_| horizon.as_deref().is_none_or(|it| it >= prefix))
            else {
                continue;
            };
            let is_its = |name: &str| {
                self.0.settings.rule_for(name) == Some(rule) && self.below(name).is_some()
            };
            for Entry { info, .. } in
                remote.list(Page { prefix, ..page }, is_its, usage != RemoteUse::ReadOnly).await?
            {
                let copy = copies.get(&info.name).filter(|copy| copy.version == info.version);
                found.entry(info.name.clone()).or_insert_with(|| copy.cloned().unwrap_or(info));
            }
        }
        let mut found: Vec<_> = found.into_values().take(page.limit).collect();
        let Some(horizon) = horizon else { return Ok(found) };
        found.retain(|object| object.name <= horizon);
        if found.len() < page.limit {
            // Some of the copies were of objects that have gone.
            let rest = Page { after: Some(&horizon), limit: page.limit - found.len(), ..page };
            found.extend(Box::pin(self.list_page(rest)).await?);
        }
        Ok(found)
    }

    /// The pool's object, if it is still the one that was `listed`.
    async fn find_same(&self, listed: &ObjectInfo) -> Result<Option<Object>> {
        let current = self.find(&Name::new(&listed.name)?).await?;
        Ok(current.filter(|it| it.info.version == listed.version))
    }

    /// Removes an object of the pool if it is still that one and is not held, and leaves the bucket alone.
    async fn drop_local(&self, object: &ObjectInfo) -> Result<bool> {
        let name = Name::new(&object.name)?;
        {
            let _changing = self.0.names.lock(&name).await;
            let current = self.find_same(object).await?;
            if current.is_none_or(|it| self.is_held(&it.info) || it.info.copy != object.copy) {
                return Ok(false);
            }
            self.strike(&name).await?;
        }
        self.remove_scans(object.version).await.map(|()| true)
    }
}
