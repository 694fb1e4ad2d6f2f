//! Writing an object.

use std::fmt;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_util::future::OptionFuture;
use tierstream_config::settings::{Durability, Rule};
use tokio::io::AsyncWrite;

use super::Engine;
use super::allocator::{Sink, SinkSpec};
use super::committer::Stored;
use super::options::WriteOptions;
use super::parts::Parts;
use super::recording::Recorder;
use super::scan::ScanBuilder;
use super::tasks::to_completion;
use crate::error::{Error, Result};
use crate::object::{ObjectInfo, RecordingState};
use crate::store::block::{self, MAX_OBJECT_BYTES};
use crate::store::{Name, Object};

const MAX_CONTENT_TYPE_BYTES: usize = 255;

/// An object that is being written, front to back.
///
/// Nothing is visible, and an old object of the same name is untouched, until [`finish`](Self::finish)
/// returns. A writer that is dropped before then leaves no trace. A [recording](WriteOptions::record) is
/// the exception to both. `flush` and `shutdown` do nothing.
#[must_use = "an object is stored only by `finish`"]
pub struct Writer {
    name: Name,
    options: WriteOptions,
    sink: Sink,
    written: u64,
    /// Whether a write has been turned away, so that the object would lack part of its data.
    failed: bool,
    recorder: Option<Recorder>,
    scans: Option<ScanBuilder>,
    engine: Engine,
}

impl Writer {
    pub(super) async fn open(
        engine: &Engine,
        name: Name,
        mut options: WriteOptions,
    ) -> Result<Self> {
        let parts = &engine.parts;
        parts.objects.check_storable(&name)?;
        // A recording takes its name at once, and any other object only when it is finished.
        let _changing =
            OptionFuture::from(options.is_recording.then(|| parts.namespace.lock(&name))).await;
        parts.objects.check_replaceable(&name, options.condition.clone()).await?;
        options.content_type.as_deref().map_or(Ok(()), check_content_type)?;
        check_size(options.size.unwrap_or_default())?;

        let service = options.request.service(&name, options.size, &parts.settings)?;
        let (len, urgency) = (options.size.map(block::blocks_for), options.request.urgency);
        let spec = SinkSpec { name: &name, len, service, urgency, succeeds: None, played_at: None };
        let lands = |rule: &Rule| rule.remote.is_none() && rule.durability == Durability::Fast;
        let may_land =
            !options.is_recording && parts.settings.rule_for(name.as_str()).is_some_and(lands);
        let landed = may_land.then(|| parts.allocator.open_landing(spec)).flatten();
        let sink = landed.map_or_else(|| parts.allocator.open(spec), Ok);
        let mut sink =
            sink.inspect_err(|error| parts.monitor.note_refused_writer(error, &name, service))?;

        let recorder = options.is_recording.then(|| {
            options.play_rate = options.play_rate.or(options.request.rate);
            let info = options.describe(&name, sink.allocation(), parts.clock.now());
            parts.recordings.begin(&name, info, &mut sink)
        });
        let engine = engine.clone();
        Ok(Self { name, options, sink, written: 0, failed: false, recorder, scans: None, engine })
    }

    /// Stores the object, in place of any other of its name. When this returns `Ok`, the object survives
    /// a power cut.
    ///
    /// If the future is dropped after it has been polled, the object is still stored whole or not at all.
    pub async fn finish(self) -> Result<ObjectInfo> {
        Ok(self.store().await?.info)
    }

    /// Stores all that a recording has been given, marked as [cut short](RecordingState::CutShort). Dropping
    /// its writer does the same for what was durable by then.
    ///
    /// # Errors
    /// [`Error::Invalid`] for any other writer, which stores nothing.
    pub async fn cut_short(self) -> Result<ObjectInfo> {
        if self.recorder.is_none() {
            return Err(Error::invalid("only a recording can be cut short, so nothing was stored"));
        }
        Ok(to_completion(self.end(RecordingState::CutShort)).await?.info)
    }

    /// The same as [`finish`](Self::finish), and says what the object has replaced.
    pub(crate) async fn store(self) -> Result<Stored> {
        let lack = match self.options.size {
            _ if self.failed => "an earlier write failed".to_owned(),
            Some(size) if size != self.written => {
                format!("only {} of the promised {size} bytes were written", self.written)
            }
            _ => return to_completion(self.end(RecordingState::Complete)).await,
        };
        let outcome = match self.cut_short().await {
            Ok(_) => "the recording was cut short",
            Err(_) => "the object was not stored; write it again",
        };
        Err(Error::invalid(format!("{lack}, so {outcome}")))
    }

    async fn end(self, state: RecordingState) -> Result<Stored> {
        let Self { name, options, sink, written, recorder, scans, engine, .. } = self;
        let parts = &engine.parts;
        let stored = match recorder {
            Some(recorder) => recorder.end(sink, state).await,
            None => commit(parts, name, options, sink, written).await,
        };
        let stored = stored.inspect_err(|error| parts.monitor.note_failed_write(error, written))?;
        if let Err(error) = parts.scans.replace(&stored, scans).await {
            tracing::warn!(object = ?stored.info.name, "it is stored with no fast scan: {error}");
        }
        Ok(stored)
    }

    fn poll_accept(&mut self, cx: &Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        let total = self.written + bytes.len() as u64;
        check_size(total)?;
        if let Some(size) = self.options.size.filter(|&size| total > size) {
            return Poll::Ready(Err(Error::invalid(format!(
                "this is more than the promised {size} bytes; give the right size, or none"
            ))));
        }
        if let (0, &[first, ..]) = (self.written, bytes) {
            self.scans = self.engine.parts.scans.begin(&self.name, &self.sink, first);
        }
        ready!(self.scans.as_mut().map_or(Poll::Ready(()), |scans| scans.poll_ready(cx)));
        let taken = ready!(self.sink.poll_write(cx, bytes))?;
        self.scans.iter_mut().for_each(|scans| scans.push(&bytes[..taken]));
        self.written += taken as u64;
        self.recorder.iter().for_each(|recorder| recorder.note_arrival(self.written));
        Poll::Ready(Ok(taken))
    }
}

/// Makes the `size` bytes in `sink` durable, and stores them as `name`.
async fn commit(
    parts: &Parts,
    name: Name,
    options: WriteOptions,
    sink: Sink,
    size: u64,
) -> Result<Stored> {
    let (allocation, plan) = sink.complete().await?;
    let info = ObjectInfo { size, ..options.describe(&name, &allocation, parts.clock.now()) };
    parts.objects.commit(Object { name, info, allocation }, &plan, options.condition).await
}

fn check_content_type(text: &str) -> Result<()> {
    if text.len() <= MAX_CONTENT_TYPE_BYTES
        && text.bytes().all(|byte| (b' '..=b'~').contains(&byte))
    {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "a content type has at most {MAX_CONTENT_TYPE_BYTES} printable ASCII characters, like `video/mp4`"
    )))
}

fn check_size(bytes: u64) -> Result<()> {
    if bytes <= MAX_OBJECT_BYTES {
        Ok(())
    } else {
        Err(Error::invalid("an object has at most 8 TB; store this in parts"))
    }
}

impl AsyncWrite for Writer {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let taken = ready!(self.poll_accept(cx, bytes));
        if let Err(error) = &taken {
            self.failed = true;
            self.engine.parts.monitor.note_failed_write(error, self.written);
        }
        Poll::Ready(Ok(taken?))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer")
            .field("name", &self.name)
            .field("written", &self.written)
            .finish_non_exhaustive()
    }
}
