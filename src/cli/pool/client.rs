//! The client of this pool's server: one plain connection for each request, and never a proxy.

use std::error::Error;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use http_body_util::{BodyExt, Empty, Full};
use hyper::body::{Body, Incoming};
use hyper::client::conn::http1;
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, EXPECT, HOST};
use hyper::http::request::Builder;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tierstream_config::Rate;
use tierstream_config::settings::Token;
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::Notify;

use super::upload::Upload;
use super::{ServiceFlags, Source};
use crate::cli::failure::{Failure, Kind, Outcome};
use crate::cli::put::Details;
use crate::cli::tuning::TUNING;
use crate::footage::Period;
use crate::object::{Listing, ObjectInfo};
use crate::status::Status;
use crate::store::Name;
use crate::wire::{PinList, Problem};

const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/');

#[derive(Clone)]
pub(in crate::cli) struct Client {
    pub(super) address: SocketAddr,
    pub(super) token: Option<Token>,
}

impl Client {
    /// Holds the body back until the server asks for it. A refusal then takes nothing out of a pipe,
    /// and is not lost in the reset of a connection with unread data.
    pub(super) async fn put(
        &self,
        name: &str,
        source: Source,
        service: ServiceFlags,
        details: &Details,
    ) -> Outcome<ObjectInfo> {
        let target = target(name, service, Some(details))?;
        let mut head = self.head(Method::PUT, &target).header(EXPECT, "100-continue");
        if let Some(content_type) = &details.content_type {
            head = head.header(CONTENT_TYPE, content_type);
        }
        let (body, feed) = Upload::of(source);
        let mut request = head.body(body).map_err(Failure::new)?;
        let go_ahead = Arc::new(Notify::new());
        let told = go_ahead.clone();
        hyper::ext::on_informational(&mut request, move |_| told.notify_one());

        let feed = async {
            go_ahead.notified().await;
            feed.await
        };
        tokio::select! {
            biased;
            Err(failure) = feed => Err(failure),
            answer = self.send(request) => parse(answer?.into_body()).await,
        }
    }

    pub(super) async fn get(&self, name: &str, service: ServiceFlags) -> Outcome<Incoming> {
        self.ask(Method::GET, &target(name, service, None)?).await
    }

    pub(super) async fn list(
        &self,
        prefix: &str,
        after: Option<&str>,
        period: Period,
        limit: usize,
    ) -> Outcome<Listing> {
        self.list_by("name", prefix, after, period, limit).await
    }

    pub(super) async fn list_by(
        &self,
        order: &str,
        prefix: &str,
        after: Option<&str>,
        period: Period,
        limit: usize,
    ) -> Outcome<Listing> {
        let query = query([
            ("order", Some(order.to_owned())),
            ("prefix", Some(prefix.to_owned())),
            ("after", after.map(str::to_owned)),
            ("from", period.from.map(String::from)),
            ("to", period.to.map(String::from)),
            ("limit", Some(limit.to_string())),
        ]);
        self.query(&format!("/api/objects{query}")).await
    }

    pub(super) async fn remove(&self, name: &str) -> Outcome {
        self.ask(Method::DELETE, &path_of(name)?).await.map(drop)
    }

    pub(super) async fn status(&self) -> Outcome<Status> {
        self.query("/api/status").await
    }

    pub(super) async fn pins(&self) -> Outcome<PinList> {
        self.query("/api/pins").await
    }

    pub(in crate::cli) async fn query<T: DeserializeOwned>(&self, target: &str) -> Outcome<T> {
        parse(self.ask(Method::GET, target).await?).await
    }

    pub(in crate::cli) async fn post<T: DeserializeOwned>(
        &self,
        target: &str,
        body: &impl Serialize,
    ) -> Outcome<T> {
        let body = Full::<Bytes>::from(serde_json::to_vec(body).map_err(Failure::new)?);
        let request = self.head(Method::POST, target).header(CONTENT_TYPE, "application/json");
        parse(self.send(request.body(body).map_err(Failure::new)?).await?.into_body()).await
    }

    pub(super) fn head(&self, method: Method, target: &str) -> Builder {
        let head =
            Request::builder().method(method).uri(target).header(HOST, self.address.to_string());
        match &self.token {
            Some(token) => head.header(AUTHORIZATION, format!("Bearer {}", token.expose())),
            None => head,
        }
    }

    async fn ask(&self, method: Method, target: &str) -> Outcome<Incoming> {
        self.fetch(self.head(method, target)).await.map(Response::into_body)
    }

    pub(super) async fn fetch(&self, head: Builder) -> Outcome<Response<Incoming>> {
        self.send(head.body(Empty::<Bytes>::new()).map_err(Failure::new)?).await
    }

    async fn connect(&self) -> io::Result<TcpStream> {
        let socket =
            if self.address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_recv_buffer_size(TUNING.receive_buffer_bytes)?;
        socket.set_nodelay(true)?;
        socket.connect(self.address).await
    }

    /// The answer, if that is a success.
    async fn send<B>(&self, request: Request<B>) -> Outcome<Response<Incoming>>
    where
        B: Body<Data = Bytes> + Send + 'static,
        B::Error: Into<Box<dyn Error + Send + Sync>>,
    {
        let socket = self.connect().await.map_err(|error| {
            Failure::new(format!(
                "cannot reach the pool's server at {}: {error}; run this on the same machine and \
                 in the same container as the server",
                self.address
            ))
        })?;
        let (mut sender, connection) =
            http1::handshake(TokioIo::new(socket)).await.map_err(broken)?;
        // Its errors also reach the request or the body, and are reported from there.
        tokio::spawn(connection);

        let answer = sender.send_request(request).await.map_err(broken)?;
        if answer.status().is_success() {
            return Ok(answer);
        }
        Err(explain(answer.status(), parse(answer.into_body()).await.ok()))
    }
}

/// Hyper fails a body that ends before its stated length.
pub(super) async fn next_chunk(body: &mut Incoming) -> Outcome<Option<Bytes>> {
    let frame = body.frame().await.transpose().map_err(broken)?;
    Ok(frame.map(|frame| frame.into_data().unwrap_or_default()))
}

async fn parse<T: DeserializeOwned>(body: Incoming) -> Outcome<T> {
    let json = body.collect().await.map_err(broken)?.to_bytes();
    serde_json::from_slice(&json).map_err(|error| {
        Failure::new(format!(
            "cannot understand the server's answer ({error}); use the same version as it runs"
        ))
    })
}

fn explain(status: StatusCode, problem: Option<Problem>) -> Failure {
    match (status, problem) {
        (StatusCode::UNAUTHORIZED, _) => Failure::new(
            "the server wants another token than this configuration has; use the configuration \
             that it was started with, or restart it",
        ),
        (StatusCode::NOT_FOUND, problem) => {
            Failure::of_kind(Kind::NotFound, problem.map(|it| it.message).unwrap_or_default())
        }
        (_, Some(Problem { message, resource: Some(_), .. })) => {
            Failure::of_kind(Kind::Refused, message)
        }
        (_, Some(problem)) => Failure::new(problem.message),
        (_, None) => Failure::new(format!("the server answered {status}; see its log")),
    }
}

fn broken(error: impl Error) -> Failure {
    let cause = error.source().map_or_else(|| error.to_string(), ToString::to_string);
    Failure::new(format!("the connection to the server was cut short ({cause}); see its log"))
}

/// The name is checked here because an empty one would ask for another route.
pub(super) fn path_of(name: &str) -> Outcome<String> {
    Ok(format!("/objects/{}", utf8_percent_encode(Name::new(name)?.as_str(), ENCODED)))
}

fn target(name: &str, service: ServiceFlags, details: Option<&Details>) -> Outcome<String> {
    // A rate displays rounded.
    let exact = |rate: Rate| format!("{}B/s", rate.bytes_per_second());
    let (rate, play_rate) =
        (service.rate.map(exact), details.and_then(|it| it.play_rate).map(exact));
    let class = service.class.map(|class| class.to_string());
    let priority = service.priority.map(|priority| priority.to_string());
    Ok(path_of(name)?
        + &query([
            ("rate", rate),
            ("class", class),
            ("priority", priority),
            ("play_rate", play_rate),
            ("record", details.map(|it| it.record.to_string())),
        ]))
}

pub(super) fn query<const N: usize>(pairs: [(&str, Option<String>); N]) -> String {
    let given = pairs.into_iter().filter_map(|(key, value)| Some((key, value?)));
    let pair = |(index, (key, value)): (usize, (&str, String))| {
        let separator = if index == 0 { '?' } else { '&' };
        format!("{separator}{key}={}", utf8_percent_encode(&value, ENCODED))
    };
    given.enumerate().map(pair).collect()
}
