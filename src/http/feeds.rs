//! Responses whose length is not known beforehand: a growing recording, and footage by time.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use hyper::header::{CACHE_CONTROL, HeaderMap, HeaderValue};
use hyper::{StatusCode, Uri};

use super::download::options_in;
use super::media_type;
use super::problem::Failure;
use super::routes::{App, FOOTAGE};
use super::target::{Query, decode};
use crate::engine::Feed;
use crate::error::Error;

pub(super) async fn footage(State(app): State<Arc<App>>, uri: Uri) -> Result<Response, Failure> {
    let prefix = decode(uri.path().strip_prefix(FOOTAGE).unwrap_or_default(), "the prefix")?;
    let query = Query::of(&uri);
    if query.text("speed")?.or(query.text("start")?).is_some() {
        return Err(Failure::invalid(
            "`speed` and `start` scan one object under /objects/; leave them out, and give `from` and `to`",
        ));
    }
    let feed = app.engine.footage(&prefix, query.period()?, options_in(query)?).await;
    let feed = feed.map_err(|error| match error {
        Error::NotFound { .. } => {
            let message =
                format!("there is no footage under {prefix:?} in that time; a time without an offset is in UTC");
            Failure::new(StatusCode::NOT_FOUND, "not_found", message)
        }
        error => error.into(),
    })?;
    let mut headers = HeaderMap::new();
    if let Some(first) = feed.info() {
        media_type::describe(first, &mut headers);
    }
    Ok(respond(headers, feed))
}

pub(super) fn respond(mut headers: HeaderMap, feed: Feed) -> Response {
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    let chunks = stream::try_unfold(feed, |mut feed| async move {
        let chunk = feed.next_chunk().await;
        let chunk = chunk.inspect_err(|error| tracing::warn!("a response is cut short: {error}"));
        chunk.map(|chunk| chunk.zip(Some(feed)))
    });
    (headers, Body::from_stream(chunks)).into_response()
}
