//! The routes that choose what the cache holds. Each answers when its copying is done.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use serde::Deserialize;

use super::json_body;
use super::problem::Failure;
use super::routes::App;
use crate::engine::{Selected, Selection};
use crate::wire::PinList;

type Answer = Result<Json<Selected>, Failure>;

pub(super) async fn pins(State(app): State<Arc<App>>) -> Json<PinList> {
    Json(PinList { pins: app.engine.pins() })
}

pub(super) async fn pin(State(app): State<Arc<App>>, request: Request) -> Answer {
    Ok(Json(app.engine.pin(selection(request).await?).await?))
}

pub(super) async fn unpin(State(app): State<Arc<App>>, request: Request) -> Answer {
    Ok(Json(app.engine.unpin(selection(request).await?).await?))
}

pub(super) async fn prefetch(State(app): State<Arc<App>>, request: Request) -> Answer {
    Ok(Json(app.engine.prefetch(selection(request).await?).await?))
}

async fn selection(request: Request) -> Result<Selection, Failure> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields, expecting = "an object")]
    struct Fields {
        name: Option<String>,
        prefix: Option<String>,
    }
    let form = r#"{"name": NAME} or {"prefix": PREFIX}"#;
    let Fields { name, prefix } = json_body::read(request, form).await?;
    json_body::selection(name, prefix, form)
}
