//! Writing an object.

use std::fmt;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tierstream_config::settings::Durability;
use tokio::io::AsyncWrite;

use super::Engine;
use super::options::WriteOptions;
use super::placing::Plan;
use super::sink::{Intent, Sink};
use crate::error::{Error, Result};

use crate::object::ObjectInfo;

use crate::store::Name;
use crate::store::block::{self, MAX_OBJECT_BYTES};

const MAX_CONTENT_TYPE_BYTES: usize = 255;

/// An object that is being written, front to back.
///
/// Nothing is visible, and an old object of the same name is untouched, until [`finish`](Self::finish)
/// returns. A writer that is dropped before then leaves no trace. `flush` and `shutdown` do nothing.
#[must_use = "an object is stored only by `finish`"]
pub struct Writer {
    pub(super) engine: Engine,
    pub(super) name: Name,
    pub(super) options: WriteOptions,
    pub(super) sink: Sink,
    pub(super) written: u64,
    /// Whether a write has been turned away, so that the object would lack part of its data.
    failed: bool,
}

/// What finishing a writer did.
pub(crate) struct Stored {
    pub(crate) info: ObjectInfo,
    /// Whether the name stood for another object until then.
    pub(crate) has_replaced: bool,
}

impl Writer {
    pub(super) fn open(engine: &Engine, name: Name, options: WriteOptions) -> Result<Self> {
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
        let intent =
            Intent { name: &name, len, service, urgency: options.wish.urgency, succeeds: None };
        let rule = engine.0.settings.rule_for(name.as_str());
        let may_land = rule.is_some_and(|rule| rule.durability == Durability::Fast);
        let landing = len.filter(|_| may_land).and_then(|len| Plan::landing(engine, len));
        let landed = landing.and_then(|plan| Sink::open_as(engine, intent, plan, None).ok());
        let sink = landed.map_or_else(|| Sink::open(engine, intent), Ok);
        Ok(Self {
            sink: engine.counting_refusal(sink)?,
            engine: engine.clone(),
            name,
            options,
            written: 0,
            failed: false,
        })
    }

    /// Stores the object, in place of any other of its name. When this returns `Ok`, the object survives
    /// a power cut.
    ///
    /// If the future is dropped after it has been polled, the object is still stored whole or not at all.
    pub async fn finish(self) -> Result<ObjectInfo> {
        Ok(self.store().await?.info)
    }

    pub(crate) async fn store(self) -> Result<Stored> {
        if self.failed {
            return Err(Error::invalid(
                "an earlier write failed, so the object was not stored; write it again",
            ));
        }
        if let Some(size) = self.options.size.filter(|&size| size != self.written) {
            return Err(Error::invalid(format!(
                "only {} of the promised {size} bytes were written, so the object was not stored",
                self.written
            )));
        }
        super::to_completion(self.commit()).await
    }

    fn poll_accept(&mut self, cx: &Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        let total = self.written + bytes.len() as u64;
        check_size(total)?;
        if let Some(size) = self.options.size.filter(|&size| total > size) {
            return Poll::Ready(Err(Error::invalid(format!(
                "this is more than the promised {size} bytes; give the right size, or none"
            ))));
        }
        let taken = ready!(self.sink.poll_write(cx, bytes))?;
        self.written += taken as u64;
        Poll::Ready(Ok(taken))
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
        self.failed |= taken.is_err();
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
