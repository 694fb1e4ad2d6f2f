//! The pool as the commands that can share it see it: opened here, or behind its server.
//!
//! Both ways give the same types and the same messages, so no command knows which it has.

mod client;
mod mounted;
mod source;
mod upload;

use std::net::SocketAddr;

use bytes::Bytes;
use hyper::body::Incoming;
use tierstream_config::settings::Settings;
use tierstream_config::{Class, Config, Priority, Rate};
use tokio::io::AsyncWriteExt;

use self::client::Client;
pub(super) use self::source::Source;
use super::failure::Outcome;
use super::pool_lock::{self, Access};
use super::put::Details;
use super::{progress, selection};
use crate::cli::tuning::TUNING;
use crate::engine::{
    Changed, DiskChange, Engine, ListOptions, ReadOptions, Reader, Selected, Selection,
    WriteOptions,
};
use crate::error::Error;
use crate::footage::Period;
use crate::object::{Listing, ObjectInfo};
use crate::status::{ScrubStatus, Status};
use crate::store::{Measure, Quorum, System};
use crate::wire::PinList;

/// How a transfer asks to be served.
#[derive(Clone, Copy, clap::Args)]
pub(super) struct ServiceFlags {
    /// Reserve this rate, such as 8Mbit/s or 1MB/s, or fail with exit code 4
    #[arg(long)]
    rate: Option<Rate>,

    /// The service class: interactive, stream, best-effort or background
    #[arg(long)]
    class: Option<Class>,

    /// The weight within the class, from 1 to 100 [default: 10]
    #[arg(long)]
    priority: Option<Priority>,
}

/// What can be asked of the cache.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CacheAction {
    Pin,
    Unpin,
    Prefetch,
}

pub(super) enum Pool {
    Local(Engine),
    Served(Client),
}

impl Pool {
    pub(super) async fn open(config: &Config) -> Outcome<Self> {
        Self::reach(config.settings(), async || Engine::open_idle(config).await).await
    }

    /// The same, however many of its disks are absent.
    pub(super) async fn open_degraded(settings: &Settings) -> Outcome<Self> {
        let start = async || {
            let (settings, show) =
                (settings.clone(), &mut progress::of_measuring(Measure::Unprofiled));
            Engine::start_with(Quorum::Any, &System, settings, Measure::Unprofiled, show)
        };
        Self::reach(settings, start).await
    }

    async fn reach(
        settings: &Settings,
        open: impl AsyncFnMut() -> Result<Engine, Error>,
    ) -> Outcome<Self> {
        Ok(match pool_lock::open_or_find_server(settings, open).await? {
            Access::Opened(engine) => Self::Local(engine),
            Access::Served(address) => {
                Self::Served(Client { address, token: settings.server.token.clone() })
            }
        })
    }

    /// Where its server listens, if it has one.
    pub(super) fn server(&self) -> Option<SocketAddr> {
        match self {
            Self::Local(_) => None,
            Self::Served(server) => Some(server.address),
        }
    }

    pub(super) async fn put(
        &self,
        name: &str,
        mut source: Source,
        service: ServiceFlags,
        details: &Details,
    ) -> Outcome<ObjectInfo> {
        let engine = match self {
            Self::Local(engine) => engine,
            Self::Served(server) => {
                return server.put(name, source, service, details).await;
            }
        };
        let mut options = WriteOptions::new();
        options = service.rate.into_iter().fold(options, WriteOptions::rate);
        options = service.class.into_iter().fold(options, WriteOptions::class);
        options = service.priority.into_iter().fold(options, WriteOptions::priority);
        options = source.size().into_iter().fold(options, WriteOptions::size);
        options = details.play_rate.into_iter().fold(options, WriteOptions::play_rate);
        options = details.content_type.iter().fold(options, WriteOptions::content_type);
        options = if details.record { options.record() } else { options };
        let mut writer = engine.write(name, options).await?;
        while let Some(chunk) = source.next().await? {
            writer.write_all(&chunk).await.map_err(Error::from)?;
        }
        Ok(writer.finish().await?)
    }

    pub(super) async fn get(&self, name: &str, service: ServiceFlags) -> Outcome<Download> {
        selection::check_not_folder(name)?;
        let engine = match self {
            Self::Local(engine) => engine,
            Self::Served(server) => return server.get(name, service).await.map(Download::Served),
        };
        let mut options = ReadOptions::new();
        options = service.rate.into_iter().fold(options, ReadOptions::rate);
        options = service.class.into_iter().fold(options, ReadOptions::class);
        options = service.priority.into_iter().fold(options, ReadOptions::priority);
        Ok(Download::Local(Box::new(engine.read(name, options).await?)))
    }

    /// One page of the objects whose names start with `prefix`.
    pub(super) async fn list(
        &self,
        prefix: &str,
        after: Option<&str>,
        period: Period,
    ) -> Outcome<Listing> {
        let engine = match self {
            Self::Local(engine) => engine,
            Self::Served(server) => {
                return server.list(prefix, after, period, TUNING.page_objects).await;
            }
        };
        let options = ListOptions::new().prefix(prefix).during(period).limit(TUNING.page_objects);
        let objects = engine.list(after.into_iter().fold(options, ListOptions::after)).await?;
        let next = objects.get(TUNING.page_objects - 1).map(|last| last.name.clone());
        Ok(Listing { objects, folders: None, next })
    }

    /// The same in the order in which they came.
    pub(super) async fn list_oldest_first(
        &self,
        prefix: &str,
        after: Option<&str>,
        period: Period,
    ) -> Outcome<Listing> {
        match self {
            Self::Local(engine) => {
                Ok(engine.list_oldest_first(prefix, period, after, TUNING.page_objects).await?)
            }
            Self::Served(server) => {
                server.list_by("oldest-first", prefix, after, period, TUNING.page_objects).await
            }
        }
    }

    pub(super) async fn remove(&self, name: &str) -> Outcome {
        selection::check_not_folder(name)?;
        match self {
            Self::Local(engine) => Ok(engine.remove(name).await?),
            Self::Served(server) => server.remove(name).await,
        }
    }

    /// Repairs what reading has met and moves what writing has left on the fast tier, as a server does unasked.
    pub(super) async fn settle(&self) -> Outcome {
        match self {
            Self::Local(engine) => Ok(engine.settle().await?),
            Self::Served(_) => Ok(()),
        }
    }

    pub(super) async fn change_cache(
        &self,
        action: CacheAction,
        selection: &Selection,
    ) -> Outcome<Selected> {
        let owned = selection.clone();
        Ok(match (self, action) {
            (Self::Local(engine), CacheAction::Pin) => engine.pin(owned).await?,
            (Self::Local(engine), CacheAction::Unpin) => engine.unpin(owned).await?,
            (Self::Local(engine), CacheAction::Prefetch) => engine.prefetch(owned).await?,
            (Self::Served(server), CacheAction::Pin) => server.post("/api/pin", selection).await?,
            (Self::Served(server), CacheAction::Unpin) => {
                server.post("/api/unpin", selection).await?
            }
            (Self::Served(server), CacheAction::Prefetch) => {
                server.post("/api/prefetch", selection).await?
            }
        })
    }

    pub(super) async fn pins(&self) -> Outcome<PinList> {
        match self {
            Self::Local(engine) => Ok(PinList { pins: engine.pins() }),
            Self::Served(server) => server.pins().await,
        }
    }

    pub(super) async fn change_disks(
        &self,
        settings: &Settings,
        change: &DiskChange,
    ) -> Outcome<Changed> {
        match self {
            Self::Local(engine) => {
                let show = progress::of_measuring(Measure::All);
                Ok(engine.change_disks(settings.clone(), change.clone(), show).await?)
            }
            Self::Served(server) => server.post("/api/disks", change).await,
        }
    }

    pub(super) async fn begin_scrub(&self) -> Outcome<ScrubStatus> {
        match self {
            Self::Local(engine) => {
                Ok(engine.begin_scrub().await.map(|()| engine.scrub_status())?)
            }
            Self::Served(server) => server.post("/api/scrub", &()).await,
        }
    }

    pub(super) async fn status(&self) -> Outcome<Status> {
        match self {
            Self::Local(engine) => Ok(engine.measure_holds().await.map(|()| engine.status())?),
            Self::Served(server) => server.status().await,
        }
    }
}

/// An object's bytes on their way out. It ends in an error unless all of them have come.
pub(super) enum Download {
    Local(Box<Reader>),
    Served(Incoming),
}

impl Download {
    /// The object's length, if asked before any of it has been taken.
    pub(super) fn size(&self) -> Option<u64> {
        match self {
            Self::Local(reader) => Some(reader.info().size),
            Self::Served(body) => hyper::body::Body::size_hint(body).exact(),
        }
    }

    pub(super) async fn next(&mut self) -> Outcome<Option<Bytes>> {
        match self {
            Self::Local(reader) => Ok(reader.next_chunk().await?),
            Self::Served(body) => client::next_chunk(body).await,
        }
    }
}
