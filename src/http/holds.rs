//! The routes that control retention: holds, and the clock.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use hyper::StatusCode;
use serde::Deserialize;

use super::json_body;
use super::problem::Failure;
use super::routes::App;
use crate::engine::{Released, Selected};
use crate::error::Error;
use crate::footage::{Moment, Period};
use crate::wire::{ClockAccepted, HoldListing, HoldRequest};

async fn read(request: Request) -> Result<HoldRequest, Failure> {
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
    let Fields { name, prefix, from, to } = json_body::read(request, form).await?;
    if prefix.as_deref() == Some("") {
        let message = "`prefix` is empty, which would cover every object; give one like `cameras/`";
        return Err(Failure::invalid(message));
    }
    Ok(HoldRequest {
        selection: json_body::selection(name, prefix, form)?,
        period: Period { from, to },
    })
}

fn failure(asked: &HoldRequest, error: Error) -> Failure {
    match error {
        Error::NotFound { .. } => {
            Failure::new(StatusCode::NOT_FOUND, "not_found", asked.no_match())
        }
        error => error.into(),
    }
}

pub(super) async fn hold(
    State(app): State<Arc<App>>,
    request: Request,
) -> Result<Json<Selected>, Failure> {
    let asked = read(request).await?;
    let held = app.engine.hold(asked.selection.clone(), asked.period).await;
    held.map(Json).map_err(|error| failure(&asked, error))
}

pub(super) async fn release(
    State(app): State<Arc<App>>,
    request: Request,
) -> Result<Json<Released>, Failure> {
    let asked = read(request).await?;
    let released = app.engine.release_during(asked.selection.clone(), asked.period).await;
    released.map(Json).map_err(|error| failure(&asked, error))
}

pub(super) async fn list(State(app): State<Arc<App>>) -> Result<Json<HoldListing>, Failure> {
    Ok(Json(HoldListing { holds: app.engine.holds().await? }))
}

pub(super) async fn accept_clock(
    State(app): State<Arc<App>>,
) -> Result<Json<ClockAccepted>, Failure> {
    Ok(Json(ClockAccepted { skipped_seconds: app.engine.accept_clock().await?.as_secs() }))
}
