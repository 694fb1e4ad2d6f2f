//! Which handler answers which request, and what the handlers share.

use std::convert::Infallible;
use std::path::PathBuf;
use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use hyper::{Method, StatusCode};
use tokio::sync::oneshot;

use super::problem::Failure;
use super::segments::Segments;
use super::tickets::{self, Tickets};
use super::{api, cache, control, dashboard, download, feeds, holds, upload};
use crate::engine::Engine;

pub(super) const DISKS: &str = "/api/disks";
pub(super) const FOOTAGE: &str = "/footage/";
pub(super) const READINESS: &str = "/readyz";
pub(super) const HEALTH: &str = "/healthz";
pub(super) const OBJECTS: &str = "/objects/";

const INDEX: &str = "tierstream

GET /                                   the dashboard
GET, HEAD, PUT, DELETE /objects/NAME    an object; ?rate=8Mbit/s reserves that rate
GET /api/objects                        a listing; takes ?prefix=, ?delimiter=/, ?order=, ?after= and ?limit=
GET /footage/PREFIX?from=&to=           what was recorded in that time
POST /api/hold, /api/release            keep footage from retention
GET /api/holds                          the holds, and what each covers
POST /api/accept-clock                  lets retention count a jump of the clock
GET /api/status                         streams, DRAM and devices
GET /api/streams                        each open stream; takes ?prefix=, ?offset= and ?limit=
GET /api/room?rate=8Mbit/s              how many more readers at that rate would fit
POST /api/tickets?name=NAME             a secret that reads one object
GET /api/pins                           the pinned names and prefixes
POST /api/pin, /api/unpin, /api/prefetch  steer the cache
POST /api/disks                         adds, replaces or removes a disk
POST /api/scrub                         begins a scrub
GET /metrics                            the status, for Prometheus
GET /readyz?rate=8Mbit/s                the room left, as a 503 if there is none
GET /healthz                            whether the engine is running
";

/// The server's one hold on the engine.
pub(super) struct App {
    pub(super) engine: Engine,
    pub(super) config_file: PathBuf,
    pub(super) segments: Segments,
    pub(super) tickets: Tickets,
    /// Comes after `engine`, so that by the time it is dropped the engine has been.
    _alive: oneshot::Sender<Infallible>,
}

impl App {
    pub(super) fn new(
        engine: Engine,
        config_file: PathBuf,
        alive: oneshot::Sender<Infallible>,
    ) -> Arc<Self> {
        let (segments, tickets) = Default::default();
        Arc::new(Self { engine, config_file, segments, tickets, _alive: alive })
    }
}

pub(super) fn router(app: Arc<App>) -> Router {
    let object = get(download::get).put(upload::put).delete(upload::delete);
    dashboard::routes()
        .route("/api", get(INDEX))
        .route(HEALTH, get(api::health))
        .route(READINESS, get(api::readiness))
        .route("/metrics", get(api::metrics))
        .route("/api/status", get(api::status))
        .route("/api/objects", get(api::list))
        .route("/api/streams", get(api::streams))
        .route("/api/room", get(api::room))
        .route("/api/tickets", post(tickets::issue))
        .route("/api/pins", get(cache::pins))
        .route("/api/pin", post(cache::pin))
        .route("/api/unpin", post(cache::unpin))
        .route("/api/prefetch", post(cache::prefetch))
        .route("/api/hold", post(holds::hold))
        .route("/api/release", post(holds::release))
        .route("/api/holds", get(holds::list))
        .route("/api/accept-clock", post(holds::accept_clock))
        .route(FOOTAGE, get(feeds::footage))
        .route(&format!("{FOOTAGE}{{*prefix}}"), get(feeds::footage))
        .route(DISKS, post(control::change_disks))
        .route("/api/scrub", post(control::scrub))
        // A wildcard does not match the empty name, which deserves its own error.
        .route(OBJECTS, object.clone())
        .route(&format!("{OBJECTS}{{*name}}"), object)
        .method_not_allowed_fallback(wrong_method)
        .fallback(no_route)
        .with_state(app)
}

async fn wrong_method(method: Method) -> Failure {
    let message = format!("this route does not take {method}; use a method in the Allow header");
    Failure::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", message)
}

async fn no_route() -> Failure {
    let message = "there is no such route; objects are at /objects/NAME, and /api lists the rest";
    Failure::new(StatusCode::NOT_FOUND, "no_route", message)
}
