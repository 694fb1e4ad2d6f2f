//! `PUT` and `DELETE` of an object.
//!
//! hyper sends `100 Continue` when a body is first polled. So every check comes before that, and a
//! client that waits for it sends nothing in vain. The connection sees to it that neither is dropped halfway.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::body::{Body, HttpBody};
use axum::extract::State;
use axum::response::IntoResponse;
use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::header::{CONTENT_ENCODING, CONTENT_RANGE, CONTENT_TYPE, HeaderMap, TRANSFER_ENCODING};
use hyper::{StatusCode, Uri};
use tierstream_config::settings::RemoteUse;
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::time::Instant;

use super::conditions::{self, Validators};
use super::media_type;
use super::problem::Failure;
use super::recording::RecordingUpload;
use super::routes::App;
use super::target::{Query, name_in};
use super::tuning::TUNING;
use crate::engine::{Engine, WriteOptions};
use crate::error::Error;
use crate::store::Name;

pub(super) async fn put(
    State(app): State<Arc<App>>,
    uri: Uri,
    request: HeaderMap,
    body: Body,
) -> Result<impl IntoResponse, Failure> {
    let name = name_in(&uri)?;
    app.engine.check_storable(&name)?;
    check_is_whole_and_plain(&request)?;
    let query = Query::of(&uri);
    let (mut options, split) = (options_in(query, &request)?, query.duration("split")?);
    let size = body.size_hint().exact();
    if let Some(size) = size.filter(|_| split.is_none()) {
        options = options.size(size);
    }
    // Only a condition is worth a question to the bucket, which may be down.
    if request.keys().any(|header| header.as_str().starts_with("if-")) {
        let current = app.engine.look_up(&name).await?.map(|object| object.info);
        let condition = conditions::for_change(&request, &name, current.as_ref())?;
        options = condition.into_iter().fold(options, WriteOptions::only_if);
    }

    let is_recording = match query.parsed("record")? {
        _ if split.is_some() => true,
        Some(asked) => asked,
        None if size.is_some() => false,
        None if query.text("rate")?.is_some() => true,
        None => query.text("class")?.is_none() && is_recorded_by_rule(&app.engine, &name).await,
    };
    let stored = if is_recording {
        RecordingUpload::new(app.engine.clone(), name, options, split)?.record(body).await?
    } else {
        let mut writer = app.engine.write(name.as_str(), options).await?;
        receive(body, &mut writer).await?;
        writer.store().await?
    };
    let status = if stored.replaced.is_some() { StatusCode::OK } else { StatusCode::CREATED };
    Ok((status, Validators::of(&stored.info).headers(), Json(stored.info)))
}

/// A rule's rate may be meant for readers. An upload that breaks off must not then replace a whole film, here or
/// in the bucket, whose rules have retention for the sake of the local copies.
async fn is_recorded_by_rule(engine: &Engine, name: &Name) -> bool {
    let rule = engine.settings().rule_for(name.as_str());
    let Some(rule) = rule.filter(|rule| rule.rate.is_some()) else { return false };
    match rule.remote {
        None if rule.has_retention() => true,
        // A recording is acknowledged before the bucket has it.
        Some(RemoteUse::WriteThrough) => false,
        _ => matches!(engine.look_up(name).await, Ok(None)),
    }
}

pub(super) async fn delete(
    State(app): State<Arc<App>>,
    uri: Uri,
    request: HeaderMap,
) -> Result<StatusCode, Failure> {
    let name = name_in(&uri)?;
    app.engine.check_changeable(&name)?;
    let current = app.engine.stat(name.as_str()).await?;
    match conditions::for_change(&request, &name, Some(&current))? {
        Some(condition) => app.engine.remove_if(name.as_str(), condition).await?,
        None => app.engine.remove(name.as_str()).await?,
    }
    Ok(StatusCode::NO_CONTENT)
}

/// Any of these headers, if it were ignored, would have something else stored than what the client means.
fn check_is_whole_and_plain(request: &HeaderMap) -> Result<(), Failure> {
    if request.contains_key(CONTENT_RANGE) {
        return Err(Failure::invalid("an object is written whole; send it without Content-Range"));
    }
    let has_other = |header, plain: &[u8]| {
        request.get_all(header).iter().any(|coding| !coding.as_bytes().eq_ignore_ascii_case(plain))
    };
    if has_other(CONTENT_ENCODING, b"identity") || has_other(TRANSFER_ENCODING, b"chunked") {
        let message = "an object is served just as it is sent; send it without Content-Encoding, and with no \
            Transfer-Encoding but `chunked`";
        return Err(Failure::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "encoded", message));
    }
    Ok(())
}

fn options_in(query: Query<'_>, request: &HeaderMap) -> Result<WriteOptions, Failure> {
    let options = query.parsed("rate")?.into_iter().fold(WriteOptions::new(), WriteOptions::rate);
    let options = query.parsed("class")?.into_iter().fold(options, WriteOptions::class);
    let options = query.parsed("priority")?.into_iter().fold(options, WriteOptions::priority);
    let options = query.duration("deadline")?.into_iter().fold(options, WriteOptions::deadline);
    let options = query.parsed("play_rate")?.into_iter().fold(options, WriteOptions::play_rate);
    // One that is not ASCII is left for the engine to refuse.
    let given = request.get(CONTENT_TYPE).map(|given| String::from_utf8_lossy(given.as_bytes()));
    let given = given.filter(|given| media_type::is_worth_storing(given));
    Ok(given.into_iter().fold(options, WriteOptions::content_type))
}

/// Copies all of `body`. Time spent waiting for `writer` does not count against the client.
async fn receive(mut body: Body, writer: &mut (impl AsyncWrite + Unpin)) -> Result<(), Failure> {
    let (mut waited, mut received) = (Duration::ZERO, 0);
    loop {
        let asked = Instant::now();
        let Some(bytes) = next_data(&mut body, "nothing was stored").await? else { return Ok(()) };
        (waited, received) = (waited + asked.elapsed(), received + bytes.len());
        if received >= TUNING.upload_least_bytes {
            (waited, received) = (Duration::ZERO, 0);
        } else if waited > TUNING.upload_timeout {
            let message = format!(
                "less than {} bytes arrived in {:?}, so nothing was stored; send faster, or add `?record=true`",
                TUNING.upload_least_bytes, TUNING.upload_timeout
            );
            return Err(Failure::new(StatusCode::REQUEST_TIMEOUT, "timeout", message));
        }
        writer.write_all(&bytes).await.map_err(Error::from)?;
    }
}

/// The next bytes of an upload. A failure tells the client its `consequence`.
pub(super) async fn next_data(
    body: &mut Body,
    consequence: &str,
) -> Result<Option<Bytes>, Failure> {
    let frame = tokio::time::timeout(TUNING.upload_timeout, body.frame()).await.map_err(|_| {
        let message = format!(
            "nothing arrived for {:?}, so {consequence}; send without such gaps",
            TUNING.upload_timeout
        );
        Failure::new(StatusCode::REQUEST_TIMEOUT, "timeout", message)
    })?;
    let frame = frame.transpose().map_err(|error| {
        Failure::invalid(format!("the body broke off ({error}), so {consequence}"))
    })?;
    Ok(frame.map(|frame| frame.into_data().unwrap_or_default()))
}

#[cfg(test)]
mod tests {
    use futures_util::{StreamExt, stream};
    use tokio::time::sleep;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn an_upload_may_be_slow_but_neither_silent_nor_a_trickle() {
        let gap = TUNING.upload_timeout * 2 / 5;
        for (piece, pieces_taken, ends_after) in [
            (TUNING.upload_least_bytes / 2, 6, gap * 6 + TUNING.upload_timeout),
            (TUNING.upload_least_bytes / 4, 2, gap * 3),
        ] {
            let pieces = stream::iter(0..6).then(move |_| async move {
                sleep(gap).await;
                std::io::Result::Ok(vec![0; piece])
            });
            let (start, mut received) = (Instant::now(), Vec::new());
            let body = Body::from_stream(pieces.chain(stream::pending()));
            let failure = receive(body, &mut received).await.unwrap_err();
            assert_eq!(failure.status, StatusCode::REQUEST_TIMEOUT);
            assert_eq!((received.len(), start.elapsed()), (piece * pieces_taken, ends_after));
        }
    }
}
