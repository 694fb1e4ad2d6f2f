//! Opening a pool, changing its disks, and asking how it is.

use std::path::Path;
use std::sync::Arc;

use tierstream_config::settings::Settings;
use tierstream_config::{Config, Rate};

use crate::activity::{Room, StreamInfo};
use crate::engine::maintenance::MaintenanceThread;
use crate::engine::parts::Parts;
use crate::engine::tasks::{blocking, to_completion};
use crate::engine::{Changed, DiskChange, Engine};
use crate::error::Result;
use crate::status::Status;
use crate::store::{self, Host, Measure, Progress, Quorum, System};

impl Engine {
    /// Formats and measures the configured devices, and opens the new pool.
    ///
    /// It never destroys data. A device that holds anything else is refused, and if the pool exists
    /// already it is opened as it is, after any blank fast device has been formatted.
    pub async fn init(config: &Config) -> Result<Self> {
        let settings = config.settings().clone();
        blocking(move || {
            store::format(&System, &settings)?;
            Self::start(&System, settings, Measure::Unprofiled, &mut |_, _| {})?.with_maintenance()
        })
        .await
    }

    /// Opens a pool that [`init`](Self::init) or `tierstream init` has made.
    pub async fn open(config: &Config) -> Result<Self> {
        Self::open_idle(config).await?.with_maintenance()
    }

    /// Opens a pool for one short job, with no work in the background.
    pub(crate) async fn open_idle(config: &Config) -> Result<Self> {
        let settings = config.settings().clone();
        blocking(move || Self::start(&System, settings, Measure::Unprofiled, &mut |_, _| {})).await
    }

    /// Opens a pool with no work in the background. This blocks.
    pub(crate) fn start(
        host: &dyn Host,
        settings: Settings,
        measure: Measure,
        progress: Progress<'_>,
    ) -> Result<Self> {
        Self::start_with(Quorum::Layout, host, settings, measure, progress)
    }

    pub(crate) fn start_with(
        quorum: Quorum,
        host: &dyn Host,
        settings: Settings,
        measure: Measure,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let parts = Arc::new(Parts::open(quorum, host, settings, measure, progress)?);
        Ok(Self { parts, maintenance: None })
    }

    /// Runs the background jobs until the last clone of the returned engine has been dropped.
    pub(crate) fn with_maintenance(self) -> Result<Self> {
        let parts = self.parts.clone();
        let thread = MaintenanceThread::spawn(async move { parts.run_background_jobs().await })?;
        Ok(Self { parts: self.parts, maintenance: Some(Arc::new(thread)) })
    }

    /// The engine's state just now. This touches no device.
    pub fn status(&self) -> Status {
        self.parts.monitor.status()
    }

    /// Hands the engine's [`status`](Self::status) to the process's [`metrics`] recorder. Call it before
    /// each scrape.
    pub fn publish_metrics(&self) {
        crate::metrics::publish(&self.status());
    }

    /// The open readers and writers, in the byte order of their names. This touches no device.
    pub fn streams(&self) -> Vec<StreamInfo> {
        self.parts.monitor.streams()
    }

    /// Estimates how many more readers at `rate` would be admitted, if their titles are not cached and lie
    /// evenly on the disks. This reserves nothing and touches no device.
    pub fn room(&self, rate: Rate) -> Room {
        self.parts.monitor.room(rate)
    }

    /// Begins to read every block of every object and to repair what is damaged, unless that is under way.
    /// It goes on in the background, also after a restart, and [`status`](Self::status) tells how far it is.
    pub async fn begin_scrub(&self) -> Result<()> {
        self.parts.scrubber.begin().await
    }

    /// Formats and measures the disk that `config` lists at `path`, and returns its number in the pool.
    /// New objects use it from then on. Nothing else in `config` takes effect.
    ///
    /// If the disk is in the pool already it stays, also if it was leaving.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if `config` does not list it, or [`Error::Setup`](crate::Error::Setup) if it holds other data.
    pub async fn add_disk(&self, config: &Config, path: impl AsRef<Path>) -> Result<u32> {
        self.add_or_replace_disk(config, path.as_ref(), None).await
    }

    /// The same as [`add_disk`](Self::add_disk) and [`remove_disk`](Self::remove_disk) in one step, with
    /// what disk number `old` has going to the new one.
    pub async fn replace_disk(
        &self,
        old: u32,
        config: &Config,
        path: impl AsRef<Path>,
    ) -> Result<u32> {
        self.add_or_replace_disk(config, path.as_ref(), Some(old)).await
    }

    /// Begins to move or rebuild what the disk with this [number](crate::DeviceStatus::number) has. That
    /// goes on in the background, also after a restart, until [`status`](Self::status) lists it no more.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if the others are too few or too small, or if the disk has failed and some
    /// objects cannot be read without it.
    pub async fn remove_disk(&self, number: u32) -> Result<()> {
        let change = DiskChange { remove: Some(number), ..DiskChange::default() };
        self.change_disks(self.settings().clone(), change, |_, _| {}).await.map(drop)
    }

    async fn add_or_replace_disk(
        &self,
        config: &Config,
        path: &Path,
        remove: Option<u32>,
    ) -> Result<u32> {
        let change = DiskChange { add: Some(path.to_owned()), remove, ..DiskChange::default() };
        let changed = self.change_disks(config.settings().clone(), change, |_, _| {}).await?;
        Ok(changed.added.expect("a disk was added"))
    }

    /// `listing` is the configuration as it is now.
    pub(crate) async fn change_disks(
        &self,
        listing: Settings,
        change: DiskChange,
        mut progress: impl FnMut(&Path, f64) + Send + 'static,
    ) -> Result<Changed> {
        let (engine, dry_run) = (self.clone(), change.dry_run);
        to_completion(async move {
            let disk_changes = engine.parts.disk_changes.clone();
            let record = move || disk_changes.record(&System, &listing, &change, &mut progress);
            let changed = blocking(record).await?;
            if !dry_run {
                engine.complete_disk_change(&changed).await?;
            }
            Ok(changed)
        })
        .await
    }

    /// Removes the objects that a change has given up, and starts the rebuild.
    pub(crate) async fn complete_disk_change(&self, changed: &Changed) -> Result<()> {
        self.parts.objects.remove_lost(&changed.lost).await?;
        self.parts.backlog.request_full_pass();
        Ok(())
    }
}
