//! Requests that change an object or the disks. Each is carried out even if its client does not wait for the answer.
//!
//! ffmpeg sends a segment, closes, and shows no error. hyper drops a request when it sees that close, and may not
//! have begun on it by then. So a change is a task of its own, and one that fails is logged.

use std::convert::Infallible;
use std::time::Instant;

use axum::response::{IntoResponse, Response};
use hyper::{Request, StatusCode};
use parking_lot::Mutex;
use tokio::sync::watch;

use super::Peer;
use crate::error::Error;
use crate::http::problem::Failure;
use crate::http::routes::{DISKS, OBJECTS};
use crate::throttle::Throttle;
use crate::wire::Problem;

static FAILURES: Mutex<Throttle> = Mutex::new(Throttle::new());

/// The changes that one connection has begun.
#[derive(Default)]
pub(super) struct Changes(watch::Sender<()>);

/// A change that is under way.
pub(super) struct Change {
    /// Its method and path. The query may hold the token.
    title: String,
    peer: Peer,
    _counted: watch::Receiver<()>,
}

impl Changes {
    pub(super) fn note<B>(&self, request: &Request<B>, peer: Peer) -> Option<Change> {
        let (method, path) = (request.method(), request.uri().path());
        let is_change = !method.is_safe() && (path.starts_with(OBJECTS) || path == DISKS);
        is_change.then(|| Change {
            title: format!("{method} {path}"),
            peer,
            _counted: self.0.subscribe(),
        })
    }

    /// Waits for all of them to end. A connection keeps its slot until then, which bounds their number.
    pub(super) async fn end(&self) {
        self.0.closed().await;
    }
}

impl Change {
    /// Begins at once, and goes on if what it returns is dropped.
    pub(super) fn begin(
        self,
        answer: impl Future<Output = Result<Response, Infallible>> + Send + 'static,
    ) -> impl Future<Output = Result<Response, Infallible>> {
        let task = tokio::spawn(async move {
            let Ok(response) = answer.await;
            self.log(&response);
            response
        });
        async {
            Ok(task
                .await
                .unwrap_or_else(|error| Failure::from(Error::Io(error.into())).into_response()))
        }
    }

    fn log(&self, response: &Response) {
        let is_routine =
            [StatusCode::NOT_FOUND, StatusCode::PRECONDITION_FAILED].contains(&response.status());
        let Some(problem) = response.extensions().get::<Problem>().filter(|_| !is_routine) else {
            return;
        };
        if let Some(ending) = FAILURES.lock().allow(Instant::now()) {
            let (request, Peer(peer), cause) = (&self.title, self.peer, &problem.message);
            tracing::warn!(?request, %peer, ?cause, "a change has failed{ending}");
        }
    }
}
