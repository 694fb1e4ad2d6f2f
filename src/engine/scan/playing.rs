//! Reading a fast scan.

use std::time::Duration;

use bytes::Bytes;
use tokio::io::AsyncReadExt;

use super::name_of;
use crate::engine::{Engine, Feed, ReadOptions, Reader};
use crate::error::{Error, Result};
use crate::object::ObjectInfo;
use crate::scan::{Index, Mux, Programme, Shot, Speed};
use crate::store::{Name, Object};

pub(in crate::engine) struct Scanner {
    engine: Engine,
    pub(in crate::engine) owner: ObjectInfo,
    /// The level that is read.
    source: Object,
    programme: Programme,
    mux: Mux,
    shown: usize,
    /// That of all the shots if they are sequential, and otherwise that of the next.
    reader: Option<Reader>,
    /// As much of the next as has been read.
    shot: Vec<u8>,
}

impl Engine {
    /// Reads a transport stream's key frames as a new one, which plays at `speed`. It begins at `start`, or
    /// else at the beginning, or backwards at the end.
    ///
    /// A scan that reads one level straight through is a stream, at the rate in `options` or else at that of
    /// normal playback. Any other reads frame by frame, with no reservation.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the object was not stored with an index of its key frames.
    pub async fn scan(
        &self,
        name: &str,
        speed: Speed,
        start: Option<Duration>,
        options: ReadOptions,
    ) -> Result<Feed> {
        let name = Name::new(name)?;
        let owner = self.look_up(&name).await?.ok_or_else(|| name.not_found())?;
        let unindexed = || {
            Error::invalid(format!(
                "{name:?} has no index of key frames; store it in the pool as MPEG-TS with 20 s or more of \
                 H.264 or MPEG-2 video, and with `media.scan` on"
            ))
        };
        let index = self.find(&name_of(owner.info.version, None)).await?.ok_or_else(unindexed)?;
        let mut json = Vec::new();
        self.glance_at(&index, 0, index.info.size as usize)?.read_to_end(&mut json).await?;
        let index: Index = serde_json::from_slice(&json).map_err(|_| unindexed())?;

        let programme = index.programme(owner.info.size, speed, start);
        let source = match programme.level {
            None => owner.clone(),
            level => self.find(&name_of(owner.info.version, level)).await?.ok_or_else(unindexed)?,
        };
        let mut reader = None;
        if let Some(first) = programme.shots.first().filter(|_| programme.is_sequential()) {
            let usual = programme.rate.filter(|_| options.wish.is_open_to_a_rate());
            let options =
                usual.into_iter().fold(options, ReadOptions::rate).range(first.bytes.start..);
            reader = Some(Reader::open(self, source.clone(), &options)?);
        }
        let (engine, owner, mux) = (self.clone(), owner.info, programme.mux());
        Ok(Feed::of_scan(Scanner {
            engine,
            owner,
            source,
            programme,
            mux,
            shown: 0,
            reader,
            shot: Vec::new(),
        }))
    }
}

impl Scanner {
    pub(in crate::engine) async fn next_frame(&mut self) -> Result<Option<Bytes>> {
        let Some(Shot { bytes, ticks }) = self.programme.shots.get(self.shown).cloned() else {
            self.reader = None;
            return Ok(None);
        };
        let reader = match &mut self.reader {
            Some(reader) => reader,
            none => {
                let options = ReadOptions::new().range(bytes.clone()).glance();
                none.insert(Reader::open(&self.engine, self.source.clone(), &options)?)
            }
        };
        let lacking = bytes.end - bytes.start - self.shot.len() as u64;
        reader.take(lacking).read_to_end(&mut self.shot).await?;
        self.reader.take_if(|reader| reader.is_at_end());
        self.shown += 1;
        let picture = self.programme.picture(&std::mem::take(&mut self.shot));
        Ok(Some(self.mux.frame(&picture, ticks).into()))
    }
}
