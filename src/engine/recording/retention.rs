//! Removing the oldest objects of the rules that say how long or how much to keep.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::time::SystemTime;

use futures_util::{StreamExt, stream};
use tierstream_config::settings::Rule;

use crate::engine::Engine;
use crate::engine::keeper::Walk;
use crate::error::{Error, Result};
use crate::object::{Condition, ObjectInfo};
use crate::store::Name;

/// How many of the oldest objects one walk finds.
const BATCH: usize = 1024;

/// So many removals share the syncs of a disk.
const AT_ONCE: usize = 8;

impl Engine {
    /// Applies the rules' retention for as long as it is polled.
    pub(in crate::engine) async fn keep_expiring(&self) {
        let mut rounds = self.rounds(Rule::has_retention);
        loop {
            for mut walk in rounds.next().await {
                let outcome = self.expire_along(&mut walk, SystemTime::now()).await;
                if let Some(error) = rounds.finish(&walk, outcome) {
                    tracing::warn!("retention cannot remove what is overdue: {error}");
                }
            }
        }
    }

    /// Removes all that is overdue at `now`.
    #[cfg(test)]
    pub(crate) async fn expire(&self, now: SystemTime) -> Result<()> {
        for mut walk in self.rounds(Rule::has_retention).next().await {
            self.expire_along(&mut walk, now).await?;
        }
        Ok(())
    }

    async fn expire_along(&self, walk: &mut Walk<'_>, now: SystemTime) -> Result<()> {
        loop {
            let overdue = self.overdue(walk, now).await?;
            let is_all = overdue.len() < BATCH;
            let removals = stream::iter(overdue).map(|object| self.remove_overdue(object));
            let outcomes: Vec<_> = removals.buffered(AT_ONCE).collect().await;
            outcomes.into_iter().collect::<Result<()>>()?;
            if is_all {
                return Ok(());
            }
            *walk = Walk::of(walk.rule);
        }
    }

    /// The first of the objects that the rule has no place for, oldest first.
    async fn overdue(&self, walk: &mut Walk<'_>, now: SystemTime) -> Result<Vec<ObjectInfo>> {
        let (rule, mut oldest, mut total) = (walk.rule, BTreeMap::new(), 0);
        while let Some(page) = walk.next_page(self).await? {
            for object in page {
                total += object.size;
                let is_unsent = rule.remote.is_some() && object.copy.is_none();
                if !object.held && !object.is_growing() && !is_unsent {
                    oldest.insert((since(&object), object.name.clone()), object);
                }
                if oldest.len() > BATCH {
                    oldest.pop_last();
                }
            }
        }
        let mut overdue = Vec::new();
        for object in oldest.into_values() {
            let age = now.duration_since(since(&object)).unwrap_or_default();
            let is_too_much = rule.keep_size.is_some_and(|most| total > most.bytes());
            if !is_too_much && rule.keep.is_none_or(|longest| age <= longest) {
                rule.keep.into_iter().for_each(|longest| walk.return_at(since(&object), longest));
                break;
            }
            total -= object.size;
            overdue.push(object);
        }
        Ok(overdue)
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
