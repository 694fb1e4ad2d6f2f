//! Copying to the disks those of the bucket's objects that are being watched.

use std::collections::BTreeSet;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use tierstream_config::Class;
use tierstream_config::settings::Rule;
use tierstream_policies::yields::Urgency;
use tierstream_scheduler::Service;

use crate::engine::Engine;
use crate::engine::sink::{Intent, Sink};
use crate::error::Result;
use crate::remote::RemoteCopy;
use crate::store::{Name, Object};

/// A title that has a viewer at both ends of this time is being played, and not probed.
const WATCHED_FOR: Duration = Duration::from_secs(3);
const AT_ONCE: usize = 2;

/// Only a rule that bounds its copies gets any.
fn keeps_copies(rule: &Rule) -> bool {
    rule.keep_size.is_some() && rule.remote.is_some_and(|usage| usage.is_authority())
}

impl Engine {
    pub(in crate::engine) async fn keep_pulling(&self) {
        let mut watched = BTreeSet::new();
        while self.0.settings.rules.iter().any(keeps_copies) {
            tokio::time::sleep(WATCHED_FOR).await;
            let names = self.0.driver.viewers().into_iter().map(|(name, _)| name);
            let names = names
                .filter(|name| self.0.settings.rule_for(name.as_str()).is_some_and(keeps_copies));
            let before = std::mem::replace(&mut watched, names.collect());
            let pull = async |name: Name| {
                if let Err(error) = self.pull(&name).await {
                    tracing::debug!(object = ?name, "it is not copied to the disks: {error}");
                }
            };
            stream::iter(&before & &watched).for_each_concurrent(AT_ONCE, pull).await;
        }
    }

    async fn pull(&self, name: &Name) -> Result<()> {
        if self.0.store.disks().is_empty() || self.find(name).await?.is_some() {
            return Ok(());
        }
        let most = self.0.settings.rule_for(name.as_str()).and_then(|rule| rule.keep_size);
        let object = self
            .look_up(name)
            .await?
            .filter(|it| most.is_some_and(|most| it.info.size <= most.bytes()));
        let Some(object) = object else { return Ok(()) };
        let Some((_, entry)) = object.holding.remote.get() else { return Ok(()) };
        let intent = Intent {
            name,
            len: Some(object.holding.layout().len()),
            service: Service::Unpaced(Class::Background),
            urgency: Urgency::default(),
            succeeds: Some(&object.holding),
            played_at: None,
        };
        let (mut sink, mut reader) =
            (Sink::open(self, intent)?, self.read_aside(&object, Class::BestEffort)?);
        while let Some(chunk) = reader.next_chunk().await? {
            sink.write(&chunk).await?;
        }
        let (holding, plan) = sink.complete().await?;

        let mut copy = Object { holding, ..object.clone() };
        let pulled = Some(self.0.clock.now().steady.figures());
        copy.info.copy = Some(RemoteCopy { etag: entry.etag.clone(), pulled });
        let _changing = self.0.names.lock(name).await;
        if self.find(name).await?.is_none() {
            self.store(copy, &plan).await?;
        }
        Ok(())
    }
}
