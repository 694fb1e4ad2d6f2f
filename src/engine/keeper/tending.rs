//! Finding the objects that need a better place, and seeing to them.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, timeout_at};

use super::crew::Crew;
use super::refit::Standing;
use crate::engine::Engine;
use crate::engine::conditions::Job;
use crate::error::{Error, Result};
use crate::store::{Name, Object};

const PAGE: usize = 256;

/// Beyond this many names, the whole catalog is looked through instead.
const MOST_NOTED: usize = 10_000;

/// Small objects are seen to several at a time, so that they share their syncs. A large one has all the
/// spare DRAM to itself, which keeps its IOs long.
const MOST_HANDS: u64 = 8;
const DRAM_BYTES_PER_HAND: u64 = 4 << 20;
const BYTES_PER_HAND: u64 = 2 << 20;

/// How soon what could not be done is tried again, if no disk comes or goes before that.
const RETRY_AFTER: Duration = Duration::from_secs(120);

/// How often a disk that is leaving is looked at, to see whether its last reader has gone.
const GLANCE: Duration = Duration::from_millis(250);

pub(super) struct Backlog {
    noted: Mutex<BTreeSet<Name>>,
    needs_survey: AtomicBool,
}

impl Default for Backlog {
    fn default() -> Self {
        Self { noted: Mutex::default(), needs_survey: true.into() }
    }
}

/// What one pass has left undone.
#[derive(Debug, Default)]
pub(crate) struct Leftovers {
    pub(crate) objects: usize,
    /// What stood in the way of one of them, if it was more than a lack of disks.
    pub(crate) error: Option<(Name, Error)>,
}

impl Leftovers {
    fn obstacle(&self) -> Option<String> {
        let cause = match &self.error {
            Some((name, error)) => format!("for {:?}, {error}", name.as_str()),
            None => "too few disks are in service or have room; replace or add one".to_owned(),
        };
        (self.objects > 0).then(|| format!("objects left: {}; {cause}", self.objects))
    }
}

impl Engine {
    /// Rebuilds, moves and repairs all that needs it and can be.
    pub(crate) async fn tend(&self) -> Result<Leftovers> {
        self.rouse();
        self.work_off_backlog().await
    }

    /// Does the work that this engine's own reads and writes have given rise to.
    pub(crate) async fn settle(&self) -> Result<()> {
        self.await_answers().await;
        self.refit_noted(&mut Leftovers::default()).await
    }

    /// Has the keeper look at every object again, because the pool's disks have changed.
    pub(crate) fn rouse(&self) {
        self.0.chores.backlog.needs_survey.store(true, Ordering::Relaxed);
        self.0.chores.headway.begin(self.outstanding());
        self.0.driver.bell().notify_one();
    }

    /// Whether a look at every object is due or under way, as it is after each start.
    pub(in crate::engine) fn is_surveying(&self) -> bool {
        let chores = &self.0.chores;
        chores.backlog.needs_survey.load(Ordering::Relaxed) || chores.headway.is_under_way()
    }

    /// Tells the keeper of an object that has just been stored, if there is anything to do for it.
    pub(in crate::engine) fn review(&self, object: &Object) {
        if !Standing::of(self).finds_fault_with(&object.holding) {
            return;
        }
        let mut noted = self.0.chores.backlog.noted.lock();
        if noted.len() >= MOST_NOTED {
            return self.rouse();
        }
        noted.insert(object.name.clone());
        self.0.driver.bell().notify_one();
    }

    /// Does the same as [`tend`](Self::tend) whenever there is a reason, for as long as it is polled.
    pub(crate) async fn keep_tending(&self) -> Infallible {
        let (mut retry_at, mut writable) = (None, self.writable_disks());
        loop {
            let left = self.work_off_backlog().await;
            if !left.as_ref().is_ok_and(|left| left.objects == 0) {
                retry_at.get_or_insert(Instant::now() + RETRY_AFTER);
            }
            let is_seeing_off = left.is_ok() && !self.0.store.departures().is_empty();
            let alarm = retry_at.into_iter().chain(is_seeing_off.then(|| Instant::now() + GLANCE));
            let rung = self.0.driver.bell().notified();
            match alarm.min() {
                Some(at) => timeout_at(at, rung).await.unwrap_or_default(),
                None => rung.await,
            }
            let before = std::mem::replace(&mut writable, self.writable_disks());
            if retry_at.is_some_and(|at| at <= Instant::now())
                || writable.iter().any(|disk| !before.contains(disk))
            {
                retry_at = None;
                self.0.chores.backlog.needs_survey.store(true, Ordering::Relaxed);
            }
        }
    }

    async fn work_off_backlog(&self) -> Result<Leftovers> {
        let is_survey = self.0.chores.backlog.needs_survey.load(Ordering::Relaxed);
        let left = self.pass().await;
        let obstacle = left.as_ref().map_or_else(|it| Some(it.to_string()), Leftovers::obstacle);
        // A lack of disks is a condition of its own, and only a survey comes back to what has failed.
        let has_failed = !left.as_ref().is_ok_and(|left| left.error.is_none());
        if has_failed || is_survey {
            self.0.monitor.jobs.report(Job::Rebuild, obstacle.as_ref().filter(|_| has_failed));
        }
        let chores = &self.0.chores;
        chores.headway.end(obstacle, || chores.backlog.needs_survey.load(Ordering::Relaxed));
        left
    }

    async fn pass(&self) -> Result<Leftovers> {
        let mut left = Leftovers::default();
        self.refit_noted(&mut left).await?;
        let needs_survey = self.0.chores.backlog.needs_survey.swap(false, Ordering::Relaxed);
        if needs_survey {
            self.0.chores.headway.begin(self.outstanding());
        }
        let may_find = needs_survey && Standing::of(self).may_find_fault_in(&self.0.store);
        let mut next = may_find.then_some(None);
        while let Some(after) = next {
            let standing = Standing::of(self);
            let look =
                move |object: Object| (standing.finds_fault_with(&object.holding), object.name);
            let page = self.in_store(move |store| store.page(after.as_ref(), PAGE, look)).await?;
            next = page.last().map(|(_, name)| Some(name.clone()));
            self.refit_all(page.into_iter().filter(|it| it.0).map(|it| it.1), &mut left).await?;
            self.refit_noted(&mut left).await?;
        }
        if !self.0.store.departures().is_empty() {
            self.see_disks_off().await?;
        }
        Ok(left)
    }

    async fn refit_noted(&self, left: &mut Leftovers) -> Result<()> {
        self.repair_damage().await?;
        let noted = std::mem::take(&mut *self.0.chores.backlog.noted.lock());
        self.refit_all(noted.into_iter(), left).await
    }

    async fn refit_all(
        &self,
        names: impl Iterator<Item = Name>,
        left: &mut Leftovers,
    ) -> Result<()> {
        let hands = self.0.settings.dram.size.bytes() / DRAM_BYTES_PER_HAND;
        let mut crew = Crew::of(hands.min(MOST_HANDS) as usize);
        for name in names {
            let Some(object) = self.find(&name).await? else { continue };
            let (engine, hands) = (self.clone(), object.info.size.div_ceil(BYTES_PER_HAND));
            crew.add(hands, async move { Ok((name, engine.refit(object).await)) }).await;
        }
        for outcome in crew.finish().await {
            let (name, outcome) = outcome?;
            left.objects += usize::from(!matches!(outcome, Ok(true)));
            left.error = outcome.err().map(|error| (name, error)).or(left.error.take());
        }
        Ok(())
    }
}
