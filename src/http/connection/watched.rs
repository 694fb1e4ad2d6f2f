//! A connection's socket, watched for a client that has stopped reading.
//!
//! A player that has paused looks just like a client that will never read, and costs little. So it is cut
//! only after a very long time, or when its slot is wanted.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use crate::http::socket::Socket;
use crate::http::tuning::TUNING;

/// The connections that are past their safe pause wait here, the oldest first. Descriptors run out for the
/// whole process, so all servers share one queue.
static SLOT_WANTED: Notify = Notify::const_new();

/// Cuts the connection that has not read for the longest, if any is past its safe pause.
pub(super) fn make_room() {
    SLOT_WANTED.notify_one();
}

/// How a body learns that hyper has nothing queued and the socket has room. Clones share it.
///
/// hyper flushes its socket after it has polled a body, and only once its queue is empty.
#[derive(Clone, Default)]
pub(super) struct Drained(Arc<Mutex<Drain>>);

#[derive(Clone, Copy, Default, PartialEq)]
enum Drain {
    #[default]
    Unwanted,
    Awaited,
    Done,
}

impl Drained {
    /// Ready after the next flush, which wakes the connection's task.
    pub(super) fn poll_next(&self) -> Poll<()> {
        let mut drain = self.0.lock();
        let is_done = *drain == Drain::Done;
        *drain = if is_done { Drain::Unwanted } else { Drain::Awaited };
        if is_done { Poll::Ready(()) } else { Poll::Pending }
    }
}

pub(super) struct WatchedSocket<S> {
    stream: S,
    pub(super) drained: Drained,
    /// While the socket takes nothing: what ends the wait for it.
    stall_timeout: Option<BoxFuture<'static, ()>>,
    has_unanswered_input: bool,
}

impl<S> WatchedSocket<S> {
    pub(super) fn new(stream: S) -> Self {
        Self {
            stream,
            drained: Drained::default(),
            stall_timeout: None,
            has_unanswered_input: false,
        }
    }

    /// Whether anything has come since the last thing was sent.
    pub(super) fn has_unanswered_input(&self) -> bool {
        self.has_unanswered_input
    }

    fn watch<T>(
        &mut self,
        cx: &mut Context<'_>,
        written: Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        if written.is_ready() {
            (self.stall_timeout, self.has_unanswered_input) = (None, false);
            return written;
        }
        ready!(self.stall_timeout.get_or_insert_with(|| stall_timeout().boxed()).poll_unpin(cx));
        self.stall_timeout = None;
        Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, "the client has stopped reading")))
    }
}

async fn stall_timeout() {
    sleep(TUNING.safe_pause).await;
    // A request for room that nobody could meet at the time is still on record, and is out of date.
    SLOT_WANTED.notified().now_or_never();
    timeout(TUNING.longest_pause - TUNING.safe_pause, SLOT_WANTED.notified()).await.ok();
}

impl<S: Socket> Socket for WatchedSocket<S> {
    fn poll_room(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let room = self.stream.poll_room(cx);
        self.watch(cx, room)
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for WatchedSocket<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let read = Pin::new(&mut self.stream).poll_read(cx, buffer);
        self.has_unanswered_input |= buffer.filled().len() > before;
        read
    }
}

impl<S: Socket> AsyncWrite for WatchedSocket<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(cx, bytes);
        self.watch(cx, written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(cx, slices);
        self.watch(cx, written)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if *self.drained.0.lock() == Drain::Awaited {
            ready!(self.poll_room(cx))?;
            *self.drained.0.lock() = Drain::Done;
            cx.waker().wake_by_ref();
        }
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
