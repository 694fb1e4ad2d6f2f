//! A long response, which hyper only begins.
//!
//! hyper keeps 18 kB for a connection. For thousands of slow streams that is more than all their buffers. So
//! once the head is out, hyper is let go, and each chunk is fetched only when the socket has room for it. The
//! price is that the connection is not used again.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use axum::response::Response;
use bytes::Bytes;
use hyper::body::{Body as _, Frame, SizeHint};
use hyper::header::{CONNECTION, HeaderValue};
use parking_lot::Mutex;
use tokio::io::ReadBuf;

use super::pacing::Paced;
use super::watched::Drained;
use crate::http::socket::Socket;

/// Marks a response that has a length and will take long to send, as an extension of it.
#[derive(Clone, Copy, Debug)]
pub(in crate::http) struct LongResponse;

/// Takes a response's body from hyper.
pub(super) struct Relay {
    /// It is here once all that comes before it is in the socket.
    taken: Arc<Mutex<Option<Body>>>,
    drained: Drained,
}

impl Relay {
    pub(super) fn new(drained: Drained) -> Self {
        Self { taken: Arc::default(), drained }
    }

    /// Leaves hyper only the head of a long response, and one chunk at a time of any other.
    pub(super) fn intercept(&self, mut response: Response) -> Response<Paced> {
        if response.extensions().get::<LongResponse>().is_none() {
            return Paced::wrap(response, &self.drained);
        }
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        let (taken, drained) = (self.taken.clone(), self.drained.clone());
        response.map(|body| {
            let size = body.size_hint();
            Paced::unpaced(Body::new(Placeholder { size, body: Some(body), taken, drained }))
        })
    }

    /// The body is handed over while hyper is polled, so this needs no waker if it is polled next.
    pub(super) fn poll_body(&self) -> Poll<Body> {
        self.taken.lock().take().map_or(Poll::Pending, Poll::Ready)
    }
}

/// Sends the body, unless the client leaves first.
pub(super) async fn finish(socket: &mut impl Socket, mut body: Body) -> io::Result<()> {
    let mut chunk = Bytes::new();
    poll_fn(|cx| {
        if poll_closed(socket, cx)?.is_ready() {
            return Poll::Ready(Err(io::ErrorKind::UnexpectedEof.into()));
        }
        loop {
            while !chunk.is_empty() {
                let sent = ready!(Pin::new(&mut *socket).poll_write(cx, &chunk))?;
                chunk = chunk.slice(sent..);
            }
            if body.size_hint().exact() != Some(0) {
                ready!(socket.poll_room(cx))?;
            }
            let Some(frame) = ready!(Pin::new(&mut body).poll_frame(cx)) else {
                return Pin::new(&mut *socket).poll_shutdown(cx);
            };
            chunk = frame.map_err(io::Error::other)?.into_data().unwrap_or_default();
        }
    })
    .await
}

/// Ready when the client has closed. Whatever it sends is dropped, since unread data would turn our own close
/// into a reset.
fn poll_closed(socket: &mut impl Socket, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
    let mut dropped = [0; 256];
    loop {
        let mut input = ReadBuf::new(&mut dropped);
        ready!(Pin::new(&mut *socket).poll_read(cx, &mut input))?;
        if input.filled().is_empty() {
            return Poll::Ready(Ok(()));
        }
    }
}

/// Has the length of the body, and never a byte of it.
struct Placeholder {
    size: SizeHint,
    body: Option<Body>,
    taken: Arc<Mutex<Option<Body>>>,
    drained: Drained,
}

impl hyper::body::Body for Placeholder {
    type Data = Bytes;
    type Error = Infallible;

    /// When hyper asks for a body it has queued the head.
    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        if self.body.is_some() && self.drained.poll_next().is_ready() {
            let body = self.body.take();
            *self.taken.lock() = body;
        }
        Poll::Pending
    }

    fn size_hint(&self) -> SizeHint {
        self.size
    }
}
