//! Removing the oldest objects of the rules that say how long or how much to keep.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant, SystemTime};

use futures_util::{StreamExt, stream};
use tierstream_config::settings::Rule;

use super::budget::Usage;
use crate::arrival::{Came, SteadyTime};
use crate::conditions::HealthCondition;
use crate::engine::Engine;
use crate::engine::conditions::Job;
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

/// What a walk has found of a rule's objects.
#[derive(Default)]
struct Survey {
    usage: Usage,
    /// The first of those that may be removed: the ones that are too old, and then the oldest others.
    candidates: BTreeMap<(Life, Came, String), ObjectInfo>,
    /// When the newest of them all came.
    newest: Option<Came>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Life {
    Over,
    Left,
}

impl Engine {
    /// Applies the rules' retention for as long as it is polled.
    pub(in crate::engine) async fn keep_expiring(&self) {
        tokio::join!(self.keep_watching_clock(), self.keep_walking_rules());
    }

    async fn keep_walking_rules(&self) {
        let (mut rounds, mut by_rule) = (self.rounds(Rule::has_retention), BTreeMap::new());
        loop {
            for mut walk in rounds.next().await {
                let removals = by_rule.entry(&walk.rule.prefix).or_default();
                let outcome = self.expire_along(&mut walk, removals).await;
                removals.log(&mut walk);
                rounds.finish(&walk, &outcome);
                self.0.monitor.jobs.report(Job::Retention(walk.rule.prefix.clone()), outcome.err());
            }
        }
    }

    /// Removes all that is overdue.
    #[cfg(test)]
    pub(crate) async fn expire(&self) -> Result<()> {
        for mut walk in self.rounds(Rule::has_retention).next().await {
            self.expire_along(&mut walk, &mut Removals::default()).await?;
        }
        Ok(())
    }

    /// Finds out how much is held, in a pool that has no keeper to do so.
    pub(crate) async fn measure_holds(&self) -> Result<()> {
        for rule in self.0.settings.rules.iter().filter(|rule| rule.has_retention()) {
            self.survey(&mut Walk::of(rule)).await?;
        }
        Ok(())
    }

    /// Has every rule looked over again, since what is held or what is due has changed.
    pub(super) fn review_rules(&self) {
        self.0.settings.rules.iter().for_each(|rule| self.note_change(&rule.prefix));
    }

    pub(in crate::engine) fn removed_by_retention(&self) -> u64 {
        self.0.recordings.retention_removed_bytes.load(Ordering::Relaxed)
    }

    pub(in crate::engine) fn held_from_retention(&self) -> u64 {
        self.0.recordings.budgets.held_bytes()
    }

    pub(in crate::engine) fn retention_conditions(&self) -> Vec<HealthCondition> {
        let (budgets, room) = (&self.0.recordings.budgets, self.room_for_footage());
        let mut conditions = budgets.conditions(&self.0.settings.rules, room);
        conditions.extend(self.0.clock.condition());
        conditions
    }

    async fn expire_along(&self, walk: &mut Walk<'_>, removed: &mut Removals) -> Result<()> {
        loop {
            let overdue = self.overdue(walk).await?;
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

    /// The first of the objects that the rule has no place for.
    async fn overdue(&self, walk: &mut Walk<'_>) -> Result<Vec<ObjectInfo>> {
        let Survey { usage, candidates, newest } = self.survey(walk).await?;
        let excess = self.0.recordings.budgets.excess(walk.rule, usage, self.room_for_footage());
        let (mut overdue, mut freed) = (Vec::new(), 0);
        for ((life, came, _), object) in candidates {
            let gives_way = freed < excess.for_holds && Some(came) != newest;
            if life == Life::Left && freed >= excess.own && !gives_way {
                break;
            }
            freed += object.size;
            overdue.push(object);
        }
        Ok(overdue)
    }

    /// Also asks for another walk when the next object comes of age.
    async fn survey(&self, walk: &mut Walk<'_>) -> Result<Survey> {
        let (rule, mut survey) = (walk.rule, Survey::default());
        let keep = rule.keep.unwrap_or(Duration::MAX);
        let (age_of, began) = (self.0.clock.ages(keep), SystemTime::now());
        while let Some(page) = walk.next_page(self).await? {
            for object in page {
                if self.is_held(&object) {
                    survey.usage.held += object.size;
                    continue;
                }
                survey.usage.unheld += object.size;
                survey.usage.largest = survey.usage.largest.max(object.size);
                let is_unsent = rule.remote.is_some() && object.copy.is_none();
                if object.is_growing() || is_unsent {
                    continue;
                }
                let came = since(&object);
                let left = keep.checked_sub(age_of(came));
                rule.keep.and(left).into_iter().for_each(|left| walk.return_at(began, left));
                let life = if left.is_some() { Life::Left } else { Life::Over };
                survey.newest = survey.newest.max(Some(came));
                survey.candidates.insert((life, came, object.name.clone()), object);
                if survey.candidates.len() > BATCH {
                    survey.candidates.pop_last();
                }
            }
        }
        self.0.recordings.budgets.note(rule, survey.usage);
        Ok(survey)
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
fn since(object: &ObjectInfo) -> Came {
    let pulled = object.copy.as_ref().and_then(|copy| copy.pulled);
    pulled.map_or(object.last_came(), |pulled| Came::Steady(SteadyTime::like(pulled)))
}
