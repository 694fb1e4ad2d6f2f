//! Who needs the token, and where a request may carry it.
//!
//! This runs before any handler and goes by the method, so a new route is guarded from the start. With
//! no token, it keeps other sites' pages from using the server through a visitor's browser.

use std::net::IpAddr;

use headers::authorization::Bearer;
use headers::{Authorization, HeaderMapExt, Host};
use hyper::body::Incoming;
use hyper::header::{HOST, HeaderValue, ORIGIN};
use hyper::{StatusCode, Version};
use tierstream_config::settings::Token;

use super::dashboard;
use super::problem::Failure;
use super::routes::{App, HEALTH, READINESS};
use super::target::{Query, name_in};

type Request = hyper::Request<Incoming>;

pub(super) fn check(app: &App, request: &Request) -> Result<(), Failure> {
    match request.headers().get_all(HOST).iter().count() {
        1 => {}
        0 if request.version() == Version::HTTP_10 => {}
        count => {
            return Err(Failure::invalid(format!(
                "this request has {count} Host headers; send one"
            )));
        }
    }
    match &app.engine.settings().server.token {
        _ if [HEALTH, READINESS].contains(&request.uri().path()) => Ok(()),
        Some(token) => check_token(token, app, request),
        None => check_site(request),
    }
}

fn check_token(token: &Token, app: &App, request: &Request) -> Result<(), Failure> {
    let is_read = request.method().is_safe();
    // The dashboard has to load in order to ask for the token. URLs end up in histories and in proxies'
    // logs, so only players, which have no other way, may put a secret there.
    let may_read = || {
        !app.engine.settings().server.protect_reads
            || dashboard::owns(request.uri().path())
            || is_in_query(token, request)
            || has_ticket(app, request)
    };
    if is_in_header(token, request) || (is_read && may_read()) {
        return Ok(());
    }
    let message = if is_read {
        "this needs the server's token; send `Authorization: Bearer TOKEN`, or add `?token=TOKEN`"
    } else {
        "this needs the server's token; send `Authorization: Bearer TOKEN`"
    };
    Err(Failure::new(StatusCode::UNAUTHORIZED, "unauthorized", message))
}

/// A site can have its own name lead to this machine, and its pages then count as ours. So the name must be
/// one that no site can own. Any other page cannot read an answer, and browsers say where its changes
/// come from.
fn check_site(request: &Request) -> Result<(), Failure> {
    let forbid = |message| Err(Failure::new(StatusCode::FORBIDDEN, "forbidden", message));
    let (headers, host) = (request.headers(), request.headers().typed_get::<Host>());
    if headers.contains_key(HOST) && !host.as_ref().is_some_and(is_local) {
        return forbid(
            "without a token the server does not answer to a domain name; use `localhost` or an IP \
             address as the `Host`, or set `token` in `[server]`",
        );
    }
    let is_own =
        |origin: &HeaderValue| host.is_some_and(|host| *origin == format!("http://{host}"));
    if !request.method().is_safe() && !headers.get(ORIGIN).is_none_or(is_own) {
        return forbid("a page of another site may not do this; use `tierstream`, or set a token");
    }
    Ok(())
}

/// An IP address, a machine's bare name, or a name under `localhost`.
fn is_local(host: &Host) -> bool {
    let name = host.hostname().trim_matches(['[', ']']);
    name.parse::<IpAddr>().is_ok()
        || name.rsplit_once('.').is_none_or(|(_, last)| last.eq_ignore_ascii_case("localhost"))
}

fn has_ticket(app: &App, request: &Request) -> bool {
    let given = Query::of(request.uri()).text("ticket").ok().flatten();
    given.zip(name_in(request.uri()).ok()).is_some_and(|(it, name)| app.tickets.admits(&it, &name))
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
