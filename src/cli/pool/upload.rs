//! A request body that ends only when it is told to.
//!
//! With a plain channel, a sender that is dropped by a failure or a signal would look like the end of
//! the data, and the server would store half an object.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use hyper::body::{Body, Frame, SizeHint};
use tokio::sync::mpsc;

use super::Source;
use crate::cli::failure::Outcome;

pub(super) struct Upload {
    chunks: mpsc::Receiver<Option<Bytes>>,
    size: Option<u64>,
}

impl Upload {
    /// The body, and the work of feeding it. That stops early, without an error of its own, if the
    /// connection closes.
    pub(super) fn of(mut source: Source) -> (Self, impl Future<Output = Outcome>) {
        let (sender, chunks) = mpsc::channel(1);
        let body = Self { chunks, size: source.size() };
        let feed = async move {
            loop {
                let chunk = source.next().await?;
                let is_end = chunk.is_none();
                if sender.send(chunk).await.is_err() || is_end {
                    return Ok(());
                }
            }
        };
        (body, feed)
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        Poll::Ready(match ready!(self.chunks.poll_recv(cx)) {
            Some(chunk) => chunk.map(|chunk| Ok(Frame::data(chunk))),
            None => Some(Err(io::ErrorKind::UnexpectedEof.into())),
        })
    }

    fn size_hint(&self) -> SizeHint {
        self.size.map_or_else(SizeHint::new, SizeHint::with_exact)
    }
}
