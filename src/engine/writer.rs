//! Writing an object.

use std::fmt;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_util::future::OptionFuture;
use tierstream_config::settings::Durability;
use tokio::io::AsyncWrite;

use super::Engine;
use super::options::WriteOptions;
use super::placing::Plan;
use super::recording::Recorder;
use super::scan::Builder;
use super::sink::{Intent, Sink};
use crate::arrival::Arrival;
use crate::error::{Error, Result};
use crate::footage::RecordingState;
use crate::object::{ObjectInfo, PlayRate, Tiers, Version};
use crate::store::block::{self, MAX_OBJECT_BYTES};
use crate::store::{Holding, Name};

const MAX_CONTENT_TYPE_BYTES: usize = 255;

/// An object that is being written, front to back.
///
/// Nothing is visible, and an old object of the same name is untouched, until [`finish`](Self::finish)
/// returns. A writer that is dropped before then leaves no trace. A [recording](WriteOptions::record) is
/// the exception to both. `flush` and `shutdown` do nothing.
#[must_use = "an object is stored only by `finish`"]
pub struct Writer {
    pub(super) engine: Engine,
    pub(super) name: Name,
    pub(super) options: WriteOptions,
    pub(super) sink: Sink,
    pub(super) written: u64,
    /// Whether a write has been turned away, so that the object would lack part of its data.
    failed: bool,
    recorder: Option<Recorder>,
    tree: Option<Builder>,
}

/// What finishing a writer did.
pub(crate) struct Stored {
    pub(crate) info: ObjectInfo,
    /// What the name stood for until then.
    pub(crate) replaced: Option<Version>,
}

impl Writer {
    pub(super) fn open(engine: &Engine, name: Name, mut options: WriteOptions) -> Result<Self> {
        let is_printable = |text: &String| {
            text.len() <= MAX_CONTENT_TYPE_BYTES
                && text.bytes().all(|byte| (b' '..=b'~').contains(&byte))
        };
        if !options.content_type.as_ref().is_none_or(is_printable) {
            let message = format!(
                "a content type has at most {MAX_CONTENT_TYPE_BYTES} printable ASCII characters, like `video/mp4`"
            );
            return Err(Error::invalid(message));
        }
        check_size(options.size.unwrap_or_default())?;
        let service = options.wish.service(&name, options.size, &engine.0.settings)?;
        let len = options.size.map(block::blocks_for);
        let intent = Intent {
            name: &name,
            len,
            service,
            urgency: options.wish.urgency,
            succeeds: None,
            played_at: None,
        };
        let rule = engine.0.settings.rule_for(name.as_str());
        let is_local = rule.is_none_or(|rule| rule.remote.is_none());
        let may_land = is_local
            && !options.is_recording
            && rule.is_some_and(|rule| rule.durability == Durability::Fast);
        let landing = len.filter(|_| may_land).and_then(|len| Plan::landing(engine, len));
        let landed = landing.and_then(|plan| Sink::open_as(engine, intent, plan, None).ok());
        let sink = landed.map_or_else(|| Sink::open(engine, intent), Ok);
        let mut sink = sink.inspect_err(|error| {
            engine.count_refusal(error, &name, service);
            engine.0.monitor.refused_writes.note(error, 0);
        })?;
        let recorder = options.is_recording.then(|| {
            options.play_rate = options.play_rate.or(options.wish.rate);
            Recorder::begin(
                engine,
                &name,
                options.describe(engine, &name, &sink.holding),
                &mut sink,
            )
        });
        Ok(Self {
            sink,
            engine: engine.clone(),
            name,
            options,
            written: 0,
            failed: false,
            recorder,
            tree: None,
        })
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
        Ok(super::to_completion(self.end(RecordingState::CutShort)).await?.info)
    }

    pub(crate) async fn store(self) -> Result<Stored> {
        let lack = match self.options.size {
            _ if self.failed => "an earlier write failed".to_owned(),
            Some(size) if size != self.written => {
                format!("only {} of the promised {size} bytes were written", self.written)
            }
            _ => return super::to_completion(self.end(RecordingState::Complete)).await,
        };
        let outcome = match self.cut_short().await {
            Ok(_) => "the recording was cut short",
            Err(_) => "the object was not stored; write it again",
        };
        Err(Error::invalid(format!("{lack}, so {outcome}")))
    }

    async fn end(mut self, state: RecordingState) -> Result<Stored> {
        let (engine, tree) = (self.engine.clone(), self.tree.take());
        let written = self.written;
        let stored = match self.recorder.take() {
            Some(recorder) => recorder.end(self.sink, state).await,
            None => self.commit().await,
        };
        let stored = stored.inspect_err(|it| engine.0.monitor.refused_writes.note(it, written))?;
        let derive = async {
            if let Some(replaced) = stored.replaced {
                engine.remove_scans(replaced).await?;
            }
            OptionFuture::from(tree.map(|tree| tree.finish(&stored.info))).await.transpose()
        };
        if let Err(error) = derive.await {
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
            self.tree = Builder::new(&self.engine, &self.name, &self.sink, first);
        }
        ready!(self.tree.as_mut().map_or(Poll::Ready(()), |tree| tree.poll_ready(cx)));
        let taken = ready!(self.sink.poll_write(cx, bytes))?;
        self.tree.iter_mut().for_each(|tree| tree.push(&bytes[..taken]));
        self.written += taken as u64;
        self.recorder.iter().for_each(|recorder| recorder.note_arrival(self.written));
        Poll::Ready(Ok(taken))
    }
}

impl WriteOptions {
    /// The object that these options make in `holding`, as if it were empty and stored now.
    pub(super) fn describe(&self, engine: &Engine, name: &Name, holding: &Holding) -> ObjectInfo {
        let now = engine.0.clock.now();
        ObjectInfo {
            name: name.as_str().to_owned(),
            size: 0,
            modified: now.wall,
            content_type: self.content_type.clone(),
            version: Version(holding.id.0),
            tiers: Tiers::default(),
            pinned: false,
            play_rate: self.play_rate.map(PlayRate::own),
            media: None,
            recording: None,
            held: false,
            copy: None,
            arrival: Some(Arrival::at(now.steady)),
        }
    }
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
            self.engine.0.monitor.refused_writes.note(error, self.written);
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
