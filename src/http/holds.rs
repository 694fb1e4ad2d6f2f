//! The routes that steer retention: holds, and the clock.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use humantime_serde::re::humantime::format_rfc3339_seconds;
use hyper::StatusCode;
use serde::{Deserialize, Serialize};

use super::control::order;
use super::problem::Failure;
use super::routes::App;
use crate::engine::{Hold, Released, Selected, Selection};
use crate::error::Error;
use crate::footage::{Moment, Period};

/// The answer of `/api/holds`.
#[derive(Serialize, Deserialize)]
pub(crate) struct HoldListing {
    pub(crate) holds: Vec<Hold>,
}

/// The answer of `/api/accept-clock`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Accepted {
    /// The time that retention had not been counting.
    pub(crate) skipped_seconds: u64,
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

    fn failure(&self, error: Error) -> Failure {
        match error {
            Error::NotFound { .. } => Failure::new(StatusCode::NOT_FOUND, "not_found", self.miss()),
            error => error.into(),
        }
    }
}

pub(super) async fn hold(
    State(app): State<Arc<App>>,
    request: Request,
) -> Result<Json<Selected>, Failure> {
    let order = HoldOrder::read(request).await?;
    let held = app.engine.hold(order.selection.clone(), order.period).await;
    held.map(Json).map_err(|error| order.failure(error))
}

pub(super) async fn release(
    State(app): State<Arc<App>>,
    request: Request,
) -> Result<Json<Released>, Failure> {
    let order = HoldOrder::read(request).await?;
    let released = app.engine.release_during(order.selection.clone(), order.period).await;
    released.map(Json).map_err(|error| order.failure(error))
}

pub(super) async fn list(State(app): State<Arc<App>>) -> Result<Json<HoldListing>, Failure> {
    Ok(Json(HoldListing { holds: app.engine.holds().await? }))
}

pub(super) async fn accept_clock(State(app): State<Arc<App>>) -> Result<Json<Accepted>, Failure> {
    Ok(Json(Accepted { skipped_seconds: app.engine.accept_clock().await?.as_secs() }))
}
