//! Removing the oldest objects of the rules that say how long or how much to keep.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant, SystemTime};

use futures_util::{StreamExt, stream};
use tierstream_config::Size;
use tierstream_config::settings::Rule;
use tierstream_policies::array::shaping;

use crate::engine::Engine;
use crate::engine::keeper::Walk;
use crate::error::{Error, Result};
use crate::object::{Condition, ObjectInfo};
use crate::store::Name;

/// How many of the oldest objects one walk finds.
const BATCH: usize = 1024;

/// So many removals share the syncs of a disk.
const AT_ONCE: usize = 8;

/// Cameras have something removed every few seconds, which would flood the log.
const LOG_EVERY: Duration = Duration::from_secs(60);

/// What one rule has removed since its last line in the log.
#[derive(Default)]
struct Removals {
    objects: u64,
    bytes: u64,
    logged: Option<Instant>,
}

impl Removals {
    /// If the last line is too recent, asks for another walk when it no longer is.
    fn log(&mut self, walk: &mut Walk<'_>) {
        let Self { objects: objects @ 1.., bytes, logged } = *self else { return };
        if let Some(wait) = logged.and_then(|at| LOG_EVERY.checked_sub(at.elapsed())) {
            return walk.return_at(SystemTime::now(), wait);
        }
        tracing::info!(rule = ?walk.rule.prefix, objects, bytes, "retention has removed the oldest objects");
        *self = Self { logged: Some(Instant::now()), ..Self::default() };
    }
}

impl Engine {
    /// Applies the rules' retention for as long as it is polled.
    pub(in crate::engine) async fn keep_expiring(&self) {
        self.warn_of_unreachable_sizes();
        let (mut rounds, mut by_rule) = (self.rounds(Rule::has_retention), BTreeMap::new());
        loop {
            for mut walk in rounds.next().await {
                let removals = by_rule.entry(&walk.rule.prefix).or_default();
                let outcome = self.expire_along(&mut walk, SystemTime::now(), removals).await;
                removals.log(&mut walk);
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
            self.expire_along(&mut walk, now, &mut Removals::default()).await?;
        }
        Ok(())
    }

    pub(in crate::engine) fn removed_by_retention(&self) -> u64 {
        self.0.recordings.retention_removed_bytes.load(Ordering::Relaxed)
    }

    /// This goes by the disks as they are, since the configuration need not give their sizes.
    fn warn_of_unreachable_sizes(&self) {
        let (store, settings) = (&self.0.store, &self.0.settings);
        let levels = store.disks().into_iter().filter_map(|disk| store.space.level(disk));
        let sizes = levels.map(|level| level.capacity).collect();
        let room = shaping::capacity(settings.disks.layout, sizes).bytes();
        let kept = settings.rules.iter().filter_map(|rule| rule.keep_size).map(Size::bytes).sum();
        if (1..=kept).contains(&room) {
            let [kept, room] = [kept, room].map(Size::from_bytes);
            tracing::warn!(
                "the rules' `keep_size` comes to {kept}, and the disks have room for {room} at most, \
                 so the pool can fill up and stop every recording; lower `keep_size`, or add a disk"
            );
        }
    }

    async fn expire_along(
        &self,
        walk: &mut Walk<'_>,
        now: SystemTime,
        removed: &mut Removals,
    ) -> Result<()> {
        loop {
            let overdue = self.overdue(walk, now).await?;
            let is_all = overdue.len() < BATCH;
            let removals = stream::iter(overdue).map(|object| self.remove_overdue(object));
            let outcomes: Vec<_> = removals.buffered(AT_ONCE).collect().await;
            for &size in outcomes.iter().flatten().flatten() {
                (removed.objects, removed.bytes) = (removed.objects + 1, removed.bytes + size);
            }
            outcomes.into_iter().try_for_each(|outcome| outcome.map(drop))?;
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

    /// The object's size, unless it has been spared at the last moment.
    async fn remove_overdue(&self, object: ObjectInfo) -> Result<Option<u64>> {
        if let Some((below, _)) = self.below(&object.name) {
            if !self.leave_to_remote(below, &object).await? {
                return Ok(None);
            }
        } else {
            let condition = Some(Condition::Is(object.version));
            match self.clone().unlink(Name::new(&object.name)?, condition).await {
                Err(
                    Error::ConditionFailed { .. } | Error::Held { .. } | Error::Recording { .. },
                ) => {
                    return Ok(None);
                }
                outcome => outcome?,
            }
        }
        self.0.recordings.retention_removed_bytes.fetch_add(object.size, Ordering::Relaxed);
        tracing::debug!(object = ?object.name, "retention has removed it");
        Ok(Some(object.size))
    }
}

/// From when an object's age counts.
fn since(object: &ObjectInfo) -> SystemTime {
    object.copy.as_ref().and_then(|copy| copy.pulled).unwrap_or(object.modified)
}
