//! Opening readers. A reader's rate is the request's, else the object's own, else its rule's, else its
//! container's.

mod annotator;
mod handover;
mod reader;

use std::io;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use tierstream_config::settings::Settings;
use tierstream_config::{Class, Reserve};
use tierstream_media::container::{self, Media, ReadAt, SHORTEST_READ};
use tokio::io::AsyncReadExt;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

pub(crate) use self::annotator::Annotator;
pub(crate) use self::handover::Handover;
pub use self::reader::Reader;
use super::ReadOptions;
use super::handles::Handles;
use super::tasks::blocking;
use super::tuning::READING;
use crate::error::{Error, Result};
use crate::live::Driver;
use crate::object::{ObjectInfo, PlayRate, RateSource};
use crate::store::{Name, Object};

/// Opens every reader, a client's or the engine's own.
pub(crate) struct Readers {
    settings: Arc<Settings>,
    driver: Arc<Driver>,
    annotator: Arc<Annotator>,
    examinations: Arc<Semaphore>,
}

impl Readers {
    pub(crate) fn new(base: &Handles, annotator: &Arc<Annotator>) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            driver: base.driver.clone(),
            annotator: annotator.clone(),
            examinations: Arc::new(Semaphore::new(READING.examinations_at_once)),
        })
    }

    /// Opens a client's reader. It waits for the container to be read only if the rate depends on that.
    pub(crate) async fn open_for_client(
        self: &Arc<Self>,
        mut object: Object,
        options: &ReadOptions,
    ) -> Result<Reader> {
        if self.annotator.goes_by_container(&object.info)
            && options.request.is_open_to_a_rate()
            && !options.is_probe_of(&object.info)
            && let Err(error) = self.examine(&object).await
        {
            // The reader reports the damage if it comes to it.
            tracing::debug!(object = ?object.name, "its rate could not be read: {error}");
        }
        object.info = self.annotator.with_rate(object.info);
        let is_unasked = options.request.rate.is_none() && options.viewer.is_some();
        let (options, began) = (self.with_rate(options, &object.info), Instant::now());
        loop {
            let opened = self.try_open(object.clone(), &options);
            let may_be_probes = is_unasked
                && matches!(opened, Err(Error::Refused { .. }))
                && began.elapsed() < READING.longest_wait_for_probes
                && self.driver.expects_room(began.elapsed());
            if !may_be_probes {
                return opened
                    .inspect_err(|error| self.count_refusal(error, &object.name, &options));
            }
            tokio::time::sleep(READING.retry_every).await;
        }
    }

    /// Opens a reader that gets the reservation of the one that `handover` is from, when that is dropped.
    pub(crate) fn open_next(
        &self,
        mut object: Object,
        options: &ReadOptions,
        handover: Handover,
    ) -> Result<Reader> {
        object.info = self.annotator.with_rate(object.info);
        object.info.play_rate = object.info.play_rate.or(handover.container_rate_of(&object.info));
        let options = self.with_rate(options, &object.info).following(handover.stream());
        self.open(object, &options)
    }

    /// Opens a reader with just these `options`.
    pub(crate) fn open(&self, object: Object, options: &ReadOptions) -> Result<Reader> {
        let name = object.name.clone();
        self.try_open(object, options)
            .inspect_err(|error| self.count_refusal(error, &name, options))
    }

    /// Opens a reader for a few bytes that the engine itself needs, on behalf of a client that is waiting.
    pub(crate) fn open_range(&self, object: &Object, offset: u64, len: usize) -> Result<Reader> {
        self.open(object.clone(), &ReadOptions::new().range(offset..offset + len as u64).internal())
    }

    /// Opens a reader for the engine's own copying of a whole object.
    pub(crate) fn open_for_copy(&self, object: &Object, class: Class) -> Result<Reader> {
        self.open(object.clone(), &ReadOptions::new().internal().class(class))
    }

    /// What the container of `object` says. The answer is remembered, but a failure to read it is not.
    pub(crate) async fn examine(self: &Arc<Self>, object: &Object) -> Result<Option<Media>> {
        let examine = async || {
            let mut head = Vec::new();
            self.open_range(object, 0, SHORTEST_READ)?.read_to_end(&mut head).await?;
            if !container::may_have_rate(&object.info.name, &head) {
                return Ok(None);
            }
            let permit = self.examinations.clone().acquire_owned().await;
            let mut source =
                BlockingSource { readers: self.clone(), object: object.clone(), head: head.into() };
            let size = object.info.size;
            blocking(move || {
                let _permit = permit;
                Ok(container::examine(&mut source, size)?)
            })
            .await
        };
        self.annotator.media_cell(&object.info).get_or_try_init(examine).await.cloned()
    }

    /// A refusal is not counted, since the caller may try again.
    fn try_open(&self, mut object: Object, options: &ReadOptions) -> Result<Reader> {
        object.check_within_reach()?;
        let wanted = options.bytes_of(object.info.size);
        let service = options.request.service(
            &object.name,
            Some(wanted.end - wanted.start),
            &self.settings,
        )?;
        object.info.held = self.annotator.is_held(&object.info);
        Reader::open(&self.driver, object, wanted, service, options)
    }

    /// `options` with the rate of an object that [has its own](Annotator::with_rate), and when to reserve it.
    fn with_rate(&self, options: &ReadOptions, info: &ObjectInfo) -> ReadOptions {
        let Some(PlayRate { rate, source }) = options.rate_for(info) else {
            return options.clone();
        };
        let usual = match source {
            RateSource::Container => self.settings.media.reserve,
            _ => Reserve::Now,
        };
        options.clone().rate(rate).reserve(options.reserve.unwrap_or(usual))
    }

    fn count_refusal(&self, error: &Error, name: &Name, options: &ReadOptions) {
        if let Ok(service) = options.request.service(name, None, &self.settings) {
            self.driver.count_refusal(error, name, service);
        }
    }
}

/// An object as the container parsers see it, from a thread that may block.
struct BlockingSource {
    readers: Arc<Readers>,
    object: Object,
    head: Bytes,
}

impl ReadAt for BlockingSource {
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        if offset == 0 && buffer.len() <= self.head.len() {
            buffer.copy_from_slice(&self.head[..buffer.len()]);
            return Ok(());
        }
        let mut reader = self.readers.open_range(&self.object, offset, buffer.len())?;
        Handle::current().block_on(reader.read_exact(buffer)).map(drop)
    }
}
