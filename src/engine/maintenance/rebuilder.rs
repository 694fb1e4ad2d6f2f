//! Working off the backlog: finding the objects that need a better place, and having them moved.

use std::convert::Infallible;
use std::sync::Arc;

use tierstream_config::settings::Settings;
use tokio::time::{Instant, timeout_at};

use super::bounded_jobs::BoundedJobs;
use super::{Backlog, Relocator, Repairer};
use crate::engine::devices::DiskChanges;
use crate::engine::handles::Handles;
use crate::engine::job_failures::{Job, JobFailures};
use crate::engine::namespace::Namespace;
use crate::engine::tasks::blocking_on;
use crate::engine::tuning::REBUILDING;
use crate::error::{Error, Result};
use crate::store::{Name, Object, Store};

/// What one pass has left undone.
#[derive(Debug, Default)]
pub(crate) struct PassOutcome {
    pub(crate) objects: usize,
    /// What stood in the way of one of them, if it was more than a lack of disks.
    pub(crate) error: Option<(Name, Error)>,
}

impl PassOutcome {
    fn obstacle(&self) -> Option<String> {
        let cause = match &self.error {
            Some((name, error)) => format!("for {:?}, {error}", name.as_str()),
            None => "too few disks are in service or have room; replace or add one".to_owned(),
        };
        (self.objects > 0).then(|| format!("objects left: {}; {cause}", self.objects))
    }
}

pub(crate) struct Rebuilder {
    settings: Arc<Settings>,
    store: Arc<Store>,
    backlog: Arc<Backlog>,
    namespace: Arc<Namespace>,
    relocator: Arc<Relocator>,
    repairer: Arc<Repairer>,
    disk_changes: Arc<DiskChanges>,
    failures: Arc<JobFailures>,
}

impl Rebuilder {
    pub(crate) fn new(
        base: &Handles,
        backlog: &Arc<Backlog>,
        namespace: &Arc<Namespace>,
        relocator: &Arc<Relocator>,
        repairer: &Arc<Repairer>,
        disk_changes: &Arc<DiskChanges>,
        failures: &Arc<JobFailures>,
    ) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            store: base.store.clone(),
            backlog: backlog.clone(),
            namespace: namespace.clone(),
            relocator: relocator.clone(),
            repairer: repairer.clone(),
            disk_changes: disk_changes.clone(),
            failures: failures.clone(),
        })
    }

    /// Rebuilds, moves and repairs all that needs it and can be.
    pub(crate) async fn full_pass(&self) -> Result<PassOutcome> {
        self.backlog.request_full_pass();
        self.reported_pass().await
    }

    /// Does only the work that this engine's own reads and writes have given rise to.
    pub(crate) async fn settle(&self) -> Result<()> {
        self.repairer.await_answers().await;
        self.improve_queued(&mut PassOutcome::default()).await
    }

    /// Makes a pass whenever there is a reason, for as long as it is polled.
    pub(crate) async fn run(&self) -> Infallible {
        let (mut retry_at, mut writable) = (None, self.backlog.writable_disks());
        loop {
            let left = self.reported_pass().await;
            if !left.as_ref().is_ok_and(|left| left.objects == 0) {
                retry_at.get_or_insert(Instant::now() + REBUILDING.retry_after);
            }
            let is_draining = left.is_ok() && !self.store.membership.departures().is_empty();
            let poll_at = is_draining.then(|| Instant::now() + REBUILDING.poll_drained_every);
            match retry_at.into_iter().chain(poll_at).min() {
                Some(at) => timeout_at(at, self.backlog.changed()).await.unwrap_or_default(),
                None => self.backlog.changed().await,
            }
            let before = std::mem::replace(&mut writable, self.backlog.writable_disks());
            if retry_at.is_some_and(|at| at <= Instant::now())
                || writable.iter().any(|disk| !before.contains(disk))
            {
                retry_at = None;
                self.backlog.schedule_full_pass();
            }
        }
    }

    /// Makes a pass, and has its outcome show in the status.
    async fn reported_pass(&self) -> Result<PassOutcome> {
        let is_full = self.backlog.is_full_pass_due();
        let left = self.pass().await;
        let obstacle = left.as_ref().map_or_else(|it| Some(it.to_string()), PassOutcome::obstacle);
        // A lack of disks is a condition of its own, and only a full pass comes back to what has failed.
        let has_failed = !left.as_ref().is_ok_and(|left| left.error.is_none());
        if has_failed || is_full {
            self.failures.report(Job::Rebuild, obstacle.as_ref().filter(|_| has_failed));
        }
        self.backlog.end_pass(obstacle);
        left
    }

    async fn pass(&self) -> Result<PassOutcome> {
        let mut left = PassOutcome::default();
        self.improve_queued(&mut left).await?;
        let may_find = self.backlog.begin_full_pass()
            && self.backlog.placement_check().any_may_need_work(&self.store);
        let mut next = may_find.then_some(None);
        while let Some(after) = next {
            let check = self.backlog.placement_check();
            let judge = move |object: Object| (check.needs_work(&object.allocation), object.name);
            let list =
                move |store: &Store| store.page(after.as_ref(), REBUILDING.page_objects, judge);
            let page = blocking_on(&self.store, list).await?;
            next = page.last().map(|(_, name)| Some(name.clone()));
            self.improve_all(page.into_iter().filter(|it| it.0).map(|it| it.1), &mut left).await?;
            self.improve_queued(&mut left).await?;
        }
        if !self.store.membership.departures().is_empty() {
            self.disk_changes.remove_drained().await?;
        }
        Ok(left)
    }

    async fn improve_queued(&self, left: &mut PassOutcome) -> Result<()> {
        self.repairer.repair_damage().await?;
        self.improve_all(self.backlog.take_queued().into_iter(), left).await
    }

    async fn improve_all(
        &self,
        names: impl Iterator<Item = Name>,
        left: &mut PassOutcome,
    ) -> Result<()> {
        let slots = self.settings.dram.size.bytes() / REBUILDING.dram_bytes_per_slot;
        let mut jobs = BoundedJobs::new(slots.min(REBUILDING.most_slots) as usize);
        for name in names {
            let Some(object) = self.namespace.find(&name).await? else { continue };
            let slots = object.info.size.div_ceil(REBUILDING.object_bytes_per_slot);
            let relocator = self.relocator.clone();
            jobs.spawn(slots, async move { Ok((name, relocator.improve(object).await)) }).await;
        }
        for outcome in jobs.finish().await {
            let (name, outcome) = outcome?;
            left.objects += usize::from(!matches!(outcome, Ok(true)));
            left.error = outcome.err().map(|error| (name, error)).or(left.error.take());
        }
        Ok(())
    }
}
