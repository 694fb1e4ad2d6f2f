//! Reading that goes on past the end of one reader: along a growing recording, or from clip to clip.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use tierstream_media::pieces::Joiner;
use tokio::sync::watch;

use crate::engine::namespace::{Checkpoint, GrowingObject};
use crate::engine::objects::Objects;
use crate::engine::reading::Readers;
use crate::engine::{ListOptions, ReadOptions, Reader};
use crate::error::{Error, Result};
use crate::footage::Period;
use crate::object::ObjectInfo;
use crate::store::Object;

/// A week of one camera, in pieces of a minute.
const MOST_CLIPS: usize = 10_080;

/// Where to begin in a recording.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Join {
    /// At its first byte.
    Start,
    /// One checkpoint behind its end, so that a player has enough to last until the next.
    Live,
}

/// Bytes from one object after another, or from one that is growing, under one reservation.
pub(crate) struct Chain {
    objects: Arc<Objects>,
    readers: Arc<Readers>,
    options: ReadOptions,
    reader: Option<Reader>,
    rest: Rest,
    joiner: Joiner,
}

/// What comes after the current reader.
enum Rest {
    Growing { checkpoints: watch::Receiver<Checkpoint>, from: u64 },
    Clips(VecDeque<(ObjectInfo, Range<u64>)>),
}

impl Chain {
    /// A recording as it grows.
    pub(crate) async fn following(
        objects: &Arc<Objects>,
        readers: &Arc<Readers>,
        growing: &GrowingObject,
        join: Join,
        options: ReadOptions,
    ) -> Result<Self> {
        let checkpoints = growing.subscribe();
        let Checkpoint { object, size_before, .. } = checkpoints.borrow().clone();
        let from = if join == Join::Live { object.info.boundary_before(size_before) } else { 0 };
        drop(object);
        Self::open(objects, readers, options, Rest::Growing { checkpoints, from }).await
    }

    /// All of one object.
    pub(crate) async fn whole(
        objects: &Arc<Objects>,
        readers: &Arc<Readers>,
        name: &str,
        options: ReadOptions,
    ) -> Result<Self> {
        let object = objects.stat(name).await?;
        let bytes = 0..object.size;
        Self::open(objects, readers, options, Rest::Clips([(object, bytes)].into())).await
    }

    /// What was recorded or stored under `prefix` in `period`, oldest first.
    pub(crate) async fn footage(
        objects: &Arc<Objects>,
        readers: &Arc<Readers>,
        prefix: &str,
        period: Period,
        options: ReadOptions,
    ) -> Result<Self> {
        let page = ListOptions::new().prefix(prefix).during(period).limit(MOST_CLIPS + 1);
        let mut found = objects.lister().list(page).await?;
        if found.len() > MOST_CLIPS {
            return Err(Error::invalid(format!(
                "that is more than {MOST_CLIPS} objects; give a longer prefix, or a shorter time"
            )));
        }
        found.sort_by_key(ObjectInfo::first_arrival);
        let clips = VecDeque::from_iter(found.into_iter().filter_map(|object| {
            let bytes = period.bytes_of(&object);
            (!bytes.is_empty()).then_some((object, bytes))
        }));
        if clips.is_empty() {
            return Err(Error::NotFound { name: prefix.to_owned() });
        }
        Self::open(objects, readers, options, Rest::Clips(clips)).await
    }

    async fn open(
        objects: &Arc<Objects>,
        readers: &Arc<Readers>,
        options: ReadOptions,
        rest: Rest,
    ) -> Result<Self> {
        let is_several = matches!(&rest, Rest::Clips(clips) if clips.len() > 1);
        let joiner = if is_several { Joiner::default() } else { Joiner::verbatim() };
        let (objects, readers) = (objects.clone(), readers.clone());
        let mut chain = Self { objects, readers, options, reader: None, rest, joiner };
        chain.advance().await.map(|()| chain)
    }

    pub(super) fn info(&self) -> Option<&ObjectInfo> {
        self.reader.as_ref().map(Reader::info)
    }

    pub(super) async fn next_chunk(&mut self) -> Result<Option<Bytes>> {
        loop {
            if let Some(chunk) = self.joiner.pop() {
                return Ok(Some(chunk));
            }
            let Some(reader) = &mut self.reader else { return Ok(None) };
            match reader.next_chunk().await? {
                Some(chunk) => self.joiner.push(chunk),
                None => self.advance().await?,
            }
        }
    }

    /// Opens the next reader, which inherits the reservation of the last as that is dropped.
    async fn advance(&mut self) -> Result<()> {
        let Some((object, bytes)) = self.rest.next(&self.objects).await? else {
            self.joiner.finish();
            self.reader = None;
            return Ok(());
        };
        let info = object.info.clone();
        let options = self.options.clone().range(bytes.clone());
        self.reader = Some(match &self.reader {
            Some(last) => self.readers.open_next(object, &options, last.handover(&options))?,
            None => self.readers.open_for_client(object, &options).await?,
        });
        self.joiner.begin(info.as_piece(), bytes.end - bytes.start);
        match &mut self.rest {
            Rest::Growing { from, .. } => *from = bytes.end,
            Rest::Clips(clips) => drop(clips.pop_front()),
        }
        Ok(())
    }
}

impl Rest {
    async fn next(&mut self, objects: &Objects) -> Result<Option<(Object, Range<u64>)>> {
        match self {
            Self::Growing { checkpoints, from } => {
                drop(checkpoints.wait_for(|it| it.is_final || it.object.info.size > *from).await);
                let object = checkpoints.borrow().object.clone();
                let bytes = *from..object.info.size;
                Ok((!bytes.is_empty()).then_some((object, bytes)))
            }
            Self::Clips(clips) => {
                let Some((listed, bytes)) = clips.front() else { return Ok(None) };
                let object = objects.get(&listed.name).await?;
                if object.info.version != listed.version {
                    return Err(object.name.not_found());
                }
                Ok(Some((object, bytes.clone())))
            }
        }
    }
}
