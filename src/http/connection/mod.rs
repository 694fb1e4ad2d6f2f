//! One connection's life: its buffers, its timeouts and the way it is closed.
//!
//! Nothing here limits how long a response may take, as long as the client reads some of it now and then.

mod buffered;
mod changes;
mod chunks;
pub(super) mod overflow;
mod pacing;
mod relay;
mod watched;

use std::convert::Infallible;
use std::future::poll_fn;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::response::Response;
use futures_util::future::{Either, FutureExt, TryFutureExt};
use hyper::Request;
use hyper::body::{Body, Incoming};
use hyper::header::{CONNECTION, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::watch;
use tokio::time::timeout;

use self::buffered::{BUFFERED, Kind};
use self::changes::Changes;
pub(super) use self::pacing::FetchedChunks;
pub(super) use self::relay::LongResponse;
use self::relay::Relay;
use self::watched::WatchedSocket;
use super::socket::Socket;
use crate::http::tuning::TUNING;
use crate::metrics;
use crate::wire::Problem;

/// Bounds a request's head, and each read of an upload.
const BUFFER_BYTES: usize = 32 << 10;

/// The client's address, as an extension of each request.
#[derive(Clone, Copy, Debug)]
pub(super) struct Peer(pub(super) IpAddr);

/// Whatever answers a request.
pub(super) trait Handler:
    Service<Request<Incoming>, Response = Response, Error = Infallible, Future: Send + 'static>
{
}

impl<S> Handler for S where
    S: Service<Request<Incoming>, Response = Response, Error = Infallible, Future: Send + 'static>
{
}

/// Answers requests until the client leaves, or until the first pause between requests after `stopping` turns true.
pub(super) async fn serve(
    stream: impl Socket,
    peer: IpAddr,
    handler: impl Handler,
    stopping: watch::Receiver<bool>,
) {
    let changes = Changes::default();
    serve_requests(stream, peer, handler, stopping, &changes).await;
    changes.end().await;
}

async fn serve_requests(
    stream: impl Socket,
    peer: IpAddr,
    handler: impl Handler,
    mut stopping: watch::Receiver<bool>,
    changes: &Changes,
) {
    let mut stream = WatchedSocket::new(stream);
    let (may_be_sending, relay) = (AtomicBool::new(false), Relay::new(stream.drained.clone()));
    let service = service_fn(|mut request: Request<Incoming>| {
        let has_body = !request.body().is_end_stream();
        let (change, report) = (changes.note(&request, Peer(peer)), Kind::of(request.uri().path()));
        request.extensions_mut().insert(Peer(peer));
        let answer = match (handler.call(request), change, report) {
            // Boxed, so that the state of a read stays small.
            (answer, Some(change), _) => Either::Left(change.begin(answer).boxed()),
            (answer, _, Some(kind)) => Either::Left(BUFFERED.make(kind, answer).map(Ok).boxed()),
            (answer, ..) => Either::Right(answer),
        };
        let (may_be_sending, relay) = (&may_be_sending, &relay);
        answer.map_ok(move |mut response| {
            let is_rejected_body = has_body && !response.status().is_success();
            may_be_sending.fetch_or(is_rejected_body, Ordering::Relaxed);
            // Connections that stayed open after this refusal would leave no descriptor for any file.
            let lacks_files = response.extensions().get().is_some_and(Problem::is_lack_of_files);
            if lacks_files {
                watched::make_room();
            }
            if is_rejected_body || lacks_files {
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            metrics::count_response(response.status().as_u16());
            relay.intercept(response)
        })
    });

    // Boxed, so that a long response does not keep the room for it.
    let requests = Box::pin(async {
        let mut connection = pin!(
            protocol(TUNING.head_timeout).serve_connection(TokioIo::new(&mut stream), service)
        );
        let stop = async { stopping.wait_for(|&is_stopping| is_stopping).await.is_ok() };
        tokio::select! {
            biased;
            outcome = connection.as_mut() => outcome,
            true = stop => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        }
    });
    let outcome = tokio::select! {
        biased;
        outcome = requests => outcome,
        body = poll_fn(|_| relay.poll_body()) => {
            if let Err(error) = relay::finish(&mut stream, body).await {
                tracing::debug!(%peer, "connection ended: {error}");
            }
            return;
        }
    };
    if let Err(error) = &outcome {
        tracing::debug!(%peer, "connection ended: {error}");
    }
    if outcome.as_ref().is_err_and(hyper::Error::is_timeout) && stream.has_unanswered_input() {
        timeout(TUNING.rejection_timeout, stream.write_all(slow_head_response().as_bytes()))
            .await
            .ok();
        linger(stream, TUNING.rejection_timeout).await;
    } else if may_be_sending.into_inner() || outcome.is_err_and(|error| error.is_parse()) {
        linger(stream, TUNING.linger).await;
    }
}

/// hyper closes on a slow head without a word, and sends nothing of ours before it has a whole one.
fn slow_head_response() -> String {
    metrics::count_response(408);
    let message = format!(
        "the request's head did not arrive in {:?}; send it all at once",
        TUNING.head_timeout
    );
    let body = serde_json::json!(Problem { error: "timeout".to_owned(), message, resource: None });
    let head =
        "HTTP/1.1 408 Request Timeout\r\nconnection: close\r\ncontent-type: application/json";
    format!("{head}\r\ncontent-length: {}\r\n\r\n{body}", body.to_string().len())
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
        while timeout(TUNING.linger_quiet, stream.read(&mut dropped)).await.ok()?.ok()? > 0 {}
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
    use std::pin::Pin;
    use std::sync::atomic::AtomicUsize;
    use std::task::{Context, Poll};

    use axum::body::Body;
    use axum::routing::get;
    use axum::{Extension, Router};
    use bytes::Bytes;
    use http_body_util::BodyExt;
    use hyper::body::{Frame, SizeHint};
    use hyper_util::service::TowerToHyperService;
    use tokio::io::DuplexStream;
    use tokio::time::{Instant, sleep};

    use super::overflow::Overflow;
    use super::*;
    use crate::http::problem::Failure;

    const FILM_BYTES: usize = 20_000;
    const HOUR: Duration = Duration::from_secs(3600);

    /// So many more bytes of the film, in chunks that are longer than the socket holds.
    struct Film(usize);

    impl hyper::body::Body for Film {
        type Data = Bytes;
        type Error = Infallible;

        fn poll_frame(
            mut self: Pin<&mut Self>,
            _: &mut Context<'_>,
        ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
            let len = self.0.min(3000);
            self.0 -= len;
            Poll::Ready((len > 0).then(|| Ok(Frame::data(vec![0; len].into()))))
        }

        fn size_hint(&self) -> SizeHint {
            SizeHint::with_exact(self.0 as u64)
        }
    }

    impl Socket for DuplexStream {
        fn poll_room(&mut self, _: &mut Context<'_>) -> Poll<std::io::Result<()>> {
            Poll::Ready(Ok(()))
        }
    }

    fn handler() -> TowerToHyperService<Router> {
        let router = Router::new()
            .route("/healthz", get("ok"))
            .route("/", get(async || vec![0_u8; FILM_BYTES]))
            .route(
                "/lasting",
                get(async || (Extension(LongResponse), Body::new(Film(FILM_BYTES)))),
            );
        TowerToHyperService::new(router)
    }

    /// A client that has sent `request`, on a socket that holds much less than the film.
    async fn connect(request: &str) -> DuplexStream {
        let (mut client, server) = tokio::io::duplex(1000);
        tokio::spawn(serve(server, Ipv4Addr::LOCALHOST.into(), handler(), watch::channel(false).1));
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
            assert_eq!(rest_of(&mut connect(request).await).await, (film, TUNING.head_timeout));
        }
    }

    #[tokio::test(start_paused = true)]
    async fn only_a_head_that_has_begun_is_told_that_it_is_too_slow() {
        for (request, is_told) in
            [("", false), ("GET / HTTP/1.1\r\n\r\n", false), ("GET / HT", true)]
        {
            let mut text = String::new();
            connect(request).await.read_to_string(&mut text).await.unwrap();
            assert_eq!(text.contains("408 Request Timeout") && text.contains("at once"), is_told);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_head_that_trickles_gets_no_more_time() {
        let (mut client, start) = (connect("GET /").await, Instant::now());
        while timeout(TUNING.head_timeout / 7, client.read_u8()).await.is_err() {
            client.write_all(b"a").await.unwrap();
        }
        assert_eq!(start.elapsed(), TUNING.head_timeout);
    }

    #[tokio::test(start_paused = true)]
    async fn a_lasting_response_comes_whole_behind_an_unread_one_and_is_the_last() {
        let [plain, lasting] = ["/", "/lasting"].map(|it| format!("GET {it} HTTP/1.1\r\n\r\n"));
        let (mut client, mut text) =
            (connect(&format!("{plain}{lasting}{plain}")).await, String::new());
        sleep(Duration::from_secs(1)).await;
        let start = Instant::now();
        client.read_to_string(&mut text).await.unwrap();
        assert_eq!(start.elapsed(), Duration::ZERO);

        let heads: Vec<_> = text.split_terminator(&"\0".repeat(FILM_BYTES)).collect();
        assert!(heads.len() == 2 && heads.iter().all(|it| it.ends_with("\r\n\r\n")), "{heads:?}");
        assert!(
            heads[1].contains("connection: close") && heads[1].contains("content-length: 20000")
        );
    }

    #[tokio::test(start_paused = true)]
    async fn a_response_waits_with_one_chunk_for_a_client_that_does_not_read() {
        static FETCHED: AtomicUsize = AtomicUsize::new(0);
        let count = |frame| {
            FETCHED.fetch_add(1, Ordering::Relaxed);
            frame
        };
        let film = async move || Body::new(Film(FILM_BYTES).map_frame(count));
        let handler = TowerToHyperService::new(Router::new().route("/", get(film)));
        let (mut client, server) = tokio::io::duplex(1000);
        tokio::spawn(serve(server, Ipv4Addr::LOCALHOST.into(), handler, watch::channel(false).1));
        client.write_all(b"GET / HTTP/1.1\r\n\r\n").await.unwrap();
        sleep(Duration::from_secs(1)).await;
        assert_eq!(FETCHED.load(Ordering::Relaxed), 1);
        assert_eq!(rest_of(&mut client).await, (FILM_BYTES, TUNING.head_timeout));
    }

    #[tokio::test(start_paused = true)]
    async fn chunks_that_are_fetched_already_go_together_and_the_next_still_waits() {
        static TAKEN: AtomicUsize = AtomicUsize::new(0);
        let count = |frame| {
            TAKEN.fetch_add(1, Ordering::Relaxed);
            frame
        };
        let film = async move || {
            (Extension(FetchedChunks(3)), Body::new(Film(FILM_BYTES).map_frame(count)))
        };
        let handler = TowerToHyperService::new(Router::new().route("/", get(film)));
        let (mut client, server) = tokio::io::duplex(1000);
        tokio::spawn(serve(server, Ipv4Addr::LOCALHOST.into(), handler, watch::channel(false).1));
        client.write_all(b"GET / HTTP/1.1\r\n\r\n").await.unwrap();
        for taken in [3, 4] {
            sleep(Duration::from_secs(1)).await;
            assert_eq!(TAKEN.load(Ordering::Relaxed), taken);
            client.read_exact(&mut [0; 9000]).await.unwrap();
        }
    }

    /// These are one test, since all of a process's paused connections stand in one line.
    #[tokio::test(start_paused = true)]
    async fn a_player_that_pauses_is_cut_only_for_a_newcomer_or_after_a_day() {
        let pause = async |time| {
            let client = connect("GET / HTTP/1.1\r\n\r\n").await;
            sleep(time).await;
            client
        };
        let is_cut = async |mut client| rest_of(&mut client).await.0 < FILM_BYTES;
        let newcomer = async || {
            let (overflow, stream) = (Overflow::new(1), tokio::io::duplex(1).0);
            overflow.reject(stream, handler(), Failure::busy()).await.await;
            sleep(Duration::from_millis(1)).await;
        };
        let second = Duration::from_secs(1);

        let brief = pause(TUNING.safe_pause - second).await;
        newcomer().await;
        sleep(HOUR).await;
        assert!(!is_cut(brief).await);

        let (older, newer) = (pause(HOUR).await, pause(HOUR).await);
        newcomer().await;
        assert!(is_cut(older).await && !is_cut(newer).await);

        assert!(!is_cut(pause(TUNING.longest_pause - second).await).await);
        assert!(is_cut(pause(TUNING.longest_pause + second).await).await);

        let mut relayed = connect("GET /lasting HTTP/1.1\r\n\r\n").await;
        relayed.read_exact(&mut [0; FILM_BYTES / 2]).await.unwrap();
        sleep(TUNING.longest_pause + second).await;
        assert!(rest_of(&mut relayed).await.0 <= 1000);
    }

    #[tokio::test(start_paused = true)]
    async fn a_silent_crowd_beyond_the_limit_holds_a_health_check_up_only_for_its_grace() {
        let (overflow, start, mut clients) = (Overflow::new(10), Instant::now(), Vec::new());
        for request in
            [""; 30].into_iter().chain(["GET / HTTP/1.1\r\n\r\n", "GET /healthz HTTP/1.1\r\n\r\n"])
        {
            let (mut client, server) = tokio::io::duplex(1000);
            client.write_all(request.as_bytes()).await.unwrap();
            tokio::spawn(overflow.answer(server, handler(), Failure::busy()).await);
            clients.push(client);
        }
        for status in ["200 OK", "503 Service Unavailable"] {
            let mut text = String::new();
            clients.pop().unwrap().read_to_string(&mut text).await.unwrap();
            assert!(text.contains(status), "{text}");
        }
        assert_eq!(start.elapsed(), 3 * TUNING.overflow_grace);
    }

    #[tokio::test(start_paused = true)]
    async fn a_rejected_upload_is_not_drained_for_ever() {
        let mut client = connect("PUT / HTTP/1.1\r\nContent-Length: 99999\r\n\r\n").await;
        let start = Instant::now();
        while client.write_all(b"more").await.is_ok() {
            sleep(TUNING.linger_quiet / 2).await;
        }
        assert!((TUNING.linger..TUNING.linger + TUNING.linger_quiet).contains(&start.elapsed()));
    }
}
