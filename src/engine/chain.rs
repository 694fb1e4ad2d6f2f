//! Reading that goes on past the end of one reader: along a growing recording, or from clip to clip.

use std::collections::VecDeque;
use std::ops::{Range, RangeBounds};
use std::time::SystemTime;

use bytes::Bytes;
use tokio::sync::watch;

use super::recording::Durable;
use super::{Engine, Feed, ListOptions, ReadOptions, Reader};
use crate::error::{Error, Result};
use crate::footage::Period;
use crate::object::ObjectInfo;
use crate::pieces::Joiner;
use crate::store::{Name, Object};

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
pub(super) struct Chain {
    engine: Engine,
    options: ReadOptions,
    reader: Option<Reader>,
    rest: Rest,
    joiner: Joiner,
}

enum Rest {
    Tape { durable: watch::Receiver<Durable>, from: u64 },
    Clips(VecDeque<(ObjectInfo, Range<u64>)>),
}

impl Engine {
    /// Reads a recording as it grows, until it ends. Any other object is read whole. It returns once there
    /// is something to read. A range in `options` has no effect.
    pub async fn follow(&self, name: &str, join: Join, options: ReadOptions) -> Result<Feed> {
        let rest = match self.0.recordings.get(name) {
            Some(tape) => {
                let durable = tape.durable.subscribe();
                let Durable { object, size_before, .. } = durable.borrow().clone();
                let from =
                    if join == Join::Live { object.info.boundary_before(size_before) } else { 0 };
                Rest::Tape { durable, from }
            }
            None => {
                let object = self.stat(name).await?;
                let bytes = 0..object.size;
                Rest::Clips([(object, bytes)].into())
            }
        };
        Chain::open(self, options, rest).await
    }

    /// Reads what was recorded or stored under `prefix` in `times`, oldest first, as far as it is durable.
    /// Transport streams are cut to a little more than `times`, the pieces of a fragmented MP4 are
    /// joined into one file, and other objects come whole.
    ///
    /// # Errors
    /// [`Error::NotFound`] if there is nothing, and later on if an object is removed before its turn.
    pub async fn footage(
        &self,
        prefix: &str,
        times: impl RangeBounds<SystemTime>,
        options: ReadOptions,
    ) -> Result<Feed> {
        let period = Period::of(times);
        let page = ListOptions::new().prefix(prefix).during(period).limit(MOST_CLIPS + 1);
        let mut objects = self.list(page).await?;
        if objects.len() > MOST_CLIPS {
            return Err(Error::invalid(format!(
                "that is more than {MOST_CLIPS} objects; give a longer prefix, or a shorter time"
            )));
        }
        objects.sort_by_key(ObjectInfo::first_came);
        let clips = objects.into_iter().filter_map(|object| {
            let bytes = period.bytes_of(&object);
            (!bytes.is_empty()).then_some((object, bytes))
        });
        let clips = VecDeque::from_iter(clips);
        if clips.is_empty() {
            return Err(Error::NotFound { name: prefix.to_owned() });
        }
        Chain::open(self, options, Rest::Clips(clips)).await
    }
}

impl Chain {
    async fn open(engine: &Engine, options: ReadOptions, rest: Rest) -> Result<Feed> {
        let is_several = matches!(&rest, Rest::Clips(clips) if clips.len() > 1);
        let joiner = if is_several { Joiner::default() } else { Joiner::verbatim() };
        let mut chain = Self { engine: engine.clone(), options, reader: None, rest, joiner };
        chain.advance().await?;
        Ok(Feed::of_chain(chain))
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
        let Some((object, bytes)) = self.rest.next(&self.engine).await? else {
            self.joiner.finish();
            self.reader = None;
            return Ok(());
        };
        let info = object.info.clone();
        let options = self.options.clone().range(bytes.clone());
        self.reader = Some(match &self.reader {
            Some(last) => self.engine.open_sequel(object, &options, last.baton(&options))?,
            None => self.engine.open_reader(object, &options).await?,
        });
        self.joiner.begin(&info, bytes.end - bytes.start);
        match &mut self.rest {
            Rest::Tape { from, .. } => *from = bytes.end,
            Rest::Clips(clips) => drop(clips.pop_front()),
        }
        Ok(())
    }
}

impl Rest {
    async fn next(&mut self, engine: &Engine) -> Result<Option<(Object, Range<u64>)>> {
        match self {
            Self::Tape { durable, from } => {
                drop(durable.wait_for(|it| it.is_final || it.object.info.size > *from).await);
                let object = durable.borrow().object.clone();
                let bytes = *from..object.info.size;
                Ok((!bytes.is_empty()).then_some((object, bytes)))
            }
            Self::Clips(clips) => {
                let Some((listed, bytes)) = clips.front() else { return Ok(None) };
                let name = Name::new(&listed.name)?;
                let found = engine.look_up(&name).await?;
                let object = found.filter(|it| it.info.version == listed.version);
                Ok(Some((object.ok_or_else(|| name.not_found())?, bytes.clone())))
            }
        }
    }
}
