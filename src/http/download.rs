//! `GET` and `HEAD` of an object.
//!
//! The object is looked up once, so the conditions, the headers and the bytes all belong to one version.
//! A reader is opened last, so that only a response with a body reserves anything.

use std::hash::{BuildHasher, RandomState};
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use axum::body::Body;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use headers::{AcceptRanges, ContentLength, HeaderMapExt};
use hyper::body::Body as _;
use hyper::header::{
    CACHE_CONTROL, CONTENT_RANGE, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue, RANGE,
    USER_AGENT,
};
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};
use tierstream_scheduler::Viewer;

use super::conditions::{self, Validators, Verdict};
use super::connection::{FetchedChunks, LongResponse, Peer};
use super::payload::{Payload, content_range, total_len};
use super::problem::Failure;
use super::ranges::{self, Selection};
use super::routes::App;
use super::target::{Query, name_in};
use super::tuning::TUNING;
use super::{feeds, media_type};
use crate::engine::{Join, ReadOptions, SMALL_BYTES};
use crate::object::PlayRate;
use crate::object::RecordingState;

pub(super) async fn get(State(app): State<Arc<App>>, head: Parts) -> Result<Response, Failure> {
    let peer = *head.extensions.get::<Peer>().expect("the connection has named it");
    let Parts { method, uri, headers: request, .. } = head;
    let name = name_in(&uri)?;
    let query = Query::of(&uri);
    let asked = options_in(query)?;
    if let Some(speed) = query.parsed("speed")? {
        let options = asked.viewer(viewer(peer, &request));
        let feed = app.engine.scan(name.as_str(), speed, query.duration("start")?, options).await?;
        let video = (CONTENT_TYPE, HeaderValue::from_static("video/mp2t"));
        return Ok(feeds::respond(HeaderMap::from_iter([video]), feed));
    }
    if query.text("start")?.is_some() {
        let message =
            "`start` is where a fast scan begins; add `speed`, or seek with a `Range` header";
        return Err(Failure::invalid(message));
    }
    let object = app.engine.look_up(&name).await?.ok_or_else(|| name.not_found())?;
    let (size, validators) = (object.info.size, Validators::of(&object.info));

    let (mut headers, is_growing) = (validators.headers(), object.info.is_growing());
    if is_growing {
        headers = HeaderMap::from_iter([(CACHE_CONTROL, HeaderValue::from_static("no-store"))]);
    }
    headers.extend(object.info.state().map(state_header));
    match conditions::for_read(&request, &validators) {
        Verdict::Proceed => {}
        Verdict::NotModified if is_growing => {}
        Verdict::Failed => return Err(conditions::failed(&name).into()),
        Verdict::NotModified => {
            // Left to itself, the router would claim a length of 0.
            headers.typed_insert(ContentLength(size));
            return Ok((StatusCode::NOT_MODIFIED, headers).into_response());
        }
    }
    media_type::describe(&object.info, &mut headers);
    let is_from_start = request.get(RANGE).is_none_or(|range| range == "bytes=0-");
    let follows = query.parsed("follow")?.unwrap_or(true);
    if is_growing && is_from_start && follows && method == Method::GET {
        let join = if query.parsed("live")? == Some(true) { Join::Live } else { Join::Start };
        let feed =
            app.engine.follow(name.as_str(), join, asked.viewer(viewer(peer, &request))).await?;
        return Ok(feeds::respond(headers, feed));
    }
    headers.typed_insert(AcceptRanges::bytes());
    if method == Method::HEAD || size == 0 {
        if query.parsed("examine")? == Some(true) {
            app.engine.media_in(&object).await?;
        }
        headers.extend(asked.rate_for(&app.engine.with_rate(object.info)).map(rate_header));
        headers.typed_insert(ContentLength(size));
        return Ok(headers.into_response());
    }

    let range = request.get(RANGE).and_then(|range| range.to_str().ok());
    let range = range.filter(|_| conditions::allows_range(&request, &validators));
    let parts = match range.map_or(Selection::Whole, |range| ranges::select(range, size)) {
        Selection::Whole => Vec::new(),
        Selection::Parts(parts) => parts,
        Selection::Unsatisfiable => return Ok(unsatisfiable(size)),
    };

    let (viewer, is_whole) =
        (viewer(peer, &request), parts.is_empty() || total_len(&parts) == size);
    let (reader, next_request, options) = if is_whole {
        let options = asked.viewer(viewer);
        let (reader, next_request) =
            app.segments.open(&app.engine, object, &options, viewer).await?;
        (reader, next_request, options)
    } else {
        let options = narrowed(asked, &parts, size).viewer(viewer);
        (app.engine.open_reader(object, &options).await?, None, options)
    };
    let rate = options.rate_for(reader.info());
    headers.extend(rate.map(rate_header));
    let mut payload = match parts.as_slice() {
        [] => Payload::plain(reader, size, next_request),
        [part] => {
            headers.insert(CONTENT_RANGE, ascii(content_range(part, size)));
            Payload::plain(reader, total_len(&parts), next_request)
        }
        _ => {
            let (payload, media_type) = Payload::multipart(reader, &parts, &headers[CONTENT_TYPE]);
            headers.insert(CONTENT_TYPE, ascii(media_type));
            payload
        }
    };
    let wait = TUNING.first_block_wait.saturating_add(options.time_allowed().unwrap_or_default());
    if let Ok(primed) = tokio::time::timeout(wait, payload.prime()).await {
        primed?;
    }
    let (len, fetched_chunks) = (payload.size_hint().lower(), payload.fetched_chunks());
    let mut response = Response::new(Body::new(payload));
    *response.headers_mut() = headers;
    if !parts.is_empty() {
        *response.status_mut() = StatusCode::PARTIAL_CONTENT;
    }
    if rate.is_some_and(|it| len / it.rate.bytes_per_second() >= TUNING.long_response.as_secs()) {
        response.extensions_mut().insert(LongResponse);
    } else if fetched_chunks > 1 {
        response.extensions_mut().insert(FetchedChunks(fetched_chunks));
    }
    Ok(response)
}

fn ascii(text: String) -> HeaderValue {
    text.try_into().expect("it is ASCII")
}

pub(super) fn options_in(query: Query<'_>) -> Result<ReadOptions, Failure> {
    let options = query.parsed("rate")?.into_iter().fold(ReadOptions::new(), ReadOptions::rate);
    let options = query.parsed("reserve")?.into_iter().fold(options, ReadOptions::reserve);
    let options = query.parsed("class")?.into_iter().fold(options, ReadOptions::class);
    let options = query.parsed("priority")?.into_iter().fold(options, ReadOptions::priority);
    Ok(query.duration("deadline")?.into_iter().fold(options, ReadOptions::deadline))
}

/// The options for reading only `parts`, if there are any.
fn narrowed(asked: ReadOptions, parts: &[Range<u64>], size: u64) -> ReadOptions {
    let span = parts.iter().cloned().reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
    let Some(span) = span else { return asked };
    // A player sends its URL, rate and all, with every peek at a header or an index.
    let len = total_len(parts);
    let is_probe = len <= SMALL_BYTES && len < size;
    if is_probe { asked.interactive() } else { asked }.range(span)
}

/// A player's requests come on different connections, and have only these two things in common.
fn viewer(Peer(address): Peer, request: &HeaderMap) -> Viewer {
    static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
    Viewer(HASHER.hash_one((address, request.get(USER_AGENT))))
}

/// A structured field (RFC 9651), such as `1000000;source="rule"`.
fn rate_header(PlayRate { rate, source }: PlayRate) -> (HeaderName, HeaderValue) {
    let value = format!("{};source={}", rate.bytes_per_second(), serde_json::json!(source));
    (HeaderName::from_static("tierstream-rate"), ascii(value))
}

fn state_header(state: RecordingState) -> (HeaderName, HeaderValue) {
    (HeaderName::from_static("tierstream-recording"), HeaderValue::from_static(state.name()))
}

fn unsatisfiable(size: u64) -> Response {
    let message = format!("the range selects none of the object's {size} bytes");
    let failure = Failure::new(StatusCode::RANGE_NOT_SATISFIABLE, "range_not_satisfiable", message);
    ([(CONTENT_RANGE, format!("bytes */{size}"))], failure).into_response()
}
