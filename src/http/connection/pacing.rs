//! Keeping a response from running ahead of its socket.
//!
//! hyper asks a body for chunks until its own queue is full, and a client that has stopped reading would leave
//! them there. So each chunk after the first waits until the last is in the socket, and that has room again.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use bytes::Bytes;
use hyper::body::{Body as _, Frame, SizeHint};

use super::watched::Drained;
use crate::http::socket::UNSENT_BYTES;

pub(super) struct Paced {
    body: Body,
    drained: Drained,
    may_fetch: bool,
}

impl Paced {
    /// A body that the socket takes at once is left as it is.
    pub(super) fn wrap(body: Body, drained: &Drained) -> Body {
        if body.size_hint().upper().is_some_and(|len| len <= UNSENT_BYTES.into()) {
            return body;
        }
        Body::new(Self { body, drained: drained.clone(), may_fetch: true })
    }
}

impl hyper::body::Body for Paced {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        if !self.may_fetch && self.body.size_hint().exact() != Some(0) {
            ready!(self.drained.poll_next());
            self.may_fetch = true;
        }
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
        self.may_fetch = false;
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
