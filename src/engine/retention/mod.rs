//! Removing the oldest objects of the rules that say how long or how much to keep.

mod budget;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime};

use futures_util::{StreamExt, stream};
use tierstream_config::settings::{Rule, Settings};

use self::budget::{Budgets, Usage};
use super::allocator::Allocator;
use super::clock::Clock;
use super::handles::Handles;
use super::holds::HoldSet;
use super::job_failures::{Job, JobFailures};
use super::objects::Objects;
use super::tuning::RETENTION;
use super::walks::{RuleWalker, Walk};
use crate::conditions::HealthCondition;
use crate::error::Result;
use crate::object::{ArrivalTime, ObjectInfo, SteadyTime};

/// Walks the rules that have `keep` or `keep_size`, and removes what is overdue.
pub(crate) struct Retention {
    settings: Arc<Settings>,
    walker: Arc<RuleWalker>,
    objects: Arc<Objects>,
    holds: Arc<HoldSet>,
    allocator: Arc<Allocator>,
    clock: Arc<Clock>,
    failures: Arc<JobFailures>,
    budgets: Budgets,
    removed_bytes: AtomicU64,
}

impl Retention {
    pub(crate) fn new(
        base: &Handles,
        walker: &Arc<RuleWalker>,
        objects: &Arc<Objects>,
        holds: &Arc<HoldSet>,
        allocator: &Arc<Allocator>,
        clock: &Arc<Clock>,
        failures: &Arc<JobFailures>,
    ) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            walker: walker.clone(),
            objects: objects.clone(),
            holds: holds.clone(),
            allocator: allocator.clone(),
            clock: clock.clone(),
            failures: failures.clone(),
            budgets: Budgets::default(),
            removed_bytes: AtomicU64::default(),
        })
    }

    /// Applies the rules' retention for as long as it is polled.
    pub(crate) async fn run(&self) {
        let (mut schedule, mut by_rule) =
            (self.walker.schedule(Rule::has_retention), BTreeMap::new());
        loop {
            for mut walk in schedule.next().await {
                let removals = by_rule.entry(&walk.rule.prefix).or_default();
                let outcome = self.expire_along(&mut walk, removals).await;
                removals.log(&mut walk);
                schedule.finish(&walk, &outcome);
                self.failures.report(Job::Retention(walk.rule.prefix.clone()), outcome.err());
            }
        }
    }

    /// Removes all that is overdue.
    #[cfg(test)]
    pub(crate) async fn expire(&self) -> Result<()> {
        for mut walk in self.walker.schedule(Rule::has_retention).next().await {
            self.expire_along(&mut walk, &mut Removals::default()).await?;
        }
        Ok(())
    }

    /// Finds out how much is held, in a pool that has no background jobs to do so.
    pub(crate) async fn measure_holds(&self) -> Result<()> {
        for rule in self.settings.rules.iter().filter(|rule| rule.has_retention()) {
            self.survey(&mut Walk::of(rule)).await?;
        }
        Ok(())
    }

    pub(crate) fn removed_bytes(&self) -> u64 {
        self.removed_bytes.load(Ordering::Relaxed)
    }

    /// As of each rule's last walk.
    pub(crate) fn held_bytes(&self) -> u64 {
        self.budgets.held_bytes()
    }

    pub(crate) fn conditions(&self) -> Vec<HealthCondition> {
        self.budgets.conditions(&self.settings.rules, self.allocator.capacity().into())
    }

    async fn expire_along(&self, walk: &mut Walk<'_>, removed: &mut Removals) -> Result<()> {
        loop {
            let overdue = self.overdue(walk).await?;
            let is_all = overdue.len() < RETENTION.candidates_per_walk;
            let removals = stream::iter(overdue).map(|object| self.remove_overdue(object));
            let outcomes: Vec<_> = removals.buffered(RETENTION.removals_at_once).collect().await;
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
        let excess = self.budgets.excess(walk.rule, usage, self.allocator.capacity().into());
        let (mut overdue, mut freed) = (Vec::new(), 0);
        for ((age, came, _), object) in candidates {
            let gives_way = freed < excess.for_holds && Some(came) != newest;
            if age == Age::Within && freed >= excess.own && !gives_way {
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
        let (age_of, began) = (self.clock.ages(keep), SystemTime::now());
        while let Some(page) = self.walker.next_page(walk).await? {
            for object in page {
                if self.holds.covers(&object) {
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
                let age = if left.is_some() { Age::Within } else { Age::Expired };
                survey.newest = survey.newest.max(Some(came));
                survey.candidates.insert((age, came, object.name.clone()), object);
                if survey.candidates.len() > RETENTION.candidates_per_walk {
                    survey.candidates.pop_last();
                }
            }
        }
        self.budgets.note(rule, survey.usage);
        Ok(survey)
    }

    /// The object's size, unless it has been spared at the last moment.
    async fn remove_overdue(&self, object: ObjectInfo) -> Result<Option<u64>> {
        if !self.objects.expire(&object).await? {
            return Ok(None);
        }
        self.removed_bytes.fetch_add(object.size, Ordering::Relaxed);
        tracing::debug!(object = ?object.name, "retention has removed it");
        Ok(Some(object.size))
    }
}

/// What a walk has found of a rule's objects.
#[derive(Default)]
struct Survey {
    usage: Usage,
    /// The first of those that may be removed: the ones that are too old, and then the oldest others.
    candidates: BTreeMap<(Age, ArrivalTime, String), ObjectInfo>,
    /// When the newest of them all came.
    newest: Option<ArrivalTime>,
}

/// An object's age against its rule's `keep`. Expired objects sort first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Age {
    Expired,
    Within,
}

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
        if let Some(wait) = logged.and_then(|at| RETENTION.log_every.checked_sub(at.elapsed())) {
            return walk.return_at(SystemTime::now(), wait);
        }
        tracing::info!(rule = ?walk.rule.prefix, objects, bytes, "retention has removed the oldest objects");
        *self = Self { logged: Some(Instant::now()), ..Self::default() };
    }
}

/// From when an object's age counts.
fn since(object: &ObjectInfo) -> ArrivalTime {
    let pulled = object.copy.as_ref().and_then(|copy| copy.pulled);
    pulled
        .map_or(object.last_arrival(), |pulled| ArrivalTime::Steady(SteadyTime::from_wall(pulled)))
}
