//! The routes that tell about the pool. None of them touches a disk, but to list a library.

use std::num::NonZeroUsize;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::response::IntoResponse;
use hyper::header::CONTENT_TYPE;
use hyper::{StatusCode, Uri};

use super::problem::Failure;
use super::routes::App;
use super::target::Query;
use crate::engine::ListOptions;
use crate::metrics::Exporter;
use crate::object::Listing;
use crate::status::Status;

const LONGEST_PAGE: usize = 1000;

pub(super) async fn list(State(app): State<Arc<App>>, uri: Uri) -> Result<Json<Listing>, Failure> {
    let query = Query::of(&uri);
    let limit: Option<NonZeroUsize> = query.parsed("limit").map_err(|_| {
        Failure::invalid(format!("`limit` is a number of objects; give 1 to {LONGEST_PAGE}"))
    })?;
    let limit = limit.map_or(LONGEST_PAGE, |limit| limit.get().min(LONGEST_PAGE));
    let (prefix, after) = (query.text("prefix")?.unwrap_or_default(), query.text("after")?);
    match query.text("delimiter")?.as_deref() {
        None => {}
        Some("/") => return Ok(Json(app.engine.list_folder(&prefix, after, limit).await?)),
        Some(_) => return Err(Failure::invalid("the only `delimiter` is `/`; give that, or none")),
    }
    // One more than is wanted shows whether there is another page.
    let mut options = ListOptions::new().prefix(prefix).during(query.period()?).limit(limit + 1);
    if let Some(after) = after {
        options = options.after(after);
    }
    let mut objects = app.engine.list(options).await?;
    let next = (objects.len() > limit).then(|| objects[limit - 1].name.clone());
    objects.truncate(limit);
    Ok(Json(Listing { objects, folders: None, next }))
}

pub(super) async fn status(State(app): State<Arc<App>>) -> Json<Status> {
    Json(app.engine.status())
}

pub(super) async fn metrics(State(app): State<Arc<App>>) -> impl IntoResponse {
    let page = Exporter::installed().render(&app.engine.status());
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], page)
}

pub(super) async fn health(State(app): State<Arc<App>>) -> Result<&'static str, Failure> {
    if app.engine.is_running() {
        return Ok("ok\n");
    }
    let message = "the engine's IO thread has ended; see the log, and restart the server";
    Err(Failure::new(StatusCode::SERVICE_UNAVAILABLE, "stopped", message))
}
