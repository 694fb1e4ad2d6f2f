//! Reading every block of every object, so that damage is found while it can still be repaired.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tierstream_config::settings::Settings;
use tierstream_tiers::Blocks;
use tokio::sync::Notify;

use super::Repairer;
use super::bounded_jobs::BoundedJobs;
use super::verifier::{Tally, Verifier};
use crate::engine::handles::Handles;
use crate::engine::job_failures::{Job, JobFailures};
use crate::engine::namespace::Namespace;
use crate::engine::tasks::blocking_on;
use crate::engine::tuning::REPAIRING;
use crate::error::Result;
use crate::status::ScrubStatus;
use crate::store::{Damaged, Name, Scrubbed, Store};

const NOTE: &str = "scrub";

/// What the catalog keeps of scrubbing.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Saved {
    /// Without the damaged objects, which the store keeps.
    status: ScrubStatus,
    /// The last object that is done with.
    after: Option<String>,
    /// What the wait for the next scrub is counted from.
    #[serde(with = "humantime_serde")]
    since: Option<SystemTime>,
}

impl Saved {
    fn can_be_resumed(&self) -> bool {
        let ScrubStatus { checked_bytes, repaired_bytes, skipped_bytes, .. } = self.status;
        checked_bytes.max(repaired_bytes).max(skipped_bytes) < u64::MAX / 2
            && self.after.as_deref().is_none_or(|name| Name::new(name).is_ok())
    }

    /// Hands the store the damaged objects that release 0.1.0 has listed here, but for those that have been
    /// stored again since. Returns whether it had listed any.
    fn migrate_damaged(&mut self, store: &Store) -> Result<bool> {
        let scrubbed_by = self.status.finished_at.filter(|_| !self.status.running);
        let (names, mut scrubbed) = (std::mem::take(&mut self.status.damaged), Vec::new());
        self.status.damaged_objects = 0;
        for name in names.iter().filter_map(|name| Name::new(name).ok()) {
            if let Some(object) = store.find(&name)?
                && scrubbed_by.is_none_or(|end| object.info.modified <= end)
            {
                scrubbed.push(Scrubbed { name, object: object.allocation.id, is_damaged: true });
            }
        }
        store.damage.record(&scrubbed).map(|()| !names.is_empty())
    }
}

impl Tally for Arc<Mutex<Saved>> {
    fn count_checked(&self, len: Blocks) {
        self.lock().status.checked_bytes += len.bytes();
    }

    fn count_skipped(&self, len: Blocks) {
        self.lock().status.skipped_bytes += len.bytes();
    }
}

/// Goes through the catalog in the order of the names, and saves its position as it goes.
pub(crate) struct Scrubber {
    settings: Arc<Settings>,
    store: Arc<Store>,
    namespace: Arc<Namespace>,
    verifier: Arc<Verifier>,
    repairer: Arc<Repairer>,
    failures: Arc<JobFailures>,
    state: Arc<Mutex<Saved>>,
    /// When this process took the scrub up, and how many bytes had been checked by then.
    resumed: Mutex<Option<(Instant, u64)>>,
    asked_for: Notify,
}

impl Scrubber {
    /// This blocks.
    pub(crate) fn load(
        Handles { settings, store, .. }: &Handles,
        namespace: &Arc<Namespace>,
        verifier: Arc<Verifier>,
        repairer: &Arc<Repairer>,
        failures: &Arc<JobFailures>,
    ) -> Result<Arc<Self>> {
        let mut saved = store.note(NOTE)?.filter(Saved::can_be_resumed).unwrap_or_default();
        if saved.migrate_damaged(store)? {
            store.set_note(NOTE, || &saved)?;
        }
        Ok(Arc::new(Self {
            settings: settings.clone(),
            store: store.clone(),
            namespace: namespace.clone(),
            verifier,
            repairer: repairer.clone(),
            failures: failures.clone(),
            state: Arc::new(Mutex::new(saved)),
            resumed: Mutex::default(),
            asked_for: Notify::new(),
        }))
    }

    pub(crate) fn status(&self) -> ScrubStatus {
        let mut status = self.state.lock().status.clone();
        Damaged { count: status.damaged_objects, names: status.damaged } =
            self.store.damage.summary();
        status.total_bytes = status.total_bytes.max(status.checked_bytes);
        let resumed =
            self.resumed.lock().filter(|&(_, from)| status.running && from < status.checked_bytes);
        status.remaining_seconds = resumed.map(|(at, from)| {
            let left = (status.total_bytes - status.checked_bytes) as f64;
            at.elapsed().as_secs_f64() * left / (status.checked_bytes - from) as f64
        });
        status
    }

    /// Durably marks a scrub as under way, unless one is. The background job then carries it out.
    pub(crate) async fn begin(&self) -> Result<()> {
        let store = &self.store;
        let fullnesses =
            store.membership.disks().into_iter().filter_map(|disk| store.space.fullness(disk));
        let total_bytes =
            fullnesses.map(|fullness| (fullness.capacity - fullness.free).bytes()).sum();
        self.update(|Saved { status, after, .. }| {
            if !status.running {
                *status = ScrubStatus {
                    running: true,
                    total_bytes,
                    finished_at: status.finished_at,
                    ..ScrubStatus::default()
                };
                *after = None;
            }
        })
        .await?;
        self.asked_for.notify_one();
        Ok(())
    }

    /// Carries out the rest of the scrub that is under way, or else a whole one.
    pub(crate) async fn scrub(&self) -> Result<ScrubStatus> {
        self.begin().await?;
        let disks = self.store.membership.disks().len();
        let Saved { after, status, .. } = self.state.lock().clone();
        *self.resumed.lock() = Some((Instant::now(), status.checked_bytes));
        let mut after = after.as_deref().map(Name::new).transpose()?;
        loop {
            let repaired = self.repairer.repaired();
            let limit = disks * REPAIRING.scrubbed_per_save_and_disk;
            let list = move |store: &Store| store.page(after.as_ref(), limit, |it| it.name);
            let page = blocking_on(&self.store, list).await?;
            let scrubbed = self.scrub_page(&page, disks).await?;
            blocking_on(&self.store, move |store| store.damage.record(&scrubbed)).await?;
            let repaired = self.repairer.repaired() - repaired;
            after = page.last().cloned();
            self.update(|saved| {
                let status = &mut saved.status;
                status.repaired_bytes += repaired.bytes();
                saved.after = after.as_ref().map(|name| name.as_str().to_owned());
                if after.is_none() {
                    saved.since = Some(SystemTime::now());
                    (status.running, status.finished_at, status.total_bytes) =
                        (false, saved.since, status.checked_bytes);
                }
            })
            .await?;
            if after.is_none() {
                return Ok(self.status());
            }
        }
    }

    /// Scrubs when that is due or asked for, for as long as it is polled.
    pub(crate) async fn run(&self) {
        loop {
            let outcome = self.scrub_if_due().await;
            self.failures.report(Job::Scrub, outcome.as_ref().err());
            let wait = outcome.unwrap_or(REPAIRING.check_scrub_due_every);
            // A timeout and a request both lead to another check.
            let wait = wait.min(REPAIRING.check_scrub_due_every);
            tokio::time::timeout(wait, self.asked_for.notified()).await.ok();
        }
    }

    /// Returns the time until the next scrub is due.
    async fn scrub_if_due(&self) -> Result<Duration> {
        let Saved { status, since, .. } = self.state.lock().clone();
        if since.is_none() {
            self.update(|saved| saved.since = Some(SystemTime::now())).await?;
        }
        let every = self.settings.disks.scrub_every.unwrap_or(Duration::MAX);
        let wait =
            every.saturating_sub(since.and_then(|since| since.elapsed().ok()).unwrap_or_default());
        if !status.running && !wait.is_zero() {
            return Ok(wait);
        }
        let ScrubStatus { checked_bytes, skipped_bytes, repaired_bytes, damaged_objects, .. } =
            self.scrub().await?;
        tracing::info!(
            checked_bytes,
            skipped_bytes,
            repaired_bytes,
            damaged_objects,
            "the scrub has finished"
        );
        Ok(every)
    }

    /// Changes the state, and saves it.
    async fn update(&self, change: impl FnOnce(&mut Saved)) -> Result<()> {
        change(&mut self.state.lock());
        let state = self.state.clone();
        blocking_on(&self.store, move |store| store.set_note(NOTE, || state.lock().clone())).await
    }

    async fn scrub_page(&self, names: &[Name], disks: usize) -> Result<Vec<Scrubbed>> {
        let mut jobs = BoundedJobs::new(disks);
        for name in names {
            let Some(object) = self.namespace.find(name).await? else { continue };
            let width =
                object.allocation.layout().segments().first().map_or(1, |it| it.columns.len());
            let (verifier, namespace, tally) =
                (self.verifier.clone(), self.namespace.clone(), self.state.clone());
            jobs.spawn(width as u64, async move {
                let damage = verifier.scrub_object(&object, width, &tally).await?;
                let (name, id) = (object.name, object.allocation.id);
                if let Some(error) = &damage
                    && namespace
                        .find(&name)
                        .await?
                        .is_some_and(|current| current.allocation.id == id)
                {
                    tracing::error!(object = ?name, "it is damaged beyond repair: {error}");
                }
                Ok(Scrubbed { name, object: id, is_damaged: damage.is_some() })
            })
            .await;
        }
        jobs.finish().await.into_iter().collect()
    }
}
