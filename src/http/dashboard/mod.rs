//! The dashboard's files, which are the same for everybody and hold nothing of the pool.
//!
//! Stored objects share the page's origin, so its policy cannot trust `'self'` with scripts. It trusts a
//! nonce instead, which the first module hands on to those that it imports.

use axum::Router;
use axum::response::{Html, IntoResponse};
use axum::routing::get;
use hyper::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};

use super::problem::Failure;
use crate::error::Error;

const PAGE: &str = include_str!("index.html");
const FOLDER: &str = "/dashboard/";

/// Besides the nonce. With no trusted types, a script that hands the browser text as markup fails.
const POLICY: &str = "default-src 'none'; connect-src 'self'; img-src 'self'; media-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! files {
    ($($media_type:literal: $($name:literal),+;)+) => {
        &[$($(($name, $media_type, include_str!($name))),+),+]
    };
}

/// Each file's name, media type and text.
const FILES: &[(&str, &str, &str)] = files! {
    "image/svg+xml": "icon.svg";
    "text/css; charset=utf-8": "page.css", "parts.css", "tiers.css";
    "text/javascript; charset=utf-8": "main.js", "api.js", "dom.js", "format.js", "history.js",
        "overview.js", "alerts.js", "summary.js", "tiers.js", "devices.js", "streams.js",
        "admission.js", "cache.js", "maintenance.js", "objects.js", "player.js";
};

/// Whether `path` can lead only to the page or one of its files.
pub(super) fn owns(path: &str) -> bool {
    path == "/" || path.starts_with(FOLDER)
}

pub(super) fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.iter().fold(Router::new().route("/", get(page)), |router, &(name, media_type, text)| {
        let file = ([(CONTENT_TYPE, media_type), (CACHE_CONTROL, "no-cache")], text);
        router.route(&format!("{FOLDER}{name}"), get(file))
    })
}

async fn page() -> Result<impl IntoResponse, Failure> {
    let draw = || getrandom::u64().map_err(|error| Error::Io(error.into()));
    let nonce = format!("{:016x}{:016x}", draw()?, draw()?);
    let policy = format!("script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; {POLICY}");
    let privacy = [(CACHE_CONTROL, "no-store"), (REFERRER_POLICY, "same-origin")];
    Ok(([(CONTENT_SECURITY_POLICY, policy)], privacy, Html(PAGE.replace("{nonce}", &nonce))))
}
