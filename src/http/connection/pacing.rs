//! Keeping a response from running ahead of its socket.
//!
//! hyper asks a body for chunks until its own queue is full, and a client that has stopped reading would leave
//! them there. So each chunk after the first waits until the last is in the socket, and that has room again.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use axum::response::Response;
use bytes::Bytes;
use hyper::body::{Body as _, Frame, SizeHint};

use super::chunks::Chunks;
use super::watched::Drained;
use crate::http::socket::UNSENT_BYTES;

/// How many chunks at the front of a response's body are in memory already, as an extension of it. Holding them
/// back would save nothing, so they go out in one write.
#[derive(Clone, Copy, Debug)]
pub(in crate::http) struct FetchedChunks(pub(in crate::http) usize);

pub(super) struct Paced {
    body: Body,
    /// `None` if no chunk has to wait.
    drained: Option<Drained>,
    may_fetch: bool,
    /// How many chunks make up the next frame.
    chunks_at_once: usize,
}

impl Paced {
    /// A body that the socket takes at once does not wait for it.
    pub(super) fn wrap(response: Response, drained: &Drained) -> Response<Self> {
        let chunks_at_once = response.extensions().get().map_or(1, |&FetchedChunks(count)| count);
        response.map(|body| {
            let is_short = body.size_hint().upper().is_some_and(|len| len <= UNSENT_BYTES.into());
            let drained = (!is_short).then(|| drained.clone());
            Self { drained, chunks_at_once, ..Self::unpaced(body) }
        })
    }

    pub(super) fn unpaced(body: Body) -> Self {
        Self { body, drained: None, may_fetch: true, chunks_at_once: 1 }
    }

    fn poll_chunk(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, axum::Error>>> {
        Pin::new(&mut self.body)
            .poll_frame(cx)
            .map_ok(|frame| frame.into_data().unwrap_or_default())
    }
}

impl hyper::body::Body for Paced {
    type Data = Chunks;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Chunks>, axum::Error>>> {
        if !self.may_fetch
            && let Some(drained) = &self.drained
            && self.body.size_hint().exact() != Some(0)
        {
            ready!(drained.poll_next());
            self.may_fetch = true;
        }
        let Some(first) = ready!(self.poll_chunk(cx)?) else { return Poll::Ready(None) };
        self.may_fetch = false;
        let mut chunks = Chunks::from(first);
        for _ in 1..std::mem::replace(&mut self.chunks_at_once, 1) {
            let Poll::Ready(Some(next)) = self.poll_chunk(cx)? else { break };
            chunks.push(next);
        }
        Poll::Ready(Some(Ok(Frame::data(chunks))))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
