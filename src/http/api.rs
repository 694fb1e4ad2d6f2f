//! The routes that tell about the pool. None of them touches a disk, but to list a library.

use std::num::NonZeroUsize;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::response::IntoResponse;
use hyper::header::CONTENT_TYPE;
use hyper::{StatusCode, Uri};
use serde::Serialize;
use tierstream_config::Rate;

use super::problem::Failure;
use super::routes::App;
use super::target::Query;
use crate::activity::{Room, StreamInfo};
use crate::engine::ListOptions;
use crate::footage::Period;
use crate::metrics::Exporter;
use crate::object::Listing;
use crate::status::Status;

const LONGEST_PAGE: usize = 1000;

/// One page of `/api/streams`.
#[derive(Serialize)]
pub(super) struct StreamList {
    streams: Vec<StreamInfo>,
    /// How many there are on all pages.
    total: usize,
}

fn page_length(query: Query<'_>) -> Result<usize, Failure> {
    let limit: Option<NonZeroUsize> = query.parsed("limit").map_err(|_| {
        Failure::invalid(format!("`limit` is the length of a page; give 1 to {LONGEST_PAGE}"))
    })?;
    Ok(limit.map_or(LONGEST_PAGE, |limit| limit.get().min(LONGEST_PAGE)))
}

pub(super) async fn list(State(app): State<Arc<App>>, uri: Uri) -> Result<Json<Listing>, Failure> {
    let query = Query::of(&uri);
    let (limit, prefix) = (page_length(query)?, query.text("prefix")?.unwrap_or_default());
    let after = query.text("after")?;
    let delimiter = query.text("delimiter")?;
    match query.text("order")?.as_deref() {
        None | Some("name") => {}
        Some("oldest-first") if delimiter.is_none() => {
            let page =
                app.engine.list_oldest_first(&prefix, query.period()?, after.as_deref(), limit);
            return Ok(Json(page.await?));
        }
        Some(_) => {
            return Err(Failure::invalid(
                "`order` is `name`, or without a `delimiter` `oldest-first`; give one of those, or none",
            ));
        }
    }
    match delimiter.as_deref() {
        None => {}
        Some("/") if query.period()? != Period::default() => {
            return Err(Failure::invalid(
                "a folder has no time; leave out `delimiter`, or `from` and `to`",
            ));
        }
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

pub(super) async fn streams(
    State(app): State<Arc<App>>,
    uri: Uri,
) -> Result<Json<StreamList>, Failure> {
    let query = Query::of(&uri);
    let (limit, prefix) = (page_length(query)?, query.text("prefix")?.unwrap_or_default());
    let offset = query
        .parsed("offset")
        .map_err(|_| Failure::invalid("`offset` is a number of streams to skip; give 0 or more"))?;
    let mut streams = app.engine.streams();
    streams.retain(|stream| stream.name.starts_with(&prefix));
    streams.sort_by_key(|stream| !stream.late);
    let total = streams.len();
    let page = streams.into_iter().skip(offset.unwrap_or_default()).take(limit);
    Ok(Json(StreamList { streams: page.collect(), total }))
}

pub(super) async fn room(State(app): State<Arc<App>>, uri: Uri) -> Result<Json<Room>, Failure> {
    let rate = Query::of(&uri).parsed("rate")?;
    let rate = rate.ok_or_else(|| Failure::invalid("room goes by a rate; add `?rate=8Mbit/s`"))?;
    Ok(Json(app.engine.room(rate)))
}

/// Says no while there is no room for one more stream, so that a balancer can send that elsewhere.
pub(super) async fn readiness(
    State(app): State<Arc<App>>,
    uri: Uri,
) -> Result<impl IntoResponse, Failure> {
    health(State(app.clone())).await?;
    let usual = Rate::from_bytes_per_second(1_000_000).expect("it is not zero");
    let room = app.engine.room(Query::of(&uri).parsed("rate")?.unwrap_or(usual));
    let status =
        if room.more_streams > 0 { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    Ok((status, Json(room)))
}

pub(super) async fn status(State(app): State<Arc<App>>) -> Json<Status> {
    Json(app.engine.status())
}

pub(super) async fn metrics(State(app): State<Arc<App>>) -> impl IntoResponse {
    let page = Exporter::installed().render(&app.engine.status());
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], page)
}

pub(super) async fn health(State(app): State<Arc<App>>) -> Result<&'static str, Failure> {
    let Some(cause) = app.engine.breakdown() else { return Ok("ok\n") };
    let message = format!("{cause}; see the log, and restart the server");
    Err(Failure::new(StatusCode::SERVICE_UNAVAILABLE, "stopped", message))
}
