//! A long response, which hyper only begins.
//!
//! hyper keeps 18 kB for a connection and queues chunks ahead of the socket. For thousands of slow streams that
//! is more than all their buffers. So once the head and the first chunk are out, hyper is let go, and each further
//! chunk is fetched only when the socket has room for it. The price is that the connection is not used again.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use axum::response::Response;
use bytes::Bytes;
use hyper::body::{Body as _, Frame, SizeHint};
use hyper::header::{CONNECTION, HeaderValue};
use tokio::io::ReadBuf;
use tokio::sync::oneshot;

use crate::http::socket::Socket;

/// Marks a response that has a length and will take long to send, as an extension of it.
#[derive(Clone, Copy, Debug)]
pub(in crate::http) struct Lasting;

/// Gets the rest of a body when all that came before is in the socket.
pub(super) type Baton = oneshot::Sender<Body>;

/// Cuts the response down to hyper's part of it.
pub(super) fn begin(mut response: Response, baton: Baton) -> Response {
    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    response.map(|body| Body::new(Beginning(Some((body, baton)))))
}

/// Sends the rest, unless the client leaves first.
pub(super) async fn finish(link: &mut impl Socket, mut rest: Body) -> io::Result<()> {
    let mut chunk = Bytes::new();
    poll_fn(|cx| {
        if poll_departure(link, cx)?.is_ready() {
            return Poll::Ready(Err(io::ErrorKind::UnexpectedEof.into()));
        }
        loop {
            while !chunk.is_empty() {
                let sent = ready!(Pin::new(&mut *link).poll_write(cx, &chunk))?;
                chunk = chunk.slice(sent..);
            }
            if rest.size_hint().exact() != Some(0) {
                ready!(link.poll_room(cx))?;
            }
            let Some(frame) = ready!(Pin::new(&mut rest).poll_frame(cx)) else {
                return Pin::new(&mut *link).poll_shutdown(cx);
            };
            chunk = frame.map_err(io::Error::other)?.into_data().unwrap_or_default();
        }
    })
    .await
}

/// Ready when the client has closed. Whatever it sends is dropped, since unread data would turn our own close
/// into a reset.
fn poll_departure(link: &mut impl Socket, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
    let mut dropped = [0; 256];
    loop {
        let mut input = ReadBuf::new(&mut dropped);
        ready!(Pin::new(&mut *link).poll_read(cx, &mut input))?;
        if input.filled().is_empty() {
            return Poll::Ready(Ok(()));
        }
    }
}

/// Has the length of the whole body, but yields one chunk and then waits for good.
struct Beginning(Option<(Body, Baton)>);

impl hyper::body::Body for Beginning {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let Some((body, _)) = &mut self.0 else { return Poll::Pending };
        let frame = ready!(Pin::new(body).poll_frame(cx));
        let first = |chunk| Bytes::from_owner(FirstChunk { chunk, rest: self.0.take() });
        Poll::Ready(frame.map(|frame| Ok(frame?.map_data(first))))
    }

    fn size_hint(&self) -> SizeHint {
        self.0.as_ref().map(|(body, _)| body.size_hint()).unwrap_or_default()
    }
}

/// With vectored writes, hyper keeps a chunk until it has written the last byte of it.
struct FirstChunk {
    chunk: Bytes,
    rest: Option<(Body, Baton)>,
}

impl AsRef<[u8]> for FirstChunk {
    fn as_ref(&self) -> &[u8] {
        &self.chunk
    }
}

impl Drop for FirstChunk {
    fn drop(&mut self) {
        if let Some((rest, baton)) = self.rest.take() {
            baton.send(rest).ok();
        }
    }
}
