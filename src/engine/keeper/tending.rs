//! Finding the objects that need a better place, and seeing to them.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

use super::crew::Crew;
use super::refit::Standing;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::store::{Name, Object};

const PAGE: usize = 256;

/// Beyond this many names, the whole catalog is looked through instead.
const MOST_NOTED: usize = 10_000;

/// Small objects are seen to several at a time, so that they share their syncs. A large one has all the
/// spare DRAM to itself, which keeps its IOs long.
const HANDS: usize = 8;
const BYTES_PER_HAND: u64 = 2 << 20;

/// How soon what could not be done is tried again, if no disk comes or goes before that.
const RETRY_AFTER: Duration = Duration::from_secs(120);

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
    pub(crate) error: Option<Error>,
}

impl Engine {
    /// Rebuilds, moves and repairs all that needs it and can be.
    #[cfg(test)]
    pub(crate) async fn tend(&self) -> Result<Leftovers> {
        self.0.chores.backlog.needs_survey.store(true, Ordering::Relaxed);
        self.work_off_backlog().await
    }

    /// Does the work that this engine's own reads and writes have given rise to.
    pub(crate) async fn settle(&self) -> Result<()> {
        self.refit_noted(&mut Leftovers::default()).await
    }

    /// Has the keeper look at every object again, because the pool's disks have changed.
    pub(crate) fn rouse(&self) {
        self.0.chores.backlog.needs_survey.store(true, Ordering::Relaxed);
        self.0.driver.bell().notify_one();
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

    pub(super) async fn keep_tending(&self) {
        let (mut retry_at, mut writable) = (None, self.writable_disks());
        loop {
            let left = self
                .work_off_backlog()
                .await
                .unwrap_or_else(|error| Leftovers { objects: 1, error: Some(error) });
            if let Some(error) = left.error {
                tracing::warn!(
                    "{} objects could not be rebuilt or moved, and will be tried again: {error}",
                    left.objects
                );
            }
            if left.objects > 0 {
                retry_at.get_or_insert(tokio::time::Instant::now() + RETRY_AFTER);
            }
            let rung = self.0.driver.bell().notified();
            let is_due = match retry_at {
                Some(at) => tokio::time::timeout_at(at, rung).await.is_err(),
                None => {
                    rung.await;
                    false
                }
            };
            let before = std::mem::replace(&mut writable, self.writable_disks());
            if is_due || writable.iter().any(|disk| !before.contains(disk)) {
                retry_at = None;
                self.0.chores.backlog.needs_survey.store(true, Ordering::Relaxed);
            }
        }
    }

    async fn work_off_backlog(&self) -> Result<Leftovers> {
        let mut left = Leftovers::default();
        self.refit_noted(&mut left).await?;
        let mut next =
            self.0.chores.backlog.needs_survey.swap(false, Ordering::Relaxed).then_some(None);
        while let Some(after) = next {
            let standing = Standing::of(self);
            let look =
                move |object: Object| (standing.finds_fault_with(&object.holding), object.name);
            let page = self.in_store(move |store| store.page(after.as_ref(), PAGE, look)).await?;
            next = page.last().map(|(_, name)| Some(name.clone()));
            self.refit_all(page.into_iter().filter(|it| it.0).map(|it| it.1), &mut left).await?;
            self.refit_noted(&mut left).await?;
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
        let mut crew = Crew::of(HANDS);
        for name in names {
            let Some(object) = self.find(&name).await? else { continue };
            let (engine, hands) = (self.clone(), object.info.size.div_ceil(BYTES_PER_HAND));
            crew.add(hands, async move { engine.refit(object).await }).await;
        }
        for outcome in crew.finish().await {
            left.objects += usize::from(!matches!(outcome, Ok(true)));
            left.error = outcome.err().or(left.error.take());
        }
        Ok(())
    }
}
