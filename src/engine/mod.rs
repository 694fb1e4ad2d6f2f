//! The tier API: the store and the live driver, put together behind a few calls.

mod activity;
mod cache;
mod chain;
mod clerk;
mod commit;
mod conditions;
mod disks;
mod encoder;
mod examining;
mod feed;
mod folders;
mod keeper;
mod libraries;
mod listing;
mod locks;
mod mimics;
mod options;
mod overview;
mod pen;
mod placing;
mod presence;
mod rating;
mod reader;
mod recording;
mod remote;
mod scan;
mod sequel;
mod sink;
mod writer;

use std::fmt;
use std::io;
use std::sync::Arc;

use futures_util::future::OptionFuture;
use parking_lot::{Mutex, RwLock};
use tierstream_config::Config;
use tierstream_config::settings::Settings;
use tierstream_scheduler::DeviceId;
use tokio::task::JoinError;
use tokio::time::Instant;

use self::cache::{Pins, Saver};
pub use self::cache::{Selected, Selection};
pub use self::chain::Join;
use self::clerk::Clerk;
use self::conditions::Monitor;
pub(crate) use self::disks::{Changed, DiskChange, is_same_place};
use self::examining::Examiner;
pub use self::feed::Feed;
use self::keeper::{Chores, Keeper};
use self::locks::NameLocks;
use self::mimics::SavedLessons;
pub(crate) use self::options::SMALL_BYTES;
pub use self::options::{ListOptions, ReadOptions, WriteOptions};
#[cfg(test)]
pub(crate) use self::presence::Presence;
pub use self::reader::Reader;
pub(crate) use self::recording::Released;
#[cfg(any(test, fuzzing))]
pub(crate) use self::recording::fuzz_holds;
use self::recording::{Clock, Holds, Recordings};
pub use self::recording::{Hold, HoldRange};
use self::remote::Below;
pub(crate) use self::sequel::Baton;
pub(crate) use self::writer::Stored;
pub use self::writer::Writer;
use crate::error::{Error, Result};
use crate::library::{self, Libraries};
use crate::live::Driver;
use crate::object::{Condition, ObjectInfo};
use crate::store::{self, Host, Measure, Member, Name, Object, Progress, Quorum, Store, System};

/// An open pool.
///
/// Clones are cheap and share it. It stays open, and locked against other processes, until the last
/// clone, [`Reader`] and [`Writer`] have been dropped. The async methods need a tokio runtime with timers.
///
/// While it is open, it rebuilds, repairs and scrubs in the background.
#[derive(Clone)]
pub struct Engine(Arc<Parts>, Option<Arc<Keeper>>);

struct Parts {
    settings: Settings,
    driver: Arc<Driver>,
    /// By their ids, with the disks that have left.
    members: RwLock<Vec<Member>>,
    changing_disks: Mutex<()>,
    store: Store,
    clerk: Clerk,
    libraries: Libraries,
    below: Option<Below>,
    names: NameLocks,
    /// Keeps two callers from copying one object to the fast tier at once, which would write it twice.
    fetches: NameLocks,
    /// Whoever has this writes the disks' [witnesses](store::witness).
    witnessing: tokio::sync::Mutex<()>,
    chores: Chores,
    pins: Pins,
    saver: Saver,
    examiner: Examiner,
    lessons: SavedLessons,
    recordings: Recordings,
    clock: Clock,
    holds: Holds,
    monitor: Monitor,
    started: Instant,
}

impl Engine {
    /// Formats and measures the configured devices, and opens the new pool.
    ///
    /// It never destroys data. A device that holds anything else is refused, and if the pool exists
    /// already it is opened as it is, after any blank fast device has been formatted.
    pub async fn init(config: &Config) -> Result<Self> {
        let settings = config.settings().clone();
        blocking(move || {
            store::format(&System, &settings)?;
            Self::start(&System, settings, Measure::Unprofiled, &mut |_, _| {})?.with_keeper()
        })
        .await
    }

    /// Opens a pool that [`init`](Self::init) or `tierstream init` has made.
    pub async fn open(config: &Config) -> Result<Self> {
        Self::open_idle(config).await?.with_keeper()
    }

    /// Opens a pool for one short job, with no work in the background.
    pub(crate) async fn open_idle(config: &Config) -> Result<Self> {
        let settings = config.settings().clone();
        blocking(move || Self::start(&System, settings, Measure::Unprofiled, &mut |_, _| {})).await
    }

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
        library::check_apart(&settings)?;
        if settings.disks.devices.is_empty() && settings.fast.devices.is_empty() {
            // With libraries alone, there is nothing that this could write over.
            store::format(host, &settings)?;
        }
        let (store, mut members) = Store::open(host, &settings, quorum, measure, progress)?;
        let libraries = Libraries::new(&settings);
        libraries::check_unshadowed(&libraries, &store)?;
        members.extend(libraries.muster(DeviceId(members.len()), &settings, measure, progress));
        let below = Below::join(&settings, &store, measure, &mut members)?;
        let driver = Driver::start(&settings, &members)?;
        let (names, chores) = (NameLocks::default(), Chores::new(&store)?);
        let (members, changing_disks) = (RwLock::new(members), Mutex::default());
        let (pins, saver, fetches) = (Pins::load(&store)?, Saver::default(), NameLocks::default());
        let holds = Holds::load(&store)?;
        let clock = Clock::load(&store, &settings, holds.last_made())?;
        let parts = Parts {
            settings,
            driver,
            members,
            changing_disks,
            store,
            clerk: Clerk::default(),
            libraries,
            below,
            names,
            fetches,
            witnessing: Default::default(),
            chores,
            pins,
            saver,
            examiner: Examiner::new(),
            lessons: SavedLessons::default(),
            recordings: Recordings::default(),
            clock,
            holds,
            monitor: Monitor::default(),
            started: Instant::now(),
        };
        parts.restore_cache()?;
        parts.restore_mimics(measure, progress);
        let engine = Self(Arc::new(parts), None);
        engine.restore_pins().map(|()| engine)
    }

    /// Opens an object for reading. Of a recording that is under way, that is the part which is durable now.
    ///
    /// # Errors
    /// [`Error::NotFound`], or [`Error::Refused`] if it needs a rate that cannot be promised.
    pub async fn read(&self, name: &str, options: ReadOptions) -> Result<Reader> {
        let name = Name::new(name)?;
        let object = self.look_up(&name).await?.ok_or_else(|| name.not_found())?;
        self.open_reader(object, &options).await
    }

    /// Begins a new object.
    ///
    /// # Errors
    /// [`Error::Full`], [`Error::ConditionFailed`], or [`Error::Refused`] if it needs a rate that no
    /// disk can promise.
    pub async fn write(&self, name: &str, options: WriteOptions) -> Result<Writer> {
        let name = Name::new(name)?;
        self.check_storable(&name)?;
        let _changing =
            OptionFuture::from(options.is_recording.then(|| self.0.names.lock(&name))).await;
        self.check(&name, options.condition.clone()).await?;
        Writer::open(self, name.clone(), options)
    }

    /// Looks an object up. This touches no disk of the pool, but may touch the drive beneath a library.
    pub async fn stat(&self, name: &str) -> Result<ObjectInfo> {
        let name = Name::new(name)?;
        self.0.driver.check_running()?;
        let info = match self.stat_file(&name).await {
            Some(file) => file?,
            None => self.look_up(&name).await?.map(|object| object.info),
        };
        Ok(self.locate(info.ok_or_else(|| name.not_found())?))
    }

    /// Removes an object for good. Its readers go on to the end, and then its space comes free.
    pub async fn remove(&self, name: &str) -> Result<()> {
        to_completion(self.clone().unlink(Name::new(name)?, None)).await
    }

    /// The same as [`remove`](Self::remove), but only if `condition` holds.
    pub async fn remove_if(&self, name: &str, condition: Condition) -> Result<()> {
        to_completion(self.clone().unlink(Name::new(name)?, Some(condition))).await
    }

    /// What a client gets for `name`.
    pub(crate) async fn look_up(&self, name: &Name) -> Result<Option<Object>> {
        self.with_remote(name, self.look_up_here(name).await?).await
    }

    /// The same without the bucket.
    pub(crate) async fn look_up_here(&self, name: &Name) -> Result<Option<Object>> {
        match self.0.recordings.get(name.as_str()) {
            Some(tape) => Ok(Some(tape.object())),
            None => self.find(name).await,
        }
    }

    /// The same without the recordings under way either, which only their writers may change.
    pub(crate) async fn find(&self, name: &Name) -> Result<Option<Object>> {
        self.0.driver.check_running()?;
        match self.find_file(name).await {
            Some(file) => file,
            None => self.find_stored(name).await,
        }
    }

    async fn find_stored(&self, name: &Name) -> Result<Option<Object>> {
        if let Some(object) = self.0.store.recall(name) {
            return Ok(Some(object));
        }
        let name = name.clone();
        self.in_store(move |store| store.find(&name)).await
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.0.settings
    }

    pub(crate) fn members(&self) -> Vec<Member> {
        self.0.members.read().clone()
    }

    /// What has gone so wrong that only a new start helps.
    pub(crate) fn breakdown(&self) -> Option<&'static str> {
        if let Err(stopped) = self.0.driver.check_running() {
            return Some(stopped.cause());
        }
        self.0.store.has_failed().then_some("the catalog in `state_dir` cannot be written")
    }

    #[cfg(test)]
    pub(crate) fn panic_in_scheduler(&self) {
        self.0.driver.panic_under_lock();
    }

    async fn in_store<T: Send + 'static>(
        &self,
        act: impl FnOnce(&Store) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let engine = self.clone();
        blocking(move || act(&engine.0.store)).await
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine")
            .field("state_dir", &self.0.settings.state_dir)
            .field("has_keeper", &self.1.is_some())
            .finish_non_exhaustive()
    }
}

async fn blocking<T: Send + 'static>(
    act: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    joined(tokio::task::spawn_blocking(act).await)
}

/// Runs a change to its end, even if the caller stops waiting for it.
async fn to_completion<T: Send + 'static>(
    change: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    joined(tokio::spawn(change).await)
}

fn joined<T>(outcome: Result<Result<T>, JoinError>) -> Result<T> {
    outcome.unwrap_or_else(|error| Err(Error::Io(io::Error::other(error))))
}
