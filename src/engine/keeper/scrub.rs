//! Reading every block of every object, so that damage is found while it can still be repaired.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use super::copying::{Source, reading};
use super::crew::Crew;
use super::refit::columns;
use crate::engine::Engine;
use crate::engine::placing::Plan;
use crate::error::Result;
use crate::layout::Track;
use crate::scheduler::Opening;
use crate::status::{Health, ScrubStatus};
use crate::store::{Name, Object, Store};

const NOTE: &str = "scrub";

/// The place to go on from is saved after this many objects for each disk.
const OBJECTS_PER_DISK: usize = 4;

const MOST_NAMES_KEPT: usize = 100;

/// The clock is looked at this often, since a machine may sleep or have its time set.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

/// What the catalog keeps of scrubbing.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Saved {
    status: ScrubStatus,
    /// The last object that is done with.
    after: Option<String>,
    /// What the wait for the next one is counted from.
    #[serde(with = "humantime_serde")]
    since: Option<SystemTime>,
}

impl Saved {
    fn can_be_resumed(&self) -> bool {
        let ScrubStatus { checked_bytes, repaired_bytes, damaged_objects, .. } = self.status;
        checked_bytes.max(repaired_bytes).max(damaged_objects) < u64::MAX / 2
            && self.after.as_deref().is_none_or(|name| Name::new(name).is_ok())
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
        let state = Mutex::new(store.note(NOTE)?.filter(Saved::can_be_resumed).unwrap_or_default());
        Ok(Self { state, resumed: Mutex::default(), asked_for: Notify::new() })
    }
}

impl Engine {
    pub(crate) fn scrub_status(&self) -> ScrubStatus {
        let scrubs = &self.0.chores.scrubs;
        let mut status = scrubs.state.lock().status.clone();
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
            let damaged = self.scrub_page(&page, disks).await?;
            let repaired = self.repaired() - repaired;
            after = page.last().cloned();
            self.save_scrub(|saved| {
                let status = &mut saved.status;
                status.repaired_bytes += repaired.bytes();
                status.damaged_objects += damaged.len() as u64;
                status.damaged.extend(damaged.iter().map(|name| name.as_str().to_owned()));
                status.damaged.truncate(MOST_NAMES_KEPT);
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
            let wait = self.scrub_if_due().await.unwrap_or_else(|error| {
                tracing::error!("the scrub has stopped, and will go on later: {error}");
                LONGEST_WAIT
            });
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
        let ScrubStatus { checked_bytes, repaired_bytes, damaged_objects, .. } =
            self.scrub().await?;
        tracing::info!(checked_bytes, repaired_bytes, damaged_objects, "the scrub has finished");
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

    /// Returns the objects that are damaged beyond repair.
    async fn scrub_page(&self, names: &[Name], disks: usize) -> Result<Vec<Name>> {
        let mut crew = Crew::of(disks);
        for name in names {
            let Some(object) = self.find(name).await? else { continue };
            let (engine, width) = (
                self.clone(),
                object.holding.layout().segments().first().map_or(1, |it| it.columns.len()),
            );
            crew.add(width as u64, async move {
                Ok((!engine.scrub_object(&object, width).await?).then_some(object.name))
            })
            .await;
        }
        crew.finish().await.into_iter().filter_map(Result::transpose).collect()
    }

    /// Says whether all of the object is still to be had.
    async fn scrub_object(&self, object: &Object, width: usize) -> Result<bool> {
        if object.check_within_reach().is_err() {
            return Ok(false);
        }
        let layout = object.holding.layout();
        let mut crew = Crew::of(width);
        for (segment, column, it) in columns(&layout) {
            if !it.is_missing && self.0.driver.health(it.disk) < Health::Failed {
                let (engine, object) = (self.clone(), object.clone());
                let opening = reading(&object, layout.clone(), Track::Column { segment, column });
                crew.add(1, async move { engine.verify(&object, opening).await }).await;
            }
        }
        let is_intact = crew.finish().await.iter().all(Result::is_ok);
        self.repair_damage().await?;
        self.scrub_manifests(object).await?;
        if is_intact
            && layout
                .segments()
                .iter()
                .all(|it| it.is_readable(|disk| self.0.driver.health(disk) < Health::Failed))
        {
            return Ok(true);
        }
        // What could not be read in long runs may have been repaired block by block.
        let read =
            Source::open(self, object, reading(object, layout, Track::Data))?.read_through().await;
        Ok(read.inspect_err(|error| tracing::error!(object = ?object.name, "it is damaged beyond repair: {error}")).is_ok())
    }

    /// Has the object's manifests written anew if one cannot be read.
    async fn scrub_manifests(&self, object: &Object) -> Result<()> {
        let Some(&mark) = object.holding.mark.get() else { return Ok(()) };
        let mut is_intact = true;
        for copy in object.holding.copies() {
            if !copy.is_missing && self.0.driver.health(copy.disk) < Health::Failed {
                let opening = Opening {
                    object: mark,
                    ..reading(object, Arc::new(copy.layout()), Track::Data)
                };
                is_intact &= self.verify(object, opening).await.is_ok();
            }
        }
        if !is_intact {
            let layout = object.holding.layout();
            let (plan, draft) = (Plan::like(self, &layout), object.holding.successor(layout));
            match self.relocate(object, draft, plan).await {
                Ok(()) => {
                    tracing::warn!(object = ?object.name, "a damaged manifest was written anew")
                }
                Err(error) => {
                    tracing::error!(object = ?object.name, "a damaged manifest stays so: {error}")
                }
            }
        }
        Ok(())
    }

    async fn verify(&self, object: &Object, opening: Opening) -> Result<()> {
        let source = Source::open(self, object, opening)?;
        while let Some(payloads) = source.next().await? {
            let len = crate::store::block::block_at(payloads.len() as u64);
            self.0.chores.scrubs.state.lock().status.checked_bytes += len.bytes();
        }
        Ok(())
    }
}
