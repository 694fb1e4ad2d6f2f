//! One connection's life: its buffers, its timeouts and the way it is closed.
//!
//! Nothing here limits how long a response may take. A player that has paused looks just like a slow
//! one, and the engine takes its reservation back without any need to cut it.

use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Router;
use axum::response::IntoResponse;
use hyper::Request;
use hyper::body::{Body, Incoming};
use hyper::header::{CONNECTION, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::watch;
use tokio::time::timeout;

use super::problem::Failure;
use crate::metrics;

/// Bounds a request's head, each read of an upload, and how far a response runs ahead of its socket.
const BUFFER_BYTES: usize = 32 << 10;

/// From the accept, or the end of a response, to the end of the next request's head.
const HEAD_WITHIN: Duration = Duration::from_secs(30);

/// The same for a connection that is only there to be told that the server is busy.
const TURN_AWAY_WITHIN: Duration = Duration::from_secs(1);

/// How long the rest of a rejected request is read and dropped: in all, and with nothing arriving.
const LINGER: Duration = Duration::from_secs(30);
const LINGER_QUIET: Duration = Duration::from_secs(2);

/// The client's address, as an extension of each request.
#[derive(Clone, Copy, Debug)]
pub(super) struct Peer(pub(super) IpAddr);

/// Answers requests until the client leaves, or until the first lull after `stopping` turns true.
pub(super) async fn serve(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    peer: IpAddr,
    router: Router,
    mut stopping: watch::Receiver<bool>,
) {
    let router = TowerToHyperService::new(router);
    let may_be_sending = AtomicBool::new(false);
    let service = service_fn(|mut request: Request<Incoming>| {
        let has_body = !request.body().is_end_stream();
        request.extensions_mut().insert(Peer(peer));
        let (answer, may_be_sending) = (router.call(request), &may_be_sending);
        async move {
            let Ok(mut response) = answer.await;
            if has_body && !response.status().is_success() {
                may_be_sending.store(true, Ordering::Relaxed);
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            metrics::count_response(response.status().as_u16());
            Ok::<_, Infallible>(response)
        }
    });

    let outcome = {
        let mut connection =
            pin!(protocol(HEAD_WITHIN).serve_connection(TokioIo::new(&mut stream), service));
        let stop = async { stopping.wait_for(|&is_stopping| is_stopping).await.is_ok() };
        tokio::select! {
            biased;
            outcome = connection.as_mut() => outcome,
            true = stop => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        }
    };
    if let Err(error) = &outcome {
        tracing::debug!(%peer, "connection ended: {error}");
    }
    if may_be_sending.into_inner() || outcome.is_err_and(|error| error.is_parse()) {
        linger(stream, LINGER).await;
    }
}

/// Answers one request with a 503.
pub(super) async fn turn_away(mut stream: impl AsyncRead + AsyncWrite + Unpin) {
    let service = service_fn(|_| async {
        let response = Failure::busy().into_response();
        metrics::count_response(response.status().as_u16());
        Ok::<_, Infallible>(response)
    });
    let connection = protocol(TURN_AWAY_WITHIN)
        .keep_alive(false)
        .serve_connection(TokioIo::new(&mut stream), service);
    if connection.await.is_ok() {
        linger(stream, TURN_AWAY_WITHIN).await;
    }
}

fn protocol(head_within: Duration) -> http1::Builder {
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(head_within).max_buf_size(BUFFER_BYTES);
    builder
}

/// Closing a socket that has unread data resets it, and a client that is still sending would see the
/// reset instead of the response. So this closes our half, and waits for the client to close its own.
async fn linger(mut stream: impl AsyncRead + AsyncWrite + Unpin, at_most: Duration) {
    let drain = async {
        stream.shutdown().await.ok()?;
        let mut dropped = vec![0; BUFFER_BYTES];
        while timeout(LINGER_QUIET, stream.read(&mut dropped)).await.ok()?.ok()? > 0 {}
        Some(())
    };
    if timeout(at_most, drain).await.is_err() {
        tracing::debug!("a client went on sending after its request had been rejected");
    }
}

/// The timeouts, on a paused clock.
#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use axum::routing::get;
    use tokio::io::DuplexStream;
    use tokio::time::{Instant, sleep};

    use super::*;

    const FILM_BYTES: usize = 20_000;
    const HOUR: Duration = Duration::from_secs(3600);

    /// A client that has sent `request`, on a link that holds much less than the film.
    async fn connect(request: &str) -> DuplexStream {
        let (mut client, server) = tokio::io::duplex(1000);
        let router = Router::new().route("/", get(async || vec![0_u8; FILM_BYTES]));
        tokio::spawn(serve(server, Ipv4Addr::LOCALHOST.into(), router, watch::channel(false).1));
        client.write_all(request.as_bytes()).await.unwrap();
        client
    }

    /// How much of the film arrives before the server closes, and how long that takes.
    async fn rest_of(client: &mut DuplexStream) -> (usize, Duration) {
        let (start, mut bytes) = (Instant::now(), Vec::new());
        timeout(HOUR, client.read_to_end(&mut bytes)).await.unwrap().unwrap();
        (bytes.iter().filter(|&&byte| byte == 0).count(), start.elapsed())
    }

    #[tokio::test(start_paused = true)]
    async fn a_connection_without_a_whole_request_is_closed() {
        for (request, film) in [("", 0), ("GET / HT", 0), ("GET / HTTP/1.1\r\n\r\n", FILM_BYTES)] {
            assert_eq!(rest_of(&mut connect(request).await).await, (film, HEAD_WITHIN));
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_player_that_pauses_is_not_cut() {
        let mut client = connect("GET / HTTP/1.1\r\n\r\n").await;
        sleep(HOUR).await;
        assert_eq!(rest_of(&mut client).await, (FILM_BYTES, HEAD_WITHIN));
    }

    #[tokio::test(start_paused = true)]
    async fn a_rejected_upload_is_not_drained_for_ever() {
        let mut client = connect("PUT / HTTP/1.1\r\nContent-Length: 99999\r\n\r\n").await;
        let start = Instant::now();
        while client.write_all(b"more").await.is_ok() {
            sleep(LINGER_QUIET / 2).await;
        }
        assert!((LINGER..LINGER + LINGER_QUIET).contains(&start.elapsed()));
    }
}
