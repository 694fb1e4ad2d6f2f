//! Reading every block of every object, so that damage is found while it can still be repaired.

use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tierstream_tiers::Blocks;
use tokio::sync::Notify;

use super::crew::Crew;
use crate::engine::Engine;
use crate::engine::conditions::Job;
use crate::error::Result;
use crate::status::ScrubStatus;
use crate::store::{Damaged, Name, Scrubbed, Store};

const NOTE: &str = "scrub";

/// The place to go on from is saved after this many objects for each disk.
const OBJECTS_PER_DISK: usize = 4;

/// The clock is looked at this often, since a machine may sleep or have its time set.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

/// What the catalog keeps of scrubbing.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Saved {
    /// Without the damaged objects, which the store keeps.
    status: ScrubStatus,
    /// The last object that is done with.
    after: Option<String>,
    /// What the wait for the next one is counted from.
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
                scrubbed.push(Scrubbed { name, object: object.holding.id, is_damaged: true });
            }
        }
        store.enter_scrubbed(&scrubbed).map(|()| !names.is_empty())
    }
}

pub(super) struct Scrubs {
    state: Mutex<Saved>,
    /// When this process took the scrub up, and how far it had come by then.
    resumed: Mutex<Option<(Instant, u64)>>,
    asked_for: Notify,
}

impl Scrubs {
    pub(super) fn load(store: &Store) -> Result<Self> {
        let mut saved = store.note(NOTE)?.filter(Saved::can_be_resumed).unwrap_or_default();
        if saved.migrate_damaged(store)? {
            store.set_note(NOTE, || &saved)?;
        }
        Ok(Self { state: Mutex::new(saved), resumed: Mutex::default(), asked_for: Notify::new() })
    }

    pub(super) fn count_checked(&self, len: Blocks) {
        self.state.lock().status.checked_bytes += len.bytes();
    }

    pub(super) fn count_skipped(&self, len: Blocks) {
        self.state.lock().status.skipped_bytes += len.bytes();
    }
}

impl Engine {
    pub(crate) fn scrub_status(&self) -> ScrubStatus {
        let scrubs = &self.0.chores.scrubs;
        let mut status = scrubs.state.lock().status.clone();
        Damaged { count: status.damaged_objects, names: status.damaged } = self.0.store.damaged();
        status.total_bytes = status.total_bytes.max(status.checked_bytes);
        let resumed = scrubs
            .resumed
            .lock()
            .filter(|&(_, from)| status.running && from < status.checked_bytes);
        status.remaining_seconds = resumed.map(|(at, from)| {
            let left = (status.total_bytes - status.checked_bytes) as f64;
            at.elapsed().as_secs_f64() * left / (status.checked_bytes - from) as f64
        });
        status
    }

    /// Begins to read every block of every object and to repair what is damaged, unless that is under way.
    /// It goes on in the background, also after a restart, and [`status`](Self::status) tells how far it is.
    pub async fn begin_scrub(&self) -> Result<()> {
        let (store, scrubs) = (&self.0.store, &self.0.chores.scrubs);
        let levels = store.disks().into_iter().filter_map(|disk| store.space.level(disk));
        let total_bytes = levels.map(|level| (level.capacity - level.free).bytes()).sum();
        self.save_scrub(|Saved { status, after, .. }| {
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
        scrubs.asked_for.notify_one();
        Ok(())
    }

    /// Carries out the rest of the scrub that is under way, or else a whole one.
    pub(crate) async fn scrub(&self) -> Result<ScrubStatus> {
        self.begin_scrub().await?;
        let (scrubs, disks) = (&self.0.chores.scrubs, self.0.store.disks().len());
        let Saved { after, status, .. } = scrubs.state.lock().clone();
        *scrubs.resumed.lock() = Some((Instant::now(), status.checked_bytes));
        let mut after = after.as_deref().map(Name::new).transpose()?;
        loop {
            let repaired = self.repaired();
            let page = self
                .in_store(move |store| {
                    store.page(after.as_ref(), disks * OBJECTS_PER_DISK, |it| it.name)
                })
                .await?;
            let scrubbed = self.scrub_page(&page, disks).await?;
            self.in_store(move |store| store.enter_scrubbed(&scrubbed)).await?;
            let repaired = self.repaired() - repaired;
            after = page.last().cloned();
            self.save_scrub(|saved| {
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
                return Ok(self.scrub_status());
            }
        }
    }

    pub(super) async fn keep_scrubbing(&self) {
        loop {
            let outcome = self.scrub_if_due().await;
            self.0.monitor.jobs.report(Job::Scrub, outcome.as_ref().err());
            let wait = outcome.unwrap_or(LONGEST_WAIT);
            // Whichever comes first leads to another look.
            tokio::time::timeout(wait.min(LONGEST_WAIT), self.0.chores.scrubs.asked_for.notified())
                .await
                .ok();
        }
    }

    /// Returns the time until the next one is due.
    async fn scrub_if_due(&self) -> Result<Duration> {
        let Saved { status, since, .. } = self.0.chores.scrubs.state.lock().clone();
        if since.is_none() {
            self.save_scrub(|saved| saved.since = Some(SystemTime::now())).await?;
        }
        let every = self.0.settings.disks.scrub_every.unwrap_or(Duration::MAX);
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

    async fn save_scrub(&self, change: impl FnOnce(&mut Saved)) -> Result<()> {
        change(&mut self.0.chores.scrubs.state.lock());
        let engine = self.clone();
        self.in_store(move |store| {
            store.set_note(NOTE, || engine.0.chores.scrubs.state.lock().clone())
        })
        .await
    }

    async fn scrub_page(&self, names: &[Name], disks: usize) -> Result<Vec<Scrubbed>> {
        let mut crew = Crew::of(disks);
        for name in names {
            let Some(object) = self.find(name).await? else { continue };
            let width = object.holding.layout().segments().first().map_or(1, |it| it.columns.len());
            let engine = self.clone();
            crew.add(width as u64, async move {
                let damage = engine.scrub_object(&object, width).await?;
                let (name, id) = (object.name, object.holding.id);
                if let Some(error) = &damage
                    && engine.find(&name).await?.is_some_and(|current| current.holding.id == id)
                {
                    tracing::error!(object = ?name, "it is damaged beyond repair: {error}");
                }
                Ok(Scrubbed { name, object: id, is_damaged: damage.is_some() })
            })
            .await;
        }
        crew.finish().await.into_iter().collect()
    }
}
