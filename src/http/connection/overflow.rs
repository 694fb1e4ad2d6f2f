//! Connections for which there is no room. Each gets one answer at once: a 503, unless it asks how the server is.
//!
//! Only a few are open at a time, and more wait in the listener's backlog. While any waits, a connection
//! with a slow client is closed, so that no crowd can keep a health check waiting.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::response::IntoResponse;
use futures_util::future::{Either, TryFutureExt, ready};
use hyper::Request;
use hyper::body::{Body, Incoming};
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{Semaphore, watch};
use tokio::time::sleep;

use super::{Handler, linger, protocol, watched};
use crate::http::problem::Failure;
use crate::http::routes::HEALTH;
use crate::http::tuning::TUNING;
use crate::metrics;

/// These open no file, and are how an operator learns what is wrong.
const ALWAYS_ANSWERED: [&str; 3] = [HEALTH, "/metrics", "/api/status"];

pub(in crate::http) struct Overflow {
    slots: Arc<Semaphore>,
    is_crowded: watch::Sender<bool>,
}

impl Overflow {
    pub(in crate::http) fn new(at_once: usize) -> Self {
        Self { slots: Semaphore::new(at_once).into(), is_crowded: watch::Sender::new(false) }
    }

    /// Makes room for the client's next try if it can, and [answers](Self::answer) this one.
    pub(in crate::http) async fn reject<S: AsyncRead + AsyncWrite + Unpin, H: Handler>(
        &self,
        stream: S,
        handler: H,
        refusal: Failure,
    ) -> impl Future<Output = ()> + use<S, H> {
        watched::make_room();
        self.answer(stream, handler, refusal).await
    }

    /// Waits for a slot, and returns the task that answers `stream`, with `refusal` for most requests.
    pub(super) async fn answer<S: AsyncRead + AsyncWrite + Unpin, H: Handler>(
        &self,
        stream: S,
        handler: H,
        refusal: Failure,
    ) -> impl Future<Output = ()> + use<S, H> {
        let slot = match self.slots.clone().try_acquire_owned() {
            Ok(slot) => Some(slot),
            Err(_) => self.shed_during(self.slots.clone().acquire_owned()).await.ok(),
        };
        let mut is_crowded = self.is_crowded.subscribe();
        async move {
            let _held = slot;
            let is_wanted = async {
                sleep(TUNING.overflow_grace).await;
                is_crowded.wait_for(|&is_crowded| is_crowded).await.is_ok()
            };
            tokio::select! {
                biased;
                () = answer_once(stream, handler, refusal) => {}
                true = is_wanted => {}
                () = sleep(TUNING.overflow_timeout) => {}
            }
        }
    }

    /// Closes the connections that are past their grace, for as long as `wait` lasts.
    pub(in crate::http) async fn shed_during<T>(&self, wait: impl Future<Output = T>) -> T {
        self.is_crowded.send_replace(true);
        let outcome = wait.await;
        self.is_crowded.send_replace(false);
        outcome
    }
}

async fn answer_once(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    handler: impl Handler,
    refusal: Failure,
) {
    let may_be_sending = AtomicBool::new(false);
    let service = service_fn(|request: Request<Incoming>| {
        may_be_sending.store(!request.body().is_end_stream(), Ordering::Relaxed);
        let answer = if ALWAYS_ANSWERED.contains(&request.uri().path()) {
            Either::Left(handler.call(request))
        } else {
            Either::Right(ready(Ok(refusal.clone().into_response())))
        };
        answer.inspect_ok(|response| metrics::count_response(response.status().as_u16()))
    });
    let connection = protocol(TUNING.rejection_timeout)
        .keep_alive(false)
        .serve_connection(TokioIo::new(&mut stream), service);
    if connection.await.is_ok() && may_be_sending.into_inner() {
        linger(stream, TUNING.rejection_timeout).await;
    }
}
