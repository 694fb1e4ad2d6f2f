//! Steering the cache, and carrying it over a restart.

mod pinned_files;
mod pins;
mod saving;
mod selection;

use std::future::poll_fn;

use tierstream_config::Class;
use tierstream_config::settings::CacheLayout;
use tierstream_scheduler::{ObjectId, Service, StreamSpec};
use tierstream_tiers::Blocks;

pub(super) use self::pins::Pins;
pub(super) use self::saving::Saver;
pub use self::selection::{Selected, Selection};
use super::{Engine, ListOptions};
use crate::error::{Error, Result};
use crate::live::Channel;
use crate::object::ObjectInfo;
use crate::store::block::{blocks_for, offset_of};
use crate::store::{Name, Object};

/// The most objects that one selection may stand for.
const MOST_OBJECTS: usize = 30_000;

impl Engine {
    /// Copies objects to the fast tier, and returns when they are there. They stay like the most popular
    /// titles, until that fades.
    ///
    /// # Errors
    /// [`Error::NotFound`] for a name, or [`Error::CacheFull`].
    pub async fn prefetch(&self, selection: Selection) -> Result<Selected> {
        let objects = self.select_for_cache(&selection).await?;
        let (limit, pinned) = self.0.driver.pin_room();
        self.check_room(&objects, limit - pinned)?;
        self.fetch_all(&objects, true).await
    }

    async fn select(&self, selection: &Selection) -> Result<Vec<ObjectInfo>> {
        match selection {
            Selection::Name(name) => Ok(vec![self.stat(name).await?]),
            Selection::Prefix(prefix) => {
                self.list(ListOptions::new().prefix(prefix).limit(MOST_OBJECTS + 1)).await
            }
        }
    }

    async fn select_for_cache(&self, selection: &Selection) -> Result<Vec<ObjectInfo>> {
        self.0.driver.check_running()?;
        let fast = &self.0.settings.fast;
        if self.0.driver.pin_room().0 == Blocks::ZERO {
            return Err(Error::invalid(if fast.cache == CacheLayout::Off {
                r#"the cache is off; set `fast.cache` to "striped" or "replicated""#
            } else {
                "there is no fast device to cache on; add a `[[fast.devices]]` section"
            }));
        }
        let mut objects = self.select(selection).await?;
        let is_only_remote =
            |object: &ObjectInfo| object.tiers.remote_bytes > 0 && object.copy.is_none();
        objects.retain(|object| !object.is_growing() && !is_only_remote(object));
        if objects.len() > MOST_OBJECTS {
            return Err(Error::invalid(format!(
                "{selection} stands for more than {MOST_OBJECTS} objects; give a longer prefix"
            )));
        }
        Ok(objects)
    }

    /// Fails unless those of `objects` that are not pinned fit in `free`.
    fn check_room(&self, objects: &[ObjectInfo], free: Blocks) -> Result<()> {
        let loose = objects.iter().filter(|object| !object.pinned);
        let needed: Blocks = loose.map(|object| blocks_for(object.size)).sum();
        if needed > free {
            Err(Error::CacheFull { needed: needed.size(), free: free.size() })
        } else {
            Ok(())
        }
    }

    async fn fetch_all(&self, objects: &[ObjectInfo], favours: bool) -> Result<Selected> {
        let fetched = async {
            for object in objects {
                self.fetch(&Name::new(&object.name)?, favours).await?;
            }
            Ok(Selected::of(objects))
        };
        let fetched = fetched.await;
        self.save_cache().await.and(fetched)
    }

    /// Copies what is not yet cached of an object, if it still exists.
    async fn fetch(&self, name: &Name, favours: bool) -> Result<()> {
        let _fetching = self.0.fetches.lock(name).await;
        let Some(object) = self.find(name).await? else { return Ok(()) };
        object.check_within_reach()?;
        let spec = playing(&object, Service::Unpaced(Class::BestEffort));
        if favours {
            self.0.driver.boost(&spec);
        }
        let channel = Channel::fetch(&self.0.driver, spec, object.name, object.holding)?;
        poll_fn(|cx| channel.poll_fetched(cx)).await
    }

    /// Says in `info` how much of its object is above the disks, and what its rate is.
    pub(super) fn locate(&self, mut info: ObjectInfo) -> ObjectInfo {
        let presence = self.0.driver.presence(ObjectId(info.version.0));
        let bytes = |blocks| offset_of(blocks).min(info.size);
        info.tiers.dram_bytes = bytes(presence.in_dram);
        info.tiers.fast_bytes = info.tiers.fast_bytes.max(bytes(presence.on_fast));
        info.pinned = presence.is_pinned;
        info.held = self.is_held(&info);
        self.rated(info)
    }
}

/// All of `object`, from wherever it is to be had.
pub(super) fn playing(object: &Object, service: Service) -> StreamSpec {
    let spec = StreamSpec::to_play(object.holding.id, object.holding.layout(), service);
    StreamSpec { guard: Some(object.holding.clone()), ..spec }
}
