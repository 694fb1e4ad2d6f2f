//! The routes that maintain the pool.
//!
//! A request cannot name a device. It picks one from the configuration file, which is read anew for
//! that, so only whoever may edit the file decides where the server writes.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use hyper::StatusCode;
use tierstream_config::Config;
use tierstream_config::settings::Settings;

use super::json_body;
use super::problem::Failure;
use super::routes::App;
use crate::engine::{Changed, DiskChange};
use crate::error::Error;
use crate::status::ScrubStatus;

pub(super) async fn change_disks(
    State(app): State<Arc<App>>,
    request: Request,
) -> Result<Json<Changed>, Failure> {
    let form = r#"{"add": PATH}, {"remove": NUMBER} or both"#;
    let change: DiskChange = json_body::read(request, form).await?;
    let listing = match change {
        DiskChange { add: Some(_), .. } => read_configuration(&app).await?,
        DiskChange { remove: Some(_), .. } => app.engine.settings().clone(),
        _ => return Err(json_body::malformed("no disk is named", form)),
    };
    let changed = app.engine.change_disks(listing, change, |_, _| {}).await;
    changed.map(Json).map_err(|error| match error {
        Error::Setup { .. } => setup_failure(error.to_string()),
        other => other.into(),
    })
}

pub(super) async fn scrub(
    State(app): State<Arc<App>>,
) -> Result<(StatusCode, Json<ScrubStatus>), Failure> {
    app.engine.request_rebuild();
    app.engine.begin_scrub().await?;
    Ok((StatusCode::ACCEPTED, Json(app.engine.scrub_status())))
}

/// An error quotes the file, so it goes to the log and not to the client.
async fn read_configuration(app: &App) -> Result<Settings, Failure> {
    let file = app.config_file.clone();
    let loaded = tokio::task::spawn_blocking(|| Config::load(file)).await;
    match loaded.map_err(|error| Error::Io(error.into()))? {
        Ok(config) => Ok(config.settings().clone()),
        Err(error) => {
            tracing::error!("the configuration cannot be read again: {error}");
            Err(setup_failure(
                "the server cannot read its configuration again; see its log, and mend the file",
            ))
        }
    }
}

fn setup_failure(message: impl Into<String>) -> Failure {
    Failure::new(StatusCode::CONFLICT, "setup", message)
}
