//! A bound on the memory of the answers that are made whole before they are sent, such as listings.
//!
//! One can take a megabyte, and waits for a client that may never read it. Refusing new ones would let such
//! clients lock out the others, so it is the oldest that are dropped.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::StatusCode;
use hyper::body::{Frame, SizeHint};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::BUFFER_BYTES;
use crate::http::problem::Failure;
use crate::http::tuning::TUNING;

/// The bound is on the process's memory, so all its servers share it.
pub(super) static BUFFERED: BufferedResponses = BufferedResponses::new();

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Listing,
    Other,
}

impl Kind {
    /// `None` for a request whose response is streamed, and so is not buffered.
    pub(super) fn of(path: &str) -> Option<Self> {
        match path {
            "/api/objects" => Some(Self::Listing),
            _ => (path.starts_with("/api/") || path == "/metrics").then_some(Self::Other),
        }
    }
}

pub(super) struct BufferedResponses {
    listing_permits: Semaphore,
    waiting: Mutex<Waiting>,
}

struct Waiting {
    /// By age.
    bodies: BTreeMap<u64, Box<[u8]>>,
    bytes: usize,
    next_number: u64,
}

impl BufferedResponses {
    const fn new() -> Self {
        let waiting = Waiting { bodies: BTreeMap::new(), bytes: 0, next_number: 0 };
        Self {
            listing_permits: Semaphore::const_new(TUNING.listings_at_once),
            waiting: Mutex::new(waiting),
        }
    }

    /// Awaits `answer`, and keeps its body here if that is long.
    pub(super) async fn make(
        &'static self,
        kind: Kind,
        answer: impl Future<Output = Result<Response, Infallible>>,
    ) -> Response {
        let turn = async {
            if kind == Kind::Listing { self.listing_permits.acquire().await.ok() } else { None }
        };
        let Ok(_turn) = timeout(TUNING.listing_timeout, turn).await else {
            let message = format!(
                "only {} listings are made at once, and no turn came in {:?}; try again later",
                TUNING.listings_at_once, TUNING.listing_timeout
            );
            return Failure::new(StatusCode::SERVICE_UNAVAILABLE, "busy", message).into_response();
        };
        let Ok(response) = answer.await;
        let len = hyper::body::Body::size_hint(response.body()).exact();
        if len.is_none_or(|len| len <= BUFFER_BYTES as u64) {
            return response;
        }
        let (head, body) = response.into_parts();
        match body.collect().await {
            Ok(whole) => Response::from_parts(head, Body::new(self.keep(&whole.to_bytes()))),
            Err(error) => Failure::from(crate::Error::Io(io::Error::other(error))).into_response(),
        }
    }

    fn keep(&'static self, body: &[u8]) -> BufferedBody {
        let mut waiting = self.waiting.lock();
        while waiting.bytes + body.len() > TUNING.buffered_bytes
            && let Some((_, oldest)) = waiting.bodies.pop_first()
        {
            waiting.bytes -= oldest.len();
        }
        let number = waiting.next_number;
        waiting.next_number += 1;
        waiting.bytes += body.len();
        waiting.bodies.insert(number, body.into());
        BufferedBody { owner: self, number, unsent: body.len() }
    }
}

/// A buffered response as a body. It gives out copies, since a slice would keep the whole alive.
struct BufferedBody {
    owner: &'static BufferedResponses,
    number: u64,
    unsent: usize,
}

impl hyper::body::Body for BufferedBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if self.unsent == 0 {
            return Poll::Ready(None);
        }
        let waiting = self.owner.waiting.lock();
        let Some(body) = waiting.bodies.get(&self.number) else {
            return Poll::Ready(Some(Err(io::Error::other("newer answers needed its memory"))));
        };
        let piece = &body[body.len() - self.unsent..][..self.unsent.min(BUFFER_BYTES / 2)];
        self.unsent -= piece.len();
        Poll::Ready(Some(Ok(Frame::data(Bytes::copy_from_slice(piece)))))
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.unsent as u64)
    }
}

impl Drop for BufferedBody {
    fn drop(&mut self) {
        let mut waiting = self.owner.waiting.lock();
        waiting.bytes -= waiting.bodies.remove(&self.number).map_or(0, |body| body.len());
    }
}

#[cfg(test)]
mod tests {
    use std::future::{pending, ready};
    use std::time::Duration;

    use tokio::time::Instant;

    use super::*;

    #[tokio::test]
    async fn the_oldest_report_gives_way_and_one_that_has_gone_takes_no_room() {
        static BUFFERED: BufferedResponses = BufferedResponses::new();
        let text = Vec::from_iter((0..TUNING.buffered_bytes / 2).map(|at| (at % 251) as u8));
        let make = || BUFFERED.make(Kind::Other, ready(Ok(text.clone().into_response())));
        let (first, second) = (make().await, make().await);
        drop(make().await);
        let fourth = make().await;
        assert!(first.collect().await.is_err());
        for whole in [second, fourth] {
            assert!(whole.collect().await.unwrap().to_bytes() == text);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn listings_that_hang_hold_up_only_listings_and_those_not_for_long() {
        static BUFFERED: BufferedResponses = BufferedResponses::new();
        for _ in 0..TUNING.listings_at_once {
            tokio::spawn(BUFFERED.make(Kind::Listing, pending()));
        }
        tokio::task::yield_now().await;
        for (kind, status, wait) in
            [(Kind::Other, 200, Duration::ZERO), (Kind::Listing, 503, TUNING.listing_timeout)]
        {
            let start = Instant::now();
            let response = BUFFERED.make(kind, ready(Ok(().into_response()))).await;
            assert_eq!((response.status().as_u16(), start.elapsed()), (status, wait));
        }
    }
}
