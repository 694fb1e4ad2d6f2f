//! Who needs the token, and where a request may carry it.
//!
//! This runs before any handler and goes by the method, so a new route is guarded from the start. With
//! no token, it keeps other sites' pages from making a visitor's browser use the control routes.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use headers::authorization::Bearer;
use headers::{Authorization, HeaderMapExt, Host};
use hyper::StatusCode;
use hyper::header::ORIGIN;
use tierstream_config::settings::Token;

use super::problem::Failure;
use super::routes::{App, HEALTH, OBJECTS};
use super::target::Query;

pub(super) async fn guard(
    State(app): State<Arc<App>>,
    request: Request,
    next: Next,
) -> Result<Response, Failure> {
    let settings = &app.engine.settings().server;
    let is_read = request.method().is_safe();
    let is_open = request.uri().path() == HEALTH || (is_read && !settings.protect_reads);
    let Some(token) = settings.token.as_ref().filter(|_| !is_open) else {
        if !is_read && !request.uri().path().starts_with(OBJECTS) && is_from_another_site(&request)
        {
            let message =
                "a page of another site may not do this; use `tierstream`, or set a token";
            return Err(Failure::new(StatusCode::FORBIDDEN, "forbidden", message));
        }
        return Ok(next.run(request).await);
    };
    // URLs end up in histories and in proxies' logs, so only players, which have no other way, may
    // put the token there.
    if is_in_header(token, &request) || (is_read && is_in_query(token, &request)) {
        return Ok(next.run(request).await);
    }
    let message = if is_read {
        "this needs the server's token; send `Authorization: Bearer TOKEN`, or add `?token=TOKEN`"
    } else {
        "this needs the server's token; send `Authorization: Bearer TOKEN`"
    };
    Err(Failure::new(StatusCode::UNAUTHORIZED, "unauthorized", message))
}

/// Browsers say where a change comes from. A site can have its own name lead to this machine, so that
/// origin must also be loopback by a name that nobody can point elsewhere.
fn is_from_another_site(request: &Request) -> bool {
    let Some(origin) = request.headers().get(ORIGIN) else { return false };
    let is_own = |host: Host| {
        let name = host.hostname().trim_matches(['[', ']']);
        *origin == format!("http://{host}")
            && (name == "localhost" || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback()))
    };
    !request.headers().typed_get().is_some_and(is_own)
}

fn is_in_header(token: &Token, request: &Request) -> bool {
    let header = request.headers().typed_get::<Authorization<Bearer>>();
    header.is_some_and(|header| token.matches(header.token().as_bytes()))
}

fn is_in_query(token: &Token, request: &Request) -> bool {
    // A token has no spaces, so each stands for a `+` that was pasted into the URL as it was.
    let given = Query::of(request.uri()).text("token").ok().flatten();
    given.is_some_and(|given| token.matches(given.replace(' ', "+").as_bytes()))
}
