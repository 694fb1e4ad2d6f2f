//! Removing the oldest objects of the rules that say how long or how much to keep.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime};

use futures_util::{StreamExt, stream};
use tierstream_config::settings::Rule;
use tokio::time::Instant;

use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::library::Page;
use crate::object::{Condition, ObjectInfo};
use crate::store::Name;

const SHORTEST_REST: Duration = Duration::from_secs(1);

/// With very many objects, looking them over takes at most one part in this many of the time.
const RESTS_PER_LOOK: u32 = 20;

/// How many objects are in memory at once.
const BATCH: usize = 1024;

/// So many removals share the syncs of a disk.
const AT_ONCE: usize = 8;

impl Engine {
    /// Applies the rules' retention for as long as it is polled.
    pub(in crate::engine) async fn keep_expiring(&self) {
        let mut has_warned = false;
        while self.0.settings.rules.iter().any(Rule::has_retention) {
            let outcome = self.expire(SystemTime::now()).await;
            if let (Err(error), false) = (&outcome, has_warned) {
                tracing::warn!("retention cannot remove what is overdue: {error}");
            }
            has_warned = outcome.is_err();
            tokio::time::sleep(SHORTEST_REST.max(outcome.unwrap_or_default() * RESTS_PER_LOOK))
                .await;
        }
    }

    /// Removes what is overdue at `now`, and says how long it took to find that nothing more is.
    pub(crate) async fn expire(&self, now: SystemTime) -> Result<Duration> {
        let mut looking = Duration::ZERO;
        for rule in self.0.settings.rules.iter().filter(|rule| rule.has_retention()) {
            loop {
                let began = Instant::now();
                let overdue = self.overdue(rule, now).await?;
                let (look, is_all) = (began.elapsed(), overdue.len() < BATCH);
                let removals = stream::iter(overdue).map(|object| self.remove_overdue(object));
                let outcomes: Vec<_> = removals.buffered(AT_ONCE).collect().await;
                outcomes.into_iter().collect::<Result<()>>()?;
                if is_all {
                    looking += look;
                    break;
                }
            }
        }
        Ok(looking)
    }

    /// The first of the objects that `rule` has no place for, oldest first.
    async fn overdue(&self, rule: &Rule, now: SystemTime) -> Result<Vec<ObjectInfo>> {
        let (mut oldest, mut total, mut after) = (BTreeMap::new(), 0, None::<String>);
        loop {
            let (engine, prefix) = (self.clone(), rule.prefix.clone());
            let list = move |_: &_| {
                engine.list_pool(Page { prefix: &prefix, after: after.as_deref(), limit: BATCH })
            };
            let page = self.in_store(list).await?;
            after = page.get(BATCH - 1).map(|last| last.name.clone());
            for object in
                page.into_iter().filter(|it| self.0.settings.rule_for(&it.name) == Some(rule))
            {
                total += object.size;
                let is_unsent = rule.remote.is_some() && object.copy.is_none();
                if !object.held && !object.is_growing() && !is_unsent {
                    oldest.insert((since(&object), object.name.clone()), object);
                }
                if oldest.len() > BATCH {
                    oldest.pop_last();
                }
            }
            if after.is_none() {
                break;
            }
        }
        let is_overdue = |object: &ObjectInfo| {
            let age = now.duration_since(since(object)).unwrap_or_default();
            let is_too_much = rule.keep_size.is_some_and(|most| total > most.bytes());
            total -= object.size;
            is_too_much || rule.keep.is_some_and(|longest| age > longest)
        };
        Ok(oldest.into_values().take_while(is_overdue).collect())
    }

    async fn remove_overdue(&self, object: ObjectInfo) -> Result<()> {
        if let Some((below, _)) = self.below(&object.name) {
            let has_gone = self.leave_to_remote(below, &object).await?;
            self.0
                .recordings
                .expired_bytes
                .fetch_add(object.size * u64::from(has_gone), Ordering::Relaxed);
            return Ok(());
        }
        let condition = Some(Condition::Is(object.version));
        match self.clone().unlink(Name::new(&object.name)?, condition).await {
            Ok(()) => {
                self.0.recordings.expired_bytes.fetch_add(object.size, Ordering::Relaxed);
                tracing::debug!(object = ?object.name, "it has expired");
                Ok(())
            }
            Err(Error::ConditionFailed { .. } | Error::Held { .. } | Error::Recording { .. }) => {
                Ok(())
            }
            Err(error) => Err(error),
        }
    }
}

/// From when an object's age counts.
fn since(object: &ObjectInfo) -> SystemTime {
    object.copy.as_ref().and_then(|copy| copy.pulled).unwrap_or(object.modified)
}
