//! Fast scans: building an object's levels of key frames as it is stored, and reading them.
//!
//! The levels and their index are [derived](super::derived) objects.

mod builder;
mod scanner;

use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::Settings;
use tierstream_media::packet::SYNC;
use tierstream_media::scan::{Index, Stride};
use tokio::io::AsyncReadExt;

pub(crate) use self::builder::ScanBuilder;
pub(crate) use self::scanner::Scanner;
use super::ReadOptions;
use super::allocator::{Allocator, Sink};
use super::clock::Clock;
use super::committer::{Committer, Stored};
use super::derived::{name_of, orphaned_owners};
use super::handles::Handles;
use super::namespace::Namespace;
use super::reading::Readers;
use super::tasks::blocking_on;
use crate::error::{Error, Result};
use crate::speed::Speed;
use crate::store::{Name, Object, Store};

/// Starts the builder of a new object's scans, and opens scans for reading.
pub(crate) struct Scans {
    settings: Arc<Settings>,
    store: Arc<Store>,
    namespace: Arc<Namespace>,
    allocator: Arc<Allocator>,
    committer: Arc<Committer>,
    readers: Arc<Readers>,
    clock: Arc<Clock>,
}

impl Scans {
    pub(crate) fn new(
        base: &Handles,
        namespace: &Arc<Namespace>,
        allocator: &Arc<Allocator>,
        committer: &Arc<Committer>,
        readers: &Arc<Readers>,
        clock: &Arc<Clock>,
    ) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            store: base.store.clone(),
            namespace: namespace.clone(),
            allocator: allocator.clone(),
            committer: committer.clone(),
            readers: readers.clone(),
            clock: clock.clone(),
        })
    }

    /// `None` unless the object that `owner` writes, which begins with the byte `first`, may be a transport
    /// stream and is to have scans.
    pub(crate) fn begin(
        self: &Arc<Self>,
        name: &Name,
        owner: &Sink,
        first: u8,
    ) -> Option<ScanBuilder> {
        let (media, rule) = (&self.settings.media, self.settings.rule_for(name.as_str()));
        let density = rule.and_then(|rule| rule.scan).unwrap_or(media.scan);
        (first == SYNC && density.has_index() && owner.plan().has_manifest())
            .then(|| ScanBuilder::new(self, owner, Stride::all(density, media.scan_height)))
    }

    /// Removes the scans of the object that `stored` has replaced, and stores those that were `built` for it.
    pub(crate) async fn replace(&self, stored: &Stored, built: Option<ScanBuilder>) -> Result<()> {
        if let Some(replaced) = stored.replaced {
            self.committer.remove_scans(replaced).await?;
        }
        match built {
            Some(built) => built.finish(&stored.info).await,
            None => Ok(()),
        }
    }

    /// Opens a scan of `owner`, as [`Engine::scan`](crate::Engine::scan) describes it.
    pub(crate) async fn open(
        &self,
        owner: Object,
        speed: Speed,
        start: Option<Duration>,
        options: ReadOptions,
    ) -> Result<Scanner> {
        let (name, version) = (&owner.name, owner.info.version);
        let unindexed = || {
            Error::invalid(format!(
                "{name:?} has no index of key frames; store it in the pool as MPEG-TS with 20 s or more of \
                 H.264 or MPEG-2 video, and with `media.scan` on"
            ))
        };
        let index = self.namespace.find(&name_of(version, None)).await?.ok_or_else(unindexed)?;
        let mut json = Vec::new();
        self.readers
            .open_range(&index, 0, index.info.size as usize)?
            .read_to_end(&mut json)
            .await?;
        let index: Index = serde_json::from_slice(&json).map_err(|_| unindexed())?;

        let plan = speed.plan(&index, owner.info.size, start);
        let source = match plan.level {
            None => owner.clone(),
            level => self.namespace.find(&name_of(version, level)).await?.ok_or_else(unindexed)?,
        };
        Scanner::open(&self.readers, owner.info, source, plan, options)
    }

    /// Removes the scans that a crash has left without an owner.
    pub(crate) async fn remove_orphans(&self) {
        let remove = async {
            for owner in blocking_on(&self.store, orphaned_owners).await? {
                self.committer.remove_scans(owner).await?;
            }
            Ok::<_, Error>(())
        };
        if let Err(error) = remove.await {
            tracing::warn!("the scans of removed objects stay until the next start: {error}");
        }
    }
}
