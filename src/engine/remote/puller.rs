//! Copying to the disks those of the bucket's objects that are being watched.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures_util::{StreamExt, stream};
use tierstream_config::Class;
use tierstream_config::settings::{Rule, Settings};

use super::RemoteTier;
use crate::engine::allocator::{Allocator, SinkSpec};
use crate::engine::clock::Clock;
use crate::engine::handles::Handles;
use crate::engine::reading::Readers;
use crate::engine::tuning::COPYING;
use crate::error::Result;
use crate::live::Driver;
use crate::object::RemoteCopy;
use crate::remote::Source;
use crate::store::{Name, Object};

pub(crate) struct Puller {
    settings: Arc<Settings>,
    driver: Arc<Driver>,
    tier: Arc<RemoteTier>,
    allocator: Arc<Allocator>,
    readers: Arc<Readers>,
    clock: Arc<Clock>,
}

impl Puller {
    pub(crate) fn new(
        base: &Handles,
        tier: &Arc<RemoteTier>,
        allocator: &Arc<Allocator>,
        readers: &Arc<Readers>,
        clock: &Arc<Clock>,
    ) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            driver: base.driver.clone(),
            tier: tier.clone(),
            allocator: allocator.clone(),
            readers: readers.clone(),
            clock: clock.clone(),
        })
    }

    /// Copies the objects that keep a viewer for a while, for as long as it is polled.
    pub(crate) async fn run(&self) {
        let mut watched = BTreeSet::new();
        while self.settings.rules.iter().any(keeps_copies) {
            tokio::time::sleep(COPYING.pull_after_watched_for).await;
            let names = self.driver.viewers().into_iter().map(|(name, _)| name);
            let names = names
                .filter(|name| self.settings.rule_for(name.as_str()).is_some_and(keeps_copies));
            let before = std::mem::replace(&mut watched, names.collect());
            let pull = async |name: Name| {
                if let Err(error) = self.pull(&name).await {
                    tracing::debug!(object = ?name, "it is not copied to the disks: {error}");
                }
            };
            stream::iter(&before & &watched).for_each_concurrent(COPYING.pulls_at_once, pull).await;
        }
    }

    async fn pull(&self, name: &Name) -> Result<()> {
        let RemoteTier { store, namespace, committer, .. } = &*self.tier;
        if store.membership.disks().is_empty() || namespace.find(name).await?.is_some() {
            return Ok(());
        }
        let most = self.settings.rule_for(name.as_str()).and_then(|rule| rule.keep_size);
        let fits = |object: &Object| most.is_some_and(|most| object.info.size <= most.bytes());
        let object = self.tier.resolve(name, namespace.look_up(name).await?).await?;
        let Some(object) = object.filter(fits) else { return Ok(()) };
        let Some((_, entry)) = object.allocation.remote::<Source>() else {
            return Ok(());
        };

        let spec =
            SinkSpec::unpaced(name, Some(object.allocation.layout().len()), Class::Background);
        let mut sink =
            self.allocator.open(SinkSpec { succeeds: Some(&object.allocation), ..spec })?;
        let mut reader = self.readers.open_for_copy(&object, Class::BestEffort)?;
        while let Some(chunk) = reader.next_chunk().await? {
            sink.write(&chunk).await?;
        }
        let (allocation, plan) = sink.complete().await?;

        let mut copy = Object { allocation, ..object.clone() };
        let pulled = Some(self.clock.now().steady.to_wall());
        copy.info.copy = Some(RemoteCopy { etag: entry.etag.clone(), pulled });
        let _changing = namespace.lock(name).await;
        if namespace.find(name).await?.is_none() {
            committer.store(copy, &plan).await?;
        }
        Ok(())
    }
}

/// Only a rule that bounds its copies gets any.
fn keeps_copies(rule: &Rule) -> bool {
    rule.keep_size.is_some() && rule.remote.is_some_and(|usage| usage.is_authority())
}
