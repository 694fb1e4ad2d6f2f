//! A `PUT` that is a recording, and the routes that hold footage.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use axum::Json;
use axum::body::Body;
use axum::extract::{Request, State};
use humantime_serde::re::humantime::{format_rfc3339_millis, format_rfc3339_seconds};
use hyper::StatusCode;
use serde::{Deserialize, Serialize};
use tokio::io::AsyncWriteExt;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::control::order;
use super::problem::Failure;
use super::routes::App;
use super::upload::next_data;
use crate::engine::{Engine, Selected, Selection, Stored, WriteOptions, Writer};
use crate::error::{self, Error};
use crate::footage::{Moment, Period, TS_PACKET_BYTES};
use crate::store::Name;

const SHORTEST_PIECE: Duration = Duration::from_secs(1);

/// One upload, which is stored as one object, or as a new one every `split`.
pub(super) struct Take {
    engine: Engine,
    name: Name,
    options: WriteOptions,
    split: Option<Duration>,
    /// The piece before the one that is being written.
    finishing: Option<JoinHandle<error::Result<Stored>>>,
}

impl Take {
    pub(super) fn new(
        engine: Engine,
        name: Name,
        options: WriteOptions,
        split: Option<Duration>,
    ) -> Result<Self, Failure> {
        if split.is_some_and(|split| split < SHORTEST_PIECE) {
            return Err(Failure::invalid("`split` is the length of a piece; give 1 s or more"));
        }
        let options = options.record();
        Ok(Self { engine, name, options, split, finishing: None })
    }

    /// Stores all of `body`, or as much as comes. Returns the last piece.
    pub(super) async fn record(mut self, mut body: Body) -> Result<Stored, Failure> {
        let mut writer = self.open(self.options.clone()).await?;
        let (mut began, mut total) = (Instant::now(), 0);
        let failure = loop {
            let mut bytes = match next_data(&mut body, "the recording was cut short").await {
                Ok(Some(bytes)) => bytes,
                Ok(None) => {
                    let stored = writer.store().await?;
                    return Ok(self.join().await.map(|()| stored)?);
                }
                Err(failure) => break failure,
            };
            let to_boundary = (u64::next_multiple_of(total, TS_PACKET_BYTES) - total) as usize;
            total += bytes.len() as u64;
            if self.split.is_some_and(|split| began.elapsed() >= split) && to_boundary < bytes.len()
            {
                if let Err(error) = self.join().await {
                    // The loss of an earlier piece is the error to report, whatever becomes of these bytes.
                    drop(writer.write_all(&bytes).await);
                    break error.into();
                }
                if let Err(error) = writer.write_all(&bytes.split_to(to_boundary)).await {
                    break Error::from(error).into();
                }
                began = Instant::now();
                writer = self.turn_over(writer).await?;
            }
            if let Err(error) = writer.write_all(&bytes).await {
                break Error::from(error).into();
            }
        };
        // The engine has logged whatever went wrong with these.
        drop((writer.cut_short().await, self.join().await));
        Err(failure)
    }

    async fn open(&self, options: WriteOptions) -> error::Result<Writer> {
        match self.split {
            Some(_) => {
                self.engine.write(&dated(self.name.as_str(), SystemTime::now()), options).await
            }
            None => self.engine.write(self.name.as_str(), options).await,
        }
    }

    /// Ends one piece and begins the next. With no room for both at once, the next gets that of the last.
    /// Should somebody else take it first, that piece goes without a reservation. The caller has joined
    /// the piece before `last`.
    async fn turn_over(&mut self, last: Writer) -> error::Result<Writer> {
        let next = self.open(self.options.clone()).await;
        self.finishing = Some(tokio::spawn(last.store()));
        if next.is_ok() {
            return next;
        }
        self.join().await?;
        match self.open(self.options.clone()).await {
            Err(Error::Refused { .. }) => self.open(self.options.clone().unreserved()).await,
            next => next,
        }
    }

    async fn join(&mut self) -> error::Result<()> {
        let Some(finishing) = self.finishing.take() else { return Ok(()) };
        finishing.await.map_err(|error| Error::Io(error.into()))?.map(drop)
    }
}

/// `name` with a time before its extension, so that pieces sort in the order of their making.
fn dated(name: &str, time: SystemTime) -> String {
    let time = format_rfc3339_millis(time).to_string().replace(['-', ':'], "");
    let dot = name.rfind(['.', '/']).filter(|&at| name[at..].starts_with('.'));
    let (stem, extension) = name.split_at(dot.unwrap_or(name.len()));
    format!("{stem}-{time}{extension}")
}

/// The body of `/api/hold` and `/api/release`.
#[derive(Serialize)]
pub(crate) struct HoldOrder {
    #[serde(flatten)]
    pub(crate) selection: Selection,
    #[serde(flatten)]
    pub(crate) period: Period,
}

impl HoldOrder {
    async fn read(request: Request) -> Result<Self, Failure> {
        // Serde cannot refuse unknown fields beside flattened ones.
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields, expecting = "an object")]
        struct Fields {
            name: Option<String>,
            prefix: Option<String>,
            from: Option<Moment>,
            to: Option<Moment>,
        }
        let form = r#"{"name": NAME} or {"prefix": PREFIX, "from": TIME, "to": TIME}"#;
        let Fields { name, prefix, from, to } = order::read(request, form).await?;
        if prefix.as_deref() == Some("") {
            let message =
                "`prefix` is empty, which would cover every object; give one like `cameras/`";
            return Err(Failure::invalid(message));
        }
        Ok(Self { selection: order::selection(name, prefix, form)?, period: Period { from, to } })
    }

    pub(crate) async fn carry_out(
        &self,
        engine: &Engine,
        is_hold: bool,
    ) -> error::Result<Selected> {
        if is_hold {
            engine.hold(self.selection.clone(), self.period).await
        } else {
            engine.release(self.selection.clone(), self.period).await
        }
    }

    /// What to say if it has met no object. The times are shown as they were understood.
    pub(crate) fn miss(&self) -> String {
        let ends = [("from", self.period.from), ("to", self.period.to)].into_iter();
        let times =
            String::from_iter(ends.filter_map(|(word, end)| {
                Some(format!(" {word} {}", format_rfc3339_seconds(end?.0)))
            }));
        let cure =
            if times.is_empty() { "" } else { ", and give local times their offset, like +01:00" };
        format!("no object matches {}{times}; check it against a listing{cure}", self.selection)
    }
}

pub(super) async fn hold(
    State(app): State<Arc<App>>,
    request: Request,
) -> Result<Json<Selected>, Failure> {
    answer(&app.engine, request, true).await
}

pub(super) async fn release(
    State(app): State<Arc<App>>,
    request: Request,
) -> Result<Json<Selected>, Failure> {
    answer(&app.engine, request, false).await
}

async fn answer(
    engine: &Engine,
    request: Request,
    is_hold: bool,
) -> Result<Json<Selected>, Failure> {
    let order = HoldOrder::read(request).await?;
    order.carry_out(engine, is_hold).await.map(Json).map_err(|error| match error {
        Error::NotFound { .. } => Failure::new(StatusCode::NOT_FOUND, "not_found", order.miss()),
        error => error.into(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_failed_piece_costs_the_next_nothing_that_it_was_given() {
        let folder = tempfile::tempdir().unwrap();
        let text = "dram.size = '16 MiB'\ndisks.devices = [{ path = 'd', size = '16 MB', model = 'nvme' }]";
        let engine = Engine::init(&crate::Config::parse(text, &folder).unwrap()).await.unwrap();
        let take = Take {
            engine: engine.clone(),
            name: Name::new("door.ts").unwrap(),
            options: WriteOptions::new().record(),
            split: Some(Duration::ZERO),
            finishing: Some(tokio::spawn(async { Err(Error::invalid("it was lost")) })),
        };
        assert!(take.record(Body::from(vec![7; 10_000])).await.is_err());
        let pieces = engine.list(crate::ListOptions::new()).await.unwrap();
        let kept = Vec::from_iter(pieces.iter().map(|it| (it.size, it.state())));
        assert_eq!(kept, [(10_000, Some(crate::RecordingState::CutShort))]);
    }

    #[test]
    fn the_time_goes_before_the_extension() {
        let time = SystemTime::UNIX_EPOCH + Duration::from_millis(86_461_005);
        assert_eq!(dated("a.b/door.ts", time), "a.b/door-19700102T000101.005Z.ts");
        assert_eq!(dated("a.b/door", time), "a.b/door-19700102T000101.005Z");
    }
}
