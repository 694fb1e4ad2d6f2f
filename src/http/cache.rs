//! The routes that steer the cache. Each answers when its copying is done.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use serde::{Deserialize, Serialize};

use super::problem::Failure;
use super::routes::App;
use crate::engine::{Selected, Selection};

type Body = Result<Json<Selection>, JsonRejection>;
type Answer = Result<Json<Selected>, Failure>;

/// `/api/pins`.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct PinList {
    pub(crate) pins: Vec<Selection>,
}

pub(super) async fn pins(State(app): State<Arc<App>>) -> Json<PinList> {
    Json(PinList { pins: app.engine.pins() })
}

pub(super) async fn pin(State(app): State<Arc<App>>, body: Body) -> Answer {
    Ok(Json(app.engine.pin(selection(body)?).await?))
}

pub(super) async fn unpin(State(app): State<Arc<App>>, body: Body) -> Answer {
    Ok(Json(app.engine.unpin(selection(body)?).await?))
}

pub(super) async fn prefetch(State(app): State<Arc<App>>, body: Body) -> Answer {
    Ok(Json(app.engine.prefetch(selection(body)?).await?))
}

fn selection(body: Body) -> Result<Selection, Failure> {
    body.map(|Json(selection)| selection).map_err(|rejection| {
        Failure::invalid(format!(
            r#"{}; send `Content-Type: application/json` and {{"name": NAME}} or {{"prefix": PREFIX}}"#,
            rejection.body_text()
        ))
    })
}
