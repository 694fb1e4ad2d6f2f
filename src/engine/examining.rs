//! Reading an object's container through the scheduler, and remembering what it said.

use std::io;
use std::num::NonZeroUsize;
use std::sync::Arc;

use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;
use tokio::io::AsyncReadExt;
use tokio::runtime::Handle;
use tokio::sync::{OnceCell, Semaphore};

use super::{Engine, ReadOptions, Reader, blocking};
use crate::error::Result;
use crate::media::{self, Media, SHORTEST_READ, Source};
use crate::object::{ObjectInfo, Version};
use crate::store::{Name, Object};

/// About 3 MB of them.
const MOST_REMEMBERED: NonZeroUsize = NonZeroUsize::new(16_384).unwrap();

/// Each examination has a thread, and up to 4 MiB outside `dram.size`.
const MOST_AT_ONCE: usize = 4;

/// It is there from the first question on, so that readers who come together share one examination.
type Answer = Arc<OnceCell<Option<Media>>>;

pub(super) struct Examiner {
    /// By the version and the length, since what is said of a part need not hold for the whole.
    answers: Mutex<LruCache<(Version, u64), Answer>>,
    turns: Arc<Semaphore>,
}

impl Examiner {
    pub(super) fn new() -> Self {
        let answers = Mutex::new(LruCache::new(MOST_REMEMBERED));
        Self { answers, turns: Arc::new(Semaphore::new(MOST_AT_ONCE)) }
    }

    pub(super) fn recall(&self, info: &ObjectInfo) -> Option<Media> {
        self.answers.lock().peek(&(info.version, info.size))?.get()?.clone()
    }

    /// An answer that outlived its object would also keep the allocator from using the memory around it.
    pub(super) fn forget(&self, info: &ObjectInfo) {
        self.answers.lock().pop(&(info.version, info.size));
    }

    fn answer_for(&self, info: &ObjectInfo) -> Answer {
        self.answers.lock().get_or_insert((info.version, info.size), Answer::default).clone()
    }
}

impl Engine {
    /// The same as [`stat`](Self::stat), but first reads the object's container unless that has been done.
    pub async fn examine(&self, name: &str) -> Result<ObjectInfo> {
        let name = Name::new(name)?;
        let object = self.look_up(&name).await?.ok_or_else(|| name.not_found())?;
        self.media_in(&object).await?;
        Ok(self.locate(object.info))
    }

    /// What the container of `object` says. A failure to read it is not remembered.
    pub(crate) async fn media_in(&self, object: &Object) -> Result<Option<Media>> {
        let examine = async || {
            let mut head = Vec::new();
            self.glance_at(object, 0, SHORTEST_READ)?.read_to_end(&mut head).await?;
            if !media::may_have_rate(&object.info.name, &head) {
                return Ok(None);
            }
            let turn = self.0.examiner.turns.clone().acquire_owned().await;
            let mut source =
                Glances { engine: self.clone(), object: object.clone(), head: head.into() };
            let size = object.info.size;
            blocking(move || {
                let _turn = turn;
                Ok(media::examine(&mut source, size)?)
            })
            .await
        };
        self.0.examiner.answer_for(&object.info).get_or_try_init(examine).await.cloned()
    }

    /// Opens a reader for what the engine itself wants to know, on behalf of somebody who is waiting.
    pub(super) fn glance_at(&self, object: &Object, offset: u64, len: usize) -> Result<Reader> {
        let options = ReadOptions::new().range(offset..offset + len as u64).glance();
        Reader::open(self, object.clone(), &options)
    }
}

/// An object as the parsers see it, from a thread that may block.
struct Glances {
    engine: Engine,
    object: Object,
    head: Bytes,
}

impl Source for Glances {
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        if offset == 0 && buffer.len() <= self.head.len() {
            buffer.copy_from_slice(&self.head[..buffer.len()]);
            return Ok(());
        }
        let mut reader = self.engine.glance_at(&self.object, offset, buffer.len())?;
        Handle::current().block_on(reader.read_exact(buffer)).map(drop)
    }
}
